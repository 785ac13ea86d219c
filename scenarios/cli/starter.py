"""`netsim new`: a commented scenario to edit, or the files of a tutorial."""

import textwrap
from importlib.resources import files
from typing import Any

import tomlkit
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from netsim.errors import InputError, nearest
from scenarios.schema.catalogue import presets
from scenarios.schema.keys import description, section_of
from scenarios.schema.scenario import load, setup_of
from scenarios.schema.settings import FORMAT, RANGE_SECTIONS, Settings

TUTORIALS = {
    "own-data": "A table of nodes, a log of ranges, and their scenario.",
    "own-protocol": "A protocol to edit.",
}


def tutorial_files(name: str) -> dict[str, bytes]:
    folder = files("scenarios.cli").joinpath("tutorials", name)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir(), key=str) if path.is_file()}


def toml_value(value: Any) -> str:
    return "…" if value is None or value is PydanticUndefined else tomlkit.item(value).as_string()


def commented(preset: str) -> str:
    """The preset's own settings, and below them every other key, commented out at its default."""
    known = presets()
    if preset not in known:
        raise InputError(
            f"{preset!r} is not a preset.{nearest(preset, [*known, *TUTORIALS])} `netsim list` shows them all."
        )
    data: dict[str, Any] = {"format": FORMAT} | tomlkit.parse(known[preset]).unwrap()
    protocol = setup_of(load(data)).protocol.kind
    lines = [known[preset].splitlines()[0], "# Units are metres, seconds, bytes, watts and joules.", ""]
    lines += _entries(Settings.model_fields, data)
    for name, field in Settings.model_fields.items():
        shown = name in data or (
            isinstance(field.default, BaseModel) and not ("light" in data and name in RANGE_SECTIONS)
        )
        if (section := section_of(field.annotation)) and shown:
            fields = section.model_fields | (protocol.Parameters.model_fields if name == "protocol" else {})
            lines += _tables(name, fields, data.get(name, {}), explained=True)
    return "\n".join(lines) + "\n"


def _tables(name: str, fields: dict[str, FieldInfo], given: Any, explained: bool) -> list[str]:
    """A table or an array of them, each followed by those inside it. Only the first of an array is explained."""
    lines = []
    for table in given if isinstance(given, list) else [given]:
        lines += ["", f"[[{name}]]" if isinstance(given, list) else f"[{name}]"]
        lines += [line for line in _entries(fields, table) if explained or not line.startswith("#")]
        for key, field in fields.items():
            if (inner := section_of(field.annotation)) and key in table:
                lines += _tables(f"{name}.{key}", inner.model_fields, table[key], explained)
        explained = False
    return lines


def _entries(fields: dict[str, FieldInfo], given: dict[str, Any]) -> list[str]:
    lines = []
    for key, field in sorted(fields.items(), key=lambda item: item[0] not in given):
        if not section_of(field.annotation):
            lines += textwrap.wrap(description(field), 100, initial_indent="## ", subsequent_indent="## ")
            lines.append(
                f"{key} = {toml_value(given[key])}" if key in given else f"# {key} = {toml_value(field.default)}"
            )
    return lines
