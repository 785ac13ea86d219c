"""The field's two usual figures: error against cost, and the errors' distribution."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from netsim.errors import counted
from scenarios.reports import figures
from scenarios.reports.conditions import conditions
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import coverage_in, heading
from scenarios.studies.curves import COST_COLUMNS, error_curve, run_curves
from scenarios.studies.names import cell_names
from scenarios.studies.statistics import FEWEST_FOR_MEDIAN
from scenarios.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_CURVES = 7
TITLE_LETTERS = 56  # that fit into a line above a panel as wide as a paper's column
AXIS_LABELS = {
    "rounds": "rounds",
    "time": "time (s)",
    "frames": "frames sent",
    "bytes": "bytes sent",
    "energy": "energy (J)",
}


def add_curves(page: Page, study: Study, against: Iterable[str] = ()) -> None:
    """Adds the error against cost and the errors' distribution to a page. A store of format 1 has neither.

    Args:
        page: The study's report.
        study: The study.
        against: The costs that the user asked for. Each gets a figure of its own, or a sentence on why it has none.
    """
    for cost in against:
        if reason := why_no_curve(study, cost):
            page.answers.append(reason)
        else:
            _add_error_figure(page, study, cost)
    if not study.has_truth or study.runs["errors"].isna().all():
        return
    if study.objective.has_budget and study.runs["curve"].notna().any():
        against_cost = partial(draw_error, study=study, against="frames")
        left = f"In the left panel, {_error_caption(study, 'frames')}"
    else:
        against_cost = partial(_draw_points, study=study)
        left = "The left panel shows the median error and cost, with a bar that holds the middle half of the runs."
    caption = (
        f"{left} The right panel shows the share of all errors that are within each distance. A missing estimate "
        "counts as an infinite error."
    )
    page.draw("curves", {"error-against-cost": against_cost, "cdf": partial(draw_cdf, study=study)}, caption)


def _add_error_figure(page: Page, study: Study, against: str) -> None:
    name = f"error-against-{against}"
    caption = f"In this figure, {_error_caption(study, against)} The numbers are in {name}.csv."
    page.draw(name, {name: partial(draw_error, study=study, against=against)}, caption, size=(5.4, 4.0))


def why_no_curve(study: Study, against: str) -> str:
    """A sentence that says why the error cannot be drawn against a cost. It is empty if the error can be drawn."""
    opening = f"The error cannot be drawn against {against}, because"
    if not study.has_truth:
        return f"{opening} the true positions are not known."
    curves = [curve for cell in featured(study) for curve in run_curves(study, cell, against)]
    if not curves:
        return f"{opening} no stored run has such a curve. Run the study again, with another --out."
    if not any(curve.costs[against].any() for curve in curves):
        advice = " Only a radio spends energy, so set link.phy." if against == "energy" else ""
        return f"{opening} the runs spent none.{advice}"
    return ""


def _error_caption(study: Study, against: str) -> str:
    """How the curves were made. It begins in the middle of a sentence."""
    cells = featured(study)
    band = ", in a band that is its 95 % interval"
    if study.header["trials"] < FEWEST_FOR_MEDIAN:
        band = f", without an interval, which needs {FEWEST_FOR_MEDIAN} trials"
    sentences = [
        f"each line is the median error of the runs at equal {against}{band}.",
        "A run that has ended or fallen silent keeps its last error, and a dot marks where the last run ended.",
        study.objective.infinite_error,
        "A line is absent where the median is infinite, and a band that reaches the top has no upper limit.",
    ]
    runs = study.runs[study.runs["cell"].isin(cells)]
    failed = int(runs["error"].notna().sum())
    diverged = int(runs["diverged"].sum())
    if failed or diverged:
        sentences.append(f"Of {counted(len(runs), 'run')}, {diverged:,} diverged and {failed:,} raised an error.")
    without_curve = len(runs) - failed - sum(len(run_curves(study, cell, against)) for cell in cells)
    if without_curve:
        sentences.append(f"The lines leave out {counted(without_curve, 'run')} stored without such a curve.")
    if len(cells) < len(study.cells):
        sentences.append(f"Of {len(study.cells):,} configurations, this shows {len(cells)}, and curves.csv has all.")
    return " ".join(sentences)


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


def name_conditions(panel: Axes, study: Study) -> None:
    """Writes above a panel what its configurations have in common."""
    first, *others = re.split(r"(?<=[,;]) ", conditions(study, list(featured(study))))
    lines = [first]
    for part in others:
        if len(lines[-1]) + len(part) < TITLE_LETTERS:
            lines[-1] += f" {part}"
        else:
            lines.append(part)
    panel.set_title(figures.literal("\n".join(lines)), loc="left", fontsize=7, color=figures.GREY)


def draw_error(panel: Axes, study: Study, against: str) -> None:
    """Draws the median error of each featured configuration against a cost, with its interval."""
    is_logarithmic = study.objective.has_budget  # a converging run spends most of its cost on the last digits
    bands = {}
    for order, (cell, name) in enumerate(featured(study).items()):
        curve = error_curve(study, cell, against)
        spent = curve[COST_COLUMNS[against]]
        label = _named(study, cell, name)
        look = figures.style(order, marked=False)
        final_error = study.estimate(cell, "rmse").value
        if len(curve) and not spent.any() and np.isfinite(final_error):
            panel.axhline(final_error, label=f"{label} (no {against})", **look)
            panel.update_datalim([(0, final_error)], updatex=False)
            continue
        if is_logarithmic:
            curve = curve[spent > 0]
        if not np.isfinite(curve["rmse"]).any():
            panel.plot([], [], label=f"{label} (no finite median)", **look)
            continue
        bands[order] = curve
        panel.plot(curve[COST_COLUMNS[against]], curve["rmse"], label=label, **look)
        panel.plot(spent.iloc[-1], curve["rmse"].iloc[-1], "o", color=look["color"], markersize=3.5)
    _draw_reference(panel, study)
    finish_curves(panel, bands, against, "rmse", log_x=is_logarithmic)
    panel.set_ylabel("RMSE (m)")
    name_conditions(panel, study)


def _draw_reference(panel: Axes, study: Study) -> None:
    """Draws the centralized reference's median error, if the featured configurations share it."""
    levels = {study.estimate(cell, "reference_rmse").value for cell in featured(study)}
    level = levels.pop()
    if not levels and level > 0:
        panel.axhline(level, color=figures.GREY, linestyle=":", linewidth=1, label="centralized reference")
        panel.update_datalim([(0, level)], updatex=False)


