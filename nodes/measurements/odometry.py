"""A node's model of its own motion, which a filter uses in its prediction step.

A node with odometry integrates the speeds that it measured. A node without assumes a nearly constant velocity.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from netsim.compiling import compiled, kernel
from nodes.measurements.model import wrapped
from nodes.measurements.state import (
    POSITION_AND_HEADING,
    POSITION_AND_HEADING_3D,
    POSITION_AND_VELOCITY,
    POSITION_AND_VELOCITY_3D,
    StateLayout,
)

# The result of a prediction step: the new state, its Jacobian with respect to the old state, and the covariance of
# the process noise. It is a plain tuple, because compiled code returns it at every update of a filter.
Step: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]

# The columns of Odometry.rows, in s, m/s, m/s and rad/s.
TIME, FORWARD, SIDEWAYS, TURN = range(4)
# The entries of the state that odometry moves.
X, Y, HEADING = range(3)
# Where the height changes, the entries of the state that odometry moves, and those of the height and its rate.
IN_PLANE = np.array([0, 1, 3])
VERTICAL = np.array([2, 4])
TURN_SHARE = 1e-4  # of a time step, which a simulated node spends on turning


@dataclass(frozen=True)
class Coasting:
    """The constant-velocity model, with white-noise acceleration. The state is the position and the velocity.

    Attributes:
        acceleration: The standard deviation of the change of velocity over one second, in m/s per √s.
        dimensions: 2 where the node keeps a known height, and 3 where the height changes and is estimated.
    """

    acceleration: float
    dimensions: int = 2

    @property
    def layout(self) -> StateLayout:
        """Where each quantity stands in the state."""
        return POSITION_AND_VELOCITY if self.dimensions == 2 else POSITION_AND_VELOCITY_3D

    @property
    def size(self) -> int:
        """The number of entries in the state."""
        return 2 * self.dimensions

    def step(self, state: np.ndarray, start: float, stop: float) -> Step:
        """Predict the state at time `stop` from the `state` at time `start`. Times are in seconds.

        Returns:
            The new state, its Jacobian with respect to `state`, and the covariance of the process noise.
        """
        return _coasted(state, stop - start, self.acceleration**2)


@dataclass(frozen=True)
class Odometry:
    """Dead reckoning in the plane from measured speeds. The state is x, y and the heading.

    Odometry does not measure a change of height. Where the height changes, it follows the constant-velocity model, and
    the state is x, y, z, the heading and the rate of climb.

    Attributes:
        rows: The measurements in order of time. The columns are the time in seconds, the forward and the sideways speed
            in m/s, and the turn rate in rad/s. A row holds until the next. Before the first, the node is at rest.
        noise: The standard deviations of the forward and the sideways error in m/√s, and of the heading's in rad/√s.
        vertical_acceleration: As `Coasting.acceleration`, for the height. It is None where the height is known.
    """

    rows: np.ndarray
    noise: np.ndarray
    vertical_acceleration: float | None = None

    @property
    def layout(self) -> StateLayout:
        """Where each quantity stands in the state."""
        return POSITION_AND_HEADING if self.vertical_acceleration is None else POSITION_AND_HEADING_3D

    @property
    def size(self) -> int:
        """The number of entries in the state."""
        return self.layout.size

    def step(self, state: np.ndarray, start: float, stop: float) -> Step:
        """Predict the state at time `stop` from the `state` at time `start`. Times are in seconds.

        `stop` may be before `start`, which a filter needs for a measurement that arrives late.

        Returns:
            The new state, its Jacobian with respect to `state`, and the covariance of the process noise.
        """
        if self.vertical_acceleration is None:
            return _driven(state, self.rows, self.noise, start, stop)
        in_plane = _driven(state[IN_PLANE], self.rows, self.noise, start, stop)
        vertical = _coasted(state[VERTICAL], stop - start, self.vertical_acceleration**2)
        return _joined(in_plane, vertical)

    def on_clock(self, origin: float, rate: float) -> "Odometry":
        """Return this odometry as timed by a clock that starts at `origin` and runs at `rate` times the true speed."""
        shifted = self.rows - [origin, 0, 0, 0]
        return replace(self, rows=shifted * [rate, 1 / rate, 1 / rate, 1 / rate])


Dynamics: TypeAlias = Coasting | Odometry


def driven_along(
    times: np.ndarray, places: np.ndarray, noise: np.ndarray, rng: np.random.Generator
) -> tuple[Odometry, np.ndarray]:
    """Simulate the odometry of a node that turns on the spot just before each time, and then drives straight.

    Args:
        times: Evenly spaced times, in seconds.
        places: The node's true x and y at each time, in metres.
        noise: The noise of the odometry, as in `Odometry.noise`.
        rng: The source of the errors.

    Returns:
        The noisy odometry, and the true heading at each time in radians.
    """
    step = times[1] - times[0]
    turn_time = TURN_SHARE * step
    drive_time = step - turn_time

    moves = np.diff(places, axis=0, append=places[-1:])
    distances = np.linalg.norm(moves, axis=1)
    # A node at rest keeps the heading of its latest move.
    latest_move = np.maximum.accumulate(np.where(distances > 0, np.arange(len(times)), 0))
    directions = moves[latest_move]
    headings = np.arctan2(directions[:, Y], directions[:, X])

    errors = rng.normal(0, noise * math.sqrt(step), (len(times), 3))
    forward_errors, sideways_errors, heading_errors = errors.T

    turning = np.zeros((len(times), 4))
    turning[:, TIME] = times - turn_time
    turning[1:, TURN] = (wrapped(np.diff(headings)) + heading_errors[1:]) / turn_time

    driving = np.zeros((len(times), 4))
    driving[:, TIME] = times
    driving[:, FORWARD] = (distances + forward_errors) / drive_time
    driving[:, SIDEWAYS] = sideways_errors / drive_time

    alternating_rows = np.stack([turning, driving], axis=1).reshape(-1, 4)
    return Odometry(alternating_rows, noise), headings


def _joined(in_plane: Step, vertical: Step) -> Step:
    """Join the steps of the two independent parts of a state that has a heading and a height."""
    size = POSITION_AND_HEADING_3D.size
    state = np.empty(size)
    jacobian = np.zeros((size, size))
    covariance = np.zeros((size, size))
    for entries, part in ((IN_PLANE, in_plane), (VERTICAL, vertical)):
        block = (entries[:, None], entries)
        state[entries], jacobian[block], covariance[block] = part
    return state, jacobian, covariance


@compiled
def _coasted(state: np.ndarray, seconds: float, spectral_density: float) -> Step:
    """Predict at constant velocity. `seconds` may be negative, and the acceleration's density is in m²/s³."""
    predicted = state.copy()
    size = len(state)
    dimensions = size // 2
    jacobian = np.eye(size)
    covariance = np.zeros((size, size))
    duration = abs(seconds)
    for position in range(dimensions):
        velocity = position + dimensions
        predicted[position] += seconds * state[velocity]
        jacobian[position, velocity] = seconds
        covariance[position, position] = spectral_density * duration**3 / 3
        covariance[velocity, velocity] = spectral_density * duration
        covariance[position, velocity] = spectral_density * seconds * duration / 2
        covariance[velocity, position] = covariance[position, velocity]
    return predicted, jacobian, covariance


