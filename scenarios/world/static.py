"""A problem whose measurements are made once, so that it has a least-squares fit and a bound on that fit's error."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from protocols.bounds import are_estimated
from protocols.least_squares import pair_jacobian
from scenarios.world.instance import Instance

OUTLYING = 3.0  # standard deviations
NORMAL_MEDIAN = 0.6745  # the median absolute value of a standard normal variable
EXACT = 1e-5  # of a typical measurement; a smaller error counts as none


class StaticInstance(Instance):
    """A problem with static nodes, which has a centralized reference and a Cramér-Rao bound."""

    unit: ClassVar[str] = "m"  # of its residuals

    @cached_property
    def free(self) -> np.ndarray:
        """The coordinates that a centralized estimator solves for."""
        free = np.repeat(self.solvable[:, None], self.layout.dimensions, axis=1)
        free[:, 2:] &= not self.known_heights
        return free

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """Return each node's error in metres, for one set of estimates or a stack. It is NaN without an estimate or
        a truth.
        """
        return np.where(self.scored, np.linalg.norm(estimates - self.truth_beside(estimates), axis=-1), np.nan)

    def rmse(self, estimates: np.ndarray) -> np.ndarray:
        """Return the RMSE in metres over the scored nodes that have an estimate, or NaN if none has one."""
        squares = self.errors(estimates) ** 2
        count = (~np.isnan(squares)).sum(axis=-1)
        return np.sqrt(np.nansum(squares, axis=-1) / np.where(count, count, np.nan))

    def without(self, gone: np.ndarray) -> Self:
        """Return the problem without any measurement by or of the nodes in the mask `gone`."""
        return self._keeping(~gone[self.pairs].any(axis=1), gone) if gone.any() else self

    def without_pairs(self, dead: np.ndarray) -> Self:
        """Return the problem without the pairs in the mask `dead`."""
        return self._keeping(~dead, np.zeros(len(self.layout.ids), bool))

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(self, pairs=self.pairs[pairs], lengths=self.lengths[pairs])

    def placed(self, estimates: np.ndarray) -> np.ndarray:
        """Return the share of the estimating nodes that have an estimate. Nodes that are cut off are counted too."""
        return (~np.isnan(estimates[..., self.estimating, 0])).mean(axis=-1)

    def misfit(self, estimates: np.ndarray) -> float | None:
        """Return the RMS residual of these estimates, or None if no residual can be computed."""
        residuals = self.residuals(estimates)
        return None if np.isnan(residuals).all() else float(np.sqrt(np.nanmean(residuals**2)))

    def spread(self, estimates: np.ndarray) -> float | None:
        """Return how far the nodes disagree in metres, or None unless they all estimate the same point."""
        return None

    @cached_property
    def reference_rmse(self) -> float | None:
        """The RMSE of the centralized reference in metres, or None without true positions."""
        return float(self.rmse(self.reference)) if self.has_truth else None

    @cached_property
    def reference(self) -> np.ndarray:
        """Centralized least squares, started at the truth."""
        return self.fit_from(self.truth_as_start)

    @property
    def has_outliers(self) -> bool:
        """Whether some measurements may be far worse than the noise."""
        return False

    @cached_property
    def robust_reference(self) -> np.ndarray:
        """The reference that discounts each measurement whose residual is above three standard deviations."""
        return self.fit_from(self.truth_as_start, OUTLYING * self.noise_at(self.truth_as_start))

    @cached_property
    def robust_rmse(self) -> float | None:
        """The RMSE of the robust reference in metres, or None without true positions."""
        return float(self.rmse(self.robust_reference)) if self.has_truth else None

    @property
    def truth_as_start(self) -> np.ndarray:
        """The positions from which the reference starts."""
        return self.at_known_heights(self.goal)

    def noise_at(self, fit: np.ndarray) -> np.ndarray:
        """Return each measurement's standard deviation, as stated or else from the median residual of `fit`."""
        stated = self.stated_noise
        if stated is not None:
            return stated
        sizes = np.abs(self.residuals(fit))
        return np.full(len(sizes), max(float(np.nanmedian(sizes)) / NORMAL_MEDIAN, self.least_noise))

    @property
    def least_noise(self) -> float:
        """The standard deviation that is used in place of 0."""
        return EXACT * self.scale

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each node's Cramér-Rao bound in metres: infinite where nothing fixes it, NaN where unknown."""
        if not self.has_truth:
            return np.full(len(self.layout.ids), np.nan)
        bounds = np.where(self.solvable, self._bounds(), np.nan)
        return np.where(bounds < 1e-9 * self.scale, 0.0, bounds)  # what is left of noise-free readings

    @cached_property
    def bounds_are_estimated(self) -> bool:
        """Whether the `bounds` come from random samples, because the exact ones would cost too much."""
        if self.problem == "source":  # all the sensors estimate one point
            return False
        any_gradients = np.ones((len(self.ends), self.free.shape[1]))
        return are_estimated(pair_jacobian(self.ends, any_gradients, self.free))

    def common_briefing(self, node: int, seed: int) -> dict[str, Any]:
        """Return the fields of a node's briefing that every kind of static problem has."""
        layout = self.layout
        start = self.starts[node]
        is_anchor = bool(layout.is_anchor[node])
        return {
            "address": node,
            "is_anchor": is_anchor,
            "dimensions": layout.dimensions,
            "position": layout.positions[node].copy() if is_anchor else None,
            "start": None if is_anchor or np.isnan(start[0]) else start.copy(),
            "height": None if self.heights is None else float(self.heights[node]),
            "neighbours": self.topology.peer[self.topology.of(node)].copy(),
            "network_size": len(layout.ids),
            "seed": seed,
        }

    @abstractmethod
    def gathered(self) -> Any:
        """Return the data that a centralized solver receives."""

    @abstractmethod
    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        """The nearest least-squares fit, with each measurement's residual capped at its cutoff."""

    @property
    @abstractmethod
    def ends(self) -> np.ndarray:
        """The two nodes of each measurement that bears on a solvable node."""

    @abstractmethod
    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        """Return the predicted minus the measured value for each row of `ends`. It is NaN if a node has no estimate."""

    @property
    @abstractmethod
    def stated_noise(self) -> np.ndarray | None:
        """The standard deviation for each row of `ends`, or None unless the scenario states or simulates the noise."""

    @abstractmethod
    def _bounds(self) -> np.ndarray: ...
