"""Compares the measurements of static nodes with each other, for light and for other kinds than ranges alone."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from protocols.central import RangeData
from protocols.light.likelihood import LightMl
from protocols.mds_map import mds_map
from scenarios.diagnosis.streams import candidates
from scenarios.diagnosis.streams.comparison import Comparison, Fit, StreamHypothesis
from scenarios.diagnosis.streams.models import Models, in_order_of_kind
from scenarios.diagnosis.streams.search import Question, answer
from scenarios.diagnosis.streams.wording import Report
from scenarios.world.light import LightInstance, lines_of
from scenarios.world.static import StaticInstance
from scenarios.world.streams import Streams
from scenarios.world.trajectories import in_space

MOST_UNKNOWNS = 200  # coordinates; the fit is dense
USUAL_LIGHT_ERROR = 0.015  # of the RMS power, where no noise is stated
LIGHT_STARTS = 20
GRID = 3  # start points along each side of the site


def check_static(instance: StaticInstance) -> tuple[list[str], list[int]]:
    """Return warnings of faults in the measured data of static nodes, and the addresses of the nodes they blame."""
    measured = instance.measured
    if measured is None or not 0 < instance.free.sum() <= MOST_UNKNOWNS:
        return [], []
    is_light = isinstance(instance, LightInstance)
    first_guess = _first_guess(instance)

    def compare(streams: Streams, _: object) -> Comparison:
        return (_OfLight if is_light else _OfReadings)(instance, streams, first_guess)

    def hypotheses(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
        suspects = candidates.Suspects(streams, comparison.labels, fit.residuals)
        yield from candidates.of_measurements(suspects, comparison.labels, {"range"}, is_timed=False)
        yield from candidates.of_worst_link(suspects, comparison.labels, fit.residuals)
        for hypothesis in candidates.of_anchors(suspects, instance.known_heights):
            if not (is_light and hypothesis.kind == "scale"):  # the room's size has vouched for the unit
                yield hypothesis

    report = Report(measured)
    with np.errstate(all="ignore"):  # a wrong hypothesis may overflow, and then simply fits badly
        reply = answer(
            Question(compare, hypotheses),
            measured.streams if is_light else Models(measured).checkable(measured.streams),
        )
    for finding in reply.findings:
        report.add_finding(finding)
    if is_light:  # among cooperating nodes with other kinds, a poor fit may be only a local minimum
        report.add_disagreement(reply.state, "the positions of the LEDs")
    return report.warnings, report.blamed


class _AmongStatic(Comparison):
    """Fits all the unknown coordinates together. They are the positions, as one vector."""

    is_robust = False

    def __init__(self, instance: StaticInstance, streams: Streams, first_guess: np.ndarray) -> None:
        values = streams.values
        is_placed = instance.solvable | instance.layout.is_anchor
        self.labels = in_order_of_kind(values[is_placed[values.node] & is_placed[values.other]])
        self.sample = replace(streams, values=self.labels)
        self.names = streams.kinds
        self.free = in_space(instance.free)
        self.unknown_count = int(self.free.sum())
        self._first_guess = first_guess[self.free]

    @abstractmethod
    def modelled(self, streams: Streams, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each value minus its prediction, and that prediction's gradient in the measuring node's position."""

    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        return self.modelled(streams, self._points(streams, positions))[0] / self._deviations(streams)

    def fitted_points(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        return self._points(streams, positions)[self.free[:, 0], :2]

    def start(self, streams: Streams, earlier: np.ndarray | None) -> np.ndarray:
        if earlier is None:
            return self._first_guess
        # A gross fault puts a node far from its place, so each may leave for a point that fits its anchors better.
        values = streams.values
        to_anchor = streams.is_anchor[values.node] | streams.is_anchor[values.other]
        unknown_end = np.where(streams.is_anchor[values.node], values.other, values.node)
        anchors = streams.places[streams.is_anchor]
        choices = np.repeat(self._points(streams, earlier)[None], GRID**2 + 1, axis=0)
        axes = [np.linspace(anchors[:, axis].min(), anchors[:, axis].max(), 2 * GRID + 1)[1::2] for axis in (0, 1)]
        choices[1:, :, :2] = np.array(list(product(*axes)))[:, None]
        costs = [
            np.bincount(unknown_end, to_anchor * self.costs(self.residuals(streams, choice[self.free])), len(choice))
            for choice in choices
        ]
        return choices[np.argmin(costs, axis=0), np.arange(len(self.free))][self.free]

    def absorbed(
        self, streams: Streams, positions: np.ndarray, weights: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = streams.values
        gradients = self.modelled(streams, self._points(streams, positions))[1] / self._deviations(streams)[:, None]
        jacobian = np.zeros((len(values), *self.free.shape))
        jacobian[np.arange(len(values)), values.node] = -gradients
        jacobian[np.arange(len(values)), values.other] = gradients
        jacobian = np.nan_to_num(jacobian[:, self.free])
        weighted = jacobian.T * weights
        normal = weighted @ jacobian
        damping = (1e-6 * normal.diagonal().mean() + 1e-12) * np.eye(len(normal))
        changes = np.linalg.solve(normal + damping, weighted @ columns)
        return columns - jacobian @ changes, changes

    def _deviations(self, streams: Streams) -> np.ndarray:
        """Shrinking values shrinks their noise, or it would be a gain in itself. A length's unit may be wrong."""
        values = streams.values
        is_length = np.array([name == "range" for name in self.names])[values.kind]
        return self.noise * np.where(is_length, 1.0, np.maximum(values.gain, 1e-12))

    def _points(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        points = streams.places.copy()
        points[self.free] = positions
        return points


class _OfReadings(_AmongStatic):
    def __init__(self, instance: StaticInstance, streams: Streams, first_guess: np.ndarray) -> None:
        super().__init__(instance, streams, first_guess)
        assert instance.measured is not None
        self.models = Models(instance.measured)
        self.noise = self.models.stated_noise(self.labels)

    def modelled(self, streams: Streams, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = streams.values
        ends = (values, points, np.pad(points[values.node], ((0, 0), (0, 1))), points[values.other])
        return self.models.differences(values, self.models.predicted(*ends)), self.models.gradients(*ends)[:, :3]


class _OfLight(_AmongStatic):
    def __init__(self, instance: StaticInstance, streams: Streams, first_guess: np.ndarray) -> None:
        super().__init__(instance, streams, first_guess)
        assert isinstance(instance, LightInstance)
        self.instance = instance
        powers = self.labels.value
        self.lines = lines_of(instance.room, instance.lines, self.labels)
        stated_noise = instance.stated_noise
        self.is_noise_known = stated_noise is not None
        if stated_noise is None:
            self.noise = np.full(len(powers), USUAL_LIGHT_ERROR * np.sqrt(np.mean(powers**2)))
        else:
            self.noise = stated_noise[np.cumsum(instance.useful)[self.labels.source] - 1]

    def modelled(self, streams: Streams, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = streams.values
        is_swapped = values.other is not self.labels.other
        lines = lines_of(self.instance.room, self.instance.lines, values) if is_swapped else self.lines
        powers, gradients = lines.model(points)
        return values.value - powers, gradients


def _first_guess(instance: StaticInstance) -> np.ndarray:
    """Return three coordinates for each node: the true ones where they are known, and else a guess."""
    if instance.has_truth:
        return in_space(instance.truth_as_start)
    if isinstance(instance, LightInstance):
        return LightMl(LightMl.Parameters(starts=LIGHT_STARTS)).solve(instance.gathered())
    assert instance.measured is not None
    values = instance.measured.streams.values
    distances = np.full(len(values), instance.scale)  # for kinds that say nothing of the distance
    trials = instance.scale * np.geomspace(0.01, 10, 60)
    for kind, model in enumerate(instance.measured.models):
        rows = values.kind == kind
        if rows.any() and not model.is_angle:
            predicted = model.predict(trials[:, None] * [1.0, 0.0, 0.0], 0.0)
            distances[rows] = trials[np.abs(values.value[rows, None] - predicted).argmin(axis=1)]
    known = instance.at_known_heights(instance.fixed)
    pairs, first_rows = np.unique(np.column_stack([values.node, values.other]), axis=0, return_index=True)
    mapped = mds_map(RangeData(known, instance.free, pairs, distances[first_rows], sigma=0.0))
    return in_space(np.nan_to_num(np.where(np.isnan(instance.starts[:, :1]), mapped, instance.starts)))
