"""Reads the schema: lists its keys, and turns a validation failure into one sentence."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from netsim.errors import InputError, nearest

# The branch of a union that Pydantic tried, which it adds to an error's location: "list[str]" or "constrained-int".
UNION_BRANCH = re.compile(r"\[|^constrained-|^(str|int)$")
# A validator's message that begins with the key at fault: "units[2].height: is missing."
KEYED_MESSAGE = re.compile(r"(?P<key>[a-z_.\[\]\d]+): (?P<problem>.*)", re.DOTALL)
# The start of Pydantic's own messages: "Input should" in "Input should be greater than 0".
PYDANTIC_SHOULD = re.compile(r"^(Input|List) should")


def section_of(annotation: Any) -> type[BaseModel] | None:
    """Returns the model inside an annotation such as `Model | None` or `list[Model]`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for inner in get_args(annotation):
        section = section_of(inner)
        if section:
            return section
    return None


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yields the dotted name and the field of every key in a model and in its sections."""
    for name, field in model.model_fields.items():
        section = section_of(field.annotation)
        if section:
            yield from keys(section, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def choices(annotation: Any) -> list[str]:
    """Returns the literal values that an annotation allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def description(field: FieldInfo) -> str:
    """Returns a key's description on one line, followed by its choices if it has any."""
    text = " ".join((field.description or "").split())
    options = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
    return f"{text} One of {options}." if options else text


def explain(
    error: ValidationError, model: type[BaseModel], prefix: str = "", others: Sequence[str] = ()
) -> tuple[str, str]:
    """Returns the key at fault, and what is wrong with it. An unknown key comes first, as it often causes the rest.

    Args:
        error: Pydantic's report.
        model: The model that was validated.
        prefix: What stands before the model's keys in a scenario, such as "protocol.".
        others: Keys that are valid beside the model's.
    """
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    known = dict(keys(model, prefix))
    path = [part for part in problem["loc"] if isinstance(part, int) or not UNION_BRANCH.search(part)]
    # `key` counts the items of lists, as in faults[2].at, and `plain` does not, as in faults.at.
    plain = prefix + ".".join(part for part in path if isinstance(part, str))
    key = prefix + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        return key, "is not a key." + _nearest_key(plain, value, [*known, *others])
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
        keyed = KEYED_MESSAGE.match(text)
        if keyed:
            return f"{key.rstrip('.')}.{keyed['key']}".lstrip("."), keyed["problem"]
        return key, text
    if problem["type"] == "missing":
        return key, "is missing. Add it."
    if problem["type"] == "model_type":
        return key, f"must be a table of keys, not {value!r}. Write [{plain}] with the keys below it."
    hint = nearest(value, choices(known[plain].annotation)) if plain in known and isinstance(value, str) else ""
    requirement = PYDANTIC_SHOULD.sub("must", problem["msg"])
    return key, f"{requirement}; it is {value!r:.60}.{hint}"


def _nearest_key(key: str, value: Any, known: list[str]) -> str:
    """Returns a sentence that suggests what an unknown key or section may have been meant as."""
    section, _, name = key.rpartition(".")
    if isinstance(value, dict):
        return nearest(key, {other.rpartition(".")[0] for other in known} - {""})
    misplaced = [other for other in known if other.rpartition(".")[2] == name]
    if misplaced:
        return f" Did you mean {misplaced[0]!r}?"
    siblings = {other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == section}
    return nearest(name, siblings) or f" The keys here are: {', '.join(sorted(siblings)) or 'none'}."


def numbered_keys(data: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yields the dotted name of each value in nested tables. Tables in a list count from 1, as in `faults[2].at`."""
    for name, value in data.items():
        if isinstance(value, Mapping):
            yield from numbered_keys(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from numbered_keys({f"{name}[{number}]": table for number, table in enumerate(value, 1)}, prefix)
        else:
            yield prefix + name


def get_key(data: Any, key: str) -> Any:
    """Returns the value of a dotted key in nested dictionaries, or None if it is not set."""
    for part in key.split("."):
        data = data.get(part) if isinstance(data, dict) else None
    return data


def put_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Sets a dotted key in nested dictionaries, and makes its sections if needed. The value None removes the key."""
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
