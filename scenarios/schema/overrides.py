"""Changes a scenario's raw data by dotted keys, as --set does."""

import copy
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from scenarios.schema.catalogue import ROLES, SOLVER, name_of
from scenarios.schema.keys import get_key, keys, put_key
from scenarios.schema.own_classes import has_module
from scenarios.schema.settings import LAYOUT_KEYS, Settings

Overrides: TypeAlias = Mapping[str, Any]
FILE_KEYS = (
    "network.nodes",
    "network.ranges",
    "network.walls",
    "light.readings",
    "link.trace",
    "motion.path",
    "recording.path",
)
MODEL_KEYS = tuple(role.key for role in (*ROLES, SOLVER))
PATH_KEYS = (*FILE_KEYS, *MODEL_KEYS)
LIST_KEYS = ("network.ranges", *MODEL_KEYS)  # which may name several
TEXT_KEYS = (*FILE_KEYS, "protocol.name", "network.source")
# Overriding one key withdraws those that it could not stand beside.
SUPERSEDES = {
    "stop.target_ratio": ["stop.target_rmse"],
    "stop.target_rmse": ["stop.target_ratio"],
    "link.burst": ["link.burst_time"],
    "link.burst_time": ["link.burst"],
    "network.nodes": [f"network.{key}" for key in LAYOUT_KEYS],
}
KNOWN_KEYS = {key for key, _ in keys(Settings)} | set(Settings.model_fields)


def parse_value(key: str, text: str) -> Any:
    """A value typed on the command line: TOML where it parses as that, and otherwise text."""
    text = text.strip()
    if key == "network.ranges" and re.fullmatch(r"\[[^\"']+\]", text):  # a shell takes the quotation marks
        return [name.strip() for name in text[1:-1].split(",")]
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text
    rows = key in ("network.walls", "network.ranges") and isinstance(value, list)
    return text if key in TEXT_KEYS and not (isinstance(value, str) or rows) else value


def typed(value: Any) -> str:
    """The inverse of `parse_value`."""
    value = by_name(plain(value))
    if isinstance(value, str) and parse_value("", value) == value:
        return value
    import tomlkit

    row = tomlkit.array()  # inside an array, tables are written inline
    row.append("none" if value is None else value)
    return row.as_string()[1:-1]


def set_flags(overrides: Overrides) -> list[str]:
    return [part for key, value in flattened(overrides) for part in ("--set", f"{key}={typed(value)}")]


def flattened(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def located(folder: Path, key: str, value: Any) -> Any:
    """A setting with the path in it made absolute."""
    if key in LIST_KEYS and isinstance(value, list):
        return [located(folder, key, name) for name in value]
    if not isinstance(value, str):
        return value
    if key in FILE_KEYS:
        return _absolute(folder, value)
    place, _, name = value.rpartition(":")
    beside = folder != Path() and has_module(folder, place)
    if key in MODEL_KEYS and place and (re.search(r"[/\\]|\.py$", place) or beside):
        return f"{_absolute(folder, place)}:{name}"
    return value


def _absolute(folder: Path, path: str) -> str:
    if "\\" in path and not os.path.exists(folder / path):
        path = path.replace("\\", "/")  # written on Windows
    return os.path.abspath(folder / os.path.expanduser(path))


def plain(value: Any) -> Any:
    """A deep copy, in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def with_overrides(data: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    data = copy.deepcopy(data)
    given = flattened({key: plain(value) for key, value in overrides.items()})
    changes = {key: None if value in ("none", "") else value for key, value in given}
    for key, value in changes.items():
        for superseded in SUPERSEDES.get(key, []) if value is not None else []:
            put_key(data, superseded, None)
    for key, value in changes.items():
        if value is None and get_key(data, key) is None and key not in KNOWN_KEYS and not key.startswith("protocol."):
            value = "none"  # so that validation reports the unknown key
        put_key(data, key, located(Path(), key, value))
    return data


def by_name(value: Any) -> Any:
    """With each class in it replaced by its name."""
    if isinstance(value, dict):
        return {key: by_name(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [by_name(inner) for inner in value]
    return name_of(value) if isinstance(value, type) else value
