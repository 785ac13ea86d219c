"""Writes the parts of the manual that come from the schema: `python -m scenarios.cli.manual docs`."""

import sys
from collections import defaultdict
from pathlib import Path

from pydantic.fields import FieldInfo

from protocols import BUILT_IN
from scenarios.cli.starter import toml_value
from scenarios.reports.words import markdown_table
from scenarios.runs.findings import Findings
from scenarios.schema.catalogue import summary
from scenarios.schema.keys import description, keys
from scenarios.schema.settings import Settings

MARK = "<!-- The rest is generated: python -m scenarios.cli.manual docs -->"


def _row(name: str, field: FieldInfo) -> list[str]:
    default = "required" if field.is_required() else "" if field.default is None else f"`{toml_value(field.default)}`"
    return [f"`{name}`", default, description(field)]


def scenario_keys() -> str:
    parts = []
    sections = defaultdict(list)
    for key, field in keys(Settings):
        section, _, name = key.rpartition(".")
        sections[section].append(_row(name, field))
    for section, rows in sections.items():
        parts += [f"## {section or 'Top level'}", markdown_table([["key", "default", "meaning"], *rows])]
    rows = []
    for name, kind in BUILT_IN.items():
        rows.append([f"**`{name}`**", "", summary(kind)])
        rows += [_row(key, field) for key, field in kind.Parameters.model_fields.items()]
        for problem, variant in getattr(kind, "_variants", {}).items():
            rows.append([f"**`{name}`** on {problem}", "", summary(variant)])
            rows += [_row(key, field) for key, field in variant.Parameters.model_fields.items()]
    return "\n\n".join(
        [*parts, "## Protocols and their parameters", markdown_table([["name", "default", "meaning"], *rows])]
    )


def result_keys() -> str:
    return markdown_table(
        [["key", "meaning"], *([f"`{key}`", description(field)] for key, field in Findings.model_fields.items())]
    )


def regenerated(folder: Path) -> dict[Path, str]:
    pages = {folder / "scenario.md": scenario_keys(), folder / "results.md": result_keys()}
    return {path: f"{path.read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{text}\n" for path, text in pages.items()}


if __name__ == "__main__":
    for page, content in regenerated(Path(sys.argv[1])).items():
        page.write_text(content, "utf-8")
