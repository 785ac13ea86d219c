"""Chooses a few anchors that fix a position well: near ones, but not ones in a row or in a plane.

The measure of a set's geometry is its scatter matrix, in which each anchor's offset from their weighted centre is
divided by its distance from the node. The square root of the smallest eigenvalue tells how much the ranges change for
each metre between a position and its mirror image. It is also a lower limit on how much they change for each metre
that the node moves, so it guards against a poor dilution of precision too. It needs the distances, but no position.
"""

import math

import numpy as np

from netsim.compiling import kernel

SOUND = 0.5**2  # an eigenvalue that is large enough; a node in the middle of a square of four anchors has 2
FLAT = 0.05**2  # an eigenvalue that is too small to be of use
WORTH_A_SWAP = 2.0  # the factor by which a farther anchor must raise the quality
SHORTEST = 0.1  # metres; a shorter distance would give one anchor all the weight
X, Y, Z, WEIGHT = range(4)  # the columns of a table of anchors


def choose_anchors(positions: np.ndarray, distances: np.ndarray, most: int | None, by_geometry: bool) -> np.ndarray:
    """Return the rows of the anchors to measure, the nearest first.

    These are the nearest ones. With `by_geometry`, some of them give way to farther ones if their geometry is poor.

    Args:
        positions: A row for each candidate, with the coordinates that the node estimates, in metres.
        distances: The node's distance to each candidate, as far as it knows, in metres.
        most: How many to choose. None chooses all.
        by_geometry: Whether the geometry counts.
    """
    order = distances.argsort(kind="stable")
    dimensions = positions.shape[1]
    if not by_geometry or most is None or not dimensions < most < len(order):
        return order[:most]
    anchors = np.zeros((len(order), 4))
    anchors[:, :dimensions] = positions[order] - positions[order[0]]
    anchors[:, WEIGHT] = np.maximum(distances[order], SHORTEST) ** -2.0
    chosen = np.arange(most)  # places in `order`
    for _ in range(dimensions):
        better = _with_one_swap(anchors, dimensions, chosen)
        if better is None:
            break
        chosen = better
    return order[chosen]


def _with_one_swap(anchors: np.ndarray, dimensions: int, chosen: np.ndarray) -> np.ndarray | None:
    """Return a clearly better set that differs in one anchor, or None. The anchors are sorted by distance."""
    needed = WORTH_A_SWAP * quality(anchors, dimensions, chosen)
    if needed > 1:
        return None
    qualities = np.zeros((len(anchors), len(chosen)))  # by the spare, and the place that it takes
    _try_swaps(anchors, dimensions, chosen, qualities)
    best = qualities.max()
    if best < needed:
        return None
    is_good = qualities >= max(needed, best / WORTH_A_SWAP)
    nearest_spare = is_good.any(axis=1).argmax()
    farthest_place = is_good[nearest_spare].nonzero()[0][-1]
    better = chosen.copy()
    better[farthest_place] = nearest_spare
    better.sort()
    return better


@kernel
def _try_swaps(anchors: np.ndarray, dimensions: int, chosen: np.ndarray, qualities: np.ndarray) -> None:
    """Fill in the quality of each set in which a spare anchor takes the place of a chosen one."""
    for spare in range(len(anchors)):
        if spare in chosen:
            continue
        for place in range(len(chosen)):
            replaced = chosen[place]
            chosen[place] = spare
            qualities[spare, place] = quality(anchors, dimensions, chosen)
            chosen[place] = replaced


@kernel
def quality(anchors: np.ndarray, dimensions: int, chosen: np.ndarray) -> float:
    """Return a number from 0 to 1 for the chosen rows of `anchors`. It is 1 if every eigenvalue is sound."""
    total = centre_x = centre_y = centre_z = 0.0
    for row in chosen:
        weight = anchors[row, WEIGHT]
        total += weight
        centre_x += weight * anchors[row, X]
        centre_y += weight * anchors[row, Y]
        centre_z += weight * anchors[row, Z]
    xx = xy = xz = yy = yz = zz = 0.0  # the scatter matrix
    for row in chosen:
        weight = anchors[row, WEIGHT]
        x = anchors[row, X] - centre_x / total
        y = anchors[row, Y] - centre_y / total
        z = anchors[row, Z] - centre_z / total
        xx += weight * x * x
        xy += weight * x * y
        xz += weight * x * z
        yy += weight * y * y
        yz += weight * y * z
        zz += weight * z * z
    if dimensions == 2:
        mean = (xx + yy) / 2
        radius = math.hypot((xx - yy) / 2, xy)
        return _soundness(mean - radius) * _soundness(mean + radius)
    # The eigenvalues are the roots of a cubic. They lie at mean + radius · cos(angle + k · 120°).
    mean = (xx + yy + zz) / 3
    xx -= mean
    yy -= mean
    zz -= mean
    radius = math.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) * 2 / 3)
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    angle = math.acos(max(-1.0, min(1.0, 4 * determinant / radius**3))) / 3 if radius else 0.0
    product = 1.0
    for k in range(3):
        product *= _soundness(mean + radius * math.cos(angle + k * 2 * math.pi / 3))
    return product


@kernel
def _soundness(eigenvalue: float) -> float:
    return min((eigenvalue + FLAT) / SOUND, 1.0)
