"""Aligns positions in a relative frame with a datum, which is a set of single coordinates that are known."""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy

from netsim.streams import stream

STARTING_ROTATIONS = 12  # each is also tried mirrored
PIVOT_WEIGHT = 1e3  # keeps the best-known node at its coordinates


def onto_datum(points: np.ndarray, datum: np.ndarray, guesses: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Find the rigid motion, with or without a reflection, that fits the points best to the datum.

    Among motions that fit equally well, the one nearest to the guesses is chosen. If that does not decide, the one
    is chosen that puts first the partly known nodes, and then the others, on the positive side.

    Args:
        points: Each node's position in the relative frame, in metres. It is NaN for a node that has none.
        datum: Each node's known coordinates, and NaN for the others.
        guesses: Each node's initial guess, or NaN.

    Returns:
        A function that applies the motion to an array of positions.
    """
    dimensions = points.shape[1]
    localized = ~np.isnan(points[:, 0])
    known = ~np.isnan(datum) & localized[:, None]
    if not known.any():
        return lambda positions: positions * np.nan
    in_datum = known.any(axis=1)
    pivot = known.sum(axis=1).argmax()
    centre = points[pivot]
    origin = np.nan_to_num(datum[pivot])
    if in_datum.sum() == 1:
        return lambda positions: positions - centre + origin

    angle_indices = np.triu_indices(dimensions, 1)
    weights = np.where(np.arange(len(points)) == pivot, PIVOT_WEIGHT, 1.0)[:, None]
    extent = np.ptp(points[localized], axis=0).max()

    def moved(motion: np.ndarray, mirror: int, positions: np.ndarray) -> np.ndarray:
        """Apply a `motion`, which is a translation followed by rotation angles. A `mirror` of -1 reflects x."""
        angles = np.zeros((dimensions, dimensions))
        angles[angle_indices] = motion[dimensions:]
        rotation = scipy.linalg.expm(angles - angles.T)
        signs = np.ones(dimensions)
        signs[0] = mirror
        return ((positions - centre) * signs) @ rotation + motion[:dimensions] + origin

    def residuals(motion: np.ndarray, mirror: int) -> np.ndarray:
        return ((moved(motion, mirror, points) - datum) * weights)[known]

    def preference(motion: np.ndarray, mirror: int) -> tuple[float, ...]:
        positions = moved(motion, mirror, points)
        nearness_to_guesses = round(-np.nansum((positions - guesses) ** 2) / extent**2, 3)
        sides_of_partly_known = np.where(in_datum[:, None] & ~known, np.sign(positions - origin), 0)
        return nearness_to_guesses, np.nansum(sides_of_partly_known), np.nansum(positions)

    starting_angles = stream(0, "datum").uniform(-np.pi, np.pi, (STARTING_ROTATIONS, len(angle_indices[0])))
    fits = []
    for angles, mirror in product(starting_angles, (1, -1)):
        start = np.append(np.zeros(dimensions), angles)
        fits.append((scipy.optimize.least_squares(residuals, start, args=(mirror,)), mirror))
    least_cost = min(fit.cost for fit, _ in fits)
    cost_limit = 1.01 * least_cost + (1e-6 * extent) ** 2
    equally_good = [(fit.x, mirror) for fit, mirror in fits if fit.cost <= cost_limit]
    best_motion, best_mirror = max(equally_good, key=lambda candidate: preference(*candidate))
    return lambda positions: moved(best_motion, best_mirror, positions)
