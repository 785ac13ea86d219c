"""Compares measurements with known paths, and with their own past."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.diagnosis.streams.comparison import ALWAYS, Comparison, Period, in_period, typical_size
from scenarios.diagnosis.streams.models import Noise, in_order_of_kind
from scenarios.world.streams import HEADING, TIME, Streams, Values, X, Y, Z, kinks_of, poses_at

SAMPLE_SIZE = 1000  # values
SAMPLE_PER_NODE = 60  # values, where there are many nodes
LARGEST_SAMPLE = 5000
MOST_PATH_ROWS = 20_000  # of all nodes together
PATH_SIGMA = 0.02  # metres; even motion capture is rarely better, as it does not see the antenna itself
ACCELERATION = 1.0  # m/s²; it bends a path between two of its rows
GAP = 4.0  # times a path's usual interval, across which it counts as unknown
JUMP_SIGMAS = 4.0
JUMP_ROUNDS = 3  # of measurements, which are compared on each side of a jump


@dataclass(frozen=True)
class Reference:
    """How far the paths in some streams can be trusted.

    Attributes:
        sigmas: By node, the standard deviation of a coordinate of its path, in metres.
        gaps: By node, the longest time between two rows across which its path is interpolated, in seconds.
        is_fitted: Whether the paths were fitted to the measurements, and are no true paths.
    """

    sigmas: dict[int, float]
    gaps: dict[int, float]
    is_fitted: bool = False

    def poses(self, streams: Streams, node: int, times: np.ndarray) -> np.ndarray:
        """Return rows of a node's path at these times, with NaN where it is unknown."""
        path = streams.paths.get(node, np.zeros((0, Z + 1)))
        return poses_at(path, times, self.gaps.get(node, max(self.gaps.values(), default=0.0)))


