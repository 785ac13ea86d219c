"""What the nodes measure of each other, and with how much noise. It joins the keys of [ranging] and [measure]."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netsim.counters import LIGHT_SPEED
from netsim.errors import SettingError
from netsim.floor_plan import FloorPlan
from netsim.streams import stream
from nodes.measurements.arrival import Arrival
from nodes.measurements.model import Measurement
from nodes.measurements.range import Range
from nodes.measurements.tdoa import Tdoa, difference_covariance
from scenarios.inputs.layout import Layout
from scenarios.schema.setup import Setup


@dataclass(frozen=True)
class Sensor:
    """Simulates measurements from true positions, whether they are made once or again and again."""

    models: list[Measurement]
    walls: FloorPlan | None
    owners: np.ndarray | None = None  # the observer and the other, where each model is one pair's own, as for light
    measures_tdoa: bool = False  # whether a node gets the differences of its ranges to anchors, and no range itself
    measures_peers: bool = True  # whether a moving node can measure others, and not only anchors
    stamp_sigma: float = 0.0  # the metres of noise that time stamps add to a range that is measured on the air

    @classmethod
    def of(cls, setup: Setup, layout: Layout, walls: FloorPlan | None, sigma: float | None = None) -> "Sensor":
        """Return the scenario's sensor. `sigma` is a range's noise in metres, for use if the scenario states none."""
        models = models_of(setup, sigma)
        for model in models:
            if isinstance(model, Range) and "sigma" in layout.own:
                model.node_sigmas = layout.setting("sigma", model.errors.simulated_sigma)
        measures_tdoa = any(isinstance(model, Arrival) for model in models)
        if measures_tdoa and sum(isinstance(model, Range) for model in models) > 1:
            raise SettingError(
                "measure.kinds", 'has "range" and "tdoa", which measure the same paths. Keep one of them.'
            )
        scheme = setup.scheme.kind if setup.scheme else None
        if measures_tdoa and setup.settings.ranging.method and not (scheme and scheme.measures == "tdoa"):
            raise SettingError("ranging.method", 'measures ranges, and measure.kinds has "tdoa". Choose "tdoa-uplink".')
        sensor = cls(models, walls, measures_tdoa=measures_tdoa, stamp_sigma=_stamp_sigma(setup))
        if scheme:
            return replace(sensor, measures_tdoa=scheme.measures == "tdoa", measures_peers=scheme.measures_peers)
        return sensor

    @cached_property
    def range_kind(self) -> int | None:
        """The index of the range among the models, or None if no range is measured."""
        return next((kind for kind, model in enumerate(self.models) if isinstance(model, Range)), None)

    @property
    def range_model(self) -> Range:
        """The model of a path's length, for a sensor that measures ranges or TDoA."""
        return next(model for model in self.models if isinstance(model, Range))

    def path_noise(self, observers: np.ndarray | int, others: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each path, whose `lengths` are in metres."""
        return self.range_model._held_by(observers)._toward(others).noise(lengths)

    def differences(
        self, time: float, node: int, anchors: np.ndarray, places: np.ndarray, lengths: np.ndarray
    ) -> Tdoa | None:
        """Return a node's TDoA against the anchor whose signal comes first, or None with fewer than two anchors.

        Args:
            time: When it is measured, in seconds.
            node: The node's address.
            anchors: The anchors' addresses.
            places: Their x, y and z, in metres.
            lengths: The length of the path from each, with its errors, in metres.
        """
        if len(anchors) < 2:
            return None
        first, *later = np.argsort(lengths, kind="stable").tolist()
        pairs = np.array([(first, other) for other in later])
        covariance = difference_covariance(pairs, self.path_noise(node, anchors, lengths) ** 2)
        return Tdoa(time, anchors[pairs], places[pairs], lengths[later] - lengths[first], covariance)

    def models_for(self, observers: np.ndarray | int) -> list[Measurement]:
        """Return the models with the noise of these observers."""
        return [model._held_by(observers) for model in self.models]

    def told_models(self, observer: int) -> list[Measurement]:
        """Return the models that a moving node's filter is given. Their ranges include the noise of the stamps."""
        models = self._widened_models if self.stamp_sigma else self.models
        return [model._held_by(observer) for model in models]

    @cached_property
    def _widened_models(self) -> list[Measurement]:
        return [model._widened(self.stamp_sigma) if isinstance(model, Range) else model for model in self.models]

    def ranges(self, pairs: np.ndarray, positions: np.ndarray, seed: int, notes: list[str]) -> np.ndarray:
        """One range for each pair. Each cause of error has its own random stream, so that trials stay paired."""
        starts, stops = positions[pairs.T]
        model = self.models_for(pairs[:, 0])[0]._toward(pairs[:, 1])
        assert isinstance(model, Range)
        ranges = model.simulate(stops - starts, 0.0, seed)
        if self.walls is None:
            return ranges
        excess = model.behind(self.walls, starts, stops, stream(seed, "walls"))
        if not excess.any():
            notes.append("No wall stands between two neighbours. Check that the walls have the nodes' frame and unit.")
        return ranges + excess

    def read_all(
        self, node: int, others: np.ndarray, ends: np.ndarray, heading: float, rng: np.random.Generator
    ) -> tuple[tuple[int, ...], np.ndarray]:
        """Return the kinds that a node measures, and a row of their values for each of the `others`. See `read`."""
        owners = self.owners
        if owners is None:
            values = np.empty((len(others), len(self.models)))
            for kind in range(len(self.models)):
                values[:, kind] = self.read(kind, node, others, ends, heading, rng)
            return tuple(range(len(self.models))), values
        kinds = np.flatnonzero(owners[:, 0] == node).tolist()
        values = np.full((len(others), len(kinds)), np.nan)
        for column, kind in enumerate(kinds):
            rows = others == owners[kind, 1]
            values[rows, column] = self.read(kind, node, others[rows], ends[:, rows], heading, rng)
        return tuple(kinds), values

    def read(
        self,
        kind: int,
        observers: np.ndarray | int,
        others: np.ndarray,
        ends: np.ndarray,
        heading: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """One model's measurement of each of the `others`. `ends` stacks the observers' positions and theirs."""
        model = self.models[kind]._held_by(observers)._toward(others)
        return model.read(ends[0], ends[1], heading, self.walls, rng)


def models_of(setup: Setup, sigma: float | None = None) -> list[Measurement]:
    """Return the scenario's measurement models. `sigma` is a range's noise in metres, for use if it states none."""
    models = [choice() for choice in setup.measurements]
    errors = setup.settings.ranging
    for model in models:
        if isinstance(model, Range):
            model.errors = errors if errors.sigma is not None else errors.model_copy(update={"sigma": sigma})
    return models


def _stamp_sigma(setup: Setup) -> float:
    """Return about how many metres of noise the stamps give a range. Schemes report that of TDoA themselves."""
    settings = setup.settings
    scheme = setup.scheme.kind if setup.scheme else None
    if settings.ranging.method is None or (scheme and scheme.measures == "tdoa"):
        return 0.0
    variance = settings.radio.stamp_noise**2 / 2
    if scheme and scheme.spans_a_period:
        variance += (1e-9 * settings.clock.wander) ** 2 * settings.schedule.period**3 / 180
    return LIGHT_SPEED * math.sqrt(variance)
