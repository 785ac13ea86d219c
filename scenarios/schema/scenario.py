"""A scenario: validated settings, together with the files and classes that they name."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from netsim.errors import InputError, SettingError, nearest
from scenarios.schema import limits
from scenarios.schema.catalogue import CHANNEL, PROTOCOL, ROLES, SOLVER, Role, name_of, presets
from scenarios.schema.files import InputFile
from scenarios.schema.keys import get_key, numbered_keys, put_key
from scenarios.schema.overrides import (
    FILE_KEYS,
    LIST_KEYS,
    MODEL_KEYS,
    PATH_KEYS,
    Overrides,
    by_name,
    flattened,
    located,
    plain,
    set_flags,
    with_overrides,
)
from scenarios.schema.own_classes import LiveClass, own_class
from scenarios.schema.packing import Packing, packed_folder
from scenarios.schema.settings import LAYOUT_KEYS, RANGE_SECTIONS
from scenarios.schema.setup import DEFAULTS, Attached, Setup, declared, named, validated

UNNAMED = "scenario"


class Scenario:
    """Make one with `load`. It never changes, and holds its input files, so it can travel to other machines."""

    def __init__(
        self,
        name: str,
        data: dict[str, Any],
        files: Attached,
        text: str,
        given: Overrides,
        latest: Overrides | None = None,
    ) -> None:
        """`given` holds all the overrides that are in `data`, and `latest` those that this copy adds."""
        self.name = name
        self._text = text
        self._given = dict(flattened(by_name({key: plain(value) for key, value in given.items()})))
        with explained(self):
            self._attached = _attached(data, files)
            self._data = by_name(data)
            changed = {key for key, _ in flattened(latest or {})}
            self._dropped = _drop_foreign_parameters(self._data, changed, self._attached)
            self._setup = validated(self._data, self._attached)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.name, self._data, self._attached, self._text, self._given), {"_dropped": self._dropped}

    def __getitem__(self, key: str) -> Any:
        """The value in force for a dotted key, such as `scenario["link.loss"]`."""
        value: Any = self._dumped()
        for part in key.split("."):
            value = value[part]
        return value

    def replace(self, overrides: Overrides) -> "Scenario":
        """A copy with dotted keys changed. None, or "none", returns a key to its default."""
        data, given = with_overrides(self._data, overrides), self._given | dict(overrides)
        copy = Scenario(self.name, data, self._attached, self._text, given, overrides)
        copy._dropped += [key for key in self._dropped if key not in overrides and key not in copy._dropped]
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Every setting in force, defaults included, in the form that `load` accepts."""
        data, settings = self._dumped(exclude_none=True), self._setup.settings
        if settings.network.layout is None:
            data["network"] = {key: value for key, value in data["network"].items() if key not in LAYOUT_KEYS}
        if settings.light:
            data |= {key: {} for key in RANGE_SECTIONS}
            put_key(data, "network.walls", settings.network.walls)
        return {key: value for key, value in data.items() if value != {}}

    def _dumped(self, **options: bool) -> dict[str, Any]:
        data = self._setup.settings.model_dump(**options)  # type: ignore[arg-type]
        for section, models in self._setup.own_keys.items():
            for parameters in models:
                shared = {
                    key: value
                    for key, value in data.get(section, {}).items()
                    if key not in type(parameters).model_fields
                }
                data[section] = shared | parameters.model_dump(**options)
        return data


def setup_of(scenario: Scenario) -> Setup:
    return scenario._setup


def attachments(scenario: Scenario) -> Attached:
    return scenario._attached


def users_keys(scenario: Scenario) -> list[str]:
    """The keys in force that the user set to other than their default, such as `link.loss` or `groups[2].period`."""
    written = set(numbered_keys(scenario._data))
    changed = numbered_keys(scenario._dumped(exclude_defaults=True))
    return _without_presets_keys(scenario, [key for key in changed if key in written])


def dropped_keys(scenario: Scenario) -> list[str]:
    """The keys that the user set, and that were removed when a model was swapped."""
    return _without_presets_keys(scenario, scenario._dropped)


def _without_presets_keys(scenario: Scenario, keys: list[str]) -> list[str]:
    if not _is_preset(scenario.name, scenario._text):
        return keys
    return [key for key in keys if key.partition("[")[0] in scenario._given]


@lru_cache(maxsize=16)
def _is_preset(name: str, text: str) -> bool:
    return text == presets().get(name)


def identity(scenario: Scenario) -> dict[str, Any]:
    """What decides the results. Defaults are left out, so that a key added later changes nothing."""

    def digest(value: Any) -> Any:
        if isinstance(value, list) or (thing := scenario._attached.get(value)) is None:
            return value
        return f"sha256:{thing.digest}" + ("" if isinstance(thing, InputFile) else f":{thing.name}")

    data = scenario._dumped(exclude_defaults=True)
    put_key(data, PROTOCOL.key, scenario._setup.protocol.name)
    for key in PATH_KEYS:
        value = get_key(data, key)
        put_key(data, key, [*map(digest, value)] if isinstance(value, list) else digest(value))
    return data


def command_of(scenario: Scenario, packing: Packing | None = None) -> list[str]:
    """The arguments that name this scenario on the command line: here or, with a `packing`, in a results folder."""
    if scenario.name == UNNAMED:
        return [json.dumps((packing or Packing()).applied(scenario._data))]
    if packing is None:
        return [scenario.name, *set_flags(scenario._given)]
    if _is_preset(scenario.name, scenario._text):
        given = {key: located(Path(), key, value) for key, value in scenario._given.items()}
        return [scenario.name, *set_flags(packing.applied(given))]
    import tomlkit

    upward = Packing({path: f"../../{name}" for path, name in packing.names.items()})
    file = InputFile(f"{Path(scenario.name).stem}.toml", tomlkit.dumps(upward.applied(plain(scenario._data))).encode())
    packing.contents[name := packed_folder(file.digest) + file.name] = file.content
    return [name]


