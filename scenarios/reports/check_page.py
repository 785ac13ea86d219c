"""The page of `netsim check`: where on the floor a node can be localized, and how well."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.diagnosis.coverage import Coverage
from scenarios.reports.floor_figures import Floor, draw_errors, draw_floor, panel_size
from scenarios.reports.page import Page
from scenarios.reports.run_figures import dots
from scenarios.reports.words import number, share
from scenarios.world.instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIRRORED = "#f0a8a8"
NOTABLE = 0.01  # a share of the floor


def check_page(instance: Instance, floor: Coverage, doubtful: list[int], warnings: list[str]) -> Page:
    """The report of a check. `doubtful` holds the indices of the nodes to mark with a ring."""
    page = Page("Where a node can be localized", headline=_headline(floor), warnings=warnings)
    draw = partial(draw_coverage, instance=instance, floor=floor, doubtful=doubtful)
    caption = (
        "The colour shows the Cramér-Rao bound, which is the best possible error, for one more node at each place. "
        f"{floor.caption} Add anchors where the map is dark, pink or grey."
    )
    page.draw("coverage", {"coverage": draw}, caption, size=panel_size(floor.xs, floor.ys))
    return page


def _headline(floor: Coverage) -> str:
    fixed = floor.is_fixed
    unfixed_share = floor.share(np.isinf(floor.bounds))
    mirrored_share = floor.share(np.isfinite(floor.bounds) & ~fixed)
    sentences = []
    if mirrored_share >= NOTABLE:
        sentences.append(f"On {share(mirrored_share)} of the floor, a node's mirror image fits its measurements too.")
    if not np.isfinite(floor.bounds).any():
        return "No place on this floor is in range of enough anchors to localize a node."
    if unfixed_share >= NOTABLE:
        sentences.append(f"On {share(unfixed_share)} of the floor, a node cannot be localized at all.")
    if not fixed.any():
        typical = number(np.median(floor.bounds[np.isfinite(floor.bounds)]), "m")
        return " ".join(
            [*sentences, f"For a node that knows its side, the best possible error is typically {typical}."]
        )
    typical = f"The best possible error is typically {number(np.median(floor.bounds[fixed]), 'm')}"
    if sentences:
        return " ".join([*sentences, f"{typical} on the rest."])
    row, column = np.unravel_index(np.where(fixed, floor.bounds, 0).argmax(), fixed.shape)
    worst = number(floor.bounds[row, column], "m")
    place = f"({floor.xs[column]:,.0f}, {floor.ys[row]:,.0f})"
    return f"{typical} on this floor. It is largest near {place}, where it is {worst}."


def draw_coverage(view: Axes, instance: Instance, floor: Coverage, doubtful: list[int]) -> None:
    """Draws the Cramér-Rao bound over the floor, with the walls and the nodes."""
    from matplotlib.colors import ListedColormap

    mirrored = np.isfinite(floor.bounds) & ~floor.is_fixed
    bounds = np.where(mirrored, np.nan, floor.bounds)
    draw_errors(view, floor.xs, floor.ys, bounds, "best possible error (m)", "not fixed")
    if mirrored.any():
        cells = np.ma.masked_where(~mirrored, np.zeros(mirrored.shape))
        view.pcolormesh(floor.xs, floor.ys, cells, cmap=ListedColormap([MIRRORED]), rasterized=True)
        view.scatter([], [], c=MIRRORED, marker="s", label="mirror image fits too")
    layout = instance.layout
    walls = instance.walls.ends if instance.walls else np.zeros(0)
    draw_floor(view, Floor(walls, floor.holes, layout.ids, floor.places, layout.is_anchor))
    if doubtful:
        dots(view, floor.places[doubtful], s=160, facecolor="none", edgecolor="#c00000", label="doubtful")
