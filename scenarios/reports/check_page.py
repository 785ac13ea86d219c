"""The page of `netsim check`: where on the floor a node can be localized, and how well."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.diagnosis.coverage import Coverage
from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.run_figures import MOST_LABELS, dots, draw_walls
from scenarios.reports.words import number, share
from scenarios.world.instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNFIXED = "#d9d9d9"


def check_page(instance: Instance, floor: Coverage, doubtful: list[int], warnings: list[str]) -> Page:
    """The report of a check. `doubtful` holds the indices of the nodes to mark with a ring."""
    page = Page("Where a node can be localized", headline=_headline(floor), warnings=warnings)
    draw = partial(draw_coverage, instance=instance, floor=floor, doubtful=doubtful)
    caption = (
        "The colour shows the Cramér-Rao bound, which is the best possible error, for one more node at each place. "
        f"{floor.caption} Add anchors where the map is dark or grey."
    )
    page.draw("coverage", {"coverage": draw}, caption, size=(6.6, 1.6 + 4.6 * min(1.0, len(floor.ys) / len(floor.xs))))
    return page


def _headline(floor: Coverage) -> str:
    fixed = np.isfinite(floor.bounds)
    if not fixed.any():
        return "No place on this floor is in range of enough anchors to localize a node."
    typical = f"The best possible error is typically {number(np.median(floor.bounds[fixed]), 'm')} on this floor."
    if fixed.mean() <= 0.99:
        return f"{typical} On {share(1 - fixed.mean())} of the floor, a node cannot be localized at all."
    row, column = np.unravel_index(np.where(fixed, floor.bounds, 0).argmax(), fixed.shape)
    worst = number(floor.bounds[row, column], "m")
    return f"{typical} It is largest near ({floor.xs[column]:,.0f}, {floor.ys[row]:,.0f}), where it is {worst}."


def draw_coverage(view: Axes, instance: Instance, floor: Coverage, doubtful: list[int]) -> None:
    """Draws the Cramér-Rao bound over the floor, with the walls and the nodes."""
    from matplotlib import colormaps
    from matplotlib.ticker import FuncFormatter

    fixed = np.isfinite(floor.bounds)
    places = floor.places
    anchors = instance.layout.is_anchor
    low, high = np.quantile(floor.bounds[fixed], [0.01, 0.98]) if fixed.any() else (0.0, 1.0)
    colours = colormaps["YlGnBu"].with_extremes(bad=UNFIXED)
    mesh = view.pcolormesh(
        floor.xs,
        floor.ys,
        np.ma.masked_invalid(floor.bounds),
        cmap=colours,
        vmin=low,
        vmax=np.clip(high, 2 * low, 10 * low) or high,
        rasterized=True,
    )
    if fixed.any():
        plain = FuncFormatter(lambda value, _: f"{value:.3g}")
        view.figure.colorbar(mesh, ax=view, label="best possible error (m)", extend="max", format=plain, shrink=0.85)
    if not fixed.all():
        view.scatter([], [], c=UNFIXED, marker="s", label="not fixed")
    draw_walls(view, instance.walls.ends if instance.walls else [])
    dots(view, places[~anchors], s=12, c="white", edgecolor="black", linewidth=0.6, label="node")
    if anchors.any():
        dots(view, places[anchors], s=70, c=figures.COLOURS[1], edgecolor="white", marker="^", label="anchor", zorder=3)
    if doubtful:
        dots(view, places[doubtful], s=160, facecolor="none", edgecolor="#c00000", label="doubtful")
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    for name, point in zip(instance.layout.ids, places[:, :2], strict=True):
        if len(places) <= MOST_LABELS and not np.isnan(point[0]):
            view.annotate(
                figures.literal(name[:24]), point, (6, 6), textcoords="offset points", fontsize=7, bbox=backing
            )
    view.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    view.grid(False)
    view.use_sticky_edges = False
    view.margins(0.04)
