"""Small compiled pieces that several protocols share."""

import math

import numpy as np

from nodes import Briefing, Heard, kernel

FLAT = 0.02  # anchors this thin, relative to their extent, lie in a line or a plane


@kernel
def distance(point: np.ndarray, rows: np.ndarray, row: int) -> float:
    """From a point to the one that starts row `row`. Indexing, not slicing, keeps this free of allocation."""
    total = 0.0
    for k in range(len(point)):
        total += (point[k] - rows[row, k]) ** 2
    return math.sqrt(total)


def borrowed_start(node: Briefing, heard: Heard, positions: np.ndarray) -> np.ndarray | None:
    """For a node that was given no start: the place of its nearest neighbour, of those in `positions` not NaN.

    Only places first sent before this round count, so that starts spread from the anchors one hop a round under
    every schedule. Otherwise one anchor's place races across the network, which doubles the final error of `ppm`.
    """
    settled = np.flatnonzero(~np.isnan(positions[:, 0]) & (heard.first_rounds < heard.round))
    if not len(settled):
        return None
    start = positions[settled[np.argmin(node.ranges[settled])], : node.dimensions].copy()
    if node.height is not None:
        start[2] = node.height
    return start


@kernel
def solve_in_place(system: np.ndarray) -> None:
    """Gauss-Jordan on [A | b], for a tiny positive definite A. LAPACK is slower here, and raises on NaN."""
    size = len(system)
    for pivot in range(size):
        for k in range(size, pivot - 1, -1):
            system[pivot, k] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for k in range(size, pivot - 1, -1):
                    system[row, k] -= system[row, pivot] * system[pivot, k]


def multilaterate(centres: np.ndarray, lengths: np.ndarray, height: float | None) -> list[np.ndarray]:
    """A closed-form position, and its mirror image if the centres lie in a line or a plane.

    The first is on the same side for every node: below in 3-D, where anchors tend to hang from the ceiling.
    """
    squares = lengths**2
    if height is not None:
        centres, squares = centres[:, :2], np.maximum(squares - (centres[:, 2] - height) ** 2, 0)
    middle = centres.mean(axis=0)
    offsets = centres - middle
    left, spreads, axes = np.linalg.svd(offsets, full_matrices=len(centres) < centres.shape[1])
    rank = int((spreads > FLAT * spreads[0]).sum())
    sides = (offsets**2).sum(axis=1) - squares
    inside = axes[:rank].T @ (left[:, :rank].T @ (sides - sides.mean()) / spreads[:rank]) / 2
    found = [middle + inside]
    if rank < len(middle):
        lift = math.sqrt(max(np.mean(squares - ((inside - offsets) ** 2).sum(axis=1)), 1e-4 * squares.mean()))
        normal = axes[-1] * np.sign(axes[-1] @ np.array([0.3, 1.0, -9.0])[: len(middle)])
        found = [middle + inside + lift * normal, middle + inside - lift * normal]
    return found if height is None else [np.append(point, height) for point in found]
