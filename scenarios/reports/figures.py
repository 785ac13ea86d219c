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
    figure, axes = panels(len(parts), columns, size)
    for panel, (name, draw) in zip(axes, parts.items(), strict=True):
        panel.set_label(name)
        draw(panel)
    legend(figure)
    return figure


def literal(text: Any) -> str:
    """Matplotlib would read $…$ as a formula."""
    return str(text).replace("$", r"\$")


def style(series: int, marked: bool = True) -> dict[str, Any]:
    look = {"color": COLOURS[series % len(COLOURS)], "linewidth": 1.5}
    if marked:
        return look | {"marker": MARKERS[series % len(MARKERS)], "markersize": 4.5}
    return look | {"linestyle": ("-", "--", "-.", ":")[series % 4]}


def log_scale(panel: Axes, axis: str = "y") -> None:
    """With ticks in plain numbers. Call it after plotting; with nothing above zero, the axis stays linear."""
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
    """A value that was not reached is a cross on the top edge; an interval with no upper end runs up to it."""
    places, (value, low, high) = np.array(x, float), np.array(estimates, float).T
    look: dict[str, Any] = style(series) | ({} if joined else {"linestyle": "none"})
    reached = np.isfinite(value)
    panel.plot(places, np.where(reached, value, np.nan), label=literal(label), **look)
    closed = reached & np.isfinite(high)
    panel.vlines(places[closed], low[closed], high[closed], color=look["color"], linewidth=1.2)
    for place, bottom in zip(places[reached & np.isinf(high)], low[reached & np.isinf(high)], strict=True):
        arrow = {"arrowstyle": "->", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
        panel.update_datalim([(place, bottom)])
        panel.annotate("", (place, 1), (place, bottom), panel.get_xaxis_transform(), "data", arrow)
    if (never := np.isinf(value)).any():
        panel.plot(
            places[never], np.ones(never.sum()), "x", color=look["color"], clip_on=False,
            transform=panel.get_xaxis_transform(),
        )  # fmt: skip
        panel.set_title("× not reached", loc="right", fontsize=8, color=GREY)


def remark(panel: Axes, point: tuple[float, float], text: str, series: int) -> None:
    """Small words beside a point, in its series' colour."""
    offset, colour = (4, 4 - 9 * (series % 3)), COLOURS[series % len(COLOURS)]
    panel.annotate(text, point, offset, textcoords="offset points", fontsize=6.5, color=colour)


def legend(figure: Figure, size: float = 9) -> None:
    """One for the whole figure, below it, where it hides no data."""
    entries: dict[str, Any] = {}
    for panel in (panel for panel in figure.axes if panel.get_visible()):
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        longest = max(map(len, entries))
        columns = max(1, min(len(entries), int(figure.get_figwidth() / (size / 9 * (0.6 + 0.075 * longest)))))
        figure.legend(
            [*entries.values()], [*entries], loc="outside lower center", ncols=columns, frameon=False, fontsize=size
        )
