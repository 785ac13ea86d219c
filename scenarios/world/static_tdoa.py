"""Static tags that measure time differences of arrival (TDoA) between anchors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from netsim.errors import SettingError
from nodes import Briefing
from nodes.measurements.tdoa import Tdoa
from protocols.bounds import tdoa_bounds
from protocols.tdoa_fit import TdoaData
from scenarios.schema.setup import Setup
from scenarios.world.layouts import pairs_within
from scenarios.world.mixed_measurements import require_positions
from scenarios.world.ranges import layout_of
from scenarios.world.sensor import Sensor
from scenarios.world.static import StaticInstance
from scenarios.world.trajectories import in_space
from scenarios.world.walls import floor_plan


@dataclass
class TdoaBriefing(Briefing):
    """What a static node knows under TDoA. Its `ranges` are NaN, and `tdoa` is None unless it hears two anchors."""

    tdoa: Tdoa | None


@dataclass(eq=False)
class TdoaInstance(StaticInstance):
    """Each pair is a tag and an anchor. Residuals are in standard deviations, with one for each path."""

    problem = "tdoa"
    unit = "σ"
    sensor: Sensor
    paths: np.ndarray  # the length of each pair's path with its errors, in metres; no node is told one

    @cached_property
    def solvable(self) -> np.ndarray:
        """A tag needs one anchor more than it has unknown coordinates."""
        return self.estimating & (self.topology.degree > self.layout.dimensions - self.known_heights)

    def briefing(self, node: int, seed: int) -> TdoaBriefing:
        links = self.topology.of(node)
        anchors = self.topology.peer[links]
        tdoa = None
        if not self.layout.is_anchor[node]:
            places = in_space(self.layout.positions[anchors])
            tdoa = self.sensor.differences(0.0, node, anchors, places, self.paths[self.topology.pair[links]])
        ranges = np.full(len(anchors), np.nan)
        return TdoaBriefing(ranges=ranges, sigma=0.0, tdoa=tdoa, **self.common_briefing(node, seed))

    def gathered(self) -> TdoaData:
        return self._data

    @cached_property
    def _data(self) -> TdoaData:
        layout = self.layout
        usable = self.solvable[self.pairs].any(axis=1)
        pairs = np.where(layout.is_anchor[self.pairs[:, :1]], self.pairs[:, ::-1], self.pairs)[usable]
        tags, anchors = pairs.T
        paths = self.paths[usable]
        shortest = np.full(len(layout.ids), np.inf)
        np.minimum.at(shortest, tags, paths)
        starts = np.where(self.solvable[:, None], self.at_known_heights(self.starts), np.nan)
        positions = np.where(layout.is_anchor[:, None], layout.positions, starts)
        sigmas = self.sensor.path_noise(tags, anchors, paths)
        return TdoaData(positions, self.free, pairs, paths - shortest[tags], sigmas)

    @property
    def ends(self) -> np.ndarray:
        return self._data.pairs

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        return self._data.whitened(estimates)[0]

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        return self._data.fit_from(start, cutoffs)

    @property
    def stated_noise(self) -> np.ndarray:
        return np.ones(len(self.ends))

    @property
    def has_outliers(self) -> bool:
        return self.sensor.range_model.errors.has_outliers

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(super()._keeping(pairs, gone), paths=self.paths[pairs])

    def _bounds(self) -> np.ndarray:
        bounds = np.full(len(self.layout.ids), np.nan)
        if self.has_outliers:  # the bound is that of Gaussian noise
            return bounds
        tags, anchors = self.ends.T
        variances = self.sensor.path_noise(tags, anchors, self.layout.distances(self.ends)) ** 2
        dimensions = self.layout.dimensions - self.known_heights
        for rows in self._data.rows_by_tag():
            tag = tags[rows[0]]
            bounds[tag] = tdoa_bounds(self.goal[[tag]], self.goal[anchors[rows]], variances[rows], dimensions)[0]
        return bounds


def tdoa_instance(setup: Setup) -> TdoaInstance:
    """Simulate the TDoA of static tags."""
    settings = setup.settings
    if len(setup.measurements) > 1:
        raise SettingError(
            "measure.kinds", 'static tags measure "tdoa" alone. Remove the other kinds, or add [motion].'
        )
    if settings.ranging.method is not None:
        raise SettingError("ranging.method", "static tags get their TDoA at no cost. Remove it, or add [motion].")
    if settings.network.ranges is not None:
        raise SettingError("network.ranges", 'gives ranges, but measure.kinds asks for "tdoa". Remove one of them.')
    layout = layout_of(setup)
    require_positions(layout)
    if layout.is_anchor.all() or layout.is_anchor.sum() < 2:
        key = "network.anchors" if settings.network.layout else "network.nodes"
        raise SettingError(key, "TDoA needs several anchors, and some nodes that are none.")
    notes = list(layout.notes)
    sensor = Sensor.of(setup, layout, floor_plan(setup, notes))
    pairs = pairs_within(layout.positions, settings.network.radius)
    pairs = pairs[layout.is_anchor[pairs].sum(axis=1) == 1]
    instance = TdoaInstance(
        layout=layout,
        pairs=pairs,
        lengths=layout.distances(pairs),
        known_heights=settings.network.known_heights,
        notes=notes,
        simulated=True,
        walls=sensor.walls,
        sensor=sensor,
        paths=sensor.ranges(pairs, layout.positions, settings.seed, notes),
    )
    if instance.cut_off.any():
        needed = layout.dimensions - instance.known_heights + 1
        notes.append(f"TDoA needs {needed} anchors in reach, and {layout.names(instance.cut_off)} have fewer.")
    return instance
