"""The map of the error that moving nodes had at each place on the floor."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scenarios.reports.floor_figures import Floor, draw_errors, draw_floor, panel_size
from scenarios.reports.page import Page
from scenarios.reports.words import number
from scenarios.runs.result_fields import Findings, points
from scenarios.runs.tracking_assessment import START_UP

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_SAMPLES = 5  # in a cell that is coloured
SAMPLES_PER_CELL = 15  # on average, which sets the size of the cells
FEWEST_CELLS = 60
MOST_CELLS = 2_500


class ErrorMap(NamedTuple):
    """The errors of a run, by the true position at which they occurred.

    Attributes:
        xs: The x of the cells' centres, in metres.
        ys: The y of the cells' centres, in metres.
        rmse: The RMSE in metres, with a row for each y. It is NaN in a cell with too few samples, and infinite where
            most samples have no estimate.
    """

    xs: np.ndarray
    ys: np.ndarray
    rmse: np.ndarray


def add_error_map(page: Page, result: Findings) -> None:
    """Adds the map to the page of a run whose nodes move along known paths."""
    if result.paths is None or result.diverged:
        return
    estimates, truth = (poses[..., :3].reshape(-1, 3) for poses in result.paths.in_space())
    offsets = estimates - truth
    offsets[:, 2] = np.nan_to_num(offsets[:, 2])
    is_sample = ~np.isnan(truth[:, 0]) & _estimate_is_due(result).ravel()
    if not is_sample.any():
        return
    floor = _floor(result)
    network = result.scenario.get("network", {})
    extent = np.array([[0, 0], network["size"][:2]]) if network.get("layout") == "random" else floor.places[:, :2]
    errors = error_map(truth[is_sample, :2], np.linalg.norm(offsets[is_sample], axis=1), extent)
    caption = (
        "The colour shows the RMSE of the estimates while a node was truly in each cell. The cells are "
        f"{number(errors.xs[1] - errors.xs[0], 'm')} wide, and those with fewer than {FEWEST_SAMPLES} samples are "
        "blank. Samples of one visit are alike, so a longer run or more nodes make the map more reliable."
    )
    panels = {"error-map": partial(_draw, errors=errors, floor=floor)}
    page.draw("error-map", panels, caption, size=panel_size(errors.xs, errors.ys))


def error_map(places: np.ndarray, errors: np.ndarray, extent: np.ndarray) -> ErrorMap:
    """Sort samples into cells that are about square.

    Args:
        places: The true x and y of each sample, in metres.
        errors: The error of each in metres, or NaN where there was no estimate.
        extent: Further points that the grid is to cover.
    """
    covered = np.vstack([places, extent])
    low = np.fmin.reduce(covered)
    sides = np.fmax.reduce(covered) - low
    sides = np.maximum(sides, 0.02 * sides.max() or 1.0)
    cell_side = np.sqrt(sides.prod() / np.clip(len(places) / SAMPLES_PER_CELL, FEWEST_CELLS, MOST_CELLS))
    counts = np.maximum(np.round(sides / cell_side), 2).astype(int)
    columns, rows = np.minimum(((places - low) / sides * counts).astype(int), counts - 1).T
    cells = rows * counts[0] + columns
    has_estimate = ~np.isnan(errors)
    samples = np.bincount(cells, minlength=counts.prod())
    estimates = np.bincount(cells[has_estimate], minlength=counts.prod())
    squares = np.bincount(cells[has_estimate], errors[has_estimate] ** 2, counts.prod())
    rmse = np.where(estimates >= FEWEST_SAMPLES, np.sqrt(squares / np.maximum(estimates, 1)), np.nan)
    rmse[(samples - estimates >= FEWEST_SAMPLES) & (estimates < samples / 2)] = np.inf
    xs, ys = (low[axis] + (np.arange(counts[axis]) + 0.5) * sides[axis] / counts[axis] for axis in (0, 1))
    return ErrorMap(xs, ys, rmse.reshape(len(ys), len(xs)))


def _estimate_is_due(result: Findings) -> np.ndarray:
    """For each node and sample, whether an estimate was due: not in the start-up, and not while a fault had it down."""
    assert result.paths is not None
    times = np.array(result.paths.time)
    ids = list(result.paths.estimates)
    held = np.array([[pose is not None for pose in path] for path in result.paths.estimates.values()])
    is_due = np.tile(times >= START_UP * result.scenario["schedule"]["period"], (len(ids), 1))
    for fault in result.scenario.get("faults", []):
        is_down = {
            "crash": (times >= fault["at"]) & (times < fault.get("until", np.inf)),
            "join": times < fault["at"],
        }.get(fault["kind"])
        if is_down is not None:
            names = [str(name) for name in fault.get("nodes") or [fault["node"]]]
            is_due[np.isin(ids, names)] &= ~is_down
    return held | is_due


def _floor(result: Findings) -> Floor:
    anchors = {name: result.estimates[name] or result.truth[name] for name in result.anchors}
    places = points(anchors, result.dimensions).reshape(-1, result.dimensions)
    holes = result.scenario.get("network", {}).get("holes", [])
    return Floor(result.walls, holes, list(anchors), places, np.ones(len(anchors), bool))


def _draw(view: Axes, errors: ErrorMap, floor: Floor) -> None:
    draw_errors(view, errors.xs, errors.ys, errors.rmse, "RMSE (m)", "mostly no estimate")
    draw_floor(view, floor)
