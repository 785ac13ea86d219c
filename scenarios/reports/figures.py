"""The look that all figures share. They are drawn without pyplot, so no display is needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panels: TypeAlias = Mapping[str, Callable[["Axes"], None]]  # what draws each, by the name of its own file

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"
GREY = "#666666"


def panels(count: int = 1, columns: int = 3, size: tuple[float, float] = (4.2, 3.4)) -> tuple[Figure, list[Axes]]:
    """An empty figure and its `count` panels, at most `columns` to a row, each of `size` in inches."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8e8e8", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def drawn(parts: Panels, columns: int = 3, size: tuple[float, float] = (4.2, 3.4)) -> Figure:
    """A figure with one panel for each of `parts`, and a shared legend."""
    figure, axes = panels(len(parts), columns, size)
    for panel, (name, draw) in zip(axes, parts.items(), strict=True):
        panel.set_label(name)
        draw(panel)
    legend(figure)
    return figure


def literal(text: Any) -> str:
    """The text, escaped so that Matplotlib does not read $…$ as a formula."""
    return str(text).replace("$", r"\$")


def style(series: int, marked: bool = True) -> dict[str, Any]:
    """The Matplotlib properties of the series with this index. Unmarked lines differ in their dashes."""
    look = {"color": COLOURS[series % len(COLOURS)], "linewidth": 1.5}
    if marked:
        return look | {"marker": MARKERS[series % len(MARKERS)], "markersize": 4.5}
    return look | {"linestyle": ("-", "--", "-.", ":")[series % 4]}


def log_scale(panel: Axes, axis: str = "y") -> None:
    """Makes an axis logarithmic, with plain numbers as ticks, if its data span more than a factor of 6.

    Call it after plotting. With nothing above zero, the axis stays linear.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    limits = panel.dataLim.intervaly if axis == "y" else panel.dataLim.intervalx
    least = panel.dataLim.minposy if axis == "y" else panel.dataLim.minposx
    if not (np.isfinite(least) and limits[1] > 6 * least):
        return
    panel.set(**{f"{axis}scale": "log"})
    ticks = panel.yaxis if axis == "y" else panel.xaxis
    ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if limits[1] < 200 * least else (1,)))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e9 else f"{value:g}"))
    ticks.set_minor_formatter(NullFormatter())


def with_intervals(
    panel: Axes, x: Sequence[float], estimates: Sequence[Sequence[float]], series: int, label: str, joined: bool = True
) -> None:
    """Draws one series of estimates with their intervals.

    A value that was not reached is a cross on the top edge. An interval with no upper end is an arrow up to it.

    Args:
        panel: The axes to draw on.
        x: The horizontal position of each estimate.
        estimates: The value, and the lower and upper end of its interval, at each position.
        series: The index of the series, which chooses its colour and marker.
        label: Its name in the legend.
        joined: Whether a line joins the points.
    """
    positions = np.array(x, float)
    value, low, high = np.array(estimates, float).T
    look = style(series)
    if not joined:
        look["linestyle"] = "none"
    colour = look["color"]
    top_edge = panel.get_xaxis_transform()

    reached = np.isfinite(value)
    panel.plot(positions, np.where(reached, value, np.nan), label=literal(label), **look)
    bounded = reached & np.isfinite(high)
    panel.vlines(positions[bounded], low[bounded], high[bounded], color=colour, linewidth=1.2)
    unbounded = reached & np.isinf(high)
    for position, bottom in zip(positions[unbounded], low[unbounded], strict=True):
        arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
        panel.update_datalim([(position, bottom)])
        panel.annotate("", (position, 1), (position, bottom), xycoords=top_edge, textcoords="data", arrowprops=arrow)
    never = np.isinf(value)
    if never.any():
        panel.plot(positions[never], np.ones(never.sum()), "x", color=colour, clip_on=False, transform=top_edge)
        panel.set_title("× not reached", loc="right", fontsize=8, color=GREY)


def remark(panel: Axes, point: tuple[float, float], text: str, series: int) -> None:
    """Writes small text beside a point, in the colour of its series."""
    offset = (4, 4 - 9 * (series % 3))
    colour = COLOURS[series % len(COLOURS)]
    panel.annotate(text, point, offset, textcoords="offset points", fontsize=6.5, color=colour)


def legend(figure: Figure, size: float = 9) -> None:
    """Adds one legend for the whole figure, below it, where it hides no data. `size` is in points."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        if panel.get_visible():
            handles, labels = panel.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
    if entries:
        longest = max(map(len, entries))
        column_inches = size / 9 * (0.6 + 0.075 * longest)
        columns = max(1, min(len(entries), int(figure.get_figwidth() / column_inches)))
        figure.legend(
            [*entries.values()], [*entries], loc="outside lower center", ncols=columns, frameon=False, fontsize=size
        )
