"""The field's two usual figures: error against cost, and the errors' distribution."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import cell_names, coverage_in, heading
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES, COSTS = 7, 60


def add_curves(page: Page, study: Study) -> None:
    if study.has_truth and study.runs["errors"].notna().any():  # an older store has none
        against_cost = _draw_curves if study.runs["curve"].notna().any() else _draw_points
        parts = {"error-against-cost": partial(against_cost, study=study), "cdf": partial(draw_cdf, study=study)}
        page.draw(
            "curves", parts,
            "Left, the median error that a cost buys, in a band that holds the middle half of the runs. Right, "
            "the share of "
            "all errors within a distance; what has no estimate is within none.",
        )  # fmt: skip


def featured(study: Study) -> dict[int, str]:
    """The cells that get a curve, with what tells them apart. Those that differ only in their target share one."""
    names, played = cell_names(study), study.header["question"].get("played")
    distinct = {
        json.dumps(
            {key: value for key, value in cell.items() if not key.startswith(("stop.target", "stop.tol"))}
        ): place
        for place, cell in reversed([*enumerate(study.cells)])
    }
    cells = played or sorted(distinct.values())
    cells = [cells[k] for k in np.unique(np.linspace(0, len(cells) - 1, MOST_CURVES).round().astype(int))]
    keys = [
        key
        for key in names[0]
        if len({names[cell][key] for cell in cells}) > 1 and not key.startswith("stop.t") and key != "network.size"
    ]

    def part(key: str, value: str) -> str:
        return (
            value
            if (value[:1].isalpha() and value != "none") or "." not in key
            else f"{key.rpartition('.')[2]} {value}"
        )

    return {
        cell: ", ".join(part(key, names[cell][key]) for key in keys) or str(study.setting(cell, "protocol.name"))
        for cell in cells
    }


def _named(study: Study, cell: int, name: str) -> str:
    objective = study.objective
    if study.estimate(cell, objective.coverage).value < min(0.995, objective.full_coverage):
        name += f" ({coverage_in(study, cell)} {objective.coverage_heading})"
    return figures.literal(name)


def _quartiles(errors: np.ndarray) -> np.ndarray:
    """Over the runs, which are the rows. A quartile that falls among runs with no estimate is NaN."""
    quartiles = np.quantile(np.minimum(errors, 1e300), [0.25, 0.5, 0.75], axis=0)
    return np.where(quartiles < 1e100, quartiles, np.nan)


def _draw_curves(panel: Axes, study: Study) -> None:
    """For runs whose error falls as they send more."""
    for order, (cell, name) in enumerate(featured(study).items()):
        curves = [np.reshape(json.loads(text), (-1, 2)) for text in study.of(cell)["curve"].dropna()]
        spent = np.concatenate([np.zeros(0), *(curve[:, 0] for curve in curves)])
        if spent.any():
            cost = np.geomspace(spent[spent > 0].min(), spent.max(), COSTS)
            errors = [np.append(np.inf, curve[:, 1])[curve[:, 0].searchsorted(cost * (1 + 1e-9))] for curve in curves]
            low, middle, high = _quartiles(np.array(errors))
            look = figures.style(order, marked=False)
            panel.plot(cost, middle, label=_named(study, cell, name), **look)
            panel.fill_between(cost, low, high, color=look["color"], alpha=0.18, linewidth=0)
    panel.set(xlabel="frames sent", ylabel="RMSE (m)")
    figures.log_scale(panel)
    figures.log_scale(panel, "x")


def _draw_points(panel: Axes, study: Study) -> None:
    """For runs that have one cost and one error."""
    column = study.objective.costs[0]
    for order, (cell, name) in enumerate(featured(study).items()):
        if len(errors := study.values(cell, "rmse")):
            cost = study.estimate(cell, column).value
            low, middle, high = _quartiles(errors)
            look = figures.style(order)
            panel.plot(cost, middle, label=_named(study, cell, name), **look)
            panel.vlines(cost, low, high, color=look["color"], alpha=0.6, linewidth=3)
    panel.set(xlabel=heading(study, column), ylabel="RMSE (m)")
    figures.log_scale(panel)


def draw_cdf(panel: Axes, study: Study) -> None:
    for order, (cell, name) in enumerate(featured(study).items()):
        errors = np.sort(
            np.array([value for text in study.of(cell)["errors"].dropna() for value in json.loads(text)], float)
        )
        if len(known := errors[~np.isnan(errors)]):
            shares = 100 * np.arange(1, len(known) + 1) / len(errors)
            panel.plot(
                known, shares, drawstyle="steps-post", label=_named(study, cell, name), **figures.style(order, False)
            )
    panel.set(xlabel="error (m)", ylabel="share within it (%)", ylim=(0, 102))
    figures.log_scale(panel, "x")
