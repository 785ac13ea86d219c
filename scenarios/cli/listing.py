"""`netsim list`: the names of all presets and models, and the details of those that are asked for."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from netsim.errors import InputError, nearest
from protocols.central import Solver
from scenarios.cli.starter import TUTORIALS, toml_value
from scenarios.schema.catalogue import (
    CHANNEL,
    MAC,
    MEASUREMENT,
    MOTION,
    PHY,
    PROTOCOL,
    ROLES,
    SCHEME,
    Role,
    presets,
    summary,
)
from scenarios.schema.keys import description
from scenarios.schema.own_classes import own_class

WIDTH = 79
NAME_WIDTH = 17


class ModelKind(NamedTuple):
    """One kind of model, and the heading under which it is listed."""

    role: Role
    heading: str

    @property
    def title(self) -> str:
        """The heading, with the scenario key that chooses a model of this kind."""
        return f"{self.heading} ({self.role.key})"


# By the word that asks for them.
MODEL_KINDS = {
    "protocols": ModelKind(PROTOCOL, "Protocols and centralized solvers"),
    "phys": ModelKind(PHY, "Physical layers"),
    "macs": ModelKind(MAC, "Arbitration schemes"),
    "channels": ModelKind(CHANNEL, "Channel models"),
    "motions": ModelKind(MOTION, "Motion models"),
    "measurements": ModelKind(MEASUREMENT, "Kinds of measurement"),
    "schemes": ModelKind(SCHEME, "Ranging schemes, beside pairwise two-way ranging"),
}
KINDS = ["presets", "tutorials", *MODEL_KINDS]


def overview() -> str:
    """Return a description of each preset and tutorial, and the names of all models."""
    blocks = [_presets(), _tutorials()]
    for kind in MODEL_KINDS.values():
        names = kind.role.names()
        if kind.role is PROTOCOL:
            solvers = [name for name in names if _is_built_in_solver(name)]
            protocols = [name for name in names if name not in solvers]
            blocks.append(_names(f"Protocols ({PROTOCOL.key})", protocols))
            blocks.append(_names(f"Centralized solvers ({PROTOCOL.key})", solvers))
        else:
            blocks.append(_names(kind.title, names))
    advice = (
        "For details and parameters, add a name, as in `netsim list frugal`, or one of these words: "
        f"{', '.join(KINDS)}, all."
    )
    blocks.append(_wrapped(advice))
    return "\n\n".join(blocks)


def details(topics: list[str]) -> str:
    """Return all that is known about each topic.

    Args:
        topics: Each is one of `KINDS`, "all", the name of a preset, tutorial or model, or `FILE.py:CLASS`.

    Raises:
        InputError: If a topic is none of those.
    """
    blocks = []
    for topic in topics:
        topic_blocks = list(_blocks_about(topic))
        if not topic_blocks:
            model_names = [name for role in ROLES for name in role.names()]
            suggestion = nearest(topic, [*KINDS, *presets(), *TUTORIALS, *model_names])
            raise InputError(f"Nothing is called {topic!r}.{suggestion} `netsim list` shows all the names.")
        blocks += topic_blocks
    return "\n\n".join(blocks)


def _blocks_about(topic: str) -> Iterator[str]:
    if topic in ("presets", "all"):
        yield _presets()
    if topic in ("tutorials", "all"):
        yield _tutorials()
    if topic in presets():
        yield f"The preset {topic}, which `netsim new {topic}` prints with every other key:"
        yield presets()[topic].rstrip()
    if topic in TUTORIALS:
        yield f"The tutorial {topic}, which `netsim new {topic}` writes:\n  {TUTORIALS[topic]}"
    for word, kind in MODEL_KINDS.items():
        if topic in (word, "all"):
            yield _models(kind, kind.role.names())
        elif topic in kind.role.names():
            yield _models(kind, [topic])
    if ":" in topic or topic.endswith(".py"):
        yield _models(_kind_of_own_class(topic), [topic])


def _kind_of_own_class(name: str) -> ModelKind:
    """A name that is no model of any kind is taken for a protocol, whose look-up then explains the mistake."""
    if ":" in name:
        model = own_class(name).kind
        for kind in reversed(MODEL_KINDS.values()):  # a scheme is an Agent too
            if issubclass(model, kind.role.bases):
                return kind
    return MODEL_KINDS["protocols"]


def _is_built_in_solver(name: str) -> bool:
    """An installed plug-in is not loaded here, so that a broken one cannot break the list."""
    return name in PROTOCOL.built_in and issubclass(PROTOCOL.built_in[name], Solver)


def _presets() -> str:
    lines = ["Presets, for `netsim run NAME`"]
    for name, text in sorted(presets().items()):
        first_comment = text.splitlines()[0].lstrip("# ")
        lines.append(_entry(name, first_comment))
    return "\n".join(lines)


def _tutorials() -> str:
    lines = ["Tutorials, whose files `netsim new NAME` writes"]
    lines += [_entry(name, text) for name, text in TUTORIALS.items()]
    return "\n".join(lines)


def _names(title: str, names: list[str]) -> str:
    return title + "\n" + _wrapped(", ".join(sorted(names)), first="  ", rest="  ")


def _models(kind: ModelKind, names: list[str]) -> str:
    lines = [kind.title]
    for name in names:
        model = kind.role.find(name)
        lines.append(_wrapped(f"{name}: {summary(model)}", first="  ", rest="    "))
        lines += _parameters(kind.role.section_of(model), model)
    return "\n".join(lines)


def _parameters(section: str, model: Any) -> Iterator[str]:
    for key, field in model.Parameters.model_fields.items():
        text = f"{section}.{key} = {toml_value(field.default)}: {description(field)}"
        yield _wrapped(text, first=" " * 6, rest=" " * 8)


def _entry(name: str, text: str) -> str:
    margin = f"  {name:<{NAME_WIDTH}}"
    return _wrapped(text, first=margin, rest=" " * len(margin))


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    """`first` and `rest` stand before the first line and before the others. Names are never split."""
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )
