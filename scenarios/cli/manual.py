"""Writes the parts of the manual that come from the schema: `python -m scenarios.cli.manual docs`."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from protocols import BUILT_IN
from scenarios.cli.starter import toml_value
from scenarios.reports.words import markdown_table
from scenarios.runs.result_fields import Findings
from scenarios.schema.catalogue import summary
from scenarios.schema.keys import description, keys
from scenarios.schema.settings import Settings

MARK = "<!-- The rest is generated: python -m scenarios.cli.manual docs -->"


def scenario_keys() -> str:
    """Return Markdown with a table of keys for each section of a scenario, and one of the protocols' parameters."""
    rows_by_section = defaultdict(list)
    for key, field in keys(Settings):
        section, _, name = key.rpartition(".")
        rows_by_section[section].append(_key_row(name, field))
    parts = []
    for section, rows in rows_by_section.items():
        parts.append(f"## {section or 'Top level'}")
        parts.append(markdown_table([["key", "default", "meaning"], *rows]))
    parts.append("## Protocols and their parameters")
    parts.append(_protocol_table())
    return "\n\n".join(parts)


def result_keys() -> str:
    """Return a Markdown table of the keys of result.json."""
    rows = [[f"`{key}`", description(field)] for key, field in Findings.model_fields.items()]
    return markdown_table([["key", "meaning"], *rows])


def regenerated(folder: Path) -> dict[Path, str]:
    """Return the new text of each generated page in the manual's folder. What stands above `MARK` is kept."""
    tables = {folder / "scenario.md": scenario_keys(), folder / "results.md": result_keys()}
    pages = {}
    for path, table in tables.items():
        introduction = path.read_text("utf-8").partition(MARK)[0]
        pages[path] = f"{introduction}{MARK}\n\n{table}\n"
    return pages


def _protocol_table() -> str:
    rows = [["name", "default", "meaning"]]
    for name, protocol in BUILT_IN.items():
        rows += _protocol_rows(f"**`{name}`**", protocol)
        for problem, variant in getattr(protocol, "_variants", {}).items():
            rows += _protocol_rows(f"**`{name}`** on {problem}", variant)
    return markdown_table(rows)


def _protocol_rows(heading: str, protocol: Any) -> list[list[str]]:
    parameters = [_key_row(key, field) for key, field in protocol.Parameters.model_fields.items()]
    return [[heading, "", summary(protocol)], *parameters]


def _key_row(name: str, field: FieldInfo) -> list[str]:
    if field.is_required():
        default = "required"
    elif field.default is None:
        default = ""
    else:
        default = f"`{toml_value(field.default)}`"
    return [f"`{name}`", default, description(field)]


if __name__ == "__main__":
    for page, content in regenerated(Path(sys.argv[1])).items():
        page.write_text(content, "utf-8")
