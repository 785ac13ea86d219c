"""One filter over all nodes, which is the centralized reference for moving nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, TrackBriefing
from protocols.central import Solver, SolverError
from protocols.tracking import kalman
from protocols.tracking.first_fix import Finder
from protocols.tracking.fusion import pose_of
from protocols.tracking.joint_frame import JointFrame
from protocols.tracking.matrices import propagated
from protocols.tracking.observations import Linearized, Observation, linearize, without_bad_anchors
from protocols.tracking.shape import TOO_FEW_LINKS, why_no_frame

MOST_NODES = 150  # moving nodes, because the covariance matrix is dense


@dataclass(frozen=True)
class TrackData:
    """Everything that the moving nodes were given or measured, on one clock.

    Attributes:
        nodes: The briefing of each moving node, by address.
        sightings: Each observer's address with its observation, in order of time.
        times: The times at which beliefs are wanted, in seconds.
    """

    nodes: dict[int, TrackBriefing]
    sightings: Sequence[tuple[int, Observation]]
    times: np.ndarray


class JointEkf(Solver, name="joint-ekf"):
    """Centralized: one extended Kalman filter over all nodes, which gets every observation as it is made."""

    problem = "tracks"

    def solve(self, data: TrackData) -> list[dict[int, Belief]]:  # type: ignore[override]
        """Return, for each of `data.times`, the belief of every localized node by its address."""
        if len(data.nodes) > MOST_NODES:
            raise SolverError(f"joint-ekf is dense, and takes up to {MOST_NODES} moving nodes. Use fewer.")
        beliefs: list[dict[int, Belief]] = [{} for _ in data.times]
        for part in _independent_parts(data):
            for of_all, of_part in zip(beliefs, self._filter(part), strict=True):
                of_all.update(of_part)
        self.warnings[:] = dict.fromkeys(self.warnings)
        return beliefs

    def _filter(self, data: TrackData) -> list[dict[int, Belief]]:
        self._prepare(data.nodes)
        beliefs = []
        next_sighting = 0
        for time in data.times.tolist():
            while next_sighting < len(data.sightings):
                observer, sighting = data.sightings[next_sighting]
                if sighting.time > time:
                    break
                self._observe(observer, sighting)
                next_sighting += 1
            beliefs.append({address: self._belief(address, time) for address in self.time})
        self.warnings += [warning for finder in self.finders.values() for warning in finder.warnings()]
        if self.frame and len(self.time) < len(self.nodes):
            self.warnings.append(TOO_FEW_LINKS)
        return beliefs

    def _prepare(self, nodes: dict[int, TrackBriefing]) -> None:
        """Give each node its rows of the joint state, and start those that have an initial belief."""
        self.nodes = nodes
        self.finders = {address: Finder(node) for address, node in nodes.items()}
        self.rows: dict[int, slice] = {}
        size = 0
        for address, node in nodes.items():
            self.rows[address] = slice(size, size + node.dynamics.size)
            size += node.dynamics.size
        self.pose_entries = {
            address: node.dynamics.layout.pose_entries(self.rows[address].start) for address, node in nodes.items()
        }
        self.state = np.zeros(size)
        self.covariance = np.zeros((size, size))
        self.time: dict[int, float] = {}  # to which each localized node has been propagated
        self.fixed_at: dict[int, float] = {}
        for address, node in nodes.items():
            if node.initial:
                self._begin(address, node.initial, 0.0)
        self.frame = None
        if any(node.relative_frame for node in nodes.values()):
            obstacles = {why_no_frame(node) for node in nodes.values()} - {""}
            self.warnings += obstacles
            self.frame = None if obstacles else JointFrame(nodes)

    def _begin(self, address: int, belief: Belief, time: float) -> None:
        """Start one node anew, uncorrelated with all the others."""
        rows = self.rows[address]
        self.state[rows] = belief.state
        self.covariance[rows] = 0
        self.covariance[:, rows] = 0
        self.covariance[rows, rows] = belief.covariance
        self.time[address] = time
        self.fixed_at[address] = time

    def _belief(self, address: int, time: float) -> Belief:
        rows = self.rows[address]
        dynamics = self.nodes[address].dynamics
        state, transition, process_noise = dynamics.step(self.state[rows], self.time[address], time)
        covariance = propagated(transition, self.covariance[rows, rows].copy(), process_noise)
        return Belief(state, covariance, self.fixed_at[address])

    def _advance(self, address: int, time: float) -> None:
        """Run one node's prediction step up to `time`."""
        if time > self.time[address]:
            dynamics = self.nodes[address].dynamics
            kalman.advance(self.state, self.covariance, self.rows[address].start, dynamics, self.time[address], time)
            self.time[address] = time

    def _observe(self, observer: int, observation: Observation) -> None:
        """Update with an observation. An observer that has no position, or has lost track, tries for a new fix."""
        if isinstance(observation, Sighting) and observation.anchor is None:
            self._observe_peer(observer, observation)
            return
        finder = self.finders[observer]
        if observer in self.time:
            accepted = self._correct([observer], observation)
            if not accepted and isinstance(observation, Tdoa):
                self._correct_with_part(observer, observation)
            fix = finder.review(observation, accepted, partial(self._belief, observer))
        else:
            fix = finder.first_fix(observation)
        if fix is not None:
            assert fix.fixed_at is not None
            self._begin(observer, fix, fix.fixed_at)

    def _observe_peer(self, observer: int, sighting: Sighting) -> None:
        """Update with an observation between two moving nodes, if both have positions."""
        if self.frame and self.frame.is_due(observer, sighting):
            self._check_frame(self.frame, sighting.time)
        both_placed = observer in self.time and sighting.other in self.time
        accepted = both_placed and self._correct([observer, sighting.other], sighting)
        if self.frame:
            self.frame.note(observer, sighting, accepted)

    def _check_frame(self, frame: JointFrame, time: float) -> None:
        """In a swarm without anchors, hold the frame still, and start the nodes that are new or have gone astray."""
        for address in self.time:
            self._advance(address, time)
        # A node that nobody measures any more, as after a crash, must not carry the frame away.
        measured = [self.rows[address] for address in self.time if address in frame.observed]
        if len(measured) > 1:
            frame.fix_frame(self.state, self.covariance, measured)
        states = {address: self.state[self.rows[address]] for address in self.time}
        for address, belief in frame.check(states, time).items():
            assert belief.fixed_at is not None
            self._begin(address, belief, belief.fixed_at)

    def _correct_with_part(self, observer: int, tdoa: Tdoa) -> None:
        """Update with the time differences that fit, after the gate has rejected the whole observation."""
        rows = self.rows[observer]
        rest = without_bad_anchors(self.nodes[observer], tdoa, self.state[rows], self.covariance[rows, rows])
        if rest is not None:
            self._correct([observer], rest)

    def _correct(self, addresses: list[int], observation: Observation) -> bool:
        """Run the update step, and say whether the gate accepted it.

        `addresses` holds the observer, followed by the observed node unless that is an anchor.
        """
        for address in addresses:
            self._advance(address, observation.time)
        node = self.nodes[addresses[0]]
        if isinstance(observation, Sighting) and (table := node._model_tables[observation.kinds]) is not None:
            if observation.anchor is None:
                observed = self.pose_entries[observation.other]
                place = np.array([0.0, 0.0, self.nodes[observation.other].height or 0.0])
            else:
                observed = kalman.NO_ENTRIES
                place = np.array(observation.anchor, float)
            values = np.array(observation.values, float)
            observer = self.pose_entries[addresses[0]]
            accepted, _ = kalman.update_with_sighting(
                self.state, self.covariance, table, values, observer, node.height or 0.0, observed, place
            )
        else:
            accepted, _ = kalman.update(self.state, self.covariance, *self._linearize(addresses, observation))
        if accepted:
            for address in addresses:
                self.fixed_at[address] = observation.time
        return accepted

    def _linearize(self, addresses: list[int], observation: Observation) -> Linearized:
        """Linearize any observation with respect to the joint state."""
        poses = [pose_of(self.nodes[address], self.state[self.rows[address]]) for address in addresses]
        innovation, pose_jacobian, noise = linearize(self.nodes[addresses[0]], observation, *poses)
        jacobian = np.zeros((len(innovation), len(self.state)))
        observer, *observed = addresses
        jacobian[:, self.rows[observer]] = pose_jacobian @ self.nodes[observer].dynamics.layout.pose_jacobian
        for address in observed:
            jacobian[:, self.rows[address]] = pose_jacobian @ self.nodes[address].dynamics.layout.observed_jacobian
        return innovation, jacobian, noise


def _independent_parts(data: TrackData) -> list[TrackData]:
    """Nodes that measure only anchors stay uncorrelated, so each gets a small and fast filter of its own."""
    own_sightings: dict[int, list[tuple[int, Observation]]] = {address: [] for address in data.nodes}
    for observer, observation in data.sightings:
        if isinstance(observation, Sighting) and observation.anchor is None:
            return [data]
        own_sightings[observer].append((observer, observation))
    return [TrackData({address: node}, own_sightings[address], data.times) for address, node in data.nodes.items()]
