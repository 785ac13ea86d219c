"""Finds presets and models by name. A model is built in, installed as an entry point, or a user's own class."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.resources import files
from inspect import isabstract
from typing import Any

from netsim.channel.model import Channel
from netsim.errors import InputError, nearest
from netsim.mac.arbiter import Arbiter
from netsim.model import Model, built_in, unrunnable_hooks
from netsim.motion.model import Motion
from netsim.phy.layer import Phy
from nodes import Protocol, RangingScheme
from nodes.measurements.model import Measurement
from nodes.measurements.two_way import PAIRWISE_METHODS
from protocols.central import Solver
from scenarios.schema.own_classes import OwnClass, own_class


@dataclass(frozen=True)
class Role:
    """One kind of model, such as the protocol or the physical layer.

    Attributes:
        key: The scenario key that chooses the model.
        section: The section in which the model's parameters stand.
        noun: What messages call it, with its article.
        bases: The classes from which such a model may derive.
        package: The package that holds the built-in models.
        entry_points: The group of entry points under which other distributions install such models.
    """

    key: str
    section: str
    noun: str
    bases: tuple[type[Model], ...]
    package: str
    entry_points: str

    @property
    def built_in(self) -> dict[str, Any]:
        """The built-in classes, by name."""
        return built_in(self.package)

    def names(self) -> list[str]:
        """Returns the names of the built-in models, and then of the installed ones."""
        return list(dict.fromkeys([*self.built_in, *_installed(self.entry_points)]))

    def section_of(self, kind: type[Model]) -> str:
        """Returns the section in which a model's parameters stand. A channel model may name its own."""
        return getattr(kind, "_section", self.section) if self is CHANNEL else self.section

    def find(self, name: str, own: OwnClass | None = None) -> Any:
        """Returns the class with this name. `own` is the user's class of that name, if it has been read already."""
        if name in self.built_in:
            return self.built_in[name]
        if ":" in name:
            return self.checked(name, (own or own_class(name)).kind)
        if name in _installed(self.entry_points):
            try:
                kind = _installed(self.entry_points)[name].load()
            except Exception as error:
                raise InputError(f"the installed {name!r} does not load ({error!r}). Reinstall it.") from None
            return self.checked(name, kind)
        if name.endswith(".py"):
            raise InputError(f"{name!r} needs the class as well, as in {name}:My{self.bases[0].__name__}.")
        known = self.names()
        if self is PHY:
            known.append(IDEAL)
        if self is SCHEME:
            known += PAIRWISE_METHODS
        raise InputError(f"{name!r} is not {self.noun}.{nearest(name, known)} `netsim list` shows them all.")

    def checked(self, name: str, kind: Any) -> Any:
        """Returns a user's class if it can play this role, and otherwise raises an `InputError` that says why not."""
        if not (isinstance(kind, type) and issubclass(kind, self.bases)):
            raise InputError(f"{name} is not {self.noun}. Make it a subclass of netsim.{self.bases[0].__name__}.")
        if isabstract(kind):
            raise InputError(f"{name} lacks {', '.join(sorted(kind.__abstractmethods__))}. Define it.")
        if not hasattr(kind.Parameters, "model_fields"):
            raise InputError(f"{name}: its Parameters must be a subclass of netsim.Parameters.")
        hook = next(iter(unrunnable_hooks(kind)), None)
        if hook:
            advice = " To wait, subclass netsim.Agent, and yield in its run()." if issubclass(kind, Protocol) else ""
            raise InputError(
                f"{name}: its {hook}() is a generator or a coroutine, so its code would never run. Remove the yield "
                f"or the async.{advice}"
            )
        return kind


PROTOCOL = Role("protocol.name", "protocol", "a protocol", (Protocol, Solver), "protocols", "netsim.protocols")
PHY = Role("link.phy", "radio", "a physical layer", (Phy,), "netsim.phy", "netsim.phys")
MAC = Role("link.mac", "link", "an arbitration scheme", (Arbiter,), "netsim.mac", "netsim.arbiters")
CHANNEL = Role("channel.name", "channel", "a channel model", (Channel,), "netsim.channel", "netsim.channels")
MOTION = Role("motion.model", "motion", "a motion model", (Motion,), "netsim.motion", "netsim.motions")
MEASUREMENT = Role(
    "measure.kinds", "measure", "a kind of measurement", (Measurement,), "nodes.measurements", "netsim.measurements"
)
SCHEME = Role("ranging.method", "ranging", "a ranging method", (RangingScheme,), "nodes.schemes", "netsim.schemes")
ROLES = (SCHEME, PROTOCOL, PHY, MAC, CHANNEL, MOTION, MEASUREMENT)  # a scheme is an Agent, so it is asked first
SOLVER = Role("protocol.solver", "protocol", "a solver", (Solver,), "protocols", "netsim.protocols")  # of `collect`
IDEAL = "ideal"  # in place of a physical layer


def name_of(kind: type) -> str:
    """Returns the name under which a scenario stores a class: its built-in name, or else `module:Class`."""
    for role in ROLES:
        for name, built_in_kind in role.built_in.items():
            if built_in_kind is kind:
                return name
    return f"{kind.__module__}:{kind.__qualname__}"


def presets() -> dict[str, str]:
    """Returns each preset's TOML text by its name. The first line of a text is a comment that says what it is."""
    paths = sorted(files("scenarios.schema").joinpath("presets").iterdir(), key=lambda path: path.name)
    return {path.name.removesuffix(".toml"): path.read_text("utf-8") for path in paths if path.name.endswith(".toml")}


def summary(kind: type) -> str:
    """Returns the first paragraph of a class's docstring, on one line."""
    return " ".join((kind.__doc__ or "").split("\n\n")[0].split())


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}
