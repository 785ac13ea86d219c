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

COLUMN_WIDTH = 3.5  # inches, as in IEEE's two columns
HEIGHT = 2.5  # inches
FONT_SIZE = 8  # points
LAST_NARROW_LETTER = "\u2e7f"  # the Chinese, Japanese and Korean scripts come after it
# TrueType in place of Type 3, which publishers refuse; text that stays text; and the same bytes each time.
SETTINGS = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "netsim"}
METADATA = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
WIDE_FONTS = (
    r"Noto Sans (CJK|SC|TC|JP|KR)|Source Han Sans|WenQuanYi|Droid Sans Fallback|PingFang|Hiragino|YaHei|Arial Unicode"
)

# What a released text of a figure or a table reads today, so that a program's `labels` go on matching it.
REWORDED = {
    "nodes placed (%)": ["nodes localized (%)"],
    "placed": ["nodes localized"],
    "runs that converge (%)": ["successful runs (%)"],
    "runs that settle (%)": ["successful runs (%)"],
    "RMSE then (m)": ["RMSE on converging (m)", "RMSE on settling (m)"],
    "RMSE asked for (m)": ["target RMSE (m)"],
    "RMSE asked for (× the reference's)": ["target RMSE (× centralized reference)"],
    "95th percentile (m)": ["95th percentile of error (m)"],
    "share within it (%)": ["errors within this distance (%)"],
    "reference": ["centralized reference"],
    "reference (m)": ["centralized reference (m)"],
    "bound": ["Cramér-Rao bound"],
    "bound (m)": ["Cramér-Rao bound (m)"],
    "truth": ["true path"],
    "chosen level": ["required success rate"],
    "frames to silence": ["frames until silence"],
    "frames a node": ["frames per node"],
    "bytes a node": ["bytes per node"],
    "frames a second": ["frames per second"],
    "bytes a second": ["bytes per second"],
    "energy a second": ["power (W)"],
    "readings a second at a node": ["measurements per second per node"],
    "seconds between updates": ["update period (s)"],
    "first battery (days)": ["first battery life (days)"],
    "median battery (days)": ["median battery life (days)"],
    "movement of the estimates (m a sample)": ["movement of the estimates (m per sample)"],
}
PLACED = re.compile(r"(?<=% )placed$|(?<=^not all nodes )placed")  # in texts that also hold a figure


def with_reworded(labels: Mapping[str, str]) -> dict[str, str]:
    """Returns `labels`, with an entry added for today's wording of each released text. The user's own entry wins."""
    added = {}
    for old, replacement in labels.items():
        for current in REWORDED.get(old, [PLACED.sub("localized", old)]):
            added[current] = replacement
    return added | dict(labels)


def save(figure: Figure, stem: Path, labels: Mapping[str, str], apart: bool) -> tuple[Files, bool]:
    """Renders a figure as PNG and PDF.

    Args:
        figure: The figure. It cannot be used again if `apart` is set.
        stem: The name of its files, without a suffix.
        labels: New text, by the text that it replaces.
        apart: Whether each panel is also rendered alone, as PDF and SVG under figures/.

    Returns:
        The files, and whether the fonts had every letter.
    """
    with warnings.catch_warnings(record=True) as remarks, rc_context(SETTINGS):  # type: ignore[arg-type]
        warnings.simplefilter("always")
        relabel(figure, labels)
        files = _write(figure, stem, (".png", ".pdf"))
        if apart:
            files |= _panel_files(figure, stem)
    return files, not any("Glyph" in str(remark.message) for remark in remarks)


def relabel(owner: Figure | Axes, labels: Mapping[str, str]) -> None:
    """Replaces each text that is a key of `labels`, and gives text in other scripts a font that has them."""
    names = {literal(old): literal(new) for old, new in with_reworded(labels).items()}
    panels = owner.axes if isinstance(owner, Figure) else [owner]
    for panel in panels:
        ticks = [tick.get_text() for tick in panel.get_xticklabels()] if names else []
        if any(_renamed(tick, names) != tick for tick in ticks):
            panel.set_xticks(panel.get_xticks(), [_renamed(tick, names) for tick in ticks])
        for handle in panel.get_legend_handles_labels()[0]:
            handle.set_label(_renamed(str(handle.get_label()), names))
    for text in owner.findobj(Text):
        text.set_text(_renamed(text.get_text(), names))
        if max(text.get_text(), default="") > LAST_NARROW_LETTER:
            text.set_fontfamily(["DejaVu Sans", *_wide_fonts()])


def _renamed(text: str, names: Mapping[str, str]) -> str:
    """Replaces the whole text or else its parts, such as "ppb" in "ppb, loss 0.2" or "ppb (nodes localized: 90 %)"."""
    if text in names or not names:
        return names.get(text, text)
    if text in names.values():  # tick labels are met twice
        return text
    longest_first = sorted(names, key=len, reverse=True)
    part = rf"(?:^|(?<=, ))({'|'.join(map(re.escape, longest_first))})(?=$|, | \()"
    return re.sub(part, lambda match: names[match[1]], text)


@cache
def _wide_fonts() -> list[str]:
    return sorted({font.name for font in font_manager.fontManager.ttflist if re.search(WIDE_FONTS, font.name)})


def _panel_files(figure: Figure, stem: Path) -> Files:
    panels = [panel for panel in figure.axes if panel.axison and panel.get_label() != "<colorbar>"]
    files: Files = {}
    for number, panel in enumerate(panels, 1):
        name = stem.name if len(panels) == 1 else f"{stem.name}-{panel.get_label() or number}"
        files |= _write(_alone(figure, panel, panels), stem.parent / "figures" / name, (".pdf", ".svg"))
    return files


def _alone(figure: Figure, panel: Axes, panels: list[Axes]) -> Figure:
    """Changes the figure so that it shows only `panel`, at the width of a paper's column."""
    if len(panels) > 1:
        grid = figure.add_gridspec(1, 1)
        for other in panels:
            other.set(visible=other is panel, in_layout=other is panel, subplotspec=grid[0])
    for text in panel.findobj(Text):
        text.set_fontsize(min(FONT_SIZE, text.get_fontsize()))
    panel.tick_params(labelsize=FONT_SIZE - 1)
    figure.legends.clear()
    figure.set_size_inches(COLUMN_WIDTH, HEIGHT if panel.get_aspect() == "auto" else COLUMN_WIDTH)
    legend(figure, FONT_SIZE - 1)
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
        figure.set_layout_engine(None)  # once is enough. With "none", each format would still be drawn twice.
    return files
