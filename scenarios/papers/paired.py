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
    """A statistic of some trials, such as a mean or a quantile, with its bootstrap interval.

    Statistics can be subtracted, divided, and multiplied by a number. Two that are combined see the same resamples
    of the trials, so their difference or ratio is paired.
    """

    trials: int
    of: Callable[[np.ndarray], np.ndarray]  # takes trial numbers along the last axis, and reduces that axis
    placed: float = 1.0  # the share of non-anchors that have an estimate

    @cached_property
    def value(self) -> float:
        """The statistic of all the trials."""
        return float(self.of(np.arange(self.trials)))

    @cached_property
    def estimate(self) -> Estimate:
        """The value with its percentile bootstrap interval. The bootstrap is seeded, so a report can be repeated."""
        if self.trials < FEWEST_FOR_MEDIAN:
            return Estimate(self.value, math.nan, math.nan)

        def finite_statistic(picks: np.ndarray, axis: int) -> np.ndarray:
            trial_numbers = np.moveaxis(picks, axis, -1).astype(int)
            return np.clip(self.of(trial_numbers), -_STAND_IN, _STAND_IN)

        with warnings.catch_warnings(action="ignore"):  # about resamples that are all alike
            bootstrap = stats.bootstrap(
                (np.arange(self.trials),),
                finite_statistic,
                n_resamples=RESAMPLES,
                batch=max(1, 10_000 // self.trials),
                vectorized=True,
                confidence_level=CONFIDENCE,
                method="percentile",
                rng=np.random.default_rng(0),
            )
        low, high = bootstrap.confidence_interval
        return Estimate(self.value, _restore_infinity(low), _restore_infinity(high))

    def __sub__(self, other: "Statistic") -> "Statistic":
        return self._combine(other, np.subtract, tie=0.0)

    def __truediv__(self, other: "Statistic") -> "Statistic":
        return self._combine(other, np.divide, tie=1.0)

    def __mul__(self, factor: float) -> "Statistic":
        return Statistic(self.trials, lambda picks: factor * self.of(picks), self.placed)

    def _combine(self, other: "Statistic", operation: np.ufunc, tie: float) -> "Statistic":
        if self.trials != other.trials:
            raise ValueError("Only statistics of the same trials can be paired.")

        def of(picks: np.ndarray) -> np.ndarray:
            left = self.of(picks)
            right = other.of(picks)
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.where(left == right, tie, operation(left, right))  # where both diverged, neither is ahead

        return Statistic(self.trials, of, min(self.placed, other.placed))


def _restore_infinity(value: float) -> float:
    if abs(value) > math.sqrt(_STAND_IN):
        return math.copysign(math.inf, value)
    return float(value)
