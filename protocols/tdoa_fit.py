"""Least squares for static tags that measure time differences of arrival (TDoA).

Differences against one anchor are correlated. To weight them by the inverse of their covariance is the same as to fit
the arrivals themselves, with one unknown time of sending for each tag. That form needs no matrix, and is used here.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from protocols.central import Solver
from protocols.least_squares import capped, directions, levenberg_marquardt, pair_jacobian

CLEARLY_WORSE = 9.0  # a fit whose χ² is higher by this much does not compete with the best
APART = 10.0  # standard deviations of an arrival; two fits that are nearer than this count as one


@dataclass(frozen=True)
class TdoaData:
    """All that static tags were given or measured, as a centralized solver receives it.

    Attributes:
        positions: The anchors' positions, known heights and initial guesses in metres, and NaN elsewhere.
        free: Which of those coordinates are to be estimated.
        pairs: A row for each path, with its tag and its anchor.
        arrivals: How much longer each path was measured to be than its tag's shortest, in metres.
        sigmas: The standard deviation of each path's error, in metres.
    """

    positions: np.ndarray
    free: np.ndarray
    pairs: np.ndarray
    arrivals: np.ndarray
    sigmas: np.ndarray

    def whitened(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each path's residual in standard deviations, and its gradient at the tag's position."""
        lengths, unit_vectors = directions(positions, self.pairs)
        columns = np.column_stack([lengths - self.arrivals, unit_vectors])
        # The best time of sending takes the weighted mean out of each tag's residuals.
        tags = self.pairs[:, 0]
        weights = self.sigmas**-2.0
        sums = np.column_stack([np.bincount(tags, weights * column)[tags] for column in columns.T])
        means = sums / np.bincount(tags, weights)[tags, None]
        centred = (columns - means) / self.sigmas[:, None]
        return centred[:, 0], centred[:, 1:]

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        """Return the positions of the nearest least-squares fit, with each residual `capped` at its cutoff."""
        positions = start.copy()

        def model(x: np.ndarray) -> tuple[np.ndarray, Any]:
            positions[self.free] = x
            residuals, gradients = self.whitened(positions)
            if cutoffs is not None:
                residuals, shares = capped(residuals, cutoffs)
                gradients = gradients * shares[:, None]
            return residuals, pair_jacobian(self.pairs, gradients, self.free, quick=True)

        positions[self.free] = levenberg_marquardt(model, start[self.free])
        return positions

    def of_tag(self, rows: np.ndarray) -> "TdoaData":
        """Return the problem of the one tag that has these paths. The tag comes first, and then its anchors."""
        nodes = np.append(self.pairs[rows[0], 0], self.pairs[rows, 1])
        pairs = np.column_stack([np.zeros(len(rows), int), np.arange(1, len(nodes))])
        return TdoaData(self.positions[nodes], self.free[nodes], pairs, self.arrivals[rows], self.sigmas[rows])

    def rows_by_tag(self) -> list[np.ndarray]:
        """Return the rows of `pairs` for each tag that has some."""
        order = np.argsort(self.pairs[:, 0], kind="stable")
        _, firsts = np.unique(self.pairs[order, 0], return_index=True)
        return np.split(order, firsts)[1:]


class TdoaFit(Solver):
    """Centralized: each tag's best fit to its time differences of arrival, from several starts."""

    problem = "tdoa"

    def solve(self, data: TdoaData) -> np.ndarray:
        """Return the position of every node in metres, with NaN for a tag that hears too few anchors."""
        estimates = np.where(data.free.any(axis=1, keepdims=True), np.nan, data.positions)
        ambiguous = 0
        for rows in data.rows_by_tag():
            tag = data.pairs[rows[0], 0]
            estimates[tag], is_ambiguous = _best_fit(data.of_tag(rows))
            ambiguous += is_ambiguous
        if ambiguous:
            self.warnings.append(
                f"A second position fits the TDoA as well for {ambiguous} of the tags. Add anchors off the line or "
                "plane of the others, or give initial guesses."
            )
        return estimates


def _best_fit(data: TdoaData) -> tuple[np.ndarray, bool]:
    """Return one tag's position, and whether a distant one fits as well. Of such fits, a guess picks the nearest."""
    guess = data.positions[0]
    anchors = data.positions[1:]
    centre = anchors.mean(axis=0)
    reach = np.ptp(anchors, axis=0).max() / 2
    starts = [centre + reach * np.array(corner) for corner in product((-1, 1), repeat=len(guess))]
    starts += [centre, np.where(np.isnan(guess), centre, guess)]
    fits = [data.fit_from(np.vstack([np.where(data.free[0], start, guess), anchors])) for start in starts]
    costs = np.array([np.sum(data.whitened(fit)[0] ** 2) for fit in fits])
    positions = np.array([fit[0] for fit in fits])
    best = positions[costs.argmin()]
    is_distant = np.linalg.norm(positions - best, axis=1) > APART * data.sigmas.max()
    others = positions[is_distant & (costs < costs.min() + CLEARLY_WORSE)]
    has_guess = not np.isnan(guess).any()
    candidates = np.vstack([best, others])
    nearest = np.linalg.norm(candidates - (guess if has_guess else centre), axis=1).argmin()
    return candidates[nearest], len(others) > 0 and not has_guess
