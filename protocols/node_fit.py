"""One node's robust fit to its neighbours. The excess of a link is its range less the estimated distance."""

import math
from typing import Any

import numpy as np

from nodes import compiled, kernel
from protocols.descent import loss, weight
from protocols.geometry import distance, solve_in_place

RIVAL_STEPS: Any = np.int64(5)  # not a literal, for which Numba would compile `descend` anew


@kernel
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
        system.fill(0.0)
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


@kernel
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
    placed, count = np.empty(len(others), np.int64), 0
    for j in range(len(others)):
        placed[count] = j
        count += not math.isnan(others[j, 0])
    best, least = x.copy(), math.inf
    for k in range(len(draws)):
        a, b, c = placed[int(draws[k, 0] * count)], placed[int(draws[k, 1] * count)], placed[int(draws[k, 2] * count)]
        image = descend(_mirrored(x, others[a], others[b], others[c], free), others, ranges, cutoff, free, RIVAL_STEPS)
        found = cost(image, others, ranges, cutoff)
        if found < least:
            best, least = image, found
    return best


@compiled
def _mirrored(x: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, free: int) -> np.ndarray:
    """In the line through a and b or, in 3-D, the plane through all three."""
    normal, image, size, height = np.zeros(len(x)), x.copy(), 0.0, 0.0
    if free == 2:
        normal[0], normal[1] = a[1] - b[1], b[0] - a[0]
    else:
        for k in range(3):
            normal[k] = (b[k - 2] - a[k - 2]) * (c[k - 1] - a[k - 1]) - (b[k - 1] - a[k - 1]) * (c[k - 2] - a[k - 2])
    for k in range(len(x)):
        size, height = size + normal[k] ** 2, height + (x[k] - a[k]) * normal[k]
    for k in range(len(x) if size > 0 else 0):
        image[k] -= normal[k] * (2 * height / size)
    return image
