"""Figures of the numbers that a protocol records with `self.log`, for one run and for a study."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.reports import figures
from scenarios.reports.curves import AXIS_LABELS, featured, finish_curves, name_conditions
from scenarios.reports.page import Page
from scenarios.runs.objective import objective_of_result
from scenarios.runs.result_fields import Findings
from scenarios.studies.curves import COST_COLUMNS, logged_curves, run_curves
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 6


def add_logged(page: Page, result: Findings) -> None:
    """Adds a figure of a run's logged numbers over time, if it has any."""
    caption = "Each line is the mean over the nodes of a number that the protocol logged."
    _add_panels(page, list(result.logged), partial(_draw_run, result=result), caption, "result.json")


def add_logged_medians(page: Page, study: Study) -> None:
    """Adds a figure of a study's logged numbers over the course of a run, if it has any."""
    curves = [curve for cell in featured(study) for curve in run_curves(study, cell, study.objective.curve_axis)]
    names = list(dict.fromkeys(name for curve in curves for name in curve.logged))
    caption = (
        "Each line is the median over the runs of a logged number's mean over the nodes. From 6 runs on, a band gives "
        "its 95 % interval. A run that has ended or diverged keeps its last value. A run with no finite value at a "
        "point cannot count there, and logged.csv gives the number of runs behind each point."
    )
    _add_panels(page, names, partial(_draw_medians, study=study), caption, "logged.csv")


def _add_panels(page: Page, names: Sequence[str], draw: Callable[..., None], caption: str, file: str) -> None:
    """Adds a panel for each of the first names. `file` is where the user finds them all."""
    if not names:
        return
    if len(names) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(names):,} numbers, and {file} has all."
    panels = {}
    for number, name in enumerate(names[:MOST_PANELS], 1):
        is_safe_file_name = re.fullmatch(r"[^\W\d]\w{0,59}", name)
        panels[name if is_safe_file_name else str(number)] = partial(draw, name=name)
    page.draw("logged", panels, caption)


def _draw_run(panel: Axes, result: Findings, name: str) -> None:
    against = objective_of_result(result).curve_axis
    values = np.array(result.logged[name], float)
    panel.plot(np.array(result.history[against], float), values, **figures.style(0, marked=False))
    panel.set(xlabel=AXIS_LABELS[against], ylabel=figures.literal(name))
    if not (values < 0).any():
        figures.log_scale(panel)


def _draw_medians(panel: Axes, study: Study, name: str) -> None:
    against = study.objective.curve_axis
    curves = {}
    for order, (cell, label) in enumerate(featured(study).items()):
        curve = logged_curves(study, cell).get(name)
        if curve is not None:
            curves[order] = curve
            look = figures.style(order, marked=False)
            panel.plot(curve[COST_COLUMNS[against]], curve["value"], label=figures.literal(label), **look)
    finish_curves(panel, curves, against, "value", log_x=False)
    panel.set_ylabel(figures.literal(name))
    name_conditions(panel, study)
