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
    "warehouse-plans": "A script that compares ranging schemes for 100 tags.",
}


def tutorial_files(name: str) -> dict[str, bytes]:
    """Return the contents of a tutorial's files, by file name."""
    folder = files("scenarios.cli").joinpath("tutorials", name)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir(), key=str) if path.is_file()}


def toml_value(value: Any) -> str:
    """Return a value as TOML writes it, or "…" where there is none."""
    return "…" if value is None or value is PydanticUndefined else tomlkit.item(value).as_string()


def commented(preset: str) -> str:
    """Return a preset as TOML: its own settings, and below them every other key, commented out at its default."""
    preset_texts = presets()
    if preset not in preset_texts:
        suggestion = nearest(preset, [*preset_texts, *TUTORIALS])
        raise InputError(f"{preset!r} is not a preset.{suggestion} `netsim list` shows them all.")
    text = preset_texts[preset]
    settings: dict[str, Any] = {"format": FORMAT} | tomlkit.parse(text).unwrap()
    protocol = setup_of(load(settings)).protocol.kind
    lines = [text.splitlines()[0], "# Units are metres, seconds, bytes, watts and joules.", ""]
    lines += _entries(Settings.model_fields, settings)
    for name, field in Settings.model_fields.items():
        section = section_of(field.annotation)
        if section is None or not _is_shown(name, field, settings):
            continue
        fields = dict(section.model_fields)
        if name == "protocol":
            fields |= protocol.Parameters.model_fields
        lines += _tables(name, fields, settings.get(name, {}), explained=True)
    return "\n".join(lines) + "\n"


def _is_shown(name: str, field: FieldInfo, settings: dict[str, Any]) -> bool:
    """Show the sections that the preset has, and those that are in force by default and apply to it."""
    if name in settings:
        return True
    if "light" in settings and name in RANGE_SECTIONS:
        return False
    return isinstance(field.default, BaseModel)


def _tables(name: str, fields: dict[str, FieldInfo], content: Any, explained: bool) -> list[str]:
    """Return the lines of a table or an array of tables, each followed by the tables inside it."""
    is_array = isinstance(content, list)
    tables = content if is_array else [content]
    header = f"[[{name}]]" if is_array else f"[{name}]"
    lines = []
    for table in tables:
        lines += ["", header]
        lines += [line for line in _entries(fields, table) if explained or not line.startswith("#")]
        for key, field in fields.items():
            inner_section = section_of(field.annotation)
            if inner_section and key in table:
                lines += _tables(f"{name}.{key}", inner_section.model_fields, table[key], explained)
        explained = False  # only the first table of an array is explained
    return lines


def _entries(fields: dict[str, FieldInfo], table: dict[str, Any]) -> list[str]:
    """Return each key under its description. The keys that the table sets come first."""
    lines = []
    for key in sorted(fields, key=lambda key: key not in table):
        field = fields[key]
        if section_of(field.annotation):
            continue
        lines += textwrap.wrap(description(field), 100, initial_indent="## ", subsequent_indent="## ")
        if key in table:
            lines.append(f"{key} = {toml_value(table[key])}")
        else:
            lines.append(f"# {key} = {toml_value(field.default)}")
    return lines
