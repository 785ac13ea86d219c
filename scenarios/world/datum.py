"""Lays positions in a frame of their own onto coordinates that are known singly."""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy

from netsim.streams import stream

TRIES = 12  # turns to start from, each also mirrored


def onto_datum(points: np.ndarray, datum: np.ndarray, guesses: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The rigid motion that fits best. Of those that fit alike, the one nearest the guesses, or else the one that
    puts first the partly known nodes, and then the rest, on the positive side."""
    size, placed = points.shape[1], ~np.isnan(points[:, 0])
    known = ~np.isnan(datum) & placed[:, None]
    if not known.any():
        return lambda each: each * np.nan
    pivot = known.sum(axis=1).argmax()
    centre, origin, upper = points[pivot], np.nan_to_num(datum[pivot]), np.triu_indices(size, 1)
    if known.any(axis=1).sum() == 1:
        return lambda each: each - centre + origin

    def moved(x: np.ndarray, mirror: int, each: np.ndarray) -> np.ndarray:
        turn = np.zeros((size, size))
        turn[upper] = x[size:]
        return (each - centre) * [mirror, *[1] * (size - 1)] @ scipy.linalg.expm(turn - turn.T) + x[:size] + origin

    def misses(x: np.ndarray, mirror: int) -> np.ndarray:
        weights = np.where(np.arange(len(points)) == pivot, 1e3, 1.0)[:, None]  # the origin stays the origin
        return ((moved(x, mirror, points) - datum) * weights)[known]

    turns, extent = (
        stream(0, "datum").uniform(-np.pi, np.pi, (TRIES, len(upper[0]))),
        np.ptp(points[placed], axis=0).max(),
    )
    fits = [
        (scipy.optimize.least_squares(misses, np.append(np.zeros(size), turn), args=(mirror,)), mirror)
        for turn, mirror in product(turns, (1, -1))
    ]
    least = min(fit.cost for fit, _ in fits)

    def preference(x: np.ndarray, mirror: int) -> tuple[float, ...]:
        found = moved(x, mirror, points)
        own = np.where(known.any(axis=1)[:, None] & ~known, np.sign(found - origin), 0)
        return round(-np.nansum((found - guesses) ** 2) / extent**2, 3), np.nansum(own), np.nansum(found)

    alike = [(fit.x, mirror) for fit, mirror in fits if fit.cost <= 1.01 * least + (1e-6 * extent) ** 2]
    best = max(alike, key=lambda each: preference(*each))
    return lambda each: moved(*best, each)
