"""A scenario: validated settings, together with the files and classes that they name."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from netsim.errors import InputError, SettingError, nearest
from scenarios.schema import limits
from scenarios.schema.catalogue import PROTOCOL, SOLVER, name_of, presets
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
from scenarios.schema.setup import Attached, Setup, validated
from scenarios.schema.swapped_models import drop_foreign_parameters

UNNAMED = "scenario"  # the name of one that comes from no file or preset

# The header of a TOML table, "[link]", or of one in a list of tables, "[[faults]]".
TOML_HEADER = re.compile(r"\s*\[(?P<in_list>\[?)\s*(?P<section>[\w.]+)\s*\]")
# The start of a TOML setting: "loss =" or "link.loss =".
TOML_SETTING = re.compile(r"\s*(?P<key>[\w.-]+)\s*=")
# The positions in lists at the end of a key: "[2][1]" in "network.anchors[2][1]".
TRAILING_INDICES = re.compile(r"(\[\d+\])+$")
# The place in a parser's message: "line 4" in "Invalid value (at line 4, column 9)".
LINE_IN_ERROR = re.compile(r"line (?P<number>\d+)")


class Scenario:
    """A complete and validated description of one simulation: the network, the links, the protocol and the seed.

    Make one with `load`, `from_arrays` or `from_graph`, and do not call the class itself. A scenario never changes, so
    `replace` returns a new one. It holds the content of its input files, so later edits to those files do not affect
    it, and it can be sent to other processes and machines.

    Attributes:
        name: The path or preset that it was loaded from, or "scenario" if it was made in Python.

    Example:
        ```python
        scenario = netsim.load("sensors-los")
        lossy = scenario.replace({"link.loss": 0.2})
        lossy["link.loss"]  # 0.2
        scenario["link.loss"]  # still 0.0
        ```
    """

    def __init__(
        self,
        name: str,
        data: dict[str, Any],
        files: Attached,
        text: str,
        given: Overrides,
        latest: Overrides | None = None,
    ) -> None:
        # `data` has the overrides applied already. `given` holds all of them, and `latest` those that this copy adds.
        # `text` is the source, in which an error's line is looked up, and `files` need not be read again.
        self.name = name
        self._text = text
        self._given = dict(flattened(by_name({key: plain(value) for key, value in given.items()})))
        with explained(self):
            self._attached = _attached(data, files)
            self._data = by_name(data)
            changed = {key for key, _ in flattened(latest or {})}
            self._dropped = drop_foreign_parameters(self._data, changed, self._attached)
            self._setup = validated(self._data, self._attached)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.name, self._data, self._attached, self._text, self._given)
        return Scenario, arguments, {"_dropped": self._dropped}

    def __getitem__(self, key: str) -> Any:
        """Returns the value in force for a key, which is its default if it was not set.

        Args:
            key: A dotted key, such as `"link.loss"`. A section's name, such as `"link"`, gives a dictionary.

        Raises:
            KeyError: If the scenario has no such key.
        """
        value: Any = self._dumped()
        for part in key.split("."):
            value = value[part]
        return value

    def replace(self, overrides: Overrides) -> "Scenario":
        """Returns a copy with some settings changed.

        If the change chooses another protocol or model, the parameters that only the old one had are removed.

        Args:
            overrides: New values by dotted key, such as `{"link.loss": 0.2, "seed": 3}`. The value `None`, or
                `"none"`, returns a key to its default.

        Raises:
            InputError: If a key is unknown or a value is not valid.
        """
        data = with_overrides(self._data, overrides)
        all_overrides = self._given | dict(overrides)
        copy = Scenario(self.name, data, self._attached, self._text, given=all_overrides, latest=overrides)
        copy._dropped += [key for key in self._dropped if key not in overrides and key not in copy._dropped]
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Returns every setting in force, defaults included, as nested dictionaries that `load` accepts.

        Input files appear by name, and their content is not included.
        """
        data = self._dumped(exclude_none=True)
        settings = self._setup.settings
        if settings.network.layout is None:
            data["network"] = {key: value for key, value in data["network"].items() if key not in LAYOUT_KEYS}
        if settings.light:
            data |= {key: {} for key in RANGE_SECTIONS}
            put_key(data, "network.walls", settings.network.walls)
        return {key: value for key, value in data.items() if value != {}}

    def _dumped(self, **options: bool) -> dict[str, Any]:
        """Returns the settings, with the parameters of the protocol and of users' models. `options` go to Pydantic."""
        data = self._setup.settings.model_dump(**options)  # type: ignore[arg-type]
        for section, models in self._setup.own_keys.items():
            for parameters in models:
                model_keys = type(parameters).model_fields
                others = {key: value for key, value in data.get(section, {}).items() if key not in model_keys}
                data[section] = others | parameters.model_dump(**options)
        return data


