"""A paper's statistic as a function of the trials, so that one bootstrap serves means, pooled CDFs and differences."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from scenarios.studies.statistics import CONFIDENCE, FEWEST_FOR_MEDIAN, Estimate

RESAMPLES = 2_000
_STAND_IN = 1e100  # for infinity, which cannot be interpolated


@dataclass(frozen=True)
class Statistic:
    """Two that are combined see the same resample of the trials, which is what pairs them."""

    trials: int
    of: Callable[[np.ndarray], np.ndarray]  # takes trial numbers along the last axis, and reduces that axis
    placed: float = 1.0  # the share of non-anchors that have an estimate

    @cached_property
    def value(self) -> float:
        return float(self.of(np.arange(self.trials)))

    @cached_property
    def estimate(self) -> Estimate:
        """With a percentile bootstrap interval, seeded so that a report can be repeated."""
        if self.trials < FEWEST_FOR_MEDIAN:
            return Estimate(self.value, math.nan, math.nan)

        def finite(picks: np.ndarray, axis: int) -> np.ndarray:
            return np.clip(self.of(np.moveaxis(picks, axis, -1).astype(int)), -_STAND_IN, _STAND_IN)

        with warnings.catch_warnings(action="ignore"):  # about resamples that are all alike
            ends = stats.bootstrap(
                (np.arange(self.trials),), finite, n_resamples=RESAMPLES, batch=max(1, 10_000 // self.trials),
                vectorized=True, confidence_level=CONFIDENCE, method="percentile", rng=np.random.default_rng(0),
            ).confidence_interval  # fmt: skip
        low, high = (math.copysign(math.inf, end) if abs(end) > math.sqrt(_STAND_IN) else float(end) for end in ends)
        return Estimate(self.value, low, high)

    def __sub__(self, other: "Statistic") -> "Statistic":
        return self._with(other, np.subtract, tie=0.0)

    def __truediv__(self, other: "Statistic") -> "Statistic":
        return self._with(other, np.divide, tie=1.0)

    def __mul__(self, factor: float) -> "Statistic":
        return Statistic(self.trials, lambda picks: factor * self.of(picks), self.placed)

    def _with(self, other: "Statistic", operation: np.ufunc, tie: float) -> "Statistic":
        if self.trials != other.trials:
            raise ValueError("Only statistics of the same trials can be paired.")

        def of(picks: np.ndarray) -> np.ndarray:
            ours, theirs = self.of(picks), other.of(picks)
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.where(ours == theirs, tie, operation(ours, theirs))  # where both diverged, neither is ahead

        return Statistic(self.trials, of, min(self.placed, other.placed))
