"""Nodes that move: their true paths, what each is told, and what it measures on its way."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import pdist

from netsim.clocks import Clocks
from netsim.streams import stream
from netsim.topology import Topology
from nodes.anchor_choice import choose_anchors
from nodes.faults import Downtime
from nodes.measurements.light import Light
from nodes.measurements.odometer import Odometer
from nodes.measurements.odometry import Coasting, Dynamics, Odometry
from nodes.measurements.sighting import Sighting
from nodes.measurements.state import StateLayout
from nodes.measurements.strength import SignalStrength
from nodes.measurements.tdoa import Tdoa
from nodes.polling import AnchorMap, Poller
from nodes.schedules.schedule import Schedule
from nodes.tracker import Belief, TrackBriefing
from protocols.central import Solver
from protocols.tracking.joint import MOST_NODES, JointEkf, TrackData
from protocols.tracking.observations import Observation
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.moving import MeasureSettings
from scenarios.schema.settings import Settings
from scenarios.world.encounters import nearest_first
from scenarios.world.gaps import Gaps
from scenarios.world.instance import Instance, Length
from scenarios.world.sensor import Sensor
from scenarios.world.trajectories import Moving

ENDLESS = 10 * limits.ROUNDS  # rounds, as the duration ends the run


def observed_in(observation: Observation) -> list[int]:
    """Return the addresses of the nodes that an observation is of."""
    if isinstance(observation, Tdoa):
        return list(dict.fromkeys(observation.pairs.ravel().tolist()))
    return [observation.other]


class Tracked(Instance, ABC):
    """An instance whose estimates are scored at every moment, because what they estimate moves."""

    duration: float
    gaps: Gaps | None = None  # of a recording
    origin: float = 0.0  # the time on a recording's own clock at which the run begins, in seconds

    @property
    def is_relative(self) -> bool:
        """Whether nothing ties the estimates to the frame of the truth, so that they are scored after alignment."""
        return False

    @property
    @abstractmethod
    def assumed_heights(self) -> np.ndarray:
        """The z of each estimating node, in metres, wherever its belief has none."""

    @abstractmethod
    def true_poses(self, times: np.ndarray) -> np.ndarray:
        """At each time, the x, y, z and heading that each estimating node should hold; NaN where unknown."""

    @abstractmethod
    def state_layout(self, node: int) -> StateLayout:
        """Return which entries of the node's state hold which quantities."""

    @abstractmethod
    def central_beliefs(
        self, solver: Solver | None, schedule: Schedule, downtime: Downtime, times: np.ndarray, robust: bool
    ) -> list[dict[int, Belief]]:
        """At each time, the beliefs by address of a solver that loses no measurement.

        With no solver they are those of the reference, which discounts outliers if it is to be `robust`.
        """

    def length(self, settings: Settings) -> Length:
        key = "motion.duration" if self.simulated else "recording.duration"
        return Length(self.duration, ENDLESS, self.duration, key, can_wait=False)

    def shortened(self, seconds: float) -> Self:
        return replace(self, duration=min(self.duration, seconds))  # type: ignore[call-arg]


