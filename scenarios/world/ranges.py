"""Cooperative localization, in which every non-anchor estimates its position from ranges to its neighbours."""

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

RADIUS_SLACK = 1.1  # a range is noisy, so one just past the radius is still a link


@dataclass(eq=False)
class RangeInstance(StaticInstance):
    """Static nodes that have one range for each pair of neighbours.

    Attributes:
        ranges: The range of each pair, in metres.
        errors_model: The scenario's settings for the errors of ranges.
    """

    problem = "ranges"
    ranges: np.ndarray
    errors_model: RangingSettings

    @property
    def stated_sigma(self) -> float:
        """The stated standard deviation of a range, in metres. If nodes differ, it is the RMS over the pairs."""
        return self._sigma_of(slice(None))

    def _sigma_of(self, pairs: np.ndarray | slice) -> float:
        if self.sigmas is not None and len(self.sigmas[pairs]):
            return float(np.sqrt(np.mean(self.sigmas[pairs] ** 2)))
        return _stated_or_default_sigma(self.errors_model, self.simulated)

    @cached_property
    def sigmas(self) -> np.ndarray | None:
        """Each pair's standard deviation in metres, or None if all nodes have the same."""
        model = self.errors_model
        return pair_sigmas(self.layout, self.pairs, model.simulated_sigma if self.simulated else model.sigma)

    @property
    def useful_sigmas(self) -> np.ndarray | None:
        """The `sigmas` of the `useful` pairs."""
        return None if self.sigmas is None else self.sigmas[self.useful]

    @cached_property
    def useful(self) -> np.ndarray:
        """A mask of the pairs that include a solvable node."""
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
        firsts, seconds = estimates[self.ends.T]
        return np.linalg.norm(firsts - seconds, axis=1) - self.ranges[self.useful]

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
        pairs = self.pairs[self.useful]
        measured = None if self.simulated else self.ranges[self.useful]
        information = range_information(self.errors_model, self.layout.distances(pairs), measured, self.useful_sigmas)
        return range_bounds(self.goal, self.free, pairs, information)

    def gathered(self) -> RangeData:
        positions = self.at_known_heights(np.where(self.layout.is_anchor[:, None], self.layout.positions, self.starts))
        return RangeData(positions, self.free, self.pairs[self.useful], self.ranges[self.useful], self.stated_sigma)

    def everything(self) -> RangeData:
        """Return the data of `gathered`, with the ranges between anchors too. A single anchor is not held fixed."""
        is_fixed = self.layout.is_anchor & (self.layout.is_anchor.sum() > 1)
        components = self.topology.parts()
        if is_fixed.any():
            included = np.isin(components, components[is_fixed])
        else:
            included = components == np.bincount(components).argmax()
        free_axes = np.arange(self.layout.dimensions) < (2 if self.known_heights else 3)
        free = np.outer(included & ~is_fixed, free_axes)
        positions = self.at_known_heights(np.where(is_fixed[:, None], self.layout.positions, self.starts))
        kept = included[self.pairs[:, 0]]
        return RangeData(positions, free, self.pairs[kept], self.ranges[kept], self.stated_sigma)


def _stated_or_default_sigma(model: RangingSettings, simulated: bool) -> float:
    """Return `ranging.sigma` in metres. Its default is 1 for simulated ranges, and 0 (unknown) for measured ones."""
    if model.sigma is not None:
        return model.sigma
    return 1.0 if simulated else 0.0


def stated_spread(
    model: RangingSettings, simulated: bool, distances: np.ndarray, least: float, sigmas: np.ndarray | None
) -> np.ndarray | None:
    """Return each range's stated standard deviation, in metres.

    Args:
        model: The scenario's settings for the errors of ranges.
        simulated: Whether the ranges are simulated.
        distances: The length of each range, in metres.
        least: The smallest standard deviation to return.
        sigmas: Each range's own standard deviation, if nodes differ.

    Returns:
        None for measured ranges whose noise is not stated, and for ranging on the air, where drifting clocks add
        errors of their own.
    """
    is_stated = simulated or model.sigma is not None or model.proportional or sigmas is not None
    if model.method is not None or not is_stated:
        return None
    sigma = _stated_or_default_sigma(model, simulated) if sigmas is None else sigmas
    return np.maximum(np.hypot(sigma, model.proportional * distances), least)


