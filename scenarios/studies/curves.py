"""The median of a study's runs as they went on, at equal rounds, time, frames, bytes or energy.

A `cell` argument is the index of a configuration, and `against` is the cost that is equal in all runs at a point.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.labels import LabelCost
from scenarios.runs.run_curve import COSTS, RunCurve
from scenarios.studies.statistics import median
from scenarios.studies.study import Study

MOST_POINTS = 100
COST_COLUMNS = {name: "round" if name == "rounds" else name for name in COSTS}
ERROR_COLUMNS = [*COST_COLUMNS.values(), "rmse", "rmse_low", "rmse_high", "placed", "runs", "ended", "infinite"]


def check_against(against: str) -> None:
    """Refuses a cost that no error can be drawn against."""
    if against not in COSTS:
        raise InputError(f"against: {against!r} is not known. Choose one of {', '.join(COSTS)}.")


def run_curves(study: Study, cell: int, against: str) -> list[RunCurve]:
    """The curves of those runs of a configuration that kept the cost `against`."""
    runs = study.of(cell).dropna(subset="curve")
    curves = []
    for text, diverged, frames in zip(runs["curve"], runs["diverged"], runs["total_frames"], strict=True):
        curves.append(RunCurve.from_json(text, diverged_at=frames if diverged else None))
    return [curve for curve in curves if against in curve.costs]


def error_curve(study: Study, cell: int, against: str) -> pd.DataFrame:
    """A configuration's median error, with a row for each amount of the cost `against`.

    The columns are `ERROR_COLUMNS`. The other costs are medians of what the runs had spent at that point, and
    `placed` is a mean. Of the `runs` behind a point, `ended` never spent that much and keep their last error, and
    `infinite` have an infinite error. A run that raised an error is infinitely wrong at every point.
    """
    curves = run_curves(study, cell, against)
    points = _points(curves, against)
    if not len(points):
        return pd.DataFrame(columns=ERROR_COLUMNS, dtype=float)
    failed = int(study.of(cell)["error"].notna().sum())
    errors = [curve.held(curve.rmse, against, points, before=np.inf) for curve in curves]
    errors += [np.full(len(points), np.inf)] * failed
    placed = [curve.held(curve.placed, against, points, before=0.0) for curve in curves]
    placed += [np.zeros(len(points))] * failed
    last_costs = np.array([curve.costs[against].max(initial=0.0) for curve in curves])
    columns = {
        **_costs_at(curves, against, points),
        **_medians("rmse", np.array(errors)),
        "placed": np.mean(placed, axis=0).round(4),
        "runs": len(errors),
        "ended": (last_costs[:, None] < points).sum(axis=0),
        "infinite": np.isinf(errors).sum(axis=0),
    }
    return pd.DataFrame(columns).reindex(columns=ERROR_COLUMNS)


def error_table(study: Study, against: str) -> pd.DataFrame:
    """The `error_curve` of every configuration, each after the settings that were varied."""
    return with_settings(study, {cell: error_curve(study, cell, against) for cell in range(len(study.cells))})


def logged_curves(study: Study, cell: int) -> dict[str, pd.DataFrame]:
    """For each number that a configuration logged, its median over the runs at equal rounds or, if nodes move, times.

    A run that has ended or diverged keeps its last value. `runs` counts those that have a value at the point.
    """
    against = study.objective.curve_axis
    curves = run_curves(study, cell, against)
    points = _points(curves, against)
    tables = {}
    for name in dict.fromkeys(name for curve in curves for name in curve.logged):
        logging_runs = [curve for curve in curves if name in curve.logged]
        values = np.array([curve.held(curve.logged[name], against, points, before=np.nan) for curve in logging_runs])
        columns = {"name": name, **_costs_at(curves, against, points), **_medians("value", values)}
        tables[name] = pd.DataFrame(columns | {"runs": np.isfinite(values).sum(axis=0)})
    return tables


def logged_table(study: Study) -> pd.DataFrame:
    """The `logged_curves` of every configuration, each after the settings that were varied."""
    by_cell = {cell: logged_curves(study, cell) for cell in range(len(study.cells))}
    return with_settings(study, {cell: pd.concat(tables.values()) for cell, tables in by_cell.items() if tables})


def label_costs(study: Study, cell: int) -> pd.DataFrame:
    """For each label of a configuration's messages, the median cost over whole runs, with its 95 % interval.

    A run that never used a label spent nothing under it.
    """
    runs = [json.loads(text) for text in study.of(cell)["cost_by_label"].dropna()]
    rows = []
    for label in dict.fromkeys(label for run in runs for label in run):
        row = {"label": label, "runs": len(runs)}
        for cost in (field.name for field in fields(LabelCost)):
            spent = median(np.array([run[label][cost] if label in run else 0 for run in runs], float))
            row |= {cost: spent.value, f"{cost}_low": spent.low, f"{cost}_high": spent.high}
        rows.append(row)
    return pd.DataFrame(rows)


def label_table(study: Study) -> pd.DataFrame:
    """The `label_costs` of every configuration, each after the settings that were varied."""
    return with_settings(study, {cell: label_costs(study, cell) for cell in range(len(study.cells))})


def with_settings(study: Study, tables: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Joins the tables of some configurations, and puts the settings that were varied in front of each row."""
    cells = [cell for cell, table in tables.items() for _ in range(len(table))]
    if not cells:
        return pd.DataFrame()
    joined = pd.concat([table for table in tables.values() if len(table)], ignore_index=True)
    return pd.concat([study.varied().iloc[cells].reset_index(drop=True), joined], axis=1)


def _points(curves: Iterable[RunCurve], against: str) -> np.ndarray:
    """The costs at which any run has a sample, thinned evenly. So they are dense where the samples are."""
    spent = np.unique(np.concatenate([np.zeros(0), *(curve.costs[against] for curve in curves)]))
    if len(spent) <= MOST_POINTS:
        return spent
    return spent[np.linspace(0, len(spent) - 1, MOST_POINTS).round().astype(int)]


def _costs_at(curves: list[RunCurve], against: str, points: np.ndarray) -> dict[str, Any]:
    """The median of each cost that all runs kept, at each point."""
    columns = {}
    for name, column in COST_COLUMNS.items():
        if name == against:
            columns[column] = points
        elif all(name in curve.costs for curve in curves):
            spent = [curve.held(curve.costs[name], against, points, before=0.0) for curve in curves]
            columns[column] = np.median(spent, axis=0)
    return columns


def _medians(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The median over the runs, which are the rows, and its 95 % interval."""
    middle, low, high = np.array([median(at_point) for at_point in values.T]).T
    return {name: middle, f"{name}_low": low, f"{name}_high": high}
