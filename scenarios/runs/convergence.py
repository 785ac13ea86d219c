"""Decides whether, and at which sample, a run converged."""

from dataclasses import dataclass

import numpy as np

TAIL = 0.2  # the last share of a run, which must show that the run has settled
EXTRAPOLATION = 2  # a rising error is extrapolated by this many times the length of the run


@dataclass(frozen=True)
class Trajectory:
    """The progress of a run. Each array has one entry per sample."""

    rounds: np.ndarray
    rmse: np.ndarray  # in metres
    complete: np.ndarray  # whether every node that could have an estimate had one
    estimates: np.ndarray  # of the nodes that are judged; NaN while one is down

    def __getitem__(self, samples: slice) -> "Trajectory":
        return Trajectory(self.rounds[samples], self.rmse[samples], self.complete[samples], self.estimates[samples])


@dataclass(frozen=True)
class Criterion:
    """The condition under which a run counts as converged.

    Attributes:
        target: The RMSE in metres that must be reached and kept, or None.
        tolerance: Without a target, the distance in metres within which each estimate must stay of its last value.
    """

    target: float | None
    tolerance: float

    def is_met(self, trajectory: Trajectory) -> np.ndarray:
        """Tell for each sample whether it meets the criterion."""
        if self.target is not None:
            return trajectory.complete & (trajectory.rmse <= self.target)
        distances = np.linalg.norm(trajectory.estimates - trajectory.estimates[-1], axis=-1)
        return trajectory.complete & ~(distances > self.tolerance).any(axis=1)

    def why_held_briefly(self, trajectory: Trajectory, reached: int) -> str | None:
        """Say why a target that is met from the sample `reached` to the end may not be kept in a longer run.

        Returns:
            A phrase for the warning, or None if there is no such reason.
        """
        rounds = trajectory.rounds
        last_round = rounds[-1]
        if self.target is None or not last_round:
            return None
        rounds_held = last_round - rounds[reached]
        if rounds_held < TAIL * last_round:
            return f"for the last {rounds_held:.0f} of {last_round:.0f} rounds"
        in_tail = rounds >= (1 - TAIL) * last_round
        if np.ptp(rounds[in_tail]) and in_tail.sum() > 2:
            tail_rmse = trajectory.rmse[in_tail]
            (slope, _), covariance = np.polyfit(rounds[in_tail], tail_rmse, 1, cov=True)
            least_slope = slope - 2 * np.sqrt(covariance[0, 0])  # two standard errors below the estimate
            rise = least_slope * EXTRAPOLATION * last_round
            if tail_rmse.mean() + rise > self.target:
                return "with the RMSE rising toward it"
        return None

    def last_met(self, trajectory: Trajectory) -> float | None:
        """Return the last round in which the criterion was met, or None if it never was."""
        samples = np.flatnonzero(self.is_met(trajectory))
        return float(trajectory.rounds[samples[-1]]) if len(samples) else None

    def first_to_stay(self, trajectory: Trajectory, began: float = 0.0) -> int | None:
        """Return the first sample from which the criterion is met to the end, or None if there is none.

        The last estimates of any run are near its final ones. Without a target, settling therefore counts only if
        it comes before the tail of the run.

        Args:
            trajectory: A run, or a stretch of one.
            began: The round in which that stretch began.
        """
        if not len(trajectory.rounds):
            return None
        is_met = self.is_met(trajectory)
        if not is_met[-1]:
            return None
        last_failure = int(np.flatnonzero(~is_met).max(initial=-1))
        first = last_failure + 1
        in_tail = trajectory.rounds[first] - began > (1 - TAIL) * (trajectory.rounds[-1] - began) + 1e-9
        if in_tail and self.target is None:
            return None
        return first
