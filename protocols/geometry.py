"""Small compiled pieces that several protocols share."""

import math

import numpy as np

from nodes import Briefing, Heard, kernel

FLAT = 0.02  # anchors this thin, relative to their extent, lie in a line or a plane


@kernel
def distance(point: np.ndarray, rows: np.ndarray, row: int) -> float:
    """Return the distance from `point` to the point in the first columns of `rows[row]`.

    It indexes the row and does not slice it, so that it allocates nothing.
    """
    total = 0.0
    for k in range(len(point)):
        total += (point[k] - rows[row, k]) ** 2
    return math.sqrt(total)


def borrowed_start(node: Briefing, heard: Heard, positions: np.ndarray) -> np.ndarray | None:
    """Return a start value for a node that was given none: the position of its nearest neighbour that has one.

    Only positions that were first sent before this round count, so start values spread from the anchors by one hop
    per round under every schedule. Otherwise one anchor's position races across the network, which doubles the final
    error of `ppm`.

    Args:
        node: What the node knows.
        heard: The node's inbox.
        positions: Each neighbour's position in metres, or NaN where it is unknown.

    Returns:
        The start value, or None if no neighbour has a position yet.
    """
    settled = np.flatnonzero(~np.isnan(positions[:, 0]) & (heard.first_rounds < heard.round))
    if not len(settled):
        return None
    nearest = settled[np.argmin(node.ranges[settled])]
    start = positions[nearest, : node.dimensions].copy()
    if node.height is not None:
        start[2] = node.height
    return start


@kernel
def solve_in_place(system: np.ndarray) -> None:
    """Solve Ax = b by Gauss-Jordan elimination on `system` = [A | b], and leave x in its last column.

    A must be small and positive definite. LAPACK is slower at this size, and raises an error on NaN.
    """
    size = len(system)
    for pivot in range(size):
        for k in range(size, pivot - 1, -1):
            system[pivot, k] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for k in range(size, pivot - 1, -1):
                    system[row, k] -= system[row, pivot] * system[pivot, k]


def multilaterate(centres: np.ndarray, lengths: np.ndarray, height: float | None) -> list[np.ndarray]:
    """Find a position in closed form from its distances to known points.

    Args:
        centres: The known points, in metres.
        lengths: The distance to each of them, in metres.
        height: The position's height in metres, if it is known.

    Returns:
        The position, and its mirror image if the centres lie in a line or a plane. The first of the two is on the
        same side for every node. In 3-D that is below, because anchors tend to hang from the ceiling.
    """
    squares = lengths**2
    if height is not None:
        squares = np.maximum(squares - (centres[:, 2] - height) ** 2, 0)
        centres = centres[:, :2]
    middle = centres.mean(axis=0)
    offsets = centres - middle

    # Solve the linearized equations within the line, plane or space that the centres span.
    left, singular_values, axes = np.linalg.svd(offsets, full_matrices=len(centres) < centres.shape[1])
    rank = int((singular_values > FLAT * singular_values[0]).sum())
    right_side = (offsets**2).sum(axis=1) - squares
    coefficients = left[:, :rank].T @ (right_side - right_side.mean()) / singular_values[:rank]
    in_span = axes[:rank].T @ coefficients / 2
    solutions = [middle + in_span]

    if rank < len(middle):
        unexplained = np.mean(squares - ((in_span - offsets) ** 2).sum(axis=1))
        off_span = math.sqrt(max(unexplained, 1e-4 * squares.mean()))
        preferred_side = np.array([0.3, 1.0, -9.0])[: len(middle)]
        normal = axes[-1] * np.sign(axes[-1] @ preferred_side)
        solutions = [middle + in_span + off_span * normal, middle + in_span - off_span * normal]
    if height is None:
        return solutions
    return [np.append(point, height) for point in solutions]
