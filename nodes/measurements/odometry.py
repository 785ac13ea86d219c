"""What a node knows of its own motion: its odometry or, without that, only that it does not change speed at once."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from netsim.compiling import compiled
from nodes.measurements.model import wrapped
from nodes.measurements.state import POSITION_AND_HEADING, POSITION_AND_VELOCITY, StateLayout

# A state, its slope in the state that it came from, and the covariance that the way adds.
Step: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
TIME, FORWARD, SIDEWAYS, TURN = range(4)


@dataclass(frozen=True)
class Coasting:
    """The state is x, y and their rates."""

    layout: ClassVar[StateLayout] = POSITION_AND_VELOCITY
    size: ClassVar[int] = layout.size
    acceleration: float  # m/s for each √s

    def step(self, state: np.ndarray, start: float, stop: float) -> Step:
        return _coasted(state, stop - start, self.acceleration**2)


@dataclass(frozen=True)
class Odometry:
    """The state is x, y and the heading. Each row holds speeds, which are in force until the next."""

    layout: ClassVar[StateLayout] = POSITION_AND_HEADING
    size: ClassVar[int] = layout.size
    rows: np.ndarray
    noise: np.ndarray  # forward, sideways and in the heading, for each √s

    def step(self, state: np.ndarray, start: float, stop: float) -> Step:
        """Back in time too, for a reading that comes late."""
        return _driven(state, self.rows, self.noise, start, stop)

    def on_clock(self, origin: float, rate: float) -> "Odometry":
        return replace(self, rows=(self.rows - [origin, 0, 0, 0]) * [rate, 1 / rate, 1 / rate, 1 / rate])


Dynamics: TypeAlias = Coasting | Odometry


def driven_along(
    times: np.ndarray, places: np.ndarray, noise: np.ndarray, rng: np.random.Generator
) -> tuple[Odometry, np.ndarray]:
    """Of a node that turns on the spot at each of these times, and then goes straight. With its true headings."""
    step, moves = times[1] - times[0], np.diff(places, axis=0, append=places[-1:])
    lengths, moment = np.linalg.norm(moves, axis=1), 1e-4 * step
    latest = np.maximum.accumulate(np.where(lengths > 0, np.arange(len(times)), 0))  # at rest it keeps its heading
    headings, errors = np.arctan2(*moves[latest].T[::-1]), rng.normal(0, noise * math.sqrt(step), (len(times), 3))
    rows = np.zeros((len(times), 2, 4))
    rows[:, :, TIME] = times[:, None] - [moment, 0]
    rows[1:, 0, TURN] = (wrapped(np.diff(headings)) + errors[1:, 2]) / moment
    rows[:, 1, FORWARD], rows[:, 1, SIDEWAYS] = (
        (lengths + errors[:, 0]) / (step - moment),
        errors[:, 1] / (step - moment),
    )
    return Odometry(rows.reshape(-1, 4), noise), headings


@compiled
def _coasted(state: np.ndarray, seconds: float, power: float) -> Step:
    moved, slope, added, span = state.copy(), np.eye(4), np.zeros((4, 4)), abs(seconds)
    for k in range(2):
        moved[k] += seconds * state[k + 2]
        slope[k, k + 2] = seconds
        added[k, k], added[k + 2, k + 2] = power * span**3 / 3, power * span
        added[k, k + 2] = added[k + 2, k] = power * seconds * span / 2
    return moved, slope, added


@compiled
def _driven(state: np.ndarray, rows: np.ndarray, noise: np.ndarray, start: float, stop: float) -> Step:
    moved, added, forwards, now = state.copy(), np.zeros((3, 3)), stop >= start, start
    row = np.searchsorted(rows[:, TIME], start, side="right") - 1
    while now != stop:
        if forwards:
            until = min(stop, rows[row + 1, TIME]) if row + 1 < len(rows) else stop
        else:
            until = max(stop, rows[row, TIME]) if row >= 0 else stop
        speeds = rows[row] if row >= 0 else np.zeros(4)  # it stands until its first row
        turn = speeds[TURN] * (until - now)
        chord = (until - now) * (math.sin(turn / 2) / (turn / 2) if turn else 1.0)
        cos, sin, span = math.cos(moved[2] + turn / 2), math.sin(moved[2] + turn / 2), abs(until - now)
        dx, dy = (
            chord * (speeds[FORWARD] * cos - speeds[SIDEWAYS] * sin),
            chord * (speeds[FORWARD] * sin + speeds[SIDEWAYS] * cos),
        )
        moved[0], moved[1], moved[2] = moved[0] + dx, moved[1] + dy, moved[2] + turn
        for k in range(3):
            added[0, k], added[1, k] = added[0, k] - dy * added[2, k], added[1, k] + dx * added[2, k]
        for k in range(3):
            added[k, 0], added[k, 1] = added[k, 0] - dy * added[k, 2], added[k, 1] + dx * added[k, 2]
        along, across = span * noise[0] ** 2, span * noise[1] ** 2
        added[0, 0] += along * cos**2 + across * sin**2
        added[1, 1] += along * sin**2 + across * cos**2
        added[0, 1] = added[1, 0] = added[0, 1] + (along - across) * cos * sin
        added[2, 2] += span * noise[2] ** 2
        now, row = until, row + (1 if forwards else -1)
    slope = np.eye(3)
    slope[0, 2], slope[1, 2] = state[1] - moved[1], moved[0] - state[0]
    return moved, slope, added
