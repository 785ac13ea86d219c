"""Static nodes that measure bearings, signal strengths or any other kind, alone or together with ranges."""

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
from scenarios.world.recorded_ranges import BOTH_NODES, VALUES
from scenarios.world.recording_corrections import measured_data, recorded
from scenarios.world.sensor import Sensor, models_of
from scenarios.world.static import StaticInstance
from scenarios.world.walls import floor_plan


@dataclass(frozen=True)
class ReadingsData:
    """All that the nodes were given or measured, as a centralized solver receives it.

    Attributes:
        positions: The anchors' positions, known heights and initial guesses in metres, and NaN elsewhere.
        free: Which of those coordinates are to be estimated.
        pairs: The two nodes of each measurement, with the observer first.
        models: One measurement model for each kind.
        readings: A row for each pair and a column for each model. It is NaN where nothing was measured.
    """

    positions: np.ndarray
    free: np.ndarray
    pairs: np.ndarray
    models: list[Measurement]
    readings: np.ndarray


@dataclass(eq=False)
class ReadingsInstance(StaticInstance):
    """Static nodes with several kinds of measurement. Kinds differ in their units, so residuals are in standard
    deviations.
    """

    problem = "readings"
    unit = "σ"
    sensor: Sensor
    readings: np.ndarray  # a row for each pair, from its lower address, and a column for each model; NaN for none

    def briefing(self, node: int, seed: int) -> ReadingsBriefing:
        readings = self.readings[self.topology.pair[self.topology.of(node)]]
        return ReadingsBriefing(
            ranges=np.full(len(readings), np.nan),
            sigma=0.0,
            models=self.sensor.models_for(node),
            readings=readings,
            **self.common_briefing(node, seed),
        )

    def gathered(self) -> ReadingsData:
        positions = self.at_known_heights(np.where(self.layout.is_anchor[:, None], self.layout.positions, self.starts))
        models = [model._toward(self.pairs[:, 1]) for model in self.sensor.models_for(self.pairs[:, 0])]
        return ReadingsData(positions, self.free, self.pairs, models, self.readings)

    @cached_property
    def _usable(self) -> np.ndarray:
        return ~np.isnan(self.readings) & self.solvable[self.pairs].any(axis=1)[:, None]

    @property
    def ends(self) -> np.ndarray:
        return self.pairs[self._usable.nonzero()[0]]

    def _whitened(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals in standard deviations, and their Jacobians for the position of each pair's first
        node.
        """
        observers, others = self.pairs.T
        offsets = positions[others] - positions[observers]
        innovations, jacobians, noise = linearized(self.sensor.models_for(observers), others, offsets, self.readings)
        return -(innovations / noise)[self._usable], -(jacobians / noise[..., None])[self._usable]

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        return self._whitened(estimates)[0]

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        positions = start.copy()

        def model(x: np.ndarray) -> tuple[np.ndarray, Any]:
            positions[self.free] = x
            residuals, jacobians = self._whitened(positions)
            if cutoffs is not None:
                residuals, shares = capped(residuals, cutoffs)
                jacobians = jacobians * shares[:, None]
            return residuals, pair_jacobian(self.ends, jacobians, self.free, quick=True)

        positions[self.free] = levenberg_marquardt(model, start[self.free])
        return positions

    @property
    def stated_noise(self) -> np.ndarray:
        return np.ones(int(self._usable.sum()))

    @property
    def least_noise(self) -> float:
        return 1e-5

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(super()._keeping(pairs, gone), readings=self.readings[pairs])

    def _bounds(self) -> np.ndarray:
        return node_bounds(pair_jacobian(self.ends, self._whitened(self.goal)[1], self.free), self.free)


def readings_instance(setup: Setup) -> ReadingsInstance:
    """Build the problem of static nodes that measure other kinds than ranges, from a recording or by simulation."""
    settings = setup.settings
    if settings.ranging.method is not None:
        raise SettingError(
            "ranging.method", "static nodes range on the air only if they measure nothing else. Remove it."
        )
    if settings.recording:
        models = models_of(setup)
        recording = recorded(setup, models)
        layout = recording.layout
        notes = list(recording.notes)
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
    is_measured = ~np.isnan(readings)
    is_allowed = layout.is_anchor[pairs].any(axis=1) | settings.network.cooperate
    kept_pairs = is_measured.any(axis=1) & is_allowed
    kept_kinds = is_measured.any(axis=0)
    measured = None
    if settings.recording:
        means = np.column_stack([np.zeros(len(pairs)), pairs, readings])[kept_pairs]
        measured = replace(measured_data(setup, replace(recording, readings=means)), models=sensor.models)
    typical_length = np.ptp(layout.positions[layout.is_anchor], axis=0).max() / 2 or 1.0
    return ReadingsInstance(
        layout=layout,
        pairs=pairs[kept_pairs],
        lengths=np.nan_to_num(layout.distances(pairs[kept_pairs]), nan=typical_length),
        known_heights=settings.network.known_heights,
        notes=notes,
        simulated=settings.recording is None,
        sensor=replace(sensor, models=[sensor.models[kind] for kind in np.flatnonzero(kept_kinds)]),
        readings=readings[kept_pairs][:, kept_kinds],
        walls=sensor.walls,
        measured=measured,
    )


def require_positions(layout: Layout) -> None:
    """Raise a `SettingError` unless every node has a true position, which simulating measurements needs."""
    if not layout.has_position.all():
        raise SettingError(
            "network.nodes",
            f"measurements cannot be simulated, as {layout.names(~layout.has_position)} have no true position. "
            "Give their coordinates, or what was measured as recording.path.",
        )


def _by_pair(rows: np.ndarray, models: list[Measurement]) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a recording, and the mean of each pair's measurements of each kind.

    An angle that is measured from the other end differs by half a turn. Other kinds are the same from both ends.
    """
    ends = rows[:, BOTH_NODES].astype(np.int64)
    pairs, pair_of_row = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
    means = np.full((len(pairs), len(models)), np.nan)
    for kind, model in enumerate(models):
        has_value = ~np.isnan(rows[:, VALUES + kind])
        values = rows[has_value, VALUES + kind]
        pair_of_value = pair_of_row.ravel()[has_value]
        counts = np.bincount(pair_of_value, minlength=len(pairs))
        if model.is_angle:
            from_other_end = ends[has_value, 0] > ends[has_value, 1]
            values = values + np.pi * from_other_end
            sines = np.bincount(pair_of_value, np.sin(values), len(pairs))
            cosines = np.bincount(pair_of_value, np.cos(values), len(pairs))
            pair_means = np.arctan2(sines, cosines)
        else:
            pair_means = np.bincount(pair_of_value, values, len(pairs)) / np.maximum(counts, 1)
        means[counts > 0, kind] = pair_means[counts > 0]
    return pairs, means
