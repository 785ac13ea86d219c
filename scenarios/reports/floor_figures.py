"""Maps of the floor that are coloured by an error: the best possible one, or the one that a run had."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scenarios.reports import figures
from scenarios.reports.run_figures import MOST_LABELS, dots, draw_walls

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import ListedColormap

GREY = "#d9d9d9"
WIDE = 10  # errors that span more than this factor get a logarithmic scale


class Floor(NamedTuple):
    """What is drawn over the colours.

    Attributes:
        walls: The ends of each wall, in metres.
        holes: The rectangles that are no part of the floor, each as x1, y1, x2 and y2 in metres.
        ids: The nodes to show.
        places: Their positions, in metres.
        is_anchor: Which of them are anchors.
    """

    walls: list[list[float]] | np.ndarray
    holes: Sequence[Sequence[float]]
    ids: Sequence[str]
    places: np.ndarray
    is_anchor: np.ndarray


def panel_size(xs: np.ndarray, ys: np.ndarray) -> tuple[float, float]:
    """The width and height in inches that suit a grid of square cells."""
    return 6.6, 1.6 + 4.6 * min(1.0, len(ys) / len(xs))


def draw_errors(view: Axes, xs: np.ndarray, ys: np.ndarray, errors: np.ndarray, label: str, infinite: str) -> None:
    """Colours each cell of a grid by its error. A cell is grey if that is infinite, and blank if it is NaN.

    Args:
        view: The axes to draw on.
        xs: The x of the cells' centres, in metres.
        ys: The y of the cells' centres, in metres.
        errors: In metres, with a row for each y.
        label: The label of the colour bar.
        infinite: The legend's name for the grey cells.
    """
    from matplotlib.colors import ListedColormap, LogNorm, Normalize
    from matplotlib.ticker import FuncFormatter, LogLocator

    finite = np.isfinite(errors)
    low, high = np.quantile(errors[finite], [0.01, 0.98]) if finite.any() else (0.0, 1.0)
    is_wide = 0 < WIDE * low < high
    norm = LogNorm(low, min(high, WIDE**2 * low)) if is_wide else Normalize(low, max(high, 2 * low) or 1.0)
    mesh = view.pcolormesh(xs, ys, np.ma.masked_invalid(errors), cmap=_colours(), norm=norm, rasterized=True)
    if finite.any():
        plain = FuncFormatter(lambda value, _: f"{value:.3g}")
        ticks = LogLocator(subs=(1, 2, 5)) if is_wide else None
        bar = view.figure.colorbar(mesh, ax=view, label=label, extend="max", format=plain, ticks=ticks, shrink=0.85)
        bar.minorticks_off()
    if np.isinf(errors).any():
        grey_cells = np.ma.masked_where(~np.isinf(errors), np.zeros(errors.shape))
        view.pcolormesh(xs, ys, grey_cells, cmap=ListedColormap([GREY]), rasterized=True)
        view.scatter([], [], c=GREY, marker="s", label=infinite)


def _colours() -> ListedColormap:
    """From yellow to blue. The palest shades are left out, as they would look like blank cells."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    return ListedColormap(colormaps["YlGnBu"](np.linspace(0.1, 1, 256)))


def draw_floor(view: Axes, floor: Floor) -> None:
    """Draws the holes, the walls and the nodes, and sets up the axes."""
    for x1, y1, x2, y2 in floor.holes:
        view.fill([x1, x2, x2, x1], [y1, y1, y2, y2], facecolor="white", edgecolor="#999999", linewidth=0.6)
    draw_walls(view, floor.walls)
    places = floor.places
    if not floor.is_anchor.all():
        dots(view, places[~floor.is_anchor], s=12, c="white", edgecolor="black", linewidth=0.6, label="node", zorder=3)
    if floor.is_anchor.any():
        look = {"s": 70, "c": figures.COLOURS[1], "edgecolor": "white", "marker": "^"}
        dots(view, places[floor.is_anchor], label="anchor", zorder=3, **look)
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    is_named = np.ones(len(places), bool) if len(places) <= MOST_LABELS else floor.is_anchor
    if is_named.sum() <= MOST_LABELS:
        for node in np.flatnonzero(is_named & ~np.isnan(places[:, 0])).tolist():
            name = figures.literal(floor.ids[node][:24])
            view.annotate(name, tuple(places[node, :2]), (6, 6), textcoords="offset points", fontsize=7, bbox=backing)
    view.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    view.grid(False)
    view.use_sticky_edges = False
    view.margins(0.04)
