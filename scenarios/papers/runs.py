"""What a reproduction keeps of each run, and the papers' statistics of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.papers.paired import Statistic
from scenarios.papers.starts import started
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of
from scenarios.schema.scenario import Scenario
from scenarios.world.ranges import RangeInstance


@dataclass(frozen=True)
class Trial:
    """The errors of one run, in metres.

    A history has an entry for each sample. Under the `sync` and `sequential` schedules, that is one per round.
    """

    errors: np.ndarray  # of each non-anchor; infinite where it has no estimate
    rmse: float  # infinite if the run diverged, or left out a node that it could have localized
    reference_rmse: float
    rmse_history: np.ndarray  # infinite in the same cases
    step_history: np.ndarray  # how far the estimates moved; NaN where no node had two estimates to compare


def measure(scenario: Scenario, papers_start: bool = False) -> Trial:
    """Simulate one trial and return its errors. With `papers_start`, it uses Gholami et al.'s start values."""
    with one_thread():
        instance = instance_of(scenario)
        if papers_start:
            assert isinstance(instance, RangeInstance)
            instance = started(instance)
        outcome = outcome_of(scenario, instance)
        result = findings_of(scenario, outcome)
    errors = np.nan_to_num(outcome.static.errors(outcome.samples), nan=np.inf, posinf=np.inf)
    complete = np.isfinite(errors[:, instance.solvable]).all(axis=1) & instance.solvable.any()
    history = np.where(complete, np.array(result.history["rmse"], float), np.inf)
    steps = np.array(result.history["step"], float)
    reference = np.nan if result.reference_rmse is None else result.reference_rmse
    return Trial(
        errors=errors[-1, instance.estimating],
        rmse=float(history[-1]),
        reference_rmse=reference,
        rmse_history=history,
        step_history=steps,
    )


class Runs:
    """All trials of one setting, and their statistics. No trial is left out of a statistic.

    Each array holds the field of `Trial` with the same name, with the trials along its first axis. `placed` is the
    share of non-anchors that have an estimate.
    """

    def __init__(self, trials: Sequence[Trial]) -> None:
        self.errors = np.array([trial.errors for trial in trials])
        self.rmse = np.array([trial.rmse for trial in trials])
        self.reference_rmse = np.array([trial.reference_rmse for trial in trials])
        self.rmse_history = _padded([trial.rmse_history for trial in trials])
        self.step_history = _padded([trial.step_history for trial in trials])
        self.placed = float(np.isfinite(self.errors).mean())

    def mean(self, values: np.ndarray) -> Statistic:
        """Return the mean of `values`, which has one number for each trial."""
        return self._statistic(lambda picks: values[picks].mean(axis=-1))

    @property
    def mean_rmse(self) -> Statistic:
        """The mean of the trials' RMSEs, in metres."""
        return self.mean(self.rmse)

    @property
    def pooled_rmse(self) -> Statistic:
        """The RMSE over all nodes and trials at once, in metres. This is what a Cramér-Rao bound limits."""
        return self._statistic(lambda picks: np.sqrt(np.mean(self.rmse[picks] ** 2, axis=-1)))

    def quantile(self, share: float) -> Statistic:
        """Return the error in metres at which the CDF of all trials' node errors reaches `share`."""

        def of(picks: np.ndarray) -> np.ndarray:
            pooled = self.errors[picks].reshape(*picks.shape[:-1], -1)
            return np.quantile(pooled, share, axis=-1, method="inverted_cdf")

        return self._statistic(of)

    def within(self, error: float) -> Statistic:
        """Return the percentage of nodes whose error is at most `error` metres."""
        return self.mean(100 * (self.errors <= error).mean(axis=1))

    def _statistic(self, of: Callable[[np.ndarray], np.ndarray]) -> Statistic:
        return Statistic(len(self.rmse), of, self.placed)


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Pad histories to equal length. A run ends early only by diverging, so its error is infinite from then on."""
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row)), constant_values=np.inf) for row in rows])