@dataclass(eq=False, kw_only=True)
class TrackInstance(Tracked):
    """Nodes that move and track their own positions. Its pairs are those that meet at some time."""

    problem = "tracks"
    stream_prefix = "tracking"
    paths: Moving
    duration: float
    cooperate: bool
    measure: MeasureSettings
    sensor: Sensor
    dynamics: dict[int, Dynamics]  # of each node that moves
    initial: dict[int, Belief]  # of those that are told one
    log: list[tuple[int, Observation]] | None = None  # what was recorded, each with its observer, in order of time
    gaps: Gaps | None = None
    origin: float = 0.0
    room: Room | None = None  # where the nodes are VLC units

    @property
    def trajectories(self) -> Moving:
        return self.paths

    @cached_property
    def topology(self) -> Topology:
        return self.paths.topology

    @cached_property
    def fully_linked(self) -> Self:
        """The same problem, with a link between every two nodes."""
        paths = replace(self.paths, links_all_pairs=True)
        return replace(self, paths=paths, pairs=paths.pairs, lengths=self.layout.distances(paths.pairs))

    @cached_property
    def scale(self) -> float:
        """The median distance between two nodes at the start, in metres."""
        stride = math.ceil(len(self.layout.ids) / limits.FULLY_LINKED_NODES)
        distances = pdist(self.layout.positions[::stride])
        return float(np.median(distances[distances > 0])) if distances.any() else 1.0

    @cached_property
    def passive(self) -> np.ndarray:
        return self.layout.is_anchor & (self.sensor.owners is not None)

    @cached_property
    def is_relative(self) -> bool:
        return not self.layout.is_anchor.any() and not self.initial

    @property
    def measures_peers(self) -> bool:
        """Whether moving nodes measure each other."""
        return self.cooperate and self.sensor.measures_peers

    @property
    def assumed_heights(self) -> np.ndarray:
        return self.paths.resting[self.paths.movers, 2]

    @cached_property
    def solvable(self) -> np.ndarray:
        return self.estimating

    @cached_property
    def scored(self) -> np.ndarray:
        return np.isin(np.arange(len(self.layout.ids)), self.paths.movers[self.paths.known.any(axis=0)])

    @property
    def has_truth(self) -> bool:
        return bool(self.scored.any())

    @property
    def why_no_reference(self) -> str:
        too_many = len(self.dynamics) > MOST_NODES
        return f"joint-ekf is dense, and takes up to {MOST_NODES} moving nodes" if too_many else ""

    def degrees(self) -> np.ndarray:
        """Return how many nodes each node meets in a recording or, in a simulation, has in range at the start."""
        if self.log is None:
            return np.array([len(self.paths.neighbours(node, 0.0)) for node in range(len(self.layout.ids))])
        met = {(min(node, other), max(node, other)) for node, seen in self.log for other in observed_in(seen)}
        return np.bincount(np.array(list(met), int).ravel(), minlength=len(self.layout.ids))

    def without_truth(self) -> Self:
        return replace(self, paths=replace(self.paths, known=np.zeros_like(self.paths.known)))

    def true_poses(self, times: np.ndarray) -> np.ndarray:
        return self.paths.true_poses(times)

    def state_layout(self, node: int) -> StateLayout:
        return self.dynamics[node].layout

    def briefing(self, node: int, seed: int) -> TrackBriefing:
        dimensions = self.layout.dimensions
        is_anchor = bool(self.layout.is_anchor[node])
        resting = self.paths.resting[node]
        dynamics = self.dynamics.get(node) or Coasting(self.measure.acceleration)
        knows_height = dimensions == 3 and dynamics.layout.height is None
        return TrackBriefing(
            address=node,
            is_anchor=is_anchor,
            dimensions=dimensions,
            position=resting[:dimensions].copy() if is_anchor else None,
            start=None,
            height=float(resting[2]) if knows_height else None,
            neighbours=np.zeros(0, np.int64),
            ranges=np.zeros(0),
            sigma=0.0,
            network_size=len(self.layout.ids),
            seed=seed,
            models=self.sensor.told_models(node),
            dynamics=dynamics,
            initial=self.initial.get(node),
            relative_frame=self.is_relative,
        )

    def briefing_on_clock(self, node: int, seed: int, clocks: Clocks, now: Callable[[], float]) -> TrackBriefing:
        briefing = self.briefing(node, seed)
        if isinstance(briefing.dynamics, Odometry):
            whole = briefing.dynamics.on_clock(clocks.origins[node], clocks.rates[node])
            briefing.dynamics = Odometer.reading(whole, lambda: clocks.reading(node, now()))
        if briefing.initial:
            briefing.initial = briefing.initial._replace(fixed_at=clocks.reading(node, 0.0))
        return briefing

    def turn_times(self, schedule: Schedule, node: int) -> Iterator[float]:
        """When a node measures. Under `sequential`, those that move share each period evenly."""
        movers = self.paths.movers
        return schedule.turn_times(node, int(movers.searchsorted(node)) / len(movers))

    def look_around(self, node: int, time: float, rng: np.random.Generator, down: np.ndarray) -> Sequence[Observation]:
        """One turn, where measuring takes no frames: the node measures all in range, and the anchors first.

        Under `measure.nearest` it keeps those that its own measurements show to be the nearest, unless their
        geometry is poor. The nodes in the mask `down` are not measured, so others take their places.
        """
        sightings = self._nearest_sightings(node, time, rng, down)
        return self._as_tdoa(node, time, sightings) if self.sensor.measures_tdoa else sightings

    def _as_tdoa(self, node: int, time: float, sightings: list[Sighting]) -> list[Observation]:
        """Put the differences of the ranges to anchors in the place of all ranges."""
        lengths = {}
        rest: list[Observation] = []
        for sighting in sightings:
            measured = dict(zip(sighting.kinds, sighting.values, strict=True))
            length = measured.pop(self.sensor.range_kind, None)  # type: ignore[arg-type]
            if length is not None and sighting.anchor is not None:
                lengths[sighting.other] = length
            if measured:
                rest.append(sighting._replace(kinds=tuple(measured), values=tuple(measured.values())))
        anchors = np.array(list(lengths), np.int64)
        places = self.paths.resting[anchors]
        tdoa = self.sensor.differences(time, node, anchors, places, np.array(list(lengths.values())))
        return rest if tdoa is None else [tdoa, *rest]

    def _nearest_sightings(self, node: int, time: float, rng: np.random.Generator, down: np.ndarray) -> list[Sighting]:
        near = self.paths.neighbours(node, time)
        measurable = nearest_first(near, self.paths.ends(node, near, time), self.layout.is_anchor, self.measures_peers)
        sightings = self.look(node, measurable, time, rng)
        if np.count_nonzero(down[measurable]):
            passive = self.passive
            sightings = [sighting for sighting in sightings if passive[sighting.other] or not down[sighting.other]]
        most = self.measure.nearest
        if most is None:
            return sightings
        sightings.sort(key=lambda sighting: (self._remoteness(sighting), sighting.other))
        anchors = [sighting for sighting in sightings if sighting.anchor is not None]
        others = [sighting for sighting in sightings if sighting.anchor is None]
        if self.chooses_by_geometry and len(anchors) > most:
            anchors = [sighting for sighting in anchors if self.sensor.range_kind in sighting.kinds]
            positions = self.paths.resting[[sighting.other for sighting in anchors]]
            ranges = np.array([self._remoteness(sighting) for sighting in anchors])
            rows = choose_anchors(positions[:, : self.state_layout(node).dimensions], ranges, most, by_geometry=True)
            anchors = [anchors[row] for row in rows]
        return anchors[:most] + others[:most]

    @cached_property
    def can_choose_by_geometry(self) -> bool:
        """Avoiding anchors in a row takes ranges, and is needless where nodes measure angles too."""
        has_angles = any(model.is_angle for model in self.sensor.models)
        return self.simulated and self.sensor.range_kind is not None and not has_angles

    @property
    def chooses_by_geometry(self) -> bool:
        """Whether farther anchors take the place of near ones that stand in a row."""
        return self.measure.choice == "geometry" and self.can_choose_by_geometry

    def poller(self, node: int) -> Poller:
        """Return a new `Poller` for a node that ranges on the air. It is told the map of the anchors."""
        return Poller(
            self._anchor_map,
            self.paths.radius or np.inf,
            self.measure.nearest,
            layout=self.state_layout(node),
            height=float(self.paths.resting[node, 2]),
            by_geometry=self.chooses_by_geometry,
        )

    @cached_property
    def _anchor_map(self) -> AnchorMap:
        anchors = np.flatnonzero(self.layout.is_anchor)
        return AnchorMap(anchors, self.paths.resting[anchors])

    def _remoteness(self, sighting: Sighting) -> float:
        """The measured range or, failing that, minus the signal's strength. Other kinds say nothing of distance."""
        measured = dict(zip(sighting.kinds, sighting.values, strict=True))
        if self.sensor.range_kind in measured:
            return measured[self.sensor.range_kind]
        models = self.sensor.models
        strengths = [value for kind, value in measured.items() if isinstance(models[kind], SignalStrength | Light)]
        return -max(strengths, default=-np.inf)

    def look(self, node: int, others: np.ndarray, time: float, rng: np.random.Generator) -> list[Sighting]:
        """Return the observations that a node makes of the `others` at a time in seconds."""
        ends = self.paths.ends(node, others, time)
        kinds, values = self.sensor.read_all(node, others, ends, self.paths.heading(node, time), rng)
        return self.sightings(repeat(time), others, kinds, values)

    def sightings(
        self, times: Iterable[float], others: np.ndarray, kinds: tuple[int, ...], values: np.ndarray
    ) -> list[Sighting]:
        """Return an observation for each row of `values` that is not all NaN. `kinds` names each column's model."""
        sightings = []
        anchors = self._anchor_positions
        for time, other, row in zip(times, others.tolist(), values.tolist(), strict=False):
            if row and not math.isnan(sum(row)):
                sightings.append(Sighting(time, other, anchors[other], kinds, tuple(row)))
            elif measured := [(kind, value) for kind, value in zip(kinds, row, strict=True) if not math.isnan(value)]:
                sightings.append(Sighting(time, other, anchors[other], *zip(*measured, strict=True)))
        return sightings

    def central_beliefs(
        self, solver: Solver | None, schedule: Schedule, downtime: Downtime, times: np.ndarray, robust: bool
    ) -> list[dict[int, Belief]]:
        all_sightings = self._all_sightings(schedule, downtime) if self.log is None else self.log
        sightings = list(all_sightings)
        if downtime.ever:
            sightings = [entry for entry in sightings if not _meets_downtime(*entry, downtime)]
        # These measurements are not made on the air, so their models have no noise from time stamps.
        briefings = {
            node: replace(self.briefing(node, 0), models=self.sensor.models_for(node)) for node in self.dynamics
        }
        beliefs: Any = (solver or JointEkf(JointEkf.Parameters())).solve(TrackData(briefings, sightings, times))
        return beliefs

    def _all_sightings(self, schedule: Schedule, downtime: Downtime) -> Iterator[tuple[int, Observation]]:
        """Yield every observation with its observer, in order of time."""
        rngs = {node: stream(schedule.seed, "readings", node) for node in self.dynamics}

        def turns(node: int) -> Iterator[tuple[float, int]]:
            return ((time, node) for time in self.turn_times(schedule, node))

        for time, node in heapq.merge(*map(turns, self.dynamics)):
            for sighting in self.look_around(node, time, rngs[node], downtime.at(time)):
                yield node, sighting

    @cached_property
    def _anchor_positions(self) -> list[np.ndarray | None]:
        resting = self.paths.resting.copy()
        resting.flags.writeable = False  # all nodes share it
        return [place if fixed else None for place, fixed in zip(resting, self.layout.is_anchor, strict=True)]


def _meets_downtime(observer: int, observation: Observation, downtime: Downtime) -> bool:
    """Say whether any node that takes part in an observation is down at its time."""
    down = downtime.at(observation.time)
    return bool(down[observer]) or any(down[other] for other in observed_in(observation))
