"""Least squares with one more unknown, which all ranges share: an offset or a scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from protocols.central import RangeData
from protocols.descent import descended, excesses
from protocols.least_squares import directions, levenberg_marquardt, pair_jacobian
from protocols.mds_map import mds_map


def refitted(data: RangeData, starts: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """The least sum of squares that a descent from any of these reaches, and where."""
    fits = [descended(x, data.free, data.pairs, data.ranges, np.inf, np.zeros(x.shape[1]), 100, 1e-8) for x in starts]
    costs = [float((excesses(x, data.pairs, data.ranges) ** 2).sum()) for x in fits]
    return min(costs), fits[int(np.argmin(costs))]


def fit_common(
    data: RangeData, column: np.ndarray, start: np.ndarray, amount: float
) -> tuple[float, np.ndarray, float]:
    """The ranges less `amount` times `column` are fitted. Returns the sum of squares, the positions and the amount."""
    positions, size = start.copy(), np.sqrt(np.mean(column**2)) or 1.0

    def model(x: np.ndarray) -> tuple[np.ndarray, Any]:
        positions[data.free] = x[:-1]
        lengths, units = directions(positions, data.pairs)
        slopes = [pair_jacobian(data.pairs, units, data.free, quick=True), column[:, None] / size]
        stacked = np.hstack(slopes) if isinstance(slopes[0], np.ndarray) else sparse.hstack(slopes, "csr")
        return lengths - data.ranges + x[-1] * column / size, stacked

    x = levenberg_marquardt(model, np.append(start[data.free], amount * size), 50)
    residuals = model(x)[0]
    return float(residuals @ residuals), positions, float(x[-1] / size)


def fit_offset(data: RangeData, start: np.ndarray) -> tuple[float, np.ndarray, float]:
    """From `start`, and from a map of the ranges less nearly their least, as an offset may dwarf the site."""
    ones, spread = np.ones(len(data.ranges)), np.ptp(data.ranges)
    fits = [fit_common(data, ones, start, 0.0)]
    for amount in data.ranges.min() - spread * np.array([0.1, 0.6]):
        shorter = replace(data, ranges=data.ranges - amount)
        if abs(amount) > 0.2 * spread or len(ones) < 200:
            fits.append(fit_common(data, ones, refitted(shorter, [mds_map(shorter)])[1], amount))
    return min(fits, key=lambda fit: fit[0])