@contextmanager
def explained(scenario: Scenario) -> Iterator[None]:
    """Gives a setting that is refused in here the scenario's file and line."""
    try:
        yield
    except SettingError as error:
        overridden = any(given == error.key or given.startswith(f"{error.key}.") for given in scenario._given)
        line = None if overridden else _line_of(error.key, scenario._text)
        raise InputError(f"{scenario.name}{f', line {line}' if line else ''}: {error}") from None


def _attached(data: dict[str, Any], known: Attached) -> Attached:
    found: Attached = {}
    for key in PATH_KEYS:
        # Another protocol's own parameter may be called `solver` too.
        given = get_key(data, key) if key != SOLVER.key or get_key(data, PROTOCOL.key) == "collect" else None
        for value in given if isinstance(given, list) and key in LIST_KEYS else [given]:
            try:
                if key in FILE_KEYS and isinstance(value, str):
                    found[value] = known.get(value) or (
                        InputFile.bundle if key == "recording.path" else InputFile.read
                    )(value)
                elif key in MODEL_KEYS and isinstance(value, str) and ":" in value:
                    found[value] = known.get(value) or own_class(value)
                elif key in MODEL_KEYS and isinstance(value, type) and ":" in name_of(value):
                    found[name_of(value)] = LiveClass(value)
            except InputError as error:
                raise SettingError(key, str(error)) from None
    return found


def _drop_foreign_parameters(data: dict[str, Any], changed: set[str], attached: Attached) -> list[str]:
    """When a model is swapped, the parameters that were written for the old one go with it.

    Returns the keys that were removed, except those that only spelled out a default.
    """
    dropped: list[str] = []
    for role in ROLES:
        if role.key in changed and isinstance(section := data.get(role.section), dict):
            wanted = {key for each, _, kind in named(data, attached) for key in declared(each, kind)}
            for name, value in list(section.items()):
                key = f"{role.section}.{name}"
                foreign = key not in wanted and (role is CHANNEL or key not in DEFAULTS)
                # A stored result spells out the built-in models' defaults, which a user's model does not share.
                if key not in {*changed, *(each.key for each in ROLES)} and (foreign or value == DEFAULTS.get(key)):
                    del section[name]
                    if not _is_a_default(role, key, value):
                        dropped += numbered_keys({key: value})
    return dropped


def _is_a_default(role: Role, key: str, value: Any) -> bool:
    """Whether the schema, or any built-in model of this role, has that value as the key's default."""
    name = key.partition(".")[2]
    fields = [kind.Parameters.model_fields.get(name) for kind in role.built_in.values()]
    return value == DEFAULTS.get(key) or any(field and field.default == value for field in fields)


Source: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load(scenario: Source, overrides: Overrides | None = None) -> Scenario:
    """From a TOML file, a preset's name, a result.json, or a dictionary shaped like the TOML."""
    overrides = overrides or {}
    if isinstance(scenario, Scenario):
        return scenario.replace(overrides) if overrides else scenario
    if isinstance(scenario, Mapping):
        name, text, data, folder = UNNAMED, "", plain(scenario), Path()
    else:
        name, folder = os.fspath(scenario), Path(scenario).parent
        text = _scenario_text(name)
        if text is name:
            name, folder = UNNAMED, Path()
        data = _parse(name, text)
    for key in PATH_KEYS:
        put_key(data, key, located(folder, key, get_key(data, key)))
    data = with_overrides(data, overrides)
    return Scenario(name, data, {}, text, overrides, overrides)


def _scenario_text(name: str) -> str:
    known = presets()
    if name in known and not Path(name).is_file():
        return known[name]
    if name.startswith("{"):  # inline JSON, which is how a scenario made in Python is repeated
        return name
    if not os.path.exists(name):
        raise InputError(f"{name}: no such file or preset.{nearest(name, known, 0.6)} `netsim list` shows the presets.")
    return InputFile.read(name, limits.SCENARIO_BYTES).text([])


def _parse(name: str, text: str) -> dict[str, Any]:
    try:
        if not text.lstrip().startswith("{"):
            return tomllib.loads(text)
        stored = json.loads(text)
        return dict(stored.get("scenario", stored))
    except (ValueError, TypeError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = "".join(text.split("\n")[int(found[1]) - 1 : int(found[1])]) if found else ""
        mend = "Write each setting once, as key = value, with text in straight quotes and decimals with a point."
        if "\\" in line:
            mend = "Write a Windows path with forward slashes, or in 'single quotes'."
        raise InputError(f"{name}: is not valid TOML: {error}. {mend}") from None


def _line_of(key: str, text: str) -> int | None:
    section, seen = "", dict[str, int]()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[(\[?)\s*([\w.]+)\s*\]", line):
            seen[header[2]] = seen.get(header[2], 0) + 1
            section = header[2] + (f"[{seen[header[2]]}]" if header[1] else "")
            if section == key:
                return number
        elif (setting := re.match(r"\s*([\w.-]+)\s*=", line)) and re.fullmatch(
            re.escape(f"{section}.{setting[1]}".lstrip(".")) + r"(\[\d+\])*", key
        ):
            return number
    return None