def setup_of(scenario: Scenario) -> Setup:
    """Returns a scenario's validated settings and chosen models, which are not part of the public interface."""
    return scenario._setup


def attachments(scenario: Scenario) -> Attached:
    """Returns the files and users' classes that a scenario holds, by the setting's value that names each."""
    return scenario._attached


def users_keys(scenario: Scenario) -> list[str]:
    """Returns the keys that the user set to other than their default, such as `link.loss` or `groups[2].period`."""
    written = set(numbered_keys(scenario._data))
    changed = numbered_keys(scenario._dumped(exclude_defaults=True))
    return _without_presets_keys(scenario, [key for key in changed if key in written])


def chosen_keys(scenario: Scenario) -> set[str]:
    """Returns `users_keys`, and the keys that an override set, even if it set them to their default."""
    return {*users_keys(scenario), *scenario._given}


def dropped_keys(scenario: Scenario) -> list[str]:
    """Returns the keys that the user set, and that were removed when a model was swapped."""
    return _without_presets_keys(scenario, scenario._dropped)


def _without_presets_keys(scenario: Scenario, keys: list[str]) -> list[str]:
    if not _is_preset(scenario.name, scenario._text):
        return keys
    return [key for key in keys if key.partition("[")[0] in scenario._given]


@lru_cache(maxsize=16)
def _is_preset(name: str, text: str) -> bool:
    return text == presets().get(name)


def identity(scenario: Scenario) -> dict[str, Any]:
    """Returns the settings that decide the results, with a digest in place of each file and user's class.

    Defaults are left out, so that a key that a later release adds changes nothing.
    """

    def digest(value: Any) -> Any:
        if isinstance(value, list) or value not in scenario._attached:
            return value
        attachment = scenario._attached[value]
        if isinstance(attachment, InputFile):
            return f"sha256:{attachment.digest}"
        return f"sha256:{attachment.digest}:{attachment.name}"

    data = scenario._dumped(exclude_defaults=True)
    put_key(data, PROTOCOL.key, scenario._setup.protocol.name)
    for key in PATH_KEYS:
        value = get_key(data, key)
        put_key(data, key, [digest(item) for item in value] if isinstance(value, list) else digest(value))
    return data


def command_of(scenario: Scenario, packing: Packing | None = None) -> list[str]:
    """Returns the arguments that name this scenario on the command line.

    With a `packing`, they work inside a results folder, and a copy of the scenario's file is added to the packing.
    """
    if scenario.name == UNNAMED:
        return [json.dumps((packing or Packing()).applied(scenario._data))]
    if packing is None:
        return [scenario.name, *set_flags(scenario._given)]
    if _is_preset(scenario.name, scenario._text):
        given = {key: located(Path(), key, value) for key, value in scenario._given.items()}
        return [scenario.name, *set_flags(packing.applied(given))]
    import tomlkit

    # The copy stands two folders down, and its paths are relative to it.
    upward = Packing({path: f"../../{name}" for path, name in packing.names.items()})
    text = tomlkit.dumps(upward.applied(plain(scenario._data)))
    file = InputFile(f"{Path(scenario.name).stem}.toml", text.encode())
    name = packed_folder(file.digest) + file.name
    packing.contents[name] = file.content
    return [name]


@contextmanager
def explained(scenario: Scenario) -> Iterator[None]:
    """Turns a `SettingError` in the block into an `InputError` that names the scenario's file and line."""
    try:
        yield
    except SettingError as error:
        overridden = any(given == error.key or given.startswith(f"{error.key}.") for given in scenario._given)
        line = None if overridden else _line_of(error.key, scenario._text)
        where = f"{scenario.name}, line {line}" if line else scenario.name
        raise InputError(f"{where}: {error}") from None


