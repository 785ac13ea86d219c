"""A problem whose measurements are made once, so that they can be fitted, and the fit's error be bounded."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from scenarios.world.instance import Instance

OUTLYING = 3.0  # standard deviations
NORMAL_MEDIAN = 0.6745  # of the size of a standard normal draw
EXACT = 1e-5  # of a typical measurement


class StaticInstance(Instance):
    """Adds the centralized reference and the Cramér-Rao bound."""

    unit: ClassVar[str] = "m"  # of its residuals

    @cached_property
    def free(self) -> np.ndarray:
        """The coordinates that a centralized estimator solves for."""
        free = np.repeat(self.solvable[:, None], self.layout.dimensions, axis=1)
        free[:, 2:] &= not self.known_heights
        return free

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """For one set of estimates or a stack of them; NaN where the estimate or the truth is absent."""
        return np.where(self.scored, np.linalg.norm(estimates - self.truth_beside(estimates), axis=-1), np.nan)

    def rmse(self, estimates: np.ndarray) -> np.ndarray:
        """Over the scored nodes that have an estimate; NaN where none has."""
        squares = self.errors(estimates) ** 2
        count = (~np.isnan(squares)).sum(axis=-1)
        return np.sqrt(np.nansum(squares, axis=-1) / np.where(count, count, np.nan))

    def without(self, gone: np.ndarray) -> Self:
        """As it would be had these nodes measured nothing, and nothing been measured of them."""
        return self._keeping(~gone[self.pairs].any(axis=1), gone) if gone.any() else self

    def without_pairs(self, dead: np.ndarray) -> Self:
        return self._keeping(~dead, np.zeros(len(self.layout.ids), bool))

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(self, pairs=self.pairs[pairs], lengths=self.lengths[pairs])

    def placed(self, estimates: np.ndarray) -> np.ndarray:
        """The share of all the nodes that are meant to reach an estimate which have one, cut off or not."""
        return (~np.isnan(estimates[..., self.estimating, 0])).mean(axis=-1)

    def misfit(self, estimates: np.ndarray) -> float | None:
        """The RMS of the residuals that these estimates leave."""
        residuals = self.residuals(estimates)
        return None if np.isnan(residuals).all() else float(np.sqrt(np.nanmean(residuals**2)))

    def spread(self, estimates: np.ndarray) -> float | None:
        """How far the nodes disagree, where they all estimate one point."""
        return None

    @cached_property
    def reference_rmse(self) -> float | None:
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
        """The same, discounting each measurement that is off by more than three standard deviations."""
        return self.fit_from(self.truth_as_start, OUTLYING * self.noise_at(self.truth_as_start))

    @cached_property
    def robust_rmse(self) -> float | None:
        return float(self.rmse(self.robust_reference)) if self.has_truth else None

    @property
    def truth_as_start(self) -> np.ndarray:
        return self.at_known_heights(self.goal)

    def noise_at(self, fit: np.ndarray) -> np.ndarray:
        """Each measurement's standard deviation: as stated, or else as most residuals of `fit` have it."""
        if (stated := self.stated_noise) is not None:
            return stated
        sizes = np.abs(self.residuals(fit))
        return np.full(len(sizes), max(float(np.nanmedian(sizes)) / NORMAL_MEDIAN, self.least_noise))

    @property
    def least_noise(self) -> float:
        """Stands in for a noise of 0."""
        return EXACT * self.scale

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each node's Cramér-Rao bound in metres: infinite where nothing fixes it, NaN where unknown."""
        if not self.has_truth:
            return np.full(len(self.layout.ids), np.nan)
        bounds = np.where(self.solvable, self._bounds(), np.nan)
        return np.where(bounds < 1e-9 * self.scale, 0.0, bounds)  # what is left of noise-free readings

    def common_briefing(self, node: int, seed: int) -> dict[str, Any]:
        layout, start = self.layout, self.starts[node]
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
        """What a centralized solver is handed."""

    @abstractmethod
    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        """The nearest least-squares fit, with each measurement's residual capped at its cutoff."""

    @property
    @abstractmethod
    def ends(self) -> np.ndarray:
        """The two nodes of each measurement that bears on a solvable node."""

    @abstractmethod
    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        """What the estimates predict of those, less what was measured; NaN where a node has no estimate."""

    @property
    @abstractmethod
    def stated_noise(self) -> np.ndarray | None:
        """Their standard deviations, where the scenario gives or simulates them."""

    @abstractmethod
    def _bounds(self) -> np.ndarray: ...
