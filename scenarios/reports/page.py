"""A report: one HTML file that needs no network, with its figures saved beside it."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.reports.figures import Panels, drawn
from scenarios.reports.words import Rows, text_table
from scenarios.runs.output_folder import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_FONT = (
    "Some names show as boxes in the figures, as no installed font has their letters. Install Noto Sans CJK, and "
    "run `netsim report`."
)


@dataclass
class Drawing:
    """A figure of a page, which is drawn only when it is needed."""

    make: Callable[[], Figure]  # called only for a folder, so that a printed answer draws nothing
    caption: str
    shown: bool = True  # on the page, and not only saved
    panels: Panels = field(default_factory=dict)


@dataclass
class Replay:
    """An animation of one run, or of several side by side."""

    caption: str
    runs: dict[str, dict[str, Any]]  # by title; they are played side by side


@dataclass
class Page:
    """The content of a report. The headline, the warnings and the first figure make its first screen."""

    title: str
    answers: list[str] = field(default_factory=list)
    headline: str = ""
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Drawing] = field(default_factory=dict)  # by file name
    replays: list[Replay] = field(default_factory=list)
    tables: dict[str, Rows] = field(default_factory=dict)  # by caption
    unprinted: set[str] = field(default_factory=set)  # the captions of tables that the terminal leaves out
    notes: list[str] = field(default_factory=list)
    # By question: a folder beside this page, and what to show of it.
    chapters: dict[str, tuple[str, Page]] = field(default_factory=dict)
    repeat: dict[str, str] = field(default_factory=dict)  # what is needed to run it again, by caption

    def draw(
        self,
        name: str,
        parts: Panels,
        caption: str,
        columns: int = 3,
        size: tuple[float, float] = (4.2, 3.4),
        shown: bool = True,
    ) -> None:
        """Adds a figure.

        Args:
            name: The name of its files, without a suffix.
            parts: What draws each panel, by the panel's name.
            caption: The text under the figure.
            columns: The most panels in a row.
            size: The width and height of one panel, in inches.
            shown: Whether the figure is on the page. It is saved in either case.
        """
        self.figures[name] = Drawing(partial(drawn, parts, columns, size), caption, shown, parts)

    @property
    def panels(self) -> Panels:
        """What draws each panel, by name. A name that is already taken gets its figure's name in front."""
        panels: dict[str, Callable[[Axes], None]] = {}
        for figure, drawing in self.figures.items():
            for name, draw in drawing.panels.items():
                unique_name = f"{figure}-{name}" if name in panels else name
                panels[unique_name] = draw
        return panels

    def as_text(self) -> str:
        """The tables and then the answers, for the terminal."""
        printed = {caption: rows for caption, rows in self.tables.items() if caption not in self.unprinted}
        blocks = [f"{caption}\n{text_table(rows)}" for caption, rows in printed.items()]
        answers = "\n".join(self.answers) or self.headline
        if answers:
            blocks.append(answers)
        for question, (_, chapter) in self.chapters.items():
            blocks.append(f"{question}\n{chapter.headline}")
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """The headline, the first table and the answers, as a fragment of HTML for a notebook."""
        return _rendered("summary.html", page=self)

    def files(self, labels: Mapping[str, str] | None = None, apart: bool = True) -> Files:
        """report.html and its figures.

        Args:
            labels: New text for the figures, by the text that it replaces.
            apart: Whether each panel also gets files of its own, for a paper.
        """
        from scenarios.reports.printing import save

        files: Files = {}
        images = {}
        notes = list(self.notes)
        for page in (self, *(chapter for _, chapter in self.chapters.values())):
            for name, drawing in page.figures.items():
                figure = drawing.make()
                inches = figure.get_figwidth()
                figure_files, has_every_letter = save(figure, Path(name), labels or {}, apart)
                files |= figure_files
                images[name] = base64.b64encode(files[f"{name}.png"]).decode(), inches
                if not has_every_letter and NO_FONT not in notes:
                    notes.append(NO_FONT)
        files["report.html"] = _rendered("report.html", page=self, images=images, notes=notes).encode()
        return files


def first_sentence(text: str) -> str:
    """The first sentence of a text, without its intervals."""
    sentence = re.split(r"(?<=\.) (?=[A-Z])", text)[0]
    return re.sub(r" \([^()]* to [^()]*\)", "", sentence)


def _rendered(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(loader=PackageLoader("scenarios.reports"), autoescape=True, undefined=StrictUndefined)
    return templates.get_template(template).render(**values)