def range_information(
    model: RangingSettings, distances: np.ndarray, measured: np.ndarray | None, sigmas: np.ndarray | None
) -> np.ndarray | None:
    """Return each range's Fisher information in 1/m², or None if the noise is not Gaussian.

    NLOS bias and outliers only take information away, so the bound without them still holds.

    Args:
        model: The scenario's settings for the errors of ranges.
        distances: The true distances, in metres.
        measured: The measured ranges, or None if they are simulated. If no noise is stated, their scatter about the
            true distances is used as the noise.
        sigmas: Each range's own standard deviation, if nodes differ.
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
    """Return the nodes, read from the scenario's files or generated, with their guesses and their own settings."""
    settings = setup.settings
    layout = _layout_from_files(setup) or generate(settings.network, settings.seed)
    return with_groups(with_guesses(layout, settings.network, settings.seed), settings.groups)


def _layout_from_files(setup: Setup) -> Layout | None:
    nodes_path = setup.settings.network.nodes
    if nodes_path is not None:
        return read_nodes(setup.files[nodes_path])
    range_files = _range_files(setup)
    return nodes_in(range_files) if range_files else None


def _range_files(setup: Setup) -> tuple[InputFile, ...]:
    names = setup.settings.network.ranges or []
    if isinstance(names, str):
        names = [names]
    return tuple(setup.files[name] for name in dict.fromkeys(names))


def measured_ranges(setup: Setup, layout: Layout) -> Measured | None:
    """Return the ranges from the scenario's files, corrected for `ranging.offset`.

    The result is None if the ranges are to be simulated. Every node must then have a true position.
    """
    settings = setup.settings
    files = _range_files(setup)
    if not files:
        if not layout.has_position.all():
            raise SettingError(
                "network.nodes",
                f"ranges cannot be simulated, as {layout.names(~layout.has_position)} have no true position. "
                "Give their coordinates, or measured ranges as network.ranges.",
            )
        return None
    measured = read_ranges(files, _layout_from_files(setup), settings.ranging.unit)
    if _looks_like_degrees(layout.positions[layout.is_anchor, :2], float(np.median(measured.ranges))):
        raise SettingError("network.nodes", f"the anchors' x and y look like degrees, and {IN_DEGREES}")
    notes = list(measured.notes)
    offset = settings.ranging.offset
    if offset == "fit":
        uncorrected = RangeInstance(
            layout=layout,
            pairs=measured.pairs,
            lengths=measured.ranges,
            known_heights=settings.network.known_heights,
            notes=[],
            simulated=False,
            ranges=measured.ranges,
            errors_model=settings.ranging,
        )
        offset = fitted_offset(uncorrected.everything(), notes)
    return Measured(measured.pairs, np.maximum(measured.ranges - offset, 0), tuple(notes))


def _looks_like_degrees(anchors: np.ndarray, typical_range: float) -> bool:
    """Tell whether the anchors' coordinates seem to be latitudes and longitudes."""
    if len(anchors) < 2:
        return False
    extent = np.ptp(anchors, axis=0).max()
    largest = np.abs(anchors).max()
    clustered_far_from_origin = 0 < 20 * extent < largest <= 180
    much_closer_than_ranges = extent < 0.5 and typical_range > 5_000 * extent
    return bool(clustered_far_from_origin and much_closer_than_ranges)


def range_instance(setup: Setup, layout: Layout, kind: type[RangeInstance]) -> RangeInstance:
    """Build a problem of the class `kind` for these nodes, with measured ranges or with simulated ones."""
    settings = setup.settings
    radius = settings.network.radius
    notes = list(layout.notes)
    measured = measured_ranges(setup, layout)
    walls = floor_plan(setup, notes)
    if measured is None:
        pairs = pairs_within(layout.positions, radius)
        lengths = layout.distances(pairs)
        ranges = Sensor.of(setup, layout, walls).ranges(pairs, layout.positions, settings.seed, notes)
    else:
        notes += measured.notes
        kept = measured.ranges <= RADIUS_SLACK * (radius or np.inf)
        if not kept.all():
            notes.append(
                f"The run leaves out {counted(int((~kept).sum()), 'measured pair')} well beyond "
                f"network.radius = {radius:g} m. Remove the radius to use every pair."
            )
        pairs = measured.pairs[kept]
        ranges = measured.ranges[kept]
        lengths = ranges
    if layout.is_anchor.all():
        raise SettingError("network.nodes", "every node is an anchor, so there is nothing to localize. Unmark some.")
    if not settings.network.cooperate:  # after the noise is drawn, so that the ranges to anchors stay the same
        if not layout.is_anchor.any():
            raise SettingError("network.cooperate", "with no anchors, that leaves no ranges. Remove it.")
        kept = layout.is_anchor[pairs].any(axis=1)
        pairs = pairs[kept]
        lengths = lengths[kept]
        ranges = ranges[kept]
    return kind(
        layout=layout,
        pairs=pairs,
        lengths=lengths,
        known_heights=settings.network.known_heights,
        notes=notes,
        simulated=measured is None,
        ranges=ranges,
        errors_model=settings.ranging,
        walls=walls,
    )
