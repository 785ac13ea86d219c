"""Still nodes that measure bearings, signal strengths or any other kind, alone or beside ranges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from netsim.errors import SettingError
from netsim.streams import stream
from nodes.measurements.model import Measurement
from nodes.measurements.sighting import ReadingsBriefing, linearized
from protocols.bounds import node_bounds
from protocols.least_squares import capped, levenberg_marquardt, pair_jacobian
from scenarios.inputs.layout import Layout
from scenarios.schema.setup import Setup
from scenarios.world.layouts import pairs_within
from scenarios.world.ranges import layout_of
from scenarios.world.recording_corrections import recorded
from scenarios.world.sensor import Sensor, models_of
from scenarios.world.static import StaticInstance
from scenarios.world.walls import floor_plan


@dataclass(frozen=True)
class ReadingsData:
    """All that the nodes were given or measured."""

    positions: np.ndarray
    free: np.ndarray
    pairs: np.ndarray
    models: list[Measurement]
    readings: np.ndarray


@dataclass(eq=False)
class ReadingsInstance(StaticInstance):
    """Kinds differ in their units, so residuals are in standard deviations."""

    problem, unit = "readings", "σ"
    sensor: Sensor
    readings: np.ndarray  # a row for each pair, from its lower address, and a column for each model; NaN for none

    def briefing(self, node: int, seed: int) -> ReadingsBriefing:
        own, told = self.readings[self.topology.pair[self.topology.of(node)]], self.common_briefing(node, seed)
        models = self.sensor.models_for(node)
        return ReadingsBriefing(ranges=np.full(len(own), np.nan), sigma=0.0, models=models, readings=own, **told)

    def gathered(self) -> ReadingsData:
        given = self.at_known_heights(np.where(self.layout.is_anchor[:, None], self.layout.positions, self.starts))
        models = [model._toward(self.pairs[:, 1]) for model in self.sensor.models_for(self.pairs[:, 0])]
        return ReadingsData(given, self.free, self.pairs, models, self.readings)

    @cached_property
    def _read(self) -> np.ndarray:
        return ~np.isnan(self.readings) & self.solvable[self.pairs].any(axis=1)[:, None]

    @property
    def ends(self) -> np.ndarray:
        return self.pairs[self._read.nonzero()[0]]

    def _whitened(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and their slopes in the position of each pair's first node."""
        observers, others = self.pairs.T
        offsets = places[others] - places[observers]
        innovations, slopes, noise = linearized(self.sensor.models_for(observers), others, offsets, self.readings)
        return -(innovations / noise)[self._read], -(slopes / noise[..., None])[self._read]

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        return self._whitened(estimates)[0]

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        places = start.copy()

        def model(x: np.ndarray) -> tuple[np.ndarray, Any]:
            places[self.free] = x
            residuals, slopes = self._whitened(places)
            if cutoffs is not None:
                residuals, shares = capped(residuals, cutoffs)
                slopes = slopes * shares[:, None]
            return residuals, pair_jacobian(self.ends, slopes, self.free, quick=True)

        places[self.free] = levenberg_marquardt(model, start[self.free])
        return places

    @property
    def stated_noise(self) -> np.ndarray:
        return np.ones(int(self._read.sum()))

    @property
    def least_noise(self) -> float:
        return 1e-5

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(super()._keeping(pairs, gone), readings=self.readings[pairs])

    def _bounds(self) -> np.ndarray:
        return node_bounds(pair_jacobian(self.ends, self._whitened(self.goal)[1], self.free), self.free)


def readings_instance(setup: Setup) -> ReadingsInstance:
    settings = setup.settings
    if settings.ranging.method is not None:
        raise SettingError(
            "ranging.method", "still nodes range on the air only if they measure nothing else. Remove it."
        )
    if settings.recording:
        models = models_of(setup)
        recording = recorded(setup, models)
        layout, notes = recording.layout, list(recording.notes)
        pairs, readings = _by_pair(recording.readings, models)
        sensor = Sensor.of(setup, layout, floor_plan(setup, notes))
    else:
        layout = layout_of(setup)
        notes = list(layout.notes)
        require_positions(layout)
        pairs = pairs_within(layout.positions, settings.network.radius)
        sensor = Sensor.of(setup, layout, floor_plan(setup, notes))
        columns = []
        for kind, choice in enumerate(setup.measurements):
            rng = stream(settings.seed, f"reading {choice.name}")
            columns.append(sensor.read(kind, pairs[:, 0], pairs[:, 1], layout.positions[pairs.T], 0.0, rng))
        readings = np.column_stack(columns)
    if layout.is_anchor.all() or not layout.is_anchor.any():
        raise SettingError(
            "network.nodes" if settings.network.layout is None else "network.anchors",
            "needs some anchors, and some nodes that are none.",
        )
    kept = ~np.isnan(readings).all(axis=1) & (layout.is_anchor[pairs].any(axis=1) | settings.network.cooperate)
    used, typical = ~np.isnan(readings).all(axis=0), np.ptp(layout.positions[layout.is_anchor], axis=0).max() / 2 or 1.0
    return ReadingsInstance(
        layout,
        pairs[kept],
        np.nan_to_num(layout.distances(pairs[kept]), nan=typical),
        settings.network.known_heights,
        notes,
        settings.recording is None,
        replace(sensor, models=[model for model, use in zip(sensor.models, used, strict=True) if use]),
        readings[kept][:, used],
        walls=sensor.walls,
    )


def require_positions(layout: Layout) -> None:
    if not layout.has_position.all():
        raise SettingError(
            "network.nodes",
            f"readings cannot be simulated, as {layout.names(~layout.has_position)} have no true position. "
            "Give their coordinates, or what was measured as recording.path.",
        )


def _by_pair(rows: np.ndarray, models: list[Measurement]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each pair's readings. An angle from the other end is half a turn off, and the rest are the same."""
    ends = rows[:, 1:3].astype(np.int64)
    pairs, which = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
    means = np.full((len(pairs), len(models)), np.nan)
    for kind, model in enumerate(models):
        read = ~np.isnan(rows[:, 3 + kind])
        values, owners = rows[read, 3 + kind], which.ravel()[read]
        counts = np.bincount(owners, minlength=len(pairs))
        if model.is_angle:
            values = values + np.pi * (ends[read, 0] > ends[read, 1])
            found = np.arctan2(*(np.bincount(owners, part(values), len(pairs)) for part in (np.sin, np.cos)))
        else:
            found = np.bincount(owners, values, len(pairs)) / np.maximum(counts, 1)
        means[counts > 0, kind] = found[counts > 0]
    return pairs, means
