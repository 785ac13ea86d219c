"""Chooses a few anchors that fix a position well: near ones, but not ones in a row or in a plane.

The measure of a set's geometry is its scatter matrix, in which each anchor's offset from their weighted centre is
divided by its distance from the node. The square root of the smallest eigenvalue tells how much the ranges change for
each metre between a position and its mirror image. It is also a lower limit on how much they change for each metre
that the node moves, so it guards against a poor dilution of precision too. It needs the distances, but no position.
"""

import numpy as np

SOUND = 0.5**2  # an eigenvalue that is large enough; a node in the middle of a square of four anchors has 2
FLAT = 0.05**2  # an eigenvalue that is too small to be of use
WORTH_A_SWAP = 2.0  # the factor by which a farther anchor must raise the quality
SHORTEST = 0.1  # metres; a shorter distance would give one anchor all the weight


def choose_anchors(positions: np.ndarray, distances: np.ndarray, most: int | None, by_geometry: bool) -> np.ndarray:
    """Return the rows of the anchors to measure, the nearest first.

    These are the nearest ones. With `by_geometry`, some of them give way to farther ones if their geometry is poor.

    Args:
        positions: A row for each candidate, with the coordinates that the node estimates, in metres.
        distances: The node's distance to each candidate, as far as it knows, in metres.
        most: How many to choose. None chooses all.
        by_geometry: Whether the geometry counts.
    """
    order = np.argsort(distances, kind="stable")
    dimensions = positions.shape[1]
    if not by_geometry or most is None or not dimensions < most < len(order):
        return order[:most]
    positions = positions[order] - positions[order[0]]
    weights = np.maximum(distances[order], SHORTEST) ** -2.0
    chosen = np.arange(most)  # places in `order`
    for _ in range(dimensions):
        better = _with_one_swap(positions, weights, chosen)
        if better is None:
            break
        chosen = better
    return order[chosen]


def _with_one_swap(positions: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> np.ndarray | None:
    """Return a clearly better set that differs in one anchor, or None. The anchors are sorted by distance."""
    needed = WORTH_A_SWAP * _quality(positions[chosen], weights[chosen])
    if needed > 1:
        return None
    spares = np.setdiff1d(np.arange(len(positions)), chosen)
    places = np.arange(len(chosen))
    sets = np.tile(chosen, (len(spares), len(chosen), 1))  # by the spare, and the place that it takes
    sets[:, places, places] = spares[:, None]
    qualities = _quality(positions[sets], weights[sets])
    if qualities.max() < needed:
        return None
    is_good = qualities >= max(needed, qualities.max() / WORTH_A_SWAP)
    nearest_spare = is_good.any(axis=1).argmax()
    farthest_place = np.flatnonzero(is_good[nearest_spare])[-1]
    return np.sort(sets[nearest_spare, farthest_place])


def _quality(positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a number from 0 to 1 for each set of anchors. It is 1 if every eigenvalue of the scatter is sound."""
    weights = weights[..., None]
    centres = (weights * positions).sum(axis=-2, keepdims=True) / weights.sum(axis=-2, keepdims=True)
    offsets = positions - centres
    eigenvalues = np.linalg.eigvalsh((weights * offsets).swapaxes(-1, -2) @ offsets)
    return np.minimum((eigenvalues + FLAT) / SOUND, 1.0).prod(axis=-1)
