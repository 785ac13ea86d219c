"""The interface of a protocol for nodes that move."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from nodes.measurements.built_in import ModelTables
from nodes.measurements.model import Measurement
from nodes.measurements.odometer import Odometer
from nodes.measurements.odometry import Dynamics
from nodes.measurements.range import Range
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.protocol import Briefing, Protocol
from nodes.reactive import Reactive

FORGET_AFTER = 10.0  # seconds


class Belief(NamedTuple):
    """A moving node's estimate of its own state.

    Attributes:
        state: The state vector, which begins with x and y in metres. `node.dynamics.layout` says where the rest is.
        covariance: The covariance of the state, or None if the protocol keeps none.
        fixed_at: When the newest measurement in the estimate was taken, in seconds on the node's clock, or None.
    """

    state: np.ndarray
    covariance: np.ndarray | None = None
    fixed_at: float | None = None


@dataclass
class TrackBriefing(Briefing):
    """What a moving node knows. It meets other nodes as it goes.

    For an `Agent`, `neighbours`, `ranges`, `sightings` and `tdoas` are those of its latest turn at measuring. For a
    `Tracker` they are empty.

    Attributes:
        models: The measurement models, to which `Sighting.kinds` refers.
        dynamics: The node's model of its own motion, whose `step` predicts a state.
        initial: The belief at the start. It is None where the node must find itself, as after a restart.
        sightings: One observation for each neighbour.
        tdoas: The newest observation of time differences of arrival for each set of anchors, the oldest first.
        relative_frame: Whether the network has no anchors and no given starts, so that the nodes choose their frame.
    """

    models: list[Measurement]
    dynamics: Dynamics | Odometer
    initial: Belief | None
    sightings: list[Sighting] = field(default_factory=list)
    tdoas: list[Tdoa] = field(default_factory=list)
    relative_frame: bool = False

    @cached_property
    def _model_tables(self) -> ModelTables:
        return ModelTables(self.models)

    def _after_crash(self) -> "TrackBriefing":
        briefing = replace(self, initial=None, start=None)  # it will have moved on
        briefing._note_turn([], [])
        return briefing

    def _complete_for_agent(self) -> None:
        if self.initial and self.start is None:
            position = self.initial.state[: self.dynamics.layout.dimensions]
            self.start = np.append(position, [] if self.height is None else [self.height])
        self.sigma = next((float(model.noise(0.0)) for model in self.models if isinstance(model, Range)), 0.0)

    def _note_turn(self, sightings: list[Sighting], tdoas: list[Tdoa]) -> None:
        """The range is NaN to a neighbour of which the node measured only something else."""
        self.sightings = sightings
        self.tdoas = tdoas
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
    """A protocol for moving nodes, which is written as handlers for observations, messages and timers.

    It works like a `Reactive`, except that `sender` and `to` are addresses. A broadcast reaches the nodes that are in
    range at that moment. What `belief` returns is scored.

    Attributes:
        node: The node's `Briefing`. It also has `models` (the measurement models), `dynamics` (the model of the node's
            motion) and `initial` (its first `Belief`, or None).
        runs_on_anchors: Whether the handlers are called on anchors too. Anchors always answer polls and hear messages.
            An anchor measures nothing, and its `node.initial` is None.

    Example:
        ```python
        class LastAnchor(netsim.Tracker):
            def setup(self):
                initial = self.node.initial
                self.estimate = np.zeros(2) if initial is None else initial.state[:2]

            def on_sighting(self, sighting):
                if sighting.anchor is not None:
                    self.estimate = sighting.anchor[:2]
        ```
    """

    problem = "tracks"
    runs_on_anchors: ClassVar[bool] = False
    _may_update = False
    node: TrackBriefing
    _met: dict[int, float]

    def on_sighting(self, sighting: Sighting) -> None:
        """Handle an observation. This is called once for each node that this node has just measured."""

    def on_tdoa(self, tdoa: Tdoa) -> None:
        """Handle an observation of time differences of arrival. It may come late, and `tdoa.time` says when it held.

        The default uses nothing of it, and says so in a warning.
        """
        warning = (
            f"{type(self).__name__} got time differences of arrival (TDoA), and did not use them. Define its method "
            "on_tdoa(self, tdoa), or measure ranges."
        )
        if warning not in self.warnings:
            self.warnings.append(warning)

    def on_tick(self) -> None:
        """Handle the end of a turn. The schedule calls this once per period, after any measuring."""

    def belief(self) -> Belief | None:
        """Return the node's belief now, or None if it has none. The default is `estimate`, with no covariance.

        Only the scoring calls this, so it must not change the node's state.
        """
        return belief_from_estimate(self)

    @property
    def neighbours(self) -> list[int]:
        """The addresses heard or measured in the last ten seconds."""
        self._met = {address: time for address, time in self._met.items() if time > self.now - FORGET_AFTER}
        return sorted(self._met)
