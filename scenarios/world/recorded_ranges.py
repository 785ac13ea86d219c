"""Checks a recording's ranges against each other, at moments when a node measured many anchors. No truth is used."""

from collections.abc import Iterator

import numpy as np

from protocols.central import RangeData
from protocols.least_squares import directions, fit_ranges
from scenarios.inputs.layout import Layout
from scenarios.world.static import NORMAL_MEDIAN
from scenarios.world.streams import NOBODY, Values, kinks_of
from scenarios.world.trajectories import in_space

MOST_MOMENTS = 200
MOMENT_SECONDS = 0.15  # measurements within this time count as simultaneous
LEAST_ANCHORS = 4  # that a node must measure in a moment
USUAL_NOISE = 0.3  # metres
# Ranges that disagree by more than both of these have a fault, and not only noise.
LARGEST_USUAL_SCATTER = 0.4  # metres
FAULTY_SCATTER = 4.0  # times their jitter

# The columns of a recording's measurements. From VALUES on, there is one for each kind, and the range comes first.
TIME = 0
OBSERVER = 1
OTHER = 2
VALUES = 3
BOTH_NODES = slice(OBSERVER, OTHER + 1)


def resting_positions(layout: Layout, notes: list[str]) -> np.ndarray:
    """Return x, y and z for each node before any path is known. Remarks are added to `notes`.

    A node with no position is put at the centre of the anchors, at its stated height.
    """
    positions = in_space(layout.positions)
    if layout.dimensions == 3:
        positions[:, 2] = np.where(np.isnan(positions[:, 2]), layout.starts[:, 2], positions[:, 2])
        lacks_height = np.isnan(positions[:, 2])
        if lacks_height.any():
            notes.append(
                f"Nodes that move keep their height. None is given for {layout.names(lacks_height)}, so 0 m "
                "is assumed. Give it as z0 or recording.height, or set recording.dimensions = 3."
            )
    centre = np.zeros(3)
    if layout.is_anchor.any():
        centre = positions[layout.is_anchor].mean(axis=0) * [1, 1, 0]
    return np.where(np.isnan(positions), centre, positions)


def range_noise(rows: np.ndarray, resting: np.ndarray, is_anchor: np.ndarray, dimensions: int = 2) -> tuple[float, str]:
    """Return the standard deviation of a range in metres, and a phrase that says how it was estimated.

    Args:
        rows: The recording's measurements.
        resting: The positions from `resting_positions`.
        is_anchor: For each node, whether it is an anchor.
        dimensions: How many of a node's coordinates are unknown.
    """
    scatters = []
    for positions, ranges in _moments(rows, resting, is_anchor):
        free = np.zeros(positions.shape, bool)
        free[-1, :dimensions] = True
        pairs = _star_pairs(len(ranges))
        fit = fit_ranges(positions, free, pairs, ranges, quick=True)
        residuals = directions(fit, pairs)[0] - ranges
        scatters.append(np.sqrt(residuals @ residuals / (len(ranges) - dimensions)))
    if len(scatters) < 5:
        return USUAL_NOISE, "which is a guess"
    scatter = max(float(np.quantile(scatters, 0.75)), 1e-3)
    if scatter > LARGEST_USUAL_SCATTER:
        jitter = _jitter(rows)
        if scatter > FAULTY_SCATTER * jitter:  # taking a fault for noise would let it into the track
            return max(2 * jitter, USUAL_NOISE / 2), "from how smoothly the ranges change, as they agree too poorly"
    return scatter, "from how well the ranges of each moment agree"


def _jitter(rows: np.ndarray) -> float:
    """Return the standard deviation of a range about the line between its neighbours in time, in metres."""
    rows = rows[~np.isnan(rows[:, VALUES])]
    ranges = Values.of(rows[:, TIME], rows[:, OBSERVER], rows[:, OTHER], NOBODY, 0, rows[:, VALUES])
    kinks = np.abs(kinks_of(ranges, is_angle=np.zeros(1, bool))[0])
    kinks = kinks[kinks > 0]  # a frozen range has no jitter
    return float(np.median(kinks)) / NORMAL_MEDIAN if len(kinks) else np.inf


def moments_as_network(rows: np.ndarray, resting: np.ndarray, is_anchor: np.ndarray) -> RangeData:
    """Return one static network with a separate node for each moment. The arguments are those of `range_noise`."""
    positions = [np.empty((0, 3))]
    pairs = [np.empty((0, 2), int)]
    ranges = [np.empty(0)]
    is_unknown: list[bool] = []
    for moment_positions, moment_ranges in _moments(rows, resting, is_anchor):
        anchor_count = len(moment_ranges)
        pairs.append(len(is_unknown) + _star_pairs(anchor_count))
        positions.append(moment_positions)
        ranges.append(moment_ranges)
        is_unknown.extend([False] * anchor_count)
        is_unknown.append(True)
    free = np.outer(is_unknown, [1, 1, 0]) > 0
    return RangeData(np.vstack(positions), free, np.vstack(pairs), np.concatenate(ranges), sigma=0.0)


def _star_pairs(anchor_count: int) -> np.ndarray:
    """Pair each anchor with the one node that follows the anchors."""
    return np.column_stack([np.arange(anchor_count), np.full(anchor_count, anchor_count)])


def _moments(rows: np.ndarray, resting: np.ndarray, is_anchor: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each moment, yield the anchors' positions followed by a start for the node, and its ranges to them."""
    is_range_to_anchor = is_anchor[rows[:, OTHER].astype(int)] & ~np.isnan(rows[:, VALUES])
    rows = rows[is_range_to_anchor]
    first_rows = np.linspace(0, len(rows) - 1, min(MOST_MOMENTS, len(rows))).astype(int)
    for first in np.unique(first_rows):
        observer = int(rows[first, OBSERVER])
        end = rows[:, TIME].searchsorted(rows[first, TIME] + MOMENT_SECONDS)
        moment = rows[first:end]
        moment = moment[moment[:, OBSERVER] == observer]
        anchors, earliest = np.unique(moment[:, OTHER].astype(int), return_index=True)
        if len(anchors) >= LEAST_ANCHORS:
            start = np.append(resting[anchors, :2].mean(axis=0), resting[observer, 2])
            yield np.vstack([resting[anchors], start]), moment[earliest, VALUES]
