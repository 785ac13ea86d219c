"""Works out what a node would measure at any position on the floor, and how well that would fix it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.streams import stream
from nodes.anchor_choice import choose_anchors
from nodes.measurements.model import Measurement
from nodes.measurements.range import Range
from nodes.measurements.strength import SignalStrength
from scenarios.diagnosis.data_checks import Diagnosis
from scenarios.diagnosis.fits import places_of
from scenarios.diagnosis.second_positions import Sources, mirror_shifts
from scenarios.inputs.room import Room
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.light import light_models
from scenarios.world.sensor import models_of
from scenarios.world.static import StaticInstance
from scenarios.world.tracks import TrackInstance

MOST_SOURCES = 300  # with more nodes, the anchors alone are used
USUAL_NOISE = 0.01  # of the median range
PAIRS_AT_ONCE = 200_000  # points × sources


class LinkBudget(NamedTuple):
    """Which measurements the radio can make.

    Attributes:
        carries: Tells, for each point and the address beside it, whether a node at that point can measure that node.
        caption: A sentence that says what is assumed.
    """

    carries: Callable[[np.ndarray, np.ndarray], np.ndarray]
    caption: str


class Prospects(NamedTuple):
    """How well a node could be localized at each of some points.

    Attributes:
        bounds: The Cramér-Rao bound in metres. It is infinite where the measurements fix no position.
        mirror_shifts: The distance in metres to a second position that fits too, or 0 where there is none.
    """

    bounds: np.ndarray
    mirror_shifts: np.ndarray


@dataclass(frozen=True)
class _Instrument:
    """A measurement model, and for each node whether it is measured with that model."""

    model: Measurement
    applies: np.ndarray


class Probe:
    """One more node, which measures as the scenario's nodes do. It makes one measurement of each node that it chooses.

    Args:
        setup: The scenario.
        instance: Its problem.
        diagnosis: Gives the bounds of the other nodes, which the probe measures in a cooperative network.
        budget: The limits of the radio, if the run's measurements depend on it.

    Attributes:
        positions: The known or fitted positions of the existing nodes, in metres.
        dimensions: How many coordinates the probe has to estimate.
        caption: Sentences that state what is assumed about it.
    """

    def __init__(self, setup: Setup, instance: Instance, diagnosis: Diagnosis, budget: LinkBudget | None) -> None:
        self.instance = instance
        self.budget = budget
        self.positions = places_of(instance)
        self.caption: list[str] = []
        is_anchor = instance.layout.is_anchor
        self._like = int(np.argmin(is_anchor))  # the node whose noise it has
        self.dimensions = instance.briefing(0, 0).free_dimensions
        self._most = None
        self._by_geometry = False
        if isinstance(instance, TrackInstance):
            self.dimensions = instance.state_layout(self._like).dimensions
            self._most = instance.measure.nearest if instance.simulated else None
            self._by_geometry = instance.chooses_by_geometry
        self._differences = hasattr(instance, "sensor") and instance.sensor.measures_tdoa
        self._position_variances = np.where(is_anchor, 0.0, diagnosis.bounds**2 / self.dimensions)
        self._reach = _reach(setup, instance)
        self._instruments = self._light(setup) if setup.settings.light else self._sensor(setup, diagnosis)
        self._sources = np.flatnonzero(np.any([each.applies for each in self._instruments], axis=0))
        self._describe()

    def links(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row in `points` and the address of the other node, for each measurement that the probe makes."""
        places = self.positions[self._sources]
        distances = np.linalg.norm(places - points[:, None], axis=-1)
        usable = distances <= self._reach
        if self.budget and usable.any():
            rows, columns = np.nonzero(usable)
            usable[rows, columns] = self.budget.carries(points[rows], self._sources[columns])
        if self._most is not None:
            for row in np.flatnonzero(usable.sum(axis=1) > self._most):
                candidates = np.flatnonzero(usable[row])
                candidate_places = places[candidates, : self.dimensions]
                chosen = choose_anchors(candidate_places, distances[row, candidates], self._most, self._by_geometry)
                usable[row] = False
                usable[row, candidates[chosen]] = True
        rows, columns = np.nonzero(usable)
        return rows, self._sources[columns]

    def at(self, points: np.ndarray, observers: np.ndarray | None = None) -> Prospects:
        """Judge each point. `observers` gives, for each, the address of the node whose own noise applies."""
        if observers is None:
            observers = np.full(len(points), self._like)
        size = max(1, PAIRS_AT_ONCE // max(1, len(self._sources)))
        batches = [slice(first, first + size) for first in range(0, max(1, len(points)), size)]
        parts = [self.measuring(points[batch], observers[batch], *self.links(points[batch])) for batch in batches]
        return Prospects(*map(np.concatenate, zip(*parts, strict=True)))

    def measuring(self, points: np.ndarray, observers: np.ndarray, rows: np.ndarray, others: np.ndarray) -> Prospects:
        """Judge each point, given its measurements as `links` returns them. `rows` must be sorted."""
        offsets = self.positions[others] - points[rows]
        information = np.zeros((len(points), self.dimensions, self.dimensions))
        distance_weights = np.zeros(len(rows))
        for instrument in self._instruments:
            links = np.flatnonzero(instrument.applies[others])
            model = instrument.model._held_by(observers[rows[links]])._toward(others[links])
            jacobian, weights = self._linearized(model, points[rows[links]], others[links])
            distance_weights[links] += weights * (jacobian**2).sum(axis=1)
            jacobian = jacobian[:, : self.dimensions]
            if self._differences and isinstance(model, Range):
                jacobian = _centred(jacobian, weights, rows[links], len(points))
            np.add.at(information, rows[links], np.einsum("n,ni,nj->nij", weights, jacobian, jacobian))
        bounds = _bounds_from(information)
        shifts = np.zeros(len(points))
        fixed = np.isfinite(bounds)
        if fixed.any() and all(isinstance(each.model, Range | SignalStrength) for each in self._instruments):
            sources = Sources(
                offsets=_by_point(offsets, rows, len(points))[fixed],
                weights=_by_point(distance_weights, rows, len(points))[fixed],
                dimensions=self.dimensions,
                differences=self._differences,
            )
            shifts[fixed] = mirror_shifts(sources, bounds[fixed])
        return Prospects(bounds, shifts)

    def _linearized(self, model: Measurement, points: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of each measurement, and one over its variance. Both are 0 where it cannot be made."""
        offsets = self.positions[others] - points
        jacobian = model.jacobian(offsets, 0.0)[0]
        variances = model.noise(model.predict(offsets, 0.0)) ** 2
        variances = variances + (jacobian[:, : self.dimensions] ** 2).sum(axis=1) * self._position_variances[others]
        if self.instance.walls:
            variances = variances + model.behind(self.instance.walls, points, self.positions[others], None) ** 2
        observed = ~np.isnan(model.simulate(offsets, 0.0, stream(0, "coverage")) + variances)
        return np.where(observed[:, None], jacobian, 0.0), np.where(observed, 1 / variances, 0.0)

    def _light(self, setup: Setup) -> list[_Instrument]:
        light = setup.settings.light
        assert light is not None
        layout = self.instance.layout
        sightlines, ends = light_models(light, Room(light))
        first_unit = ends[0, 0]
        self.caption.append(f"It is a unit like {layout.ids[first_unit]}, and measures only the ceiling LEDs.")
        return [
            _Instrument(model, (np.arange(len(layout.ids)) == source) & layout.is_anchor)
            for model, (observer, source) in zip(sightlines, ends, strict=True)
            if observer == first_unit
        ]

    def _sensor(self, setup: Setup, diagnosis: Diagnosis) -> list[_Instrument]:
        instance = self.instance
        is_anchor = instance.layout.is_anchor
        sigma = None
        models = instance.sensor.models if hasattr(instance, "sensor") else None
        noise_is_unknown = not models and not instance.simulated and setup.settings.ranging.sigma is None
        if isinstance(instance, StaticInstance) and noise_is_unknown:
            sigma = max(np.nan_to_num(instance.misfit(self.positions) or 0.0), USUAL_NOISE * instance.scale)
            self.caption.append(f"No ranging.sigma is stated, so {sigma:.2g} m is assumed.")
        cooperative = instance.problem != "source" and (~is_anchor[instance.pairs]).all(axis=1).any()
        is_peer = np.isfinite(diagnosis.bounds) & ~is_anchor & cooperative & (len(is_anchor) <= MOST_SOURCES)
        if is_peer.any():
            self.caption.append("It measures the anchors, and the other nodes, each as uncertain as its own bound.")
        elif self._most is None:
            self.caption.append("It measures the anchors.")
        is_source = (is_anchor | is_peer) & ~np.isnan(self.positions).any(axis=1)
        return [_Instrument(model, is_source) for model in models or models_of(setup, sigma)]

    def _describe(self) -> None:
        if self._most is not None:
            rule = "chosen by distance and geometry" if self._by_geometry else "the nearest"
            self.caption.append(f"It measures up to {self._most} anchors, which are {rule}.")
        if self._differences:
            self.caption.append("It gets only the time differences of arrival, with the noise of ranging.sigma.")
        if self._reach < np.inf:
            self.caption.append(f"It reaches {self._reach:.3g} m.")
        if self.budget:
            self.caption.append(self.budget.caption)
        if self.instance.walls:
            self.caption.append("What a wall adds to a measurement counts as noise.")


def _reach(setup: Setup, instance: Instance) -> float:
    """Return the distance in metres up to which the added node can measure."""
    radius = setup.settings.network.radius
    if radius and instance.problem != "source":
        return radius
    if instance.problem == "ranges" and not instance.simulated:
        return float(instance.lengths.max(initial=0.0))
    return np.inf


def _centred(jacobian: np.ndarray, weights: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Subtract each point's mean Jacobian. That much is lost where the time of sending is unknown."""
    sums = np.zeros((count, jacobian.shape[1]))
    np.add.at(sums, rows, weights[:, None] * jacobian)
    totals = np.maximum(np.bincount(rows, weights, count), 1e-300)
    return jacobian - sums[rows] / totals[rows, None]


def _by_point(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Put the values of each point's measurements into a row of their own, padded with zeros."""
    columns = np.arange(len(rows)) - rows.searchsorted(rows)
    table = np.zeros((count, columns.max() + 1, *values.shape[1:]))
    table[rows, columns] = values
    return table


def _bounds_from(information: np.ndarray) -> np.ndarray:
    """Return the bound in metres for each Fisher information matrix, or infinity where the matrix is singular."""
    eigenvalues = np.linalg.eigvalsh(information)
    bounds = np.sqrt((1 / np.maximum(eigenvalues, 1e-300)).sum(axis=1))
    bounds[eigenvalues[:, 0] <= 1e-10 * eigenvalues[:, -1] + 1e-24] = np.inf
    return bounds