def finish_curves(panel: Axes, curves: dict[int, pd.DataFrame], against: str, column: str, log_x: bool) -> None:
    """Scales a panel of medians, and shades their intervals. An interval with no upper limit reaches the top.

    Args:
        panel: The axes, on which the medians are drawn already.
        curves: The table of each series, by the index that chooses its colour.
        against: The cost on the horizontal axis.
        column: The tables' column of medians. Its limits end in `_low` and `_high`.
        log_x: Whether the horizontal axis may be logarithmic.
    """
    for curve in curves.values():
        drawn = curve[np.isfinite(curve[column])]
        for limit in (f"{column}_low", f"{column}_high"):
            panel.update_datalim(drawn[[COST_COLUMNS[against], limit]].to_numpy(float))
    if panel.dataLim.y0 >= 0:
        figures.log_scale(panel)
    if log_x:
        figures.log_scale(panel, "x")
    panel.autoscale_view()
    panel.set_xlim(panel.get_xlim())
    _, top = panel.set_ylim(panel.get_ylim())
    for order, curve in curves.items():
        low = curve[f"{column}_low"].where(np.isfinite(curve[column]))
        high = curve[f"{column}_high"].clip(upper=top)
        colour = figures.style(order)["color"]
        panel.fill_between(curve[COST_COLUMNS[against]], low, high, color=colour, alpha=0.18, linewidth=0)
    panel.set_xlabel(AXIS_LABELS[against])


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
    name_conditions(panel, study)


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
    name_conditions(panel, study)
