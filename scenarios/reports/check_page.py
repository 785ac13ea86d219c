"""The page of `netsim check`: where on the floor a node can be found, and how well."""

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
    page = Page("Where a node can be found", headline=_headline(floor), warnings=warnings)
    draw = partial(draw_coverage, instance=instance, floor=floor, doubtful=doubtful)
    caption = (
        f"The Cramér-Rao bound of one more node at each place. {floor.caption} Add anchors where it is dark or grey."
    )
    page.draw("coverage", {"coverage": draw}, caption, size=(6.6, 1.6 + 4.6 * min(1.0, len(floor.ys) / len(floor.xs))))
    return page


def _headline(floor: Coverage) -> str:
    fixed = np.isfinite(floor.bounds)
    if not fixed.any():
        return "Nowhere on this floor do enough anchors reach to fix a node."
    row, column = np.unravel_index(np.where(fixed, floor.bounds, 0).argmax(), fixed.shape)
    rest = (
        f"it is worst, {number(floor.bounds[row, column], 'm')}, near ({floor.xs[column]:,.0f}, {floor.ys[row]:,.0f})"
        if fixed.mean() > 0.99
        else f"on {share(1 - fixed.mean())} of it, a node cannot be fixed at all"
    )
    return f"The best possible error is typically {number(np.median(floor.bounds[fixed]), 'm')} on this floor; {rest}."


def draw_coverage(view: Axes, instance: Instance, floor: Coverage, doubtful: list[int]) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import FuncFormatter

    fixed, places, anchors = np.isfinite(floor.bounds), floor.places, instance.layout.is_anchor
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
