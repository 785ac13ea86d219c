"""Cooperative localization: every non-anchor finds itself from ranges to its neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from netsim.errors import SettingError, counted
from nodes import Briefing
from protocols.bounds import range_bounds
from protocols.central import RangeData
from protocols.least_squares import fit_ranges
from scenarios.inputs.layout import Layout
from scenarios.inputs.nodes_file import IN_DEGREES, read_nodes
from scenarios.inputs.ranges_file import Measured, nodes_in, read_ranges
from scenarios.schema.files import InputFile
from scenarios.schema.settings import RangingSettings
from scenarios.schema.setup import Setup
from scenarios.world.groups import pair_sigmas, with_groups
from scenarios.world.layouts import generate, pairs_within, with_guesses
from scenarios.world.offset import fitted_offset
from scenarios.world.sensor import Sensor
from scenarios.world.static import StaticInstance
from scenarios.world.walls import floor_plan

RADIUS_SLACK = 1.1  # a reading is noisy, so one just past the radius is still a link


@dataclass(eq=False)
class RangeInstance(StaticInstance):
    problem = "ranges"
    ranges: np.ndarray
    errors_model: RangingSettings

    @property
    def stated_sigma(self) -> float:
        """A typical one, where nodes differ."""
        return self._sigma_of(slice(None))

    def _sigma_of(self, pairs: np.ndarray | slice) -> float:
        if self.sigmas is not None and len(self.sigmas[pairs]):
            return float(np.sqrt(np.mean(self.sigmas[pairs] ** 2)))
        return float(self.simulated) if self.errors_model.sigma is None else self.errors_model.sigma

    @cached_property
    def sigmas(self) -> np.ndarray | None:
        """Each pair's, where nodes differ."""
        model = self.errors_model
        return pair_sigmas(self.layout, self.pairs, model.simulated_sigma if self.simulated else model.sigma)

    @property
    def useful_sigmas(self) -> np.ndarray | None:
        return None if self.sigmas is None else self.sigmas[self.useful]

    @cached_property
    def useful(self) -> np.ndarray:
        """The pairs that bear on some solvable node."""
        return self.solvable[self.pairs].any(axis=1)

    def briefing(self, node: int, seed: int) -> Briefing:
        pairs = self.topology.pair[self.topology.of(node)]
        return Briefing(ranges=self.ranges[pairs], sigma=self._sigma_of(pairs), **self.common_briefing(node, seed))

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        return fit_ranges(start, self.free, self.ends, self.ranges[self.useful], cutoffs)

    @property
    def ends(self) -> np.ndarray:
        return self.pairs[self.useful]

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.subtract(*estimates[self.ends.T]), axis=1) - self.ranges[self.useful]

    @property
    def stated_noise(self) -> np.ndarray | None:
        return stated_spread(
            self.errors_model, self.simulated, self.lengths[self.useful], self.least_noise, self.useful_sigmas
        )

    @property
    def has_outliers(self) -> bool:
        return not self.simulated or self.errors_model.has_outliers or self.walls is not None

    def _keeping(self, pairs: np.ndarray, gone: np.ndarray) -> Self:
        return replace(super()._keeping(pairs, gone), ranges=self.ranges[pairs])

    def _bounds(self) -> np.ndarray:
        pairs, measured = self.pairs[self.useful], None if self.simulated else self.ranges[self.useful]
        information = range_information(self.errors_model, self.layout.distances(pairs), measured, self.useful_sigmas)
        return range_bounds(self.goal, self.free, pairs, information)

    def gathered(self) -> RangeData:
        given = self.at_known_heights(np.where(self.layout.is_anchor[:, None], self.layout.positions, self.starts))
        return RangeData(given, self.free, self.pairs[self.useful], self.ranges[self.useful], self.stated_sigma)

    def everything(self) -> RangeData:
        """As `gathered`, with the ranges between anchors too. With under two anchors, no node is held."""
        anchors, parts = self.layout.is_anchor, self.topology.parts()
        held = anchors & (anchors.sum() > 1)
        joined = np.isin(parts, parts[held] if held.any() else np.bincount(parts).argmax())
        free = np.outer(joined & ~held, np.arange(self.layout.dimensions) < 3 - self.known_heights)
        given, kept = np.where(held[:, None], self.layout.positions, self.starts), joined[self.pairs[:, 0]]
        return RangeData(self.at_known_heights(given), free, self.pairs[kept], self.ranges[kept], self.stated_sigma)


def stated_spread(
    model: RangingSettings, simulated: bool, distances: np.ndarray, least: float, sigmas: np.ndarray | None
) -> np.ndarray | None:
    """None for measured ranges of which the scenario says nothing, and where drifting clocks add their own errors."""
    if model.method is not None or not (
        simulated or model.sigma is not None or model.proportional or sigmas is not None
    ):
        return None
    sigma = sigmas if sigmas is not None else float(simulated) if model.sigma is None else model.sigma
    return np.maximum(np.hypot(sigma, model.proportional * distances), least)


