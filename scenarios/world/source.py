"""Source localization: sensors know where they are, and each estimates where the one source is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from netsim.errors import SettingError, nearest
from nodes import Briefing
from protocols.bounds import range_bounds
from protocols.least_squares import fit_ranges
from protocols.source import SourceBriefing, SourceData
from scenarios.inputs.layout import Layout
from scenarios.schema.settings import RangingSettings
from scenarios.schema.setup import Setup
from scenarios.world.groups import pair_sigmas
from scenarios.world.layouts import pairs_within
from scenarios.world.ranges import measured_ranges, range_information, stated_spread
from scenarios.world.sensor import Sensor
from scenarios.world.static import StaticInstance
from scenarios.world.walls import floor_plan


@dataclass(eq=False)
class SourceInstance(StaticInstance):
    """Sensors that each have a range to one source.

    The layout holds only the sensors, because the source sends nothing.
    """

    problem = "source"
    source: np.ndarray  # its true position, or NaN
    source_height: float | None
    ranges: np.ndarray  # from each sensor; NaN where it has none
    errors_model: RangingSettings
    sigmas: np.ndarray | None = None  # of each sensor's range, where nodes differ
    source_id: str = ""

    def source_at(self, time: float) -> np.ndarray:
        """Return the source's true position at a time in seconds, or NaN if it is unknown."""
        return self.source

    @property
    def estimating(self) -> np.ndarray:
        return self.layout.is_anchor

    @cached_property
    def solvable(self) -> np.ndarray:
        parts = self.topology.parts()
        return np.isin(parts, parts[~np.isnan(self.ranges)])

    @property
    def goal(self) -> np.ndarray:
        return np.broadcast_to(self.source, self.layout.positions.shape)

    @property
    def scale(self) -> float:
        return float(np.nanmedian(self.ranges)) or 1.0

    def without_truth(self) -> Self:
        return replace(self, source=self.source * np.nan)

    def spread(self, estimates: np.ndarray) -> float | None:
        present = estimates[~np.isnan(estimates[:, 0])]
        return float(np.sqrt(present.var(axis=0).sum())) if len(present) else None

    def briefing(self, node: int, seed: int) -> Briefing:
        common = self.common_briefing(node, seed)
        common["height"] = self.source_height
        reading = None if np.isnan(self.ranges[node]) else float(self.ranges[node])
        return SourceBriefing(
            ranges=np.full(len(common["neighbours"]), np.nan), sigma=0.0, source_range=reading, **common
        )

    def gathered(self) -> SourceData:
        return SourceData(self.layout.positions, self.ranges, self.source_height)

    def _star(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the positions, free coordinates and pairs of a network whose last node, the source, is unknown."""
        positions = np.vstack([self.layout.positions, self.source])
        free = np.zeros(positions.shape, bool)
        free[-1] = True
        if self.source_height is not None:
            free[-1, 2:] = False
        measuring = np.flatnonzero(~np.isnan(self.ranges))
        return positions, free, np.column_stack([measuring, np.full(len(measuring), len(positions) - 1)])

    @property
    def truth_as_start(self) -> np.ndarray:
        return self.goal

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        positions, free, pairs = self._star()
        positions[-1] = _mean_estimate(start)
        fit = fit_ranges(positions, free, pairs, self.ranges[pairs[:, 0]], cutoffs)
        return np.broadcast_to(fit[-1], self.goal.shape)

    @property
    def ends(self) -> np.ndarray:
        return np.repeat(np.flatnonzero(~np.isnan(self.ranges))[:, None], 2, axis=1)

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        """Return the residuals at the mean of the sensors' estimates. Each sensor alone could fit its one range."""
        sensors = self.ends[:, 0]
        return np.linalg.norm(self.layout.positions[sensors] - _mean_estimate(estimates), axis=1) - self.ranges[sensors]

    @property
    def stated_noise(self) -> np.ndarray | None:
        return stated_spread(
            self.errors_model, self.simulated, self.ranges[self.ends[:, 0]], self.least_noise, self._sigmas
        )

    @property
    def _sigmas(self) -> np.ndarray | None:
        return None if self.sigmas is None else self.sigmas[self.ends[:, 0]]

    @property
    def has_outliers(self) -> bool:
        return not self.simulated or self.errors_model.has_outliers or self.walls is not None

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(super()._keeping(pairs, gone), ranges=np.where(gone, np.nan, self.ranges))

    def _bounds(self) -> np.ndarray:
        positions, free, pairs = self._star()
        distances = np.linalg.norm(positions[pairs[:, 0]] - self.source, axis=1)
        information = range_information(
            self.errors_model, distances, None if self.simulated else self.ranges[pairs[:, 0]], self._sigmas
        )
        return np.full(len(self.ranges), range_bounds(positions, free, pairs, information)[-1])


def _mean_estimate(estimates: np.ndarray) -> np.ndarray:
    present = estimates[~np.isnan(estimates[:, 0])]
    if not len(present):
        return estimates[0]
    return present[0] + (present - present[0]).mean(axis=0)  # exactly that point, where all agree


def source_instance(setup: Setup, layout: Layout) -> SourceInstance:
    """Build the problem in which the layout's anchors are sensors that localize one source."""
    settings = setup.settings
    source = _source(settings.network.source, layout)
    sensors = np.flatnonzero(layout.is_anchor)
    if settings.ranging.method is not None:
        raise SettingError("ranging.method", "a source does not answer polls. Remove this key.")
    if not settings.network.cooperate:
        raise SettingError("network.cooperate", "sensors can only find a source together. Remove this key.")
    measured = measured_ranges(setup, layout)
    notes = list(layout.notes)
    if measured:
        notes += measured.notes
    model = settings.ranging
    star = np.column_stack([sensors, np.full(len(sensors), source)])
    walls = floor_plan(setup, notes)
    sigmas = pair_sigmas(layout, star, model.simulated_sigma if measured is None else model.sigma)
    if measured is None:
        ranges = Sensor.of(setup, layout, walls).ranges(star, layout.positions, settings.seed, notes)
    else:
        to_source = np.full(len(layout.ids), np.nan)
        touches_source = (measured.pairs == source).any(axis=1)
        other_ends = measured.pairs[touches_source].sum(axis=1) - source
        to_source[other_ends] = measured.ranges[touches_source]
        ranges = to_source[sensors]
    if np.isnan(ranges).all():
        raise SettingError("network.source", f"no anchor has a range to {layout.ids[source]!r}. Add some.")
    height = _height(layout, source) if settings.network.known_heights else None
    sensor_layout = replace(
        layout,
        ids=[layout.ids[node] for node in sensors],
        positions=layout.positions[sensors],
        is_anchor=layout.is_anchor[sensors],
        starts=layout.starts[sensors],
        own={name: values[sensors] for name, values in layout.own.items()},
    )
    pairs = pairs_within(sensor_layout.positions, settings.network.radius)
    instance = SourceInstance(
        layout=sensor_layout,
        pairs=pairs,
        lengths=sensor_layout.distances(pairs),
        known_heights=False,
        notes=notes,
        simulated=measured is None,
        source=layout.positions[source],
        source_height=height,
        ranges=ranges,
        errors_model=model,
        sigmas=sigmas,
        source_id=layout.ids[source],
        walls=walls,
    )
    parts = instance.topology.parts().max() + 1
    if parts > 1:
        notes.append(
            f"The sensors form {parts} groups that cannot hear each other, and so cannot agree. Raise network.radius."
        )
    return instance


def _source(name: str | None, layout: Layout) -> int:
    candidates = [layout.ids[node] for node in np.flatnonzero(~layout.is_anchor)]
    name = name and layout.spelled(name)
    if name is not None and name not in candidates:
        raise SettingError("network.source", f"{name!r} is not a non-anchor node.{nearest(name, candidates, 0.0)}")
    return layout.ids.index(name or candidates[0])


def _height(layout: Layout, source: int) -> float:
    for z in (*layout.starts[source, 2:], *layout.positions[source, 2:]):
        if not np.isnan(z):
            return float(z)
    raise SettingError("network.known_heights", "the source has no z or z0. Give it one, or remove this key.")
