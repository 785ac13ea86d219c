"""Reads the schema: lists its keys, and turns a validation failure into one sentence."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from netsim.errors import InputError, nearest


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `Model | None` or `list[Model]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in model.model_fields.items():
        if section := section_of(field.annotation):
            yield from keys(section, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def description(field: FieldInfo) -> str:
    options = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
    return " ".join((field.description or "").split()) + (f" One of {options}." if options else "")


def explain(
    error: ValidationError, model: type[BaseModel], prefix: str = "", others: Sequence[str] = ()
) -> tuple[str, str]:
    """The key at fault and what is wrong with it. An unknown key comes first, as it often causes the rest.

    `others` are keys that are valid beside the model's.
    """
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    known = dict(keys(model, prefix))
    # A union adds the name of the branch that it tried to the location.
    path = [
        part for part in problem["loc"] if isinstance(part, int) or not re.search(r"\[|^constrained-|^(str|int)$", part)
    ]
    plain = prefix + ".".join(part for part in path if isinstance(part, str))
    key = prefix + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        return key, "is not a key." + _nearest_key(plain, value, [*known, *others])
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
        if inner := re.match(r"([a-z_.\[\]\d]+): (.*)", text, re.DOTALL):
            return f"{key.rstrip('.')}.{inner[1]}".lstrip("."), inner[2]
        return key, text
    if problem["type"] == "missing":
        return key, "is missing. Add it."
    if problem["type"] == "model_type":
        return key, f"must be a table of keys, not {value!r}. Write [{plain}] with the keys below it."
    hint = nearest(value, choices(known[plain].annotation)) if plain in known and isinstance(value, str) else ""
    return key, f"{re.sub(r'^(Input|List) should', 'must', problem['msg'])}; it is {value!r:.60}.{hint}"


def _nearest_key(key: str, value: Any, known: list[str]) -> str:
    section, _, name = key.rpartition(".")
    if isinstance(value, dict):
        return nearest(key, {other.rpartition(".")[0] for other in known} - {""})
    misplaced = [other for other in known if other.rpartition(".")[2] == name]
    if misplaced:
        return f" Did you mean {misplaced[0]!r}?"
    siblings = {other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == section}
    return nearest(name, siblings) or f" The keys here are: {', '.join(sorted(siblings)) or 'none'}."


def numbered_keys(data: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The dotted name of each value in nested tables. Tables in a list count from 1, as in `faults[2].at`."""
    for name, value in data.items():
        if isinstance(value, Mapping):
            yield from numbered_keys(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from numbered_keys({f"{name}[{number}]": table for number, table in enumerate(value, 1)}, prefix)
        else:
            yield prefix + name


def get_key(data: Any, key: str) -> Any:
    for part in key.split("."):
        data = data.get(part) if isinstance(data, dict) else None
    return data


def put_key(data: dict[str, Any], key: str, value: Any) -> None:
    if value is None and get_key(data, key) is None:
        return
    *sections, name = key.split(".")
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(f"{key}: {section} is a value, not a table of keys. Set {section} itself.")
    if value is None:
        del data[name]
    else:
        data[name] = value