def range_information(
    model: RangingSettings, distances: np.ndarray, measured: np.ndarray | None, sigmas: np.ndarray | None
) -> np.ndarray | None:
    """Each range's Fisher information, or None where the noise is not Gaussian.

    NLOS bias and outliers only take information away, so the bound without them still holds. For measured
    ranges with no stated noise, their scatter about the truth stands in for it.
    """
    if model.noise != "gaussian":
        return None
    spread = model.spread(distances, sigmas)
    if measured is not None and model.sigma is None and sigmas is None:
        scatter = np.sqrt(np.mean((measured - distances) ** 2))
        spread = model.proportional * distances if model.proportional else np.full(len(distances), scatter)
    if not spread.any() and (model.outliers or model.nlos):  # all the error is of the kinds left out
        return None
    spread = np.maximum(spread, 1e-12 * (distances.max() or 1.0))
    growth = model.proportional**2 * distances / spread  # noise that grows with distance says a little about it
    return (1 + 2 * growth**2) / spread**2


def layout_of(setup: Setup) -> Layout:
    network, seed = setup.settings.network, setup.settings.seed
    layout = _given_layout(setup) or generate(network, seed)
    return with_groups(with_guesses(layout, network, seed), setup.settings.groups)


def _given_layout(setup: Setup) -> Layout | None:
    if (nodes := setup.settings.network.nodes) is not None:
        return read_nodes(setup.files[nodes])
    return nodes_in(files) if (files := _range_files(setup)) else None


def _range_files(setup: Setup) -> tuple[InputFile, ...]:
    names = setup.settings.network.ranges or []
    return tuple(setup.files[name] for name in dict.fromkeys([names] if isinstance(names, str) else names))


def measured_ranges(setup: Setup, layout: Layout) -> Measured | None:
    """None where ranges are to be simulated, which takes every true position."""
    settings = setup.settings
    if files := _range_files(setup):
        measured, notes = read_ranges(files, _given_layout(setup), settings.ranging.unit), list[str]()
        if _looks_like_degrees(layout.positions[layout.is_anchor, :2], float(np.median(measured.ranges))):
            raise SettingError("network.nodes", f"the anchors' x and y look like degrees, and {IN_DEGREES}")
        if (offset := settings.ranging.offset) == "fit":
            heights, pairs, ranges = settings.network.known_heights, measured.pairs, measured.ranges
            whole = RangeInstance(layout, pairs, ranges, heights, [], False, ranges, settings.ranging)
            offset = fitted_offset(whole.everything(), notes)
        return Measured(measured.pairs, np.maximum(measured.ranges - offset, 0), (*measured.notes, *notes))
    if not layout.has_position.all():
        raise SettingError(
            "network.nodes",
            f"ranges cannot be simulated, as {layout.names(~layout.has_position)} have no true position. "
            "Give their coordinates, or measured ranges as network.ranges.",
        )
    return None


def _looks_like_degrees(anchors: np.ndarray, typical_range: float) -> bool:
    """Huddled far from the origin but within ±180, and thousands of times closer together than their ranges."""
    if len(anchors) < 2:
        return False
    extent, furthest = np.ptp(anchors, axis=0).max(), np.abs(anchors).max()
    return bool(0 < 20 * extent < furthest <= 180 and extent < 0.5 and typical_range > 5_000 * extent)


def range_instance(setup: Setup, layout: Layout, kind: type[RangeInstance]) -> RangeInstance:
    settings = setup.settings
    radius = settings.network.radius
    notes = list(layout.notes)
    measured, walls = measured_ranges(setup, layout), floor_plan(setup, notes)
    if measured is None:
        pairs = pairs_within(layout.positions, radius)
        lengths = layout.distances(pairs)
        ranges = Sensor.of(setup, layout, walls).ranges(pairs, layout.positions, settings.seed, notes)
    else:
        notes += measured.notes
        kept = measured.ranges <= RADIUS_SLACK * (radius or np.inf)
        if not kept.all():
            notes.append(
                f"Left out {counted(int((~kept).sum()), 'measured pair')} well beyond network.radius = {radius:g}. "
                "Remove the radius to use every pair."
            )
        pairs, ranges = measured.pairs[kept], measured.ranges[kept]
        lengths = ranges
    if layout.is_anchor.all():
        raise SettingError("network.nodes", "every node is an anchor, so there is nothing to localize. Unmark some.")
    if not settings.network.cooperate:  # after the noise is drawn, so that the ranges to anchors stay the same
        if not layout.is_anchor.any():
            raise SettingError("network.cooperate", "with no anchors, that leaves no ranges. Remove it.")
        kept = layout.is_anchor[pairs].any(axis=1)
        pairs, lengths, ranges = pairs[kept], lengths[kept], ranges[kept]
    heights, simulated = settings.network.known_heights, measured is None
    return kind(layout, pairs, lengths, heights, notes, simulated, ranges, settings.ranging, walls=walls)
