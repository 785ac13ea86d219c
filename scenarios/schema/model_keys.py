"""Gives each section of the schema the keys that the built-in models declare for it."""

from collections import defaultdict
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, create_model
from pydantic.fields import FieldInfo

from netsim.model import SOURCELESS
from scenarios.schema.catalogue import CHANNEL, MAC, MEASUREMENT, MOTION, PHY, Role

Section = TypeVar("Section", bound=BaseModel)


def with_model_keys(section: str, own: type[Section]) -> type[Section]:
    """They are valid whichever model is chosen, so that one scenario can be swept over models."""
    declared: defaultdict[str, dict[str, FieldInfo]] = defaultdict(dict)
    counts = {}
    for role in (CHANNEL, PHY, MAC, MOTION, MEASUREMENT):
        for name, kind in role.built_in.items():
            for key, field in kind.Parameters.model_fields.items() if role.section_of(kind) == section else ():
                declared[key][name] = field
                counts[key] = 1 if role is CHANNEL and section != role.section else len(role.built_in)
    fields: dict[str, Any] = {key: _shared(owners, len(owners) == counts[key]) for key, owners in declared.items()}
    return create_model(own.__name__, __base__=own, __cls_kwargs__=SOURCELESS, **fields)


def naming(role: Role, meaning: str, *others: str) -> str:
    """The description of the key that chooses a model."""
    names = ", ".join(f"`{name}`" for name in (*others, *role.built_in))
    return f"{meaning} One of {names}, or your own as `my_file.py:My{role.bases[0].__name__}`."


def _shared(owners: dict[str, FieldInfo], of_all: bool) -> tuple[Any, Any]:
    """Where the owners' defaults differ, the key has none, and each owner keeps its own."""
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
