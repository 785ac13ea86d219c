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
    "recording.truth",
)
MODEL_KEYS = tuple(role.key for role in (*ROLES, SOLVER))
PATH_KEYS = (*FILE_KEYS, *MODEL_KEYS)
LIST_KEYS = ("network.ranges", *MODEL_KEYS)  # which may name several
TEXT_KEYS = (*FILE_KEYS, "protocol.name", "network.source")
# Overriding one key withdraws those that it could not stand beside.
SUPERSEDES = {
    "stop.target_ratio": ["stop.target_rmse", "stop.target_p95"],
    "stop.target_rmse": ["stop.target_ratio", "stop.target_p95"],
    "stop.target_p95": ["stop.target_ratio", "stop.target_rmse"],
    "link.burst": ["link.burst_time"],
    "link.burst_time": ["link.burst"],
    "network.nodes": [f"network.{key}" for key in LAYOUT_KEYS],
}
KNOWN_KEYS = {key for key, _ in keys(Settings)} | set(Settings.model_fields)

# A list of names whose quotation marks the shell has removed: "[a.csv, b.csv]".
UNQUOTED_LIST = re.compile(r"\[[^\"']+\]")
# A number that TOML refuses, because it lacks a digit on one side of the point: ".5" or "5.".
SHORT_DECIMAL = re.compile(r"[-+]?(\.\d+|\d+\.)")
# What shows that a class is named by a file and not by a module: the slash in "lib/own", or the ending of "own.py".
FILE_SIGN = re.compile(r"[/\\]|\.py$")


def parse_value(key: str, text: str) -> Any:
    """Returns the value of a key that was typed on the command line: TOML where it parses as that, or else text."""
    text = text.strip()
    if key == "network.ranges" and UNQUOTED_LIST.fullmatch(text):
        return [name.strip() for name in text[1:-1].split(",")]
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = float(text) if SHORT_DECIMAL.fullmatch(text) else text
    is_allowed_list = key in ("network.walls", "network.ranges") and isinstance(value, list)
    if key in TEXT_KEYS and not isinstance(value, str) and not is_allowed_list:
        return text  # a file or a node may be called 12
    return value


def typed(value: Any) -> str:
    """Returns a value as it is typed on the command line. This is the inverse of `parse_value`."""
    value = by_name(plain(value))
    if isinstance(value, str) and parse_value("", value) == value:
        return value
    import tomlkit

    row = tomlkit.array()  # inside an array, tables are written inline
    row.append("none" if value is None else value)
    return row.as_string()[1:-1]


def set_flags(overrides: Overrides) -> list[str]:
    """Returns the command-line arguments that make these overrides."""
    arguments = []
    for key, value in flattened(overrides):
        arguments += ["--set", f"{key}={typed(value)}"]
    return arguments


def flattened(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields the dotted key and the value of each setting in nested tables."""
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def located(folder: Path, key: str, value: Any) -> Any:
    """Returns a key's value with any path in it made absolute. A relative path starts from `folder`."""
    if key in LIST_KEYS and isinstance(value, list):
        return [located(folder, key, name) for name in value]
    if not isinstance(value, str):
        return value
    if key in FILE_KEYS:
        return _absolute(folder, value)
    place, _, name = value.rpartition(":")
    is_module_in_folder = folder != Path() and has_module(folder, place)
    if key in MODEL_KEYS and place and (FILE_SIGN.search(place) or is_module_in_folder):
        return f"{_absolute(folder, place)}:{name}"
    return value


def _absolute(folder: Path, path: str) -> str:
    if "\\" in path and not os.path.exists(folder / path):
        path = path.replace("\\", "/")  # written on Windows
    return os.path.abspath(folder / os.path.expanduser(path))


def plain(value: Any) -> Any:
    """Returns a deep copy in the types that TOML has. Keys whose value is None are left out."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def with_overrides(data: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    """Returns a copy of a scenario's raw data with the overrides applied. None, "none" and "" remove a key."""
    data = copy.deepcopy(data)
    plain_overrides = {key: plain(value) for key, value in overrides.items()}
    changes = {key: None if value in ("none", "") else value for key, value in flattened(plain_overrides)}
    for key, value in changes.items():
        if value is not None:
            for superseded in SUPERSEDES.get(key, []):
                put_key(data, superseded, None)
    for key, value in changes.items():
        is_known = key in KNOWN_KEYS or key.startswith("protocol.")
        if value is None and not is_known and get_key(data, key) is None:
            value = "none"  # so that validation reports the unknown key
        put_key(data, key, located(Path(), key, value))
    return data


def by_name(value: Any) -> Any:
    """Returns a copy of a value, with each class in it replaced by its name."""
    if isinstance(value, dict):
        return {key: by_name(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [by_name(inner) for inner in value]
    return name_of(value) if isinstance(value, type) else value
