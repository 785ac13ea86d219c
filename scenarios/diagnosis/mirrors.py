"""Second places that fit measured ranges within their noise, though the geometry is not exactly flat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from protocols.central import RangeData
from protocols.common_error import refitted
from scenarios.world.ranges import RangeInstance

AS_WELL = 9.0  # variances
APART, AT_LEAST = 8.0, 0.05  # standard deviations, and median ranges
USUAL_NOISE = 0.01  # of the median range
MOST_NEIGHBOURS = 8  # with more, a node alone is not mirrored unless the anchors are flat too


def near_mirrors(instance: RangeInstance, minima: list[np.ndarray]) -> np.ndarray:
    """How far each node's second place is, or 0. A node with a guess is taken to know its side."""
    data, shifts = instance.gathered(), np.zeros(len(instance.layout.ids))
    best, spare = minima[0], len(data.ranges) - int(data.free.sum())
    if not instance.layout.is_anchor.any() or spare < 1 or not np.isnan(instance.starts[instance.solvable, 0]).any():
        return shifts
    cost, best = refitted(data, [best])
    if (stated := instance.stated_noise) is not None:
        variance = max(float(np.mean(stated**2)), cost / spare)
    else:  # a few spare ranges may be right by luck
        variance = max(cost / spare, min(cost / chdtri(spare, 0.9), (USUAL_NOISE * instance.scale) ** 2))
    for excess, other in _images(data, best, cost, minima[1:]):
        if excess < AS_WELL * variance:
            shifts = np.fmax(shifts, np.linalg.norm(other - best, axis=1))
    far = shifts > max(APART * variance**0.5, AT_LEAST * instance.scale)
    return np.where(far & np.isnan(instance.starts[:, 0]), shifts, 0.0)


def _images(
    data: RangeData, best: np.ndarray, cost: float, minima: list[np.ndarray]
) -> Iterator[tuple[float, np.ndarray]]:
    """Other minima, each with what it costs more: those of the search, and the whole or one node reflected."""
    size, free = int(data.free.any(axis=0).sum()), data.free[:, 0]
    distinct = {np.nan_to_num(each / np.median(data.ranges)).round(1).tobytes(): each for each in minima}
    whole = _reflected(best, best[np.intersect1d(data.pairs, np.flatnonzero(~free))], size)
    for start in (*distinct.values(), np.where(data.free, whole, best)):
        found, fit = refitted(data, [start])
        yield found - cost, fit
    degrees = np.bincount(data.pairs.ravel(), minlength=len(best))
    for node in np.flatnonzero(free & (degrees > size) & (degrees <= MOST_NEIGHBOURS))[:2000].tolist():
        own = (data.pairs == node).any(axis=1)
        star = best[[node, *(data.pairs[own].sum(axis=1) - node)]]
        spokes, moving = (
            np.column_stack([np.zeros(own.sum(), int), np.arange(1, len(star))]),
            np.zeros(star.shape, bool),
        )
        moving[0] = data.free[node]
        alone = replace(data, free=moving, pairs=spokes, ranges=data.ranges[own])
        found, fit = refitted(alone, [np.where(moving, _reflected(star, star[1:], size), star)])
        yield found - refitted(alone, [star])[0], np.where(np.arange(len(best))[:, None] == node, fit[0], best)


def _reflected(points: np.ndarray, flat: np.ndarray, size: int) -> np.ndarray:
    middle, normal = flat.mean(axis=0), np.zeros(points.shape[1])
    normal[:size] = np.linalg.eigh((flat - middle)[:, :size].T @ (flat - middle)[:, :size])[1][:, 0]
    return points - 2 * np.outer((points - middle) @ normal, normal)
