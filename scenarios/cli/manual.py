"""Writes the parts of the manual that come from the schema: `python -m scenarios.cli.manual docs`."""

import inspect
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

from pydantic.fields import FieldInfo

import netsim
from protocols import BUILT_IN
from scenarios.cli.starter import toml_value
from scenarios.reports.words import markdown_table
from scenarios.runs.result_fields import Findings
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


def python_api() -> str:
    parts = []
    for name in sorted(netsim.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(netsim, name)
        if inspect.isfunction(thing):
            parts += [f"## {name}", f"`netsim.{name}{_arguments(thing)}`", inspect.getdoc(thing) or ""]
        elif inspect.isclass(thing):
            parts += [f"## {name}", inspect.cleandoc(thing.__doc__ or ""), "\n".join(_members(thing))]
    return "\n\n".join(
        part for part in parts if part and not re.match(r"\w+\(", part)
    )  # a dataclass's own says nothing


def _arguments(function: Callable[..., Any]) -> str:
    given = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature([each.replace(annotation=each.empty) for each in given if each.name not in ("self", "cls")])
    )


def _members(kind: type) -> Iterator[str]:
    for name, member in [*vars(kind).items()]:
        function = getattr(member, "__func__", member)
        if not name.startswith(("_", "model_")) and isinstance(function, FunctionType | property | cached_property):
            meaning = " ".join((function.__doc__ or "").split())
            yield (
                f"- `{name}{_arguments(function) if isinstance(function, FunctionType) else ''}`"
                + f": {meaning}" * bool(meaning)
            )


def regenerated(folder: Path) -> dict[Path, str]:
    pages = {
        folder / "scenario.md": scenario_keys(),
        folder / "results.md": result_keys(),
        folder / "api.md": python_api(),
    }
    return {path: f"{path.read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{text}\n" for path, text in pages.items()}


if __name__ == "__main__":
    for page, content in regenerated(Path(sys.argv[1])).items():
        page.write_text(content, "utf-8")
