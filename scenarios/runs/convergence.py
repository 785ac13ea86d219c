"""Decides whether, and at which sample, a run converged."""

from dataclasses import dataclass

import numpy as np

from nodes.observer import TAIL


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

    def first_to_stay(self, trajectory: Trajectory, began: float = 0.0) -> int | None:
        """The first sample from which all are good, in a stretch that `began` at that round.

        Every run ends near its own end, so settling counts only with a good part of the run still to come.
        """
        if not len(trajectory.rounds) or not (good := self.good(trajectory))[-1]:
            return None
        first = int(np.flatnonzero(~good).max(initial=-1)) + 1
        late = trajectory.rounds[first] - began > (1 - TAIL) * (trajectory.rounds[-1] - began) + 1e-9
        return None if late and self.target is None else first
