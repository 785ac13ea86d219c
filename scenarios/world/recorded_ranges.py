"""What a recording's ranges say of themselves, from moments at which a node read many anchors. No truth is used."""

from collections.abc import Iterator

import numpy as np

from protocols.central import RangeData
from protocols.least_squares import directions, fit_ranges
from scenarios.inputs.layout import Layout
from scenarios.world.trajectories import in_space

MOMENTS, AT_ONCE, ANCHORS = 200, 0.15, 4  # how many are looked at; their length in seconds; the anchors that one needs
USUAL_NOISE = 0.3  # metres


def standing(layout: Layout, notes: list[str]) -> np.ndarray:
    """Until a path says otherwise, a node is amid the anchors, at its given height."""
    still = in_space(layout.positions)
    if layout.dimensions == 3:
        still[:, 2] = np.where(np.isnan(still[:, 2]), layout.starts[:, 2], still[:, 2])
        if np.isnan(still[:, 2]).any():
            notes.append(
                f"Nodes that move keep their height. None is given for {layout.names(np.isnan(still[:, 2]))}, so 0 "
                "is taken: give it as z0."
            )
    middle = still[layout.is_anchor].mean(axis=0) * [1, 1, 0] if layout.is_anchor.any() else np.zeros(3)
    return np.where(np.isnan(still), middle, still)


def range_noise(rows: np.ndarray, still: np.ndarray, is_anchor: np.ndarray) -> tuple[float, str]:
    """With how it was found."""
    scatters = []
    for places, ranges in _moments(rows, still, is_anchor):
        free = np.zeros(places.shape, bool)
        free[-1, :2] = True
        pairs = np.column_stack([np.arange(len(ranges)), np.full(len(ranges), len(ranges))])
        residuals = directions(fit_ranges(places, free, pairs, ranges, quick=True), pairs)[0] - ranges
        scatters.append(np.sqrt(residuals @ residuals / (len(ranges) - 2)))
    if len(scatters) < 5:
        return USUAL_NOISE, "which is a guess"
    return max(float(np.quantile(scatters, 0.75)), 1e-3), "from how well the ranges of each moment agree"


def moments_apart(rows: np.ndarray, still: np.ndarray, is_anchor: np.ndarray) -> RangeData:
    """As one network, in which each moment is a node of its own."""
    places, pairs, ranges, free = [np.empty((0, 3))], [np.empty((0, 2), int)], [np.empty(0)], list[bool]()
    for own, read in _moments(rows, still, is_anchor):
        pairs.append(len(free) + np.column_stack([np.arange(len(read)), np.full(len(read), len(read))]))
        places, ranges, free = [*places, own], [*ranges, read], [*free, *[False] * len(read), True]
    return RangeData(np.vstack(places), np.outer(free, [1, 1, 0]) > 0, np.vstack(pairs), np.concatenate(ranges), 0.0)


def _moments(rows: np.ndarray, still: np.ndarray, is_anchor: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The anchors' places followed by a start for the node, and its ranges to them."""
    rows = rows[is_anchor[rows[:, 2].astype(int)] & ~np.isnan(rows[:, 3])]
    for first in np.unique(np.linspace(0, len(rows) - 1, min(MOMENTS, len(rows))).astype(int)):
        near = rows[first : rows[:, 0].searchsorted(rows[first, 0] + AT_ONCE)]
        near = near[near[:, 1] == rows[first, 1]]
        anchors, earliest = np.unique(near[:, 2].astype(int), return_index=True)
        if len(anchors) >= ANCHORS:
            start = np.append(still[anchors, :2].mean(axis=0), still[int(rows[first, 1]), 2])
            yield np.vstack([still[anchors], start]), near[earliest, 3]
