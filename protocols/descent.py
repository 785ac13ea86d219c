"""Least squares on ranges by conjugate gradients, which needs no factorization and so grows with the network."""

import math

import numpy as np

from nodes import compiled, kernel


@compiled
def weight(excess: float, cutoff: float) -> float:
    """A blocked path only makes a range longer, so only long ones are doubted. Below the cutoff it is least squares."""
    return 1.0 if excess <= cutoff else (cutoff / excess) ** 6


@compiled
def loss(excess: float, cutoff: float) -> float:
    """Of which `weight` is the reweighting."""
    return excess**2 if excess <= cutoff else cutoff**2 * (1.5 - 0.5 * (cutoff / excess) ** 4)


@compiled
def excesses(x: np.ndarray, pairs: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Each range less its distance."""
    found = np.empty(len(ranges))
    for link in range(len(ranges)):
        square = 0.0
        for k in range(x.shape[1]):
            square += (x[pairs[link, 0], k] - x[pairs[link, 1], k]) ** 2
        found[link] = ranges[link] - math.sqrt(square)
    return found


@kernel
def total_loss(excess: np.ndarray, cutoff: float) -> float:
    total = 0.0
    for value in excess:
        total += loss(value, cutoff)
    return total


@compiled
def descended(
    start: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    squeeze: np.ndarray,
    steps: int,
    precision: float,
) -> np.ndarray:
    """Levenberg-Marquardt, until a step gains less than the share `precision`. `squeeze` pulls each axis toward 0."""
    x, damping = start.copy(), 1e-3
    excess = excesses(x, pairs, ranges)
    now = total_loss(excess, cutoff) + _squeezed(x, squeeze)
    for _ in range(steps):
        trial = _stepped(x, free, pairs, ranges, excess, cutoff, squeeze, damping)
        after_excess = excesses(trial, pairs, ranges)
        after = total_loss(after_excess, cutoff) + _squeezed(trial, squeeze)
        if not after < now:
            damping *= 10
            if damping > 1e4:
                break
            continue
        gain, x, excess, now, damping = now - after, trial, after_excess, after, max(damping / 5, 1e-9)
        if gain <= precision * now:
            break
    return x


@kernel
def _squeezed(x: np.ndarray, squeeze: np.ndarray) -> float:
    total = 0.0
    for node in range(len(x)):
        for k in range(len(squeeze)):
            total += squeeze[k] * x[node, k] ** 2
    return total


@compiled
def _stepped(
    x: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    excess: np.ndarray,
    cutoff: float,
    squeeze: np.ndarray,
    damping: float,
) -> np.ndarray:
    """In plain loops over flat arrays, which compile in a fraction of the time that NumPy's forms take."""
    count, width, flat = x.size, x.shape[1], x.reshape(x.size)
    rows, work = np.zeros((len(ranges), width)), np.zeros((6, count))
    rest, ridge, scaling, step, direction, bent = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(count):
        rest[i] = -squeeze[i % width] * flat[i]
        ridge[i] = scaling[i] = squeeze[i % width] + damping * len(ranges) / len(x)
    for link in range(len(ranges)):
        a, b, length = pairs[link, 0], pairs[link, 1], ranges[link] - excess[link]
        root = math.sqrt(weight(excess[link], cutoff))
        for k in range(width if length > 1e-12 * ranges[link] else 0):
            rows[link, k] = root * (x[a, k] - x[b, k]) / length
            rest[a * width + k] += rows[link, k] * root * excess[link]
            rest[b * width + k] -= rows[link, k] * root * excess[link]
            scaling[a * width + k] += rows[link, k] ** 2
            scaling[b * width + k] += rows[link, k] ** 2
    size = 0.0
    for i in range(count):
        scaling[i] = free[i // width, i % width] / scaling[i]
        direction[i] = scaling[i] * rest[i]
        size += rest[i] * direction[i]
    first = size
    for _ in range(20 + int(4 * math.sqrt(len(x)))):
        if not size > 1e-6 * first:
            break
        length, before, size = size / _bend(direction, rows, pairs, ridge, bent), size, 0.0
        for i in range(count):
            step[i] += length * direction[i]
            rest[i] -= length * bent[i]
            size += rest[i] ** 2 * scaling[i]
        for i in range(count):
            direction[i] = scaling[i] * rest[i] + size / before * direction[i]
    moved = x.copy()
    for i in range(count):
        moved[i // width, i % width] += step[i]
    return moved


@kernel
def _bend(direction: np.ndarray, rows: np.ndarray, pairs: np.ndarray, ridge: np.ndarray, bent: np.ndarray) -> float:
    """Makes `bent` the normal matrix times the direction, and returns the curvature along it."""
    width, curvature = rows.shape[1], 0.0
    for i in range(len(bent)):
        bent[i] = ridge[i] * direction[i]
    for link in range(len(rows)):
        a, b, along = pairs[link, 0] * width, pairs[link, 1] * width, 0.0
        for k in range(width):
            along += rows[link, k] * (direction[np.uint64(a + k)] - direction[np.uint64(b + k)])
        for k in range(width):  # unsigned, which spares a check at each use
            bent[np.uint64(a + k)] += along * rows[link, k]
            bent[np.uint64(b + k)] -= along * rows[link, k]
    for i in range(len(bent)):
        curvature += direction[i] * bent[i]
    return curvature
