"""Odometry as a running node has it: up to the present, and no further."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nodes.measurements.odometry import TIME, Odometry, Step
from nodes.measurements.state import StateLayout

ROUNDING = 1e-9  # seconds, by which the time of a measurement may be ahead of the clock


@dataclass(frozen=True)
class Odometer:
    """A view of `Odometry` that hides the future. A step into the future ends at the present."""

    layout: StateLayout
    size: int
    noise: np.ndarray
    step: Callable[[np.ndarray, float, float], Step]
    _read_rows: Callable[[], np.ndarray]

    @classmethod
    def reading(cls, whole: Odometry, clock: Callable[[], float]) -> "Odometer":
        """Return an odometer that reveals the `whole` run's odometry as the node's `clock` advances."""

        def step(state: np.ndarray, start: float, stop: float) -> Step:
            present = clock() + ROUNDING
            return whole.step(state, min(start, present), min(stop, present))

        def read_rows() -> np.ndarray:
            return whole.rows[whole.rows[:, TIME] <= clock() + ROUNDING]

        return cls(whole.layout, whole.size, whole.noise, step, read_rows)

    @property
    def rows(self) -> np.ndarray:
        """The rows of odometry that have been measured so far."""
        return self._read_rows()
