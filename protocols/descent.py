"""Least squares on ranges by conjugate gradients, which needs no factorization and so grows with the network."""

import math

import numpy as np

from nodes import compiled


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


@compiled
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
    now = total_loss(excess, cutoff) + (squeeze * x**2).sum()
    for _ in range(steps):
        trial = x + _step(x, free, pairs, ranges, excess, cutoff, squeeze, damping)
        after_excess = excesses(trial, pairs, ranges)
        after = total_loss(after_excess, cutoff) + (squeeze * trial**2).sum()
        if not after < now:
            damping *= 10
            if damping > 1e4:
                break
            continue
        gain, x, excess, now, damping = now - after, trial, after_excess, after, max(damping / 5, 1e-9)
        if gain <= precision * now:
            break
    return x


@compiled
def _step(
    x: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    excess: np.ndarray,
    cutoff: float,
    squeeze: np.ndarray,
    damping: float,
) -> np.ndarray:
    width = x.shape[1]
    rows, rest = np.zeros((len(ranges), width)), -squeeze * x
    ridge = squeeze + damping * len(ranges) / len(x)
    diagonal = np.zeros(x.shape) + ridge
    for link in range(len(ranges)):
        a, b, length = pairs[link, 0], pairs[link, 1], ranges[link] - excess[link]
        root = math.sqrt(weight(excess[link], cutoff))
        for k in range(width if length > 1e-12 * ranges[link] else 0):
            rows[link, k] = root * (x[a, k] - x[b, k]) / length
            rest[a, k] += rows[link, k] * root * excess[link]
            rest[b, k] -= rows[link, k] * root * excess[link]
            diagonal[a, k] += rows[link, k] ** 2
            diagonal[b, k] += rows[link, k] ** 2
    scaling, step = free / diagonal, np.zeros(x.shape)
    direction = scaling * rest
    size = first = (rest * direction).sum()
    for _ in range(20 + int(4 * math.sqrt(len(x)))):
        if not size > 1e-6 * first:
            break
        bent = ridge * direction
        for link in range(len(ranges)):
            a, b, along = pairs[link, 0], pairs[link, 1], 0.0
            for k in range(width):
                along += rows[link, k] * (direction[a, k] - direction[b, k])
            for k in range(width):
                bent[a, k] += along * rows[link, k]
                bent[b, k] -= along * rows[link, k]
        length = size / (direction * bent).sum()
        step += length * direction
        rest -= length * bent
        before, size = size, (rest**2 * scaling).sum()
        direction = scaling * rest + size / before * direction
    return step
