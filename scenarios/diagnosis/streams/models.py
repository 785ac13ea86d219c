"""What the measurements of a recording should be, and how much noise they have."""

from dataclasses import replace

import numpy as np

from nodes.measurements.model import Measurement, wrapped
from nodes.measurements.range import Range
from scenarios.diagnosis.streams.comparison import typical_size
from scenarios.world.static import NORMAL_MEDIAN
from scenarios.world.streams import NOBODY, MeasuredData, Streams, Values, kinks_of

# Where the scenario states no noise, at least these errors in metres are usual. They include each anchor's own bias.
USUAL_RANGE_NOISE = 0.15
USUAL_TDOA_NOISE = 0.25
LEAST_SERIES = 8  # values, from which their jitter can be estimated
MOST_FOR_JITTER = 20_000  # values


class Models:
    """The models of all kinds of measurement, with a TDoA as the difference of two ranges."""

    def __init__(self, measured: MeasuredData) -> None:
        self.settings = measured.settings
        self.heights_change = measured.heights_change
        self.kinds = measured.streams.kinds
        range_model = measured.models[self.kinds.index("range")]
        self.by_kind: list[Measurement] = [*measured.models, range_model]
        self._tdoa = len(measured.models)
        self.is_angle = np.array([model.is_angle for model in self.by_kind])
        self.is_length = np.array([isinstance(model, Range) for model in self.by_kind])

    def checkable(self, streams: Streams) -> Streams:
        """Return the streams without the kinds whose model takes one measurement at a time, as a user's may."""
        takes_stacks = np.array([_takes_stacks(model) for model in self.by_kind])
        return (
            streams
            if takes_stacks.all()
            else replace(streams, values=streams.values[takes_stacks[streams.values.kind]])
        )

    def predicted(self, values: Values, places: np.ndarray, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return what each row should measure.

        Args:
            values: The rows, in order of their kind.
            places: The anchors' positions.
            own: For each row, the x, y, z and heading of the node that measures. Further axes may lead.
            others: For each row, the x, y and z of the node that is measured.
        """
        predicted = np.empty(own.shape[:-1])
        for kind, rows in self._by_kind(values):
            model = self.by_kind[kind]
            headings = own[..., rows, 3]
            predicted[..., rows] = model.predict(others[rows] - own[..., rows, :3], headings)
            if kind == self._tdoa:
                predicted[..., rows] -= model.predict(places[values.base[rows]] - own[..., rows, :3], headings)
        return predicted

    def gradients(self, values: Values, places: np.ndarray, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the derivatives of `predicted` with respect to `own`."""
        gradients = np.empty(own.shape)
        for kind, rows in self._by_kind(values):
            model = self.by_kind[kind]
            by_offset, by_heading = model.jacobian(others[rows] - own[rows, :3], own[rows, 3])
            gradients[rows, :3] = -by_offset
            gradients[rows, 3] = by_heading
            if kind == self._tdoa:
                gradients[rows, :3] += model.jacobian(places[values.base[rows]] - own[rows, :3], own[rows, 3])[0]
        return gradients

    def differences(self, values: Values, predicted: np.ndarray) -> np.ndarray:
        """Return each value minus its prediction. A difference of angles is wrapped."""
        differences = values.value - predicted
        is_angle = self.is_angle[values.kind]
        return np.where(is_angle, wrapped(differences), differences) if is_angle.any() else differences

    def stated_noise(self, values: Values) -> np.ndarray:
        """Return the standard deviation that the scenario states for each row, or a usual one."""
        noise = np.empty(len(values))
        for kind in np.unique(values.kind).tolist():
            rows = values.kind == kind
            model = self.by_kind[kind]
            node_sigmas = getattr(model, "node_sigmas", None)
            if node_sigmas is not None:
                model = model._held_by(values.node[rows])._toward(np.minimum(values.other[rows], len(node_sigmas) - 1))
            noise[rows] = model.noise(np.abs(values.value[rows]) if self.is_length[kind] else values.value[rows])
        if self.settings.ranging.sigma is None:
            usual = np.where(values.base == NOBODY, USUAL_RANGE_NOISE, USUAL_TDOA_NOISE)
            noise = np.where(self.is_length[values.kind], np.fmax(noise, usual), noise)
        return noise

    def _by_kind(self, values: Values) -> list[tuple[int, slice]]:
        edges = values.kind.searchsorted(np.arange(len(self.kinds) + 1)).tolist()
        return [
            (kind, slice(edges[kind], edges[kind + 1]))
            for kind in range(len(self.kinds))
            if edges[kind + 1] > edges[kind]
        ]


class Noise:
    """The noise of a recording's values: the stated one or, if that is larger, their jitter.

    The jitter is the scatter of a value about the line between its two neighbours in time. No offset, wrong anchor or
    wrong clock changes it, so a poor fit cannot raise it.

    Attributes:
        jitter: The standard deviation for each kind of measurement, or 0 where it cannot be estimated.
        interval: The usual time between two values of the same kind between the same nodes, in seconds.
    """

    def __init__(self, models: Models, values: Values) -> None:
        self.models = models
        if len(values) > MOST_FOR_JITTER:  # whole stretches are kept, because neighbours are compared
            stretch = np.arange(len(values)) // (MOST_FOR_JITTER // 10)
            values = values[stretch % -(-len(values) // MOST_FOR_JITTER) == 0]
        # A value that stands for "missing" would pass for jitter, and a frozen one has none.
        distinct, counts = np.unique(values.value[models.is_length[values.kind]], return_counts=True)
        if len(distinct):
            values = replace(values, value=np.where(values.value == distinct[counts.argmax()], np.nan, values.value))
        kinks, before, _ = kinks_of(values, models.is_angle)
        kinks[values.repeats & (kinks == 0) & models.is_length[values.kind]] = np.nan
        self.interval = typical_size(before)
        self.jitter = np.array([_deviation(kinks[values.kind == kind]) for kind in range(len(models.kinds))])
        self._values = replace(values, value=kinks)

    def of(self, values: Values) -> np.ndarray:
        """Return the standard deviation of each row."""
        return np.fmax(self.models.stated_noise(values), self.jitter[values.kind])

    def own_jitter(self, values: Values) -> np.ndarray:
        """Return, for each row, the jitter of its kind toward the same node. One anchor may have another unit."""
        jitter = np.zeros(len(values))
        kinks = self._values
        for kind, other in set(zip(values.kind.tolist(), values.other.tolist(), strict=True)):
            same = (kinks.kind == kind) & (kinks.other == other)
            jitter[(values.kind == kind) & (values.other == other)] = _deviation(kinks.value[same])
        return jitter


def _takes_stacks(model: Measurement) -> bool:
    if type(model).__module__.startswith("nodes."):
        return True
    offsets = np.arange(1.0, 25.0).reshape(2, 4, 3)
    try:
        model.jacobian(offsets[0], np.zeros(4))
        model.noise(model.predict(offsets[0], np.zeros(4)))
        return np.shape(model.predict(offsets, np.zeros((2, 4)))) == (2, 4)
    except (TypeError, ValueError, IndexError):
        return False


def _deviation(kinks: np.ndarray) -> float:
    return typical_size(kinks) / NORMAL_MEDIAN if (~np.isnan(kinks)).sum() >= LEAST_SERIES else 0.0


def in_order_of_kind(values: Values) -> Values:
    """Return the rows that have a value, sorted as `Models` needs them, and as if no correction had scaled them."""
    values = values[~np.isnan(values.value)]
    values = values[np.argsort(values.kind, kind="stable")]
    return replace(values, gain=np.ones(len(values)))


def is_to_anchor(values: Values, is_anchor: np.ndarray) -> np.ndarray:
    """Return a mask of the rows in which only the node that measures can move."""
    return is_anchor[values.other] | (values.base != NOBODY)
