"""What an observer outside the network notes of the beliefs that the nodes hold."""

import math
from dataclasses import dataclass, field

import numpy as np

from nodes.measurements.model import wrapped
from nodes.observer import Record
from nodes.protocol import ProtocolError
from nodes.tracker import Belief
from scenarios.world.tracks import TrackInstance

INTERVAL, FEWEST, MOST, MOST_POINTS = 0.25, 100, 2_000, 1_000_000  # seconds between samples, and how many are taken
GOLDEN = (math.sqrt(5) - 1) / 2


def sample_times(instance: TrackInstance) -> np.ndarray:
    """One in each stretch, at no fixed place in it, or they might always fall just after a fix."""
    count = int(np.clip(instance.duration / INTERVAL, FEWEST, min(MOST, MOST_POINTS // len(instance.dynamics))))
    return instance.duration / count * (np.arange(count) + np.arange(1, count + 1) * GOLDEN % 1)


class Beliefs:
    """A row for each sample, and a column for each node that moves; NaN where it held none."""

    def __init__(self, times: np.ndarray, count: int) -> None:
        self.times = times
        self.poses = np.full((len(times), count, 3), np.nan)
        self.covariances = np.full((len(times), count, 3, 3), np.nan)
        self.ages = np.full((len(times), count), np.nan)
        self.diverged = False

    def note(self, sample: int, column: int, belief: Belief | None, size: int, now: float) -> None:
        """Of the state, the first `size` numbers are a pose. `now` is by the node's clock."""
        if belief is None:
            return
        state = np.asarray(belief.state, float)
        if state.ndim != 1 or len(state) < 2:
            raise ProtocolError("its belief's state must be a flat array that begins with x and y.")
        size = size if len(state) == size else 2
        self.poses[sample, column, :size] = state[:size]
        self.diverged |= not math.isfinite(state[0] + state[1])
        if belief.covariance is not None:
            self.covariances[sample, column, :size, :size] = belief.covariance[:size, :size]
        if belief.fixed_at is not None:
            self.ages[sample, column] = now - belief.fixed_at

    def nees(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each squared error in units of its covariance, and how many numbers it is over: with the heading, 3."""
        errors = self.poses - truth
        errors[..., 2] = wrapped(errors[..., 2])
        judged = ~np.isnan(errors + np.diagonal(self.covariances, axis1=-2, axis2=-1))
        spread = np.where(judged[..., None] & judged[..., None, :], self.covariances, np.eye(3)) + 1e-18 * np.eye(3)
        errors = np.where(judged, errors, 0.0)
        squares = (errors * np.linalg.solve(spread, errors[..., None])[..., 0]).sum(axis=-1)
        return np.where(judged[..., 0], squares, np.nan), judged.sum(axis=-1)


@dataclass(kw_only=True)
class TrackRecord(Record):
    """Its costs have one more entry than there are samples: that of the whole run."""

    beliefs: Beliefs
    reference: Beliefs | None = None
    met: list[list[tuple[int, int]]] = field(default_factory=list)  # who read whom since the sample before
    readings: int = 0
