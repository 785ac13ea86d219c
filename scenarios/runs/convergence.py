"""Decides whether, and at which sample, a run converged."""

from dataclasses import dataclass

import numpy as np

TAIL = 0.2  # the share of a run that must show it to have settled
LONGER = 2  # how many runs' lengths ahead a rising error is followed


@dataclass(frozen=True)
class Trajectory:
    """One entry a sample."""

    rounds: np.ndarray
    rmse: np.ndarray
    complete: np.ndarray  # whether every node that could have an estimate had one
    estimates: np.ndarray  # of the nodes that are judged; NaN while one is down

    def __getitem__(self, samples: slice) -> "Trajectory":
        return Trajectory(self.rounds[samples], self.rmse[samples], self.complete[samples], self.estimates[samples])


@dataclass(frozen=True)
class Criterion:
    target: float | None
    tolerance: float  # decides where there is no target

    def good(self, trajectory: Trajectory) -> np.ndarray:
        if self.target is not None:
            return trajectory.complete & (trajectory.rmse <= self.target)
        distances = np.linalg.norm(trajectory.estimates - trajectory.estimates[-1], axis=-1)
        return trajectory.complete & ~(distances > self.tolerance).any(axis=1)

    def fleeting(self, trajectory: Trajectory, reached: int) -> str | None:
        """Why a target that is met from the sample `reached` to the end may not be kept, if there is a reason."""
        rounds, rmse = trajectory.rounds, trajectory.rmse
        if self.target is None or not rounds[-1]:
            return None
        if (held := rounds[-1] - rounds[reached]) < TAIL * rounds[-1]:
            return f"for the last {held:.0f} of {rounds[-1]:.0f} rounds"
        tail = rounds >= (1 - TAIL) * rounds[-1]
        if np.ptp(rounds[tail]) and tail.sum() > 2:
            (slope, _), covariance = np.polyfit(rounds[tail], rmse[tail], 1, cov=True)
            rise = (slope - 2 * np.sqrt(covariance[0, 0])) * LONGER * rounds[-1]
            if rmse[tail].mean() + rise > self.target:
                return "with the RMSE rising toward it"
        return None

    def last_met(self, trajectory: Trajectory) -> float | None:
        """The last round in which the target was met."""
        met = np.flatnonzero(self.good(trajectory))
        return float(trajectory.rounds[met[-1]]) if len(met) else None

    def first_to_stay(self, trajectory: Trajectory, began: float = 0.0) -> int | None:
        """The first sample from which all are good, in a stretch that `began` at that round.

        Every run ends near its own end, so settling counts only with a good part of the run still to come.
        """
        if not len(trajectory.rounds) or not (good := self.good(trajectory))[-1]:
            return None
        first = int(np.flatnonzero(~good).max(initial=-1)) + 1
        late = trajectory.rounds[first] - began > (1 - TAIL) * (trajectory.rounds[-1] - began) + 1e-9
        return None if late and self.target is None else first
