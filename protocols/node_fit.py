"""One node's robust fit to its neighbours. The excess of a link is its range less the estimated distance."""

import math

import numpy as np

from nodes import compiled
from protocols.descent import loss, weight
from protocols.geometry import distance, solve_in_place


@compiled
def cost(x: np.ndarray, others: np.ndarray, ranges: np.ndarray, cutoff: float) -> float:
    total = 0.0
    for j in range(len(ranges)):
        excess = ranges[j] - distance(x, others, j)
        if not math.isnan(excess):
            total += loss(excess, cutoff)
    return total


@compiled
def descend(
    start: np.ndarray, others: np.ndarray, ranges: np.ndarray, cutoff: float, free: int, steps: int
) -> np.ndarray:
    """Damped, reweighted Gauss-Newton steps, each halved until the cost falls."""
    x, system = start.copy(), np.empty((free, free + 1))
    now = cost(x, others, ranges, cutoff)
    for _ in range(steps):
        system[:] = 0.0
        total = 0.0
        for j in range(len(ranges)):
            length = distance(x, others, j)
            if length > 0:
                share = weight(ranges[j] - length, cutoff)
                total += share
                for row in range(free):
                    pull = share * (x[row] - others[j, row]) / length
                    system[row, free] += pull * (ranges[j] - length)
                    for column in range(free):
                        system[row, column] += pull * (x[column] - others[j, column]) / length
        for row in range(free):
            system[row, row] += 0.01 * total + 1e-12
        solve_in_place(system)
        trial, after = x.copy(), now
        for halvings in range(5):
            for row in range(free):
                trial[row] = x[row] + system[row, free] / 2**halvings
            after = cost(trial, others, ranges, cutoff)
            if after < now:
                break
        if not after < now:
            break
        x, now = trial, after
    return x


@compiled
def scatter(x: np.ndarray, others: np.ndarray, ranges: np.ndarray, cutoff: float, free: int) -> float:
    """The noise's standard deviation as this node sees it, or NaN if it has no link to spare."""
    total, count = 0.0, 0.0
    for j in range(len(ranges)):
        excess = ranges[j] - distance(x, others, j)
        if not math.isnan(excess):
            share = weight(excess, cutoff)
            total += share * excess**2
            count += share
    return math.sqrt(total / (count - free / 2)) if count > free + 0.5 else math.nan


@compiled
def rival(
    x: np.ndarray, others: np.ndarray, ranges: np.ndarray, cutoff: float, free: int, draws: np.ndarray
) -> np.ndarray:
    """The best local minimum found from x's mirror images in lines, or planes, through random neighbours."""
    placed = np.flatnonzero(~np.isnan(others[:, 0]))
    best, least = x.copy(), math.inf
    for k in range(len(draws)):
        chosen = placed[(draws[k] * len(placed)).astype(np.int64)]
        image = descend(_mirrored(x, others[chosen], free), others, ranges, cutoff, free, 5)
        found = cost(image, others, ranges, cutoff)
        if found < least:
            best[:], least = image, found
    return best


@compiled
def _mirrored(x: np.ndarray, through: np.ndarray, free: int) -> np.ndarray:
    """In the line through the first two points or, in 3-D, the plane through the first three."""
    along, other = through[1] - through[0], through[2] - through[0]
    normal = np.zeros(len(x))
    if free == 2:
        normal[0], normal[1] = -along[1], along[0]
    else:
        for k in range(3):
            normal[k] = along[k - 2] * other[k - 1] - along[k - 1] * other[k - 2]
    size = (normal**2).sum()
    return x - normal * (2 * ((x - through[0]) * normal).sum() / size if size > 0 else 0.0)