@compiled
def _driven(state: np.ndarray, rows: np.ndarray, noise: np.ndarray, start: float, stop: float) -> Step:
    """Integrate the odometry from `start` to `stop`, one row at a time."""
    pose = state.copy()
    covariance = np.zeros((3, 3))
    forwards = stop >= start
    now = start
    row = _last_row_until(rows, start)
    while now != stop:
        until = stop
        if forwards and row + 1 < len(rows):
            until = min(stop, rows[row + 1, TIME])
        elif not forwards and row >= 0:
            until = max(stop, rows[row, TIME])
        speeds = rows[row] if row >= 0 else np.zeros(4)  # the node is at rest before its first row
        _drive_arc(pose, covariance, speeds, noise, until - now)
        now = until
        row += 1 if forwards else -1

    # An error in the first heading swings the whole displacement about the starting point.
    jacobian = np.eye(3)
    jacobian[X, HEADING] = state[Y] - pose[Y]
    jacobian[Y, HEADING] = pose[X] - state[X]
    return pose, jacobian, covariance


@kernel
def _last_row_until(rows: np.ndarray, time: float) -> int:
    """Return the last row that is not after `time`, or −1. This compiles far sooner than `np.searchsorted` does."""
    low = 0
    high = len(rows)
    while low < high:
        middle = (low + high) // 2
        if rows[middle, TIME] <= time:
            low = middle + 1
        else:
            high = middle
    return low - 1


@kernel
def _drive_arc(pose: np.ndarray, covariance: np.ndarray, speeds: np.ndarray, noise: np.ndarray, seconds: float) -> None:
    """Move `pose` along a circular arc at constant speeds, and update its `covariance`. Both change in place."""
    turn = speeds[TURN] * seconds
    # The arc's chord points along the heading at half time, and is shorter than the arc.
    chord_ratio = math.sin(turn / 2) / (turn / 2) if turn else 1.0
    chord_time = seconds * chord_ratio
    cos = math.cos(pose[HEADING] + turn / 2)
    sin = math.sin(pose[HEADING] + turn / 2)
    dx = chord_time * (speeds[FORWARD] * cos - speeds[SIDEWAYS] * sin)
    dy = chord_time * (speeds[FORWARD] * sin + speeds[SIDEWAYS] * cos)
    pose[X] += dx
    pose[Y] += dy
    pose[HEADING] += turn

    # Propagate the covariance P to F·P·Fᵀ, where F is the identity with −dy and dx in the heading's column.
    for column in range(3):
        covariance[X, column] -= dy * covariance[HEADING, column]
        covariance[Y, column] += dx * covariance[HEADING, column]
    for row in range(3):
        covariance[row, X] -= dy * covariance[row, HEADING]
        covariance[row, Y] += dx * covariance[row, HEADING]

    # Add this arc's noise, rotated from the node's axes into the world's.
    duration = abs(seconds)
    forward_variance = duration * noise[0] ** 2
    sideways_variance = duration * noise[1] ** 2
    heading_variance = duration * noise[2] ** 2
    covariance[X, X] += forward_variance * cos**2 + sideways_variance * sin**2
    covariance[Y, Y] += forward_variance * sin**2 + sideways_variance * cos**2
    covariance[X, Y] += (forward_variance - sideways_variance) * cos * sin
    covariance[Y, X] = covariance[X, Y]
    covariance[HEADING, HEADING] += heading_variance
