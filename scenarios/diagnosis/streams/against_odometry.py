"""Compares odometry with a path, which is either the true one or one that was fitted to the measurements."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.measurements.model import wrapped
from scenarios.diagnosis.streams.against_paths import Reference
from scenarios.diagnosis.streams.comparison import ALWAYS, Comparison, Period, in_period, typical_size
from scenarios.world.streams import HEADING, NOBODY, SIDEWAYS, SPEED, TIME, TURN, Streams, Values, X, Y

POINTS = 8  # of one leg
LEG_SECONDS = 5.0
LEG_METRES = 1.5  # at least, unless that takes over LONGEST_LEG_SECONDS
LONGEST_LEG_SECONDS = 25.0
MOST_LEGS = 60  # of all nodes together
LEAST_LEGS = 12  # of each node, if its path is long enough
MOST_ODOMETRY_ROWS = 20_000  # of all nodes together
HEADING_SIGMA = 0.05  # radians
# The share of a random walk's final variance that remains on average, once a leg is shifted and turned to fit.
DRIFT_SHARE = 1 / 4
BEND_SHARE = 1 / 150


@dataclass(frozen=True)
class _Legs:
    """Short stretches of one node's path. `times` has a row for each, and `rows` says where its residuals stand."""

    node: int
    times: np.ndarray
    rows: slice