def true_reference(streams: Streams) -> tuple[Streams, Reference]:
    """Return the streams with their true paths thinned to a bounded size, and the accuracy of those paths."""
    paths = {}
    sigmas = {}
    gaps = {}
    for node, path in streams.paths.items():
        stride = -(-len(path) * len(streams.paths) // MOST_PATH_ROWS)
        paths[node] = path[::stride]
        interval = typical_size(np.diff(paths[node][:, TIME]))
        sigmas[node] = float(np.hypot(PATH_SIGMA, bend_in(interval)))
        gaps[node] = max(GAP * interval, 0.5)
    return replace(streams, paths=paths), Reference(sigmas, gaps)


def bend_in(seconds: float) -> float:
    """Return the usual error, in metres, of a path that is taken to be straight for so many seconds."""
    return ACCELERATION * seconds**2 / 16


class OfMeasurements(Comparison):
    """A comparison with one residual for each measured value of its sample."""

    def __init__(self, streams: Streams, values: Values, noise: Noise) -> None:
        self.models = noise.models
        self.labels = values
        self.sample = replace(streams, values=values)
        self.names = streams.kinds
        self.noise = noise.of(values)
        self._noise_source = noise

    def deviations(self, values: Values) -> np.ndarray:
        """Return the noise of corrected values. Shrinking values shrinks their noise, or it would be a gain."""
        if values.gain.min(initial=1.0) >= 1:
            return self.noise
        return np.minimum(self.noise, np.maximum(values.gain, 1e-12) * self._raw_noise)

    @cached_property
    def _raw_noise(self) -> np.ndarray:
        jitter = self._noise_source.own_jitter(self.labels)
        return np.where(jitter > 2 * self.noise, jitter, self.noise)


class AgainstPaths(OfMeasurements):
    """Compares each measurement with what it should be, if the nodes followed the paths in the streams."""

    def __init__(self, streams: Streams, noise: Noise, reference: Reference, period: Period = ALWAYS) -> None:
        values = streams.values
        has_path = streams.is_anchor | np.isin(np.arange(len(streams.ids)), list(streams.paths))
        rows = np.flatnonzero(has_path[values.node] & has_path[values.other] & in_period(values.time, period))
        size = min(max(SAMPLE_SIZE, SAMPLE_PER_NODE * len(streams.ids)), LARGEST_SAMPLE)
        if len(rows) > size:  # an even stride could keep meeting the same anchor
            rows = np.sort(np.random.default_rng(0).choice(rows, size, replace=False))
        super().__init__(streams, in_order_of_kind(values[rows]), noise)
        self.reference = reference

        values = self.labels
        own, others = self._ends(self.sample)
        gradients = self.models.gradients(values, streams.places, own, others)
        sensitivities = np.nan_to_num(np.linalg.norm(gradients[:, :3], axis=1))
        sigmas = np.array([reference.sigmas.get(node, 0.0) for node in range(len(streams.ids))])
        self.noise = np.hypot(self.noise, sensitivities * np.hypot(sigmas[values.node], sigmas[values.other]))

    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        values = streams.values
        predicted = self.models.predicted(values, streams.places, *self._ends(streams))
        return self.models.differences(values, predicted) / self.deviations(values)

    def _ends(self, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Return the pose of the node that measures, and the position of the other, for each value."""
        values = streams.values
        own = np.full((len(values), 4), np.nan)
        others = streams.places[values.other]
        is_to_mover = ~streams.is_anchor[values.other]
        others[is_to_mover] = np.nan
        for node in streams.paths:
            rows = values.node == node
            own[rows] = self._poses(streams, node, values.time[rows])
            rows = is_to_mover & (values.other == node)
            if rows.any():
                others[rows] = self._poses(streams, node, values.time[rows])[:, :3]
        return own, others

    def _poses(self, streams: Streams, node: int, times: np.ndarray) -> np.ndarray:
        poses = self.reference.poses(streams, node, times)[:, [X, Y, Z, HEADING]]
        if not self.models.heights_change:
            poses[:, 2] = streams.places[node, 2]
        if node not in streams.odometry:  # the filters take such a node to face along x
            poses[:, 3] = 0.0
        return poses


class AcrossJump(OfMeasurements):
    """Compares each value with its neighbours in time, around the moment at which most values jump.

    Attributes:
        moment: The time of that jump in seconds, or None if no two nodes jump together.
    """

    def __init__(self, streams: Streams, noise: Noise, period: Period = ALWAYS) -> None:
        values = streams.values[~np.isnan(streams.values.value) & in_period(streams.values.time, period)]
        self.models = noise.models
        self.moment = _joint_jump(values, self._kinks(values, noise.of(values)), noise.interval)
        reach = JUMP_ROUNDS * noise.interval
        is_near = np.abs(values.time - (np.inf if self.moment is None else self.moment)) < reach
        super().__init__(streams, in_order_of_kind(values[is_near]), noise)

    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._kinks(streams.values, self.noise))

    def _kinks(self, values: Values, noise: np.ndarray) -> np.ndarray:
        kinks, before, after = kinks_of(values, self.models.is_angle)
        return kinks / np.hypot(noise, ACCELERATION * before * after / 2)


def _joint_jump(values: Values, kinks: np.ndarray, interval: float) -> float | None:
    """Return the time at which two nodes' values jump the most, if most values of both jump then."""
    jumps = np.abs(kinks) > JUMP_SIGMAS
    if not jumps.any() or not interval:
        return None
    order = np.argsort(values.time, kind="stable")
    moments = values.time[order][jumps[order]]
    shares = []
    for node in np.unique(values.node[jumps]):
        rows = order[values.node[order] == node]
        totals = np.append(0, np.cumsum(jumps[rows]))
        first = values.time[rows].searchsorted(moments - interval / 2)
        stop = values.time[rows].searchsorted(moments + 1.5 * interval)
        shares.append((totals[stop] - totals[first]) / (stop - first + 1))
    if len(shares) < 2:
        return None
    second_largest = np.sort(shares, axis=0)[-2]
    best = second_largest.argmax()
    return float(moments[best] + interval / 2) if second_largest[best] > 0.4 else None
