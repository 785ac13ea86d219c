"""The interface of a protocol for nodes that move."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from nodes.measurements.model import Measurement
from nodes.measurements.odometer import Odometer
from nodes.measurements.odometry import Dynamics
from nodes.measurements.range import Range
from nodes.measurements.sighting import Sighting
from nodes.protocol import Briefing, Protocol
from nodes.reactive import Reactive

FORGET_AFTER = 10.0  # seconds


class Belief(NamedTuple):
    state: np.ndarray  # x and y first; `node.dynamics.layout` says where the rest stands
    covariance: np.ndarray | None = None
    fixed_at: float | None = None  # when the newest reading in it was taken, by the node's clock


@dataclass
class TrackBriefing(Briefing):
    """A node meets others as it goes. For an `Agent`, `neighbours`, `ranges` and `sightings` are those of its latest
    turn at measuring. For a `Tracker` they are empty."""

    models: list[Measurement]
    dynamics: Dynamics | Odometer
    initial: Belief | None  # None where the node must find itself, as after a restart
    sightings: list[Sighting] = field(default_factory=list)  # one for each neighbour

    def _after_crash(self) -> "TrackBriefing":
        briefing = replace(self, initial=None, start=None)  # it will have moved on
        briefing._note_turn([])
        return briefing

    def _complete_for_agent(self) -> None:
        if self.initial and self.start is None:
            self.start = np.append(self.initial.state[:2], [] if self.height is None else [self.height])
        self.sigma = next((float(model.noise(0.0)) for model in self.models if isinstance(model, Range)), 0.0)

    def _note_turn(self, sightings: list[Sighting]) -> None:
        """The range is NaN to a neighbour of which the node measured only something else."""
        self.sightings = sightings
        self.neighbours = np.array([sighting.other for sighting in sightings], np.int64)
        self.ranges = np.full(len(sightings), np.nan)
        for row, sighting in enumerate(sightings):
            for kind, value in zip(sighting.kinds, sighting.values, strict=True):
                if isinstance(self.models[kind], Range):
                    self.ranges[row] = value


def belief_from_estimate(protocol: Protocol) -> Belief | None:
    """The belief of a protocol that keeps only an estimate. A height that the node was told is no part of it."""
    if protocol.estimate is None:
        return None
    if protocol.node.height is None:
        return Belief(protocol.estimate)
    return Belief(np.atleast_1d(protocol.estimate)[:2])


class Tracker(Reactive):
    """Here `sender` and `to` are addresses. A broadcast reaches the nodes that are in range just then.

    Anchors answer polls and hear messages. Set `runs_on_anchors` for their handlers to be called as well. An anchor
    measures nothing, and its `node.initial` is None.
    """

    problem = "tracks"
    runs_on_anchors: ClassVar[bool] = False
    _may_update = False
    node: TrackBriefing
    _met: dict[int, float]

    def on_sighting(self, sighting: Sighting) -> None:
        """For each node that this one has just measured."""

    def on_tick(self) -> None:
        """Once a period, as the schedule has it, after any measuring."""

    def belief(self) -> Belief | None:
        """Where the node holds itself to be now. It must change nothing, as only an observer asks."""
        return belief_from_estimate(self)

    @property
    def neighbours(self) -> list[int]:
        """The addresses heard or measured in the last ten seconds."""
        self._met = {address: time for address, time in self._met.items() if time > self.now - FORGET_AFTER}
        return sorted(self._met)