class AgainstOdometry(Comparison):
    """Compares the shape of short legs of a path with dead reckoning, and the path's heading with that of the shape.

    Each point of a leg has three residuals: in x, in y, and in the heading.
    """

    def __init__(self, streams: Streams, reference: Reference, noise: list[float], period: Period = ALWAYS) -> None:
        nodes = sorted(streams.odometry.keys() & streams.paths.keys())
        most_rows = MOST_ODOMETRY_ROWS // max(len(nodes), 1)
        odometry = {node: _thinned(streams.odometry[node], most_rows) for node in nodes}
        self.sample = replace(streams, odometry=odometry, values=streams.values[:0])
        self.reference = reference
        self.names = ("odometry", "bearing" if reference.is_fitted else "heading")  # a fitted heading is of bearings
        self._legs = []
        count = 0
        for node in nodes:
            times = self._leg_times(node, period, max(MOST_LEGS // len(nodes), LEAST_LEGS))
            if len(times):
                self._legs.append(_Legs(node, times, slice(count, count + 3 * times.size)))
                count += 3 * times.size
        self.labels = Values.of(0.0, NOBODY, NOBODY, NOBODY, 0, np.full(count, np.nan))
        self.noise = np.ones(count)
        for legs in self._legs:
            self.labels.time[legs.rows] = np.tile(legs.times.ravel(), 3)
            self.labels.node[legs.rows] = legs.node
            self.labels.kind[legs.rows] = np.repeat([0, 0, 1], legs.times.size)
            self.noise[legs.rows] = self._noise_of(legs, *noise)

    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        residuals = np.full(len(self.labels), np.nan)
        for legs in self._legs:
            if legs.node not in streams.odometry:
                continue
            shape, headings = self._path_of(streams, legs)
            reckoned, reckoned_headings = _dead_reckoned(streams.odometry[legs.node], legs.times)
            reckoned -= reckoned.mean(axis=1, keepdims=True)
            rotation = np.angle((shape * reckoned.conjugate()).sum(axis=1, keepdims=True))
            misses = shape - reckoned * np.exp(1j * rotation)
            turns = wrapped(headings - reckoned_headings - rotation)
            residuals[legs.rows] = np.concatenate([misses.real, misses.imag, turns]).ravel()
        return residuals / self.noise

    def squares(self, residuals: np.ndarray) -> np.ndarray:
        squares = residuals**2
        for legs in self._legs:
            in_x_and_y = squares[legs.rows].reshape(3, -1)[:2]
            in_x_and_y[:] = in_x_and_y.mean(axis=0)
        return squares

    def _path_of(self, streams: Streams, legs: _Legs) -> tuple[np.ndarray, np.ndarray]:
        """Return each leg's points as complex numbers about its centre, and the headings there."""
        poses = self.reference.poses(streams, legs.node, legs.times.ravel())
        points = (poses[:, X] + 1j * poses[:, Y]).reshape(legs.times.shape)
        return points - points.mean(axis=1, keepdims=True), poses[:, HEADING].reshape(legs.times.shape)

    def _leg_times(self, node: int, period: Period, most: int) -> np.ndarray:
        """Return the times of the points of legs that overlap by half at most, and on which the path is known."""
        times = self.sample.paths[node][:, TIME]
        if not self.reference.is_fitted:
            steps = np.floor(times / (_leg_seconds(self.sample.paths[node]) / (POINTS - 1)))
            times = times[np.diff(steps, prepend=-np.inf) > 0]
        times = times[in_period(times, period)]
        if len(times) < POINTS:
            return np.zeros((0, POINTS))
        legs = np.lib.stride_tricks.sliding_window_view(times, POINTS)
        usual_duration = np.median(legs[:, -1] - legs[:, 0])
        legs = legs[np.diff(legs, axis=1).max(axis=1) < max(self.reference.gaps[node], usual_duration / 3)]
        stride = max(POINTS // 2, -(-len(legs) // most)) if len(legs) > LEAST_LEGS else 1
        return np.array(legs[(len(legs) - 1) % stride // 2 :: stride])

    def _noise_of(self, legs: _Legs, forward: float, sideways: float, turning: float) -> np.ndarray:
        """Return the deviations of the residuals, from the path's accuracy and the odometry's noise per √s."""
        shape, _ = self._path_of(self.sample, legs)
        seconds = legs.times[:, -1] - legs.times[:, 0]
        lengths = np.nan_to_num(np.abs(np.diff(shape, axis=1)).sum(axis=1))
        variances = self.reference.sigmas[legs.node] ** 2 + seconds * (
            DRIFT_SHARE * max(forward, sideways) ** 2 + BEND_SHARE * (turning * lengths) ** 2
        )
        extents = np.nan_to_num((np.abs(shape) ** 2).mean(axis=1))
        # A leg that is no longer than its noise has no direction to compare the heading with.
        heading_variances = HEADING_SIGMA**2 + DRIFT_SHARE * seconds * turning**2 + variances / (extents + 1e-12)
        heading_variances[extents < 9 * variances] = np.nan
        return np.sqrt(np.repeat(np.concatenate([variances, variances, heading_variances]), POINTS))


def _leg_seconds(path: np.ndarray) -> float:
    """Return how long a leg lasts. A slow robot needs longer for a leg to have a shape."""
    rows = path[np.diff(np.floor(path[:, TIME]), prepend=-np.inf) > 0]
    speed = typical_size(np.hypot(np.diff(rows[:, X]), np.diff(rows[:, Y])) / np.diff(rows[:, TIME]))
    longest = min(LONGEST_LEG_SECONDS, float(np.ptp(path[:, TIME])) / 6)
    return max(min(LEG_METRES / max(speed, 1e-9), longest), LEG_SECONDS)


def _dead_reckoned(odometry: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, as complex numbers, and the headings at these times. They are NaN outside the odometry."""
    stamps = odometry[:, TIME]
    seconds = np.diff(stamps)
    turns = odometry[:-1, TURN] * seconds
    headings = np.append(0.0, np.cumsum(turns))
    velocities = odometry[:-1, SPEED] + 1j * odometry[:-1, SIDEWAYS]
    chords = velocities * seconds * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (headings[:-1] + turns / 2))
    points = np.append(0.0, np.cumsum(chords))

    row = np.clip(stamps.searchsorted(times, side="right") - 1, 0, len(stamps) - 1)
    since_row = np.where((times >= stamps[0]) & (times <= stamps[-1]), times - stamps[row], np.nan)
    turn = odometry[row, TURN] * since_row
    velocity = odometry[row, SPEED] + 1j * odometry[row, SIDEWAYS]
    chord = velocity * since_row * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (headings[row] + turn / 2))
    return points[row] + chord, headings[row] + turn


def _thinned(odometry: np.ndarray, most_rows: int) -> np.ndarray:
    """Return at most so many rows, each with the mean speeds until the next."""
    stride = -(-len(odometry) // most_rows)
    if stride == 1:
        return odometry
    seconds = np.diff(odometry[:, TIME], append=odometry[-1, TIME])
    firsts = np.arange(0, len(odometry), stride)
    totals = np.add.reduceat(odometry[:, 1:] * seconds[:, None], firsts)
    means = totals / np.maximum(np.add.reduceat(seconds, firsts), 1e-9)[:, None]
    return np.column_stack([odometry[firsts, TIME], means])
