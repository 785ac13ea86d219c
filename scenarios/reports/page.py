"""A report: one HTML file that needs no network, with its figures saved beside it."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from scenarios.reports import figures
from scenarios.reports.words import Rows, text_table
from scenarios.runs.folder import write_text


@dataclass
class Page:
    title: str
    answers: list[str] = field(default_factory=list)
    figures: dict[str, tuple[Figure, str]] = field(default_factory=dict)  # file name → figure and caption
    tables: dict[str, Rows] = field(default_factory=dict)  # by caption
    notes: list[str] = field(default_factory=list)
    repeat: dict[str, str] = field(default_factory=dict)  # what is needed to run it again, by caption

    def as_text(self) -> str:
        tables = [f"{caption}\n{text_table(rows)}" for caption, rows in self.tables.items()]
        return "\n\n".join(filter(None, [*tables, "\n".join(self.answers)]))

    def write(self, folder: Path, replay: dict[str, Any] | None = None) -> None:
        images = [
            (
                base64.b64encode(figures.save(figure, folder / name).read_bytes()).decode(),
                caption,
                figure.get_figwidth(),
            )
            for name, (figure, caption) in self.figures.items()
        ]
        templates = Environment(loader=PackageLoader("scenarios.reports"), autoescape=True, undefined=StrictUndefined)
        write_text(
            folder / "report.html",
            templates.get_template("report.html").render(page=self, images=images, replay=replay),
        )
