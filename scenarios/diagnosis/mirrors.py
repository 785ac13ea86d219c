"""Finds mirror solutions that fit measured ranges within their noise, although the geometry is not exactly flat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from protocols.central import RangeData
from protocols.common_error import refitted
from scenarios.world.ranges import RangeInstance

MOST_EXTRA_COST = 9.0  # variances; a solution that costs less than this more than the best one fits as well
# A second position counts only if it is further from the first than both of these.
LEAST_SHIFT_SIGMAS = 8.0  # standard deviations
LEAST_SHIFT_SHARE = 0.05  # of the median range
MOST_NODES_TO_REFLECT = 2000
USUAL_NOISE = 0.01  # of the median range
MOST_NEIGHBOURS = 8  # with more, a node alone is not mirrored unless the anchors are flat too


def near_mirrors(instance: RangeInstance, minima: list[np.ndarray]) -> np.ndarray:
    """Return the distance in metres from each node to its mirror solution, or 0 where it has none.

    A node with an initial guess is assumed to know on which side it is.

    Args:
        instance: The problem, with its measured ranges.
        minima: The positions at the local minima of the least-squares cost, the best first.
    """
    data = instance.gathered()
    shifts = np.zeros(len(instance.layout.ids))
    redundancy = len(data.ranges) - int(data.free.sum())
    lacks_guess = np.isnan(instance.starts[:, 0])
    if not instance.layout.is_anchor.any() or redundancy < 1 or not lacks_guess[instance.solvable].any():
        return shifts
    cost, best = refitted(data, [minima[0]])
    variance = _range_variance(instance, cost, redundancy)
    for extra_cost, positions in _other_solutions(data, best, cost, minima[1:]):
        if extra_cost < MOST_EXTRA_COST * variance:
            shifts = np.fmax(shifts, np.linalg.norm(positions - best, axis=1))
    is_far = shifts > max(LEAST_SHIFT_SIGMAS * variance**0.5, LEAST_SHIFT_SHARE * instance.scale)
    return np.where(is_far & lacks_guess, shifts, 0.0)


def _range_variance(instance: RangeInstance, cost: float, redundancy: int) -> float:
    """Return a cautious estimate of a range's variance, from the stated noise and the best fit's cost."""
    observed = cost / redundancy
    stated_noise = instance.stated_noise
    if stated_noise is not None:
        return max(float(np.mean(stated_noise**2)), observed)
    # A few redundant ranges may agree by luck, so an upper confidence limit is used, up to the usual noise.
    upper_limit = cost / chdtri(redundancy, 0.9)
    return max(observed, min(upper_limit, (USUAL_NOISE * instance.scale) ** 2))


def _other_solutions(
    data: RangeData, best: np.ndarray, best_cost: float, minima: list[np.ndarray]
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the extra cost and the positions of other local minima.

    They are the given `minima`, the whole network reflected across its anchors, and single nodes reflected across
    their neighbours.
    """
    dimensions = int(data.free.any(axis=0).sum())
    is_free = data.free[:, 0]
    distinct_minima = {}
    for positions in minima:
        rounded = np.nan_to_num(positions / np.median(data.ranges)).round(1)
        distinct_minima[rounded.tobytes()] = positions
    anchors = np.intersect1d(data.pairs, np.flatnonzero(~is_free))
    reflected_network = np.where(data.free, _reflected(best, best[anchors], dimensions), best)
    for start in (*distinct_minima.values(), reflected_network):
        cost, fit = refitted(data, [start])
        yield cost - best_cost, fit

    degrees = np.bincount(data.pairs.ravel(), minlength=len(best))
    candidates = np.flatnonzero(is_free & (degrees > dimensions) & (degrees <= MOST_NEIGHBOURS))
    for node in candidates[:MOST_NODES_TO_REFLECT].tolist():
        yield _with_node_reflected(data, best, node, dimensions)


def _with_node_reflected(data: RangeData, best: np.ndarray, node: int, dimensions: int) -> tuple[float, np.ndarray]:
    """Reflect one node across its neighbours and fit it alone. Return the extra cost and all the positions."""
    touches_node = (data.pairs == node).any(axis=1)
    neighbours = data.pairs[touches_node].sum(axis=1) - node
    # The node is row 0 of a star network, in which its neighbours are held fixed.
    star = best[[node, *neighbours]]
    spokes = np.column_stack([np.zeros(len(neighbours), int), np.arange(1, len(star))])
    free = np.zeros(star.shape, bool)
    free[0] = data.free[node]
    star_data = replace(data, free=free, pairs=spokes, ranges=data.ranges[touches_node])
    start = np.where(free, _reflected(star, star[1:], dimensions), star)
    reflected_cost, fit = refitted(star_data, [start])
    original_cost, _ = refitted(star_data, [star])
    positions = best.copy()
    positions[node] = fit[0]
    return reflected_cost - original_cost, positions


def _reflected(points: np.ndarray, mirror_points: np.ndarray, dimensions: int) -> np.ndarray:
    """Reflect the first `dimensions` coordinates of `points` across the line or plane that fits `mirror_points`."""
    centre = mirror_points.mean(axis=0)
    centred = (mirror_points - centre)[:, :dimensions]
    normal = np.zeros(points.shape[1])
    normal[:dimensions] = np.linalg.eigh(centred.T @ centred).eigenvectors[:, 0]
    return points - 2 * np.outer((points - centre) @ normal, normal)
