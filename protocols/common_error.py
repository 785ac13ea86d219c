"""Least squares with one more unknown, an error that all ranges share: an offset or a scale."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from protocols.central import RangeData
from protocols.descent import descended, excesses
from protocols.least_squares import directions, levenberg_marquardt, pair_jacobian
from protocols.mds_map import mds_map


class PlainFit(NamedTuple):
    """A least-squares fit to the ranges as they are."""

    cost: float  # the sum of the squared residuals, in square metres
    positions: np.ndarray  # metres


class CommonErrorFit(NamedTuple):
    """A least-squares fit of the positions together with the common error."""

    cost: float  # the sum of the squared residuals, in square metres
    positions: np.ndarray  # metres
    amount: float  # metres for an offset, and a share of the range for a scale


def refitted(data: RangeData, starts: list[np.ndarray]) -> PlainFit:
    """Descend from each set of start positions, and return the fit with the least sum of squares."""
    fits = []
    for start in starts:
        positions = descended(start, data.free, data.pairs, data.ranges, np.inf, np.zeros(start.shape[1]), 100, 1e-8)
        residuals = excesses(positions, data.pairs, data.ranges)
        fits.append(PlainFit(float((residuals**2).sum()), positions))
    return min(fits, key=lambda fit: fit.cost)


def fit_common(data: RangeData, column: np.ndarray, start: np.ndarray, amount: float) -> CommonErrorFit:
    """Fit the positions to the ranges minus an unknown amount times `column`.

    Args:
        data: The ranges, and which coordinates are unknown.
        column: A number for each range: 1 to fit an offset, or the range itself to fit a scale.
        start: The start positions, in metres.
        amount: The start value of the amount.
    """
    positions = start.copy()
    # The last unknown is the amount times this, so that it is in metres like the others.
    column_rms = np.sqrt(np.mean(column**2)) or 1.0

    def residuals_and_jacobian(unknowns: np.ndarray) -> tuple[np.ndarray, Any]:
        positions[data.free] = unknowns[:-1]
        lengths, unit_vectors = directions(positions, data.pairs)
        residuals = lengths - data.ranges + unknowns[-1] * column / column_rms
        position_jacobian = pair_jacobian(data.pairs, unit_vectors, data.free, quick=True)
        amount_jacobian = column[:, None] / column_rms
        if isinstance(position_jacobian, np.ndarray):
            return residuals, np.hstack([position_jacobian, amount_jacobian])
        return residuals, sparse.hstack([position_jacobian, amount_jacobian], "csr")

    first_guess = np.append(start[data.free], amount * column_rms)
    solution = levenberg_marquardt(residuals_and_jacobian, first_guess, 50)
    residuals, _ = residuals_and_jacobian(solution)  # this also leaves the solution in `positions`
    return CommonErrorFit(float(residuals @ residuals), positions, float(solution[-1] / column_rms))


def fit_offset(data: RangeData, start: np.ndarray) -> CommonErrorFit:
    """Fit the positions and an offset that all ranges share, in metres.

    The offset may be much larger than the site. So besides `start`, this tries maps that are made from the ranges
    with nearly the shortest range subtracted.
    """
    ones = np.ones(len(data.ranges))
    spread = np.ptp(data.ranges)
    fits = [fit_common(data, ones, start, 0.0)]
    for offset in data.ranges.min() - spread * np.array([0.1, 0.6]):
        if abs(offset) > 0.2 * spread or len(data.ranges) < 200:
            shortened = replace(data, ranges=data.ranges - offset)
            positions = refitted(shortened, [mds_map(shortened)]).positions
            fits.append(fit_common(data, ones, positions, offset))
    return min(fits, key=lambda fit: fit.cost)
