"""The field's two usual figures: error against cost, and the errors' distribution."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import coverage_in, heading
from scenarios.studies.names import cell_names
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 7
CURVE_POINTS = 60


def add_curves(page: Page, study: Study) -> None:
    """Adds both figures to a page, if the study has errors. A store of format 1 has none."""
    if not study.has_truth or study.runs["errors"].isna().all():
        return
    against_cost = _draw_curves if study.runs["curve"].notna().any() else _draw_points
    panels = {"error-against-cost": partial(against_cost, study=study), "cdf": partial(draw_cdf, study=study)}
    caption = (
        "The left panel shows the median error at each cost, in a band that holds the middle half of the runs. "
        "The right panel shows the share of all errors that are within each distance. A missing estimate counts as "
        "an infinite error."
    )
    page.draw("curves", panels, caption)


def featured(study: Study) -> dict[int, str]:
    """The configurations that get a curve, each with a name that tells it from the others."""
    cells = study.header["question"].get("played") or _distinct_simulations(study)
    evenly_spaced = np.unique(np.linspace(0, len(cells) - 1, MOST_CURVES).round().astype(int))
    cells = [cells[index] for index in evenly_spaced]

    names = cell_names(study)
    differing = [key for key in names[0] if len({names[cell][key] for cell in cells}) > 1]
    keys = [key for key in differing if not key.startswith("stop.t") and key != "network.size"]
    labels = {}
    for cell in cells:
        parts = [_setting_label(key, names[cell][key]) for key in keys]
        labels[cell] = ", ".join(parts) or str(study.setting(cell, "protocol.name"))
    return labels


def _distinct_simulations(study: Study) -> list[int]:
    """The first of each group of configurations that differ only in their target, and so have the same curve."""
    first_cells: dict[str, int] = {}
    for cell, settings in enumerate(study.cells):
        simulated = {key: value for key, value in settings.items() if not key.startswith(("stop.target", "stop.tol"))}
        first_cells.setdefault(json.dumps(simulated), cell)
    return list(first_cells.values())


def _setting_label(key: str, value: str) -> str:
    is_word = value[:1].isalpha() and value != "none"
    if is_word or "." not in key:
        return value
    return f"{key.rpartition('.')[2]} {value}"


def _named(study: Study, cell: int, name: str) -> str:
    objective = study.objective
    if study.estimate(cell, objective.coverage).value < min(0.995, objective.full_coverage):
        name += f" ({objective.coverage_heading}: {coverage_in(study, cell)})"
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
            cost = np.geomspace(spent[spent > 0].min(), spent.max(), CURVE_POINTS)
            errors = [_error_at(curve, cost) for curve in curves]
            low, middle, high = _quartiles(np.array(errors))
            look = figures.style(order, marked=False)
            panel.plot(cost, middle, label=_named(study, cell, name), **look)
            panel.fill_between(cost, low, high, color=look["color"], alpha=0.18, linewidth=0)
    panel.set(xlabel="frames sent", ylabel="RMSE (m)")
    figures.log_scale(panel)
    figures.log_scale(panel, "x")


def _error_at(curve: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A run's RMSE after each number of frames. Before its first row of (frames, RMSE), that is infinite."""
    rows_passed = curve[:, 0].searchsorted(frames * (1 + 1e-9))
    return np.append(np.inf, curve[:, 1])[rows_passed]


def _draw_points(panel: Axes, study: Study) -> None:
    """For runs that have one cost and one error."""
    column = study.objective.costs[0]
    for order, (cell, name) in enumerate(featured(study).items()):
        errors = study.values(cell, "rmse")
        if len(errors):
            cost = study.estimate(cell, column).value
            low, middle, high = _quartiles(errors)
            look = figures.style(order)
            panel.plot(cost, middle, label=_named(study, cell, name), **look)
            panel.vlines(cost, low, high, color=look["color"], alpha=0.6, linewidth=3)
    panel.set(xlabel=heading(study, column), ylabel="RMSE (m)")
    figures.log_scale(panel)


def draw_cdf(panel: Axes, study: Study) -> None:
    """Draws the cumulative distribution of the errors of all runs, for each featured configuration."""
    for order, (cell, name) in enumerate(featured(study).items()):
        pooled = [error for text in study.of(cell)["errors"].dropna() for error in json.loads(text)]
        errors = np.sort(np.array(pooled, float))
        known = errors[~np.isnan(errors)]
        if len(known):
            shares = 100 * np.arange(1, len(known) + 1) / len(errors)
            look = figures.style(order, marked=False)
            panel.plot(known, shares, drawstyle="steps-post", label=_named(study, cell, name), **look)
    panel.set(xlabel="error (m)", ylabel="errors within this distance (%)", ylim=(0, 102))
    figures.log_scale(panel, "x")