def _attached(data: dict[str, Any], known: Attached) -> Attached:
    """Returns the files and users' classes that the data names. Those in `known` are not read again."""
    attached: Attached = {}
    for key in PATH_KEYS:
        if key == SOLVER.key and get_key(data, PROTOCOL.key) != "collect":
            continue  # another protocol's own parameter may be called `solver` too
        setting = get_key(data, key)
        values = setting if isinstance(setting, list) and key in LIST_KEYS else [setting]
        for value in values:
            try:
                if key == "recording.path" and isinstance(value, str):
                    attached[value] = _recording(value, known.get(value), bool(get_key(data, "recording.topics")))
                elif key in FILE_KEYS and isinstance(value, str):
                    attached[value] = known.get(value) or InputFile.read(value)
                elif key in MODEL_KEYS and isinstance(value, str) and ":" in value:
                    attached[value] = known.get(value) or own_class(value)
                elif key in MODEL_KEYS and isinstance(value, type) and ":" in name_of(value):
                    attached[name_of(value)] = LiveClass(value)
            except InputError as error:
                raise SettingError(key, str(error)) from None
    return attached


def _recording(path: str, known: object, has_topics: bool) -> InputFile:
    """Returns a recording's files. A folder that was read without its bags is read again once topics are named."""
    if isinstance(known, InputFile):
        lacks_bags = has_topics and os.path.isdir(path) and not known.bag_members()
        if not lacks_bags:
            return known
    return InputFile.bundle(path, with_bags=has_topics)


Source: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load(scenario: Source, overrides: Overrides | None = None) -> Scenario:
    """Reads a scenario and the files that it names, and checks its settings.

    A path inside a scenario file is relative to that file. A path in a dictionary or in `overrides` is relative to
    the working folder.

    Args:
        scenario: The path of a TOML file, the name of a preset from `netsim list`, the path of an earlier run's
            `result.json`, a dictionary shaped like the TOML file, or a `Scenario`. If a file and a preset have the
            same name, the file is used.
        overrides: Settings to change, by dotted key, as `--set` does on the command line. The value `None`, or
            `"none"`, returns a key to its default. A protocol or model may be given as the class itself.

    Returns:
        A scenario that can be passed to `netsim.run` or to a study.

    Raises:
        InputError: If a file cannot be read, a key is unknown or a value is not valid. The message names the key and,
            where it can, the line. The rows of input tables are checked later, when the scenario is run.

    Example:
        ```python
        lossy = netsim.load("sensors-los", {"link.loss": 0.2, "protocol.name": "admm"})
        small = netsim.load({"network": {"layout": "random", "unknowns": 20}})
        ```
    """
    overrides = overrides or {}
    if isinstance(scenario, Scenario):
        return scenario.replace(overrides) if overrides else scenario
    name = UNNAMED
    folder = Path()
    if isinstance(scenario, Mapping):
        text = ""
        data = plain(scenario)
    else:
        source = os.fspath(scenario)
        if source.startswith("{"):  # inline JSON, which is how a scenario made in Python is repeated
            text = source
        else:
            name = source
            folder = Path(source).parent
            text = _scenario_text(source)
        data = _parse(name, text)
    for key in PATH_KEYS:
        put_key(data, key, located(folder, key, get_key(data, key)))
    data = with_overrides(data, overrides)
    return Scenario(name, data, files={}, text=text, given=overrides, latest=overrides)


def _scenario_text(name: str) -> str:
    known = presets()
    if name in known and not Path(name).is_file():
        return known[name]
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
        place = LINE_IN_ERROR.search(str(error))
        lines = dict(enumerate(text.split("\n"), 1))
        line = lines.get(int(place["number"]), "") if place else ""
        advice = "Write each setting once, as key = value, with text in straight quotes and decimals with a point."
        if "\\" in line:
            advice = "Write a Windows path with forward slashes, or in 'single quotes'."
        raise InputError(f"{name}: is not valid TOML: {error}. {advice}") from None


def _line_of(key: str, text: str) -> int | None:
    """Returns the line of a TOML text on which a key such as `faults[2].at` is set, if it can be found."""
    setting_key = TRAILING_INDICES.sub("", key)
    section = ""
    header_counts: Counter[str] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        header = TOML_HEADER.match(line)
        if header:
            section = header["section"]
            header_counts[section] += 1
            if header["in_list"]:
                section += f"[{header_counts[section]}]"
            if section == key:
                return number
        setting = TOML_SETTING.match(line)
        if setting and f"{section}.{setting['key']}".lstrip(".") == setting_key:
            return number
    return None
