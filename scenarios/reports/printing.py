"""Turns a figure into files: whole for a page, and panel by panel for a paper."""

import io
import re
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from scenarios.reports.figures import legend, literal
from scenarios.runs.output_folder import Files

COLUMN, HEIGHT, TYPE = 3.5, 2.5, 8  # inches, as in IEEE's two columns; points
# TrueType in place of Type 3, which publishers refuse; text that stays text; and the same bytes each time.
SETTINGS = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "netsim"}
METADATA = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
WIDE_FONTS = (
    r"Noto Sans (CJK|SC|TC|JP|KR)|Source Han Sans|WenQuanYi|Droid Sans Fallback|PingFang|Hiragino|YaHei|Arial Unicode"
)


def save(figure: Figure, stem: Path, labels: Mapping[str, str], apart: bool) -> tuple[Files, bool]:
    """As PNG and PDF and, if `apart`, each panel as PDF and SVG under figures/, which uses the figure up.

    Returns the files, whose names start from `stem`, and whether the fonts had every letter.
    """
    with warnings.catch_warnings(record=True) as remarks, rc_context(SETTINGS):  # type: ignore[arg-type]
        warnings.simplefilter("always")
        relabel(figure, labels)
        files = _write(figure, stem, (".png", ".pdf"))
        panels = [panel for panel in figure.axes if panel.axison and panel.get_label() != "<colorbar>"]
        for number, panel in enumerate(panels if apart else (), 1):
            name = stem.name if len(panels) == 1 else f"{stem.name}-{panel.get_label() or number}"
            files |= _write(_alone(figure, panel, panels), stem.parent / "figures" / name, (".pdf", ".svg"))
    return files, not any("Glyph" in str(remark.message) for remark in remarks)


def relabel(owner: Figure | Axes, labels: Mapping[str, str]) -> None:
    """Also gives other scripts a font that has them."""
    names = {literal(old): literal(new) for old, new in labels.items()}
    for panel in owner.axes if isinstance(owner, Figure) else [owner]:
        if names and names.keys() & set(ticks := [tick.get_text() for tick in panel.get_xticklabels()]):
            panel.set_xticks(panel.get_xticks(), [names.get(tick, tick) for tick in ticks])
        for handle in panel.get_legend_handles_labels()[0]:
            handle.set_label(names.get(str(handle.get_label()), handle.get_label()))
    for text in owner.findobj(Text):
        text.set_text(names.get(text.get_text(), text.get_text()))
        if max(text.get_text(), default="") > "\u2e7f":
            text.set_fontfamily(["DejaVu Sans", *_wide_fonts()])


@cache
def _wide_fonts() -> list[str]:
    return sorted({font.name for font in font_manager.fontManager.ttflist if re.search(WIDE_FONTS, font.name)})


def _alone(figure: Figure, panel: Axes, panels: list[Axes]) -> Figure:
    grid = figure.add_gridspec(1, 1) if len(panels) > 1 else None
    for each in panels if grid else ():
        each.set(visible=each is panel, in_layout=each is panel, subplotspec=grid[0])  # type: ignore[index]
    for text in panel.findobj(Text):
        text.set_fontsize(min(TYPE, text.get_fontsize()))
    panel.tick_params(labelsize=TYPE - 1)
    figure.legends.clear()
    figure.set_size_inches(COLUMN, HEIGHT if panel.get_aspect() == "auto" else COLUMN)
    legend(figure, TYPE - 1)
    for added in figure.legends:
        figure.set_figheight(figure.get_figheight() + added.get_window_extent().height / figure.dpi)
    figure.set_layout_engine("constrained")
    relabel(figure, {})
    return figure


def _write(figure: Figure, stem: Path, suffixes: tuple[str, ...]) -> Files:
    files = {}
    for suffix in suffixes:
        drawn = io.BytesIO()
        figure.savefig(drawn, format=suffix[1:], dpi=150, metadata=METADATA[suffix])
        files[stem.as_posix() + suffix] = drawn.getvalue()
        figure.set_layout_engine("none")  # once is enough
    return files
