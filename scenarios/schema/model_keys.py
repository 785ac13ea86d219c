"""Gives each section of the schema the keys that the built-in models declare for it."""

from collections import defaultdict
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, create_model
from pydantic.fields import FieldInfo

from netsim.model import SOURCELESS
from scenarios.schema.catalogue import CHANNEL, MAC, MEASUREMENT, MOTION, PHY, SCHEME, Role

Section = TypeVar("Section", bound=BaseModel)


def with_model_keys(section: str, own: type[Section]) -> type[Section]:
    """Returns the schema `own` of a section, extended by the keys that the built-in models declare for it.

    Those keys are valid whichever model is chosen, so that one scenario can be swept over models.
    """
    owners_of: defaultdict[str, dict[str, FieldInfo]] = defaultdict(dict)
    alternatives = {}  # by key, how many models could have declared it
    for role in (CHANNEL, PHY, MAC, MOTION, MEASUREMENT, SCHEME):
        # A channel model with keys in another section, such as link.loss, is not one choice among several.
        stands_alone = role is CHANNEL and section != role.section
        for name, kind in role.built_in.items():
            if role.section_of(kind) != section:
                continue
            for key, field in kind.Parameters.model_fields.items():
                owners_of[key][name] = field
                alternatives[key] = 1 if stands_alone else len(role.built_in)
    fields: dict[str, Any] = {
        key: _shared(owners, of_all=len(owners) == alternatives[key]) for key, owners in owners_of.items()
    }
    return create_model(own.__name__, __base__=own, __cls_kwargs__=SOURCELESS, **fields)


def naming(role: Role, meaning: str, *others: str) -> str:
    """Returns the description of the key that chooses a model: its `meaning`, then the `others` and built-in names."""
    names = ", ".join(f"`{name}`" for name in (*others, *role.built_in))
    return f"{meaning} One of {names}, or your own as `my_file.py:My{role.bases[0].__name__}`."


def _shared(owners: dict[str, FieldInfo], of_all: bool) -> tuple[Any, Any]:
    """Returns the annotation and the field of a key that the `owners` declare.

    Where their defaults differ, the key has none, and each owner keeps its own. The description names the owners,
    unless the key is one `of_all` the models.
    """
    meanings = defaultdict(list)
    for name, field in owners.items():
        meanings[" ".join((field.description or "").split())].append(f"`{name}`")
    words = [
        text if of_all else f"For {' and '.join(names)}: {text[:1].lower()}{text[1:]}"
        for text, names in meanings.items()
    ]
    first = next(iter(owners.values()))
    checked: Any = Annotated[first.annotation, *first.metadata] if first.metadata else first.annotation
    if all(field.default == first.default for field in owners.values()):
        return checked, Field(default=first.default, description=" ".join(words))
    defaults = [f"{field.default:g} for `{name}`" for name, field in owners.items() if field.default is not None]
    return checked | None, Field(default=None, description=f"{' '.join(words)} The default is {', '.join(defaults)}.")
