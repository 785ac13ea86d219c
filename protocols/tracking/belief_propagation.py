"""Gaussian belief propagation over a window of each node's poses, after Murai et al., "A Robot Web".

Each node keeps one pose for each interval of its clock, and solves its own chain of poses exactly. An observation of
another node is a factor that belongs to the observer. Messages between nodes cover only the position of a pose, and a
new message replaces the old one.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Search
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, Tracker
from protocols.tracking import window_messages
from protocols.tracking.first_fix import Finder
from protocols.tracking.fusion import GATES, pose_of, state_jacobian, symmetric
from protocols.tracking.gaussians import Information, Moments, cavity, factor_message, to_moments
from protocols.tracking.observations import Observation, linearize, without_bad_anchors
from protocols.tracking.window_messages import CAVITY, FACTOR, NUMBER_WRAP, POSE, Entry, PeerBelief


@dataclass
class Pose:
    """A node's state at the start of one interval of its clock, with the evidence about it.

    Each dictionary is keyed by a peer's address.

    Attributes:
        time: Seconds on the node's clock.
        state: The mean of the present belief.
        covariance: The covariance of the present belief.
        local_evidence: The information from anchors, and from the poses that have left the window.
        sightings: This node's observations of each peer during the interval.
        from_own_factors: The message to this pose from those observations.
        from_peer_factors: The message to this pose from each peer's observations of this node.
        peer_beliefs: What each peer has said about its own pose in this interval.
    """

    time: float
    state: np.ndarray
    covariance: np.ndarray
    local_evidence: Information
    sightings: dict[int, list[Sighting]] = field(default_factory=dict)
    from_own_factors: dict[int, Information] = field(default_factory=dict)
    from_peer_factors: dict[int, Information] = field(default_factory=dict)
    peer_beliefs: dict[int, PeerBelief] = field(default_factory=dict)

    def add_local_evidence(self, vector: np.ndarray, precision: np.ndarray) -> None:
        """Add an information vector and a precision to the local evidence."""
        evidence = self.local_evidence
        self.local_evidence = Information(evidence.vector + vector, evidence.precision + precision)

    def total_evidence(self) -> Information:
        """Return the sum of the local evidence and all messages. It leaves out the motion between poses."""
        vector = self.local_evidence.vector.copy()
        precision = self.local_evidence.precision.copy()
        for message in (*self.from_own_factors.values(), *self.from_peer_factors.values()):
            size = len(message.vector)  # a peer's message covers only the position
            vector[:size] += message.vector
            precision[:size, :size] += message.precision
        return Information(vector, precision)


class Linearization(NamedTuple):
    """An observation, linearized at the observer's pose and the position of what it observed."""

    innovation: np.ndarray
    jacobian: np.ndarray  # with respect to the observer's state at the pose
    peer_jacobian: np.ndarray  # with respect to the observed position
    noise: np.ndarray  # the covariance of the measurements, and of the motion since the pose


class Web(Tracker):
    """Gaussian belief propagation over a window of poses, with one round at each tick.

    Attributes:
        poses: The window by the number of each pose's interval, the oldest first. It is empty until the first fix.
        fixed_at: The time of the newest measurement in the window, in seconds on the node's clock.
    """

    _why_not_quantized = "its information matrices become singular when they share one scale with other numbers"

    divergence_hint = "Check the noise that is stated for the measurements and the motion."

    class Parameters(nodes.Parameters):
        interval: Annotated[float, Search(0.5, 4, log=True)] = Field(default=1.0, ge=1e-3)
        """The time between two poses, in seconds."""
        window: Annotated[int, Search(values=[5, 10, 20])] = Field(default=10, ge=2, le=100)
        """How many poses a node keeps."""

    def on_start(self) -> None:
        """Start from the initial belief, if the node was given one."""
        self.finder = Finder(self.node)
        self.dimensions = self.node.dynamics.layout.dimensions
        self.poses: dict[int, Pose] = {}
        self.fixed_at = 0.0
        if self.node.initial:
            self._begin(self.node.initial, self.node.initial.fixed_at or 0.0)

    def belief(self) -> Belief | None:
        """Return the newest pose, propagated to the present time, or None if the node is not localized."""
        if not self.poses:
            return None
        newest = next(reversed(self.poses.values()))
        state, covariance = self._propagate(newest, self.now)
        return Belief(state, covariance, self.fixed_at)

    def on_sighting(self, sighting: Sighting) -> None:
        """Store an observation of a peer for the next round, or apply one of an anchor at once."""
        if sighting.anchor is not None:
            self._observe_anchors(sighting)
            return
        pose = self._pose_at(sighting.time)
        if pose is not None:
            pose.sightings.setdefault(sighting.other, []).append(sighting)

    def on_tdoa(self, tdoa: Tdoa) -> None:
        """Apply time differences of arrival at once."""
        self._observe_anchors(tdoa)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Store what a peer's broadcast says about the poses that are in the window."""
        poses = {number % NUMBER_WRAP: pose for number, pose in self.poses.items()}
        for number, content in window_messages.unpack(values, self.node.address, self.dimensions):
            pose = poses.get(number)
            if pose is None:
                continue
            if isinstance(content, PeerBelief):
                # A cavity for this node comes after the belief for everyone, and so replaces it.
                pose.peer_beliefs[sender] = content
            else:
                pose.from_peer_factors[sender] = content
                self.fixed_at = max(self.fixed_at, pose.time)

    def on_tick(self) -> None:
        """Run one round: update the node's factors, smooth its chain of poses, and broadcast the results."""
        if self._pose_at(self.now) is None:
            return
        entries = []
        for number, pose in self.poses.items():
            for peer in pose.sightings.keys() & pose.peer_beliefs.keys():
                message = self._update_factor(pose, peer)
                if np.isfinite(message.vector).all():
                    entries.append(Entry(FACTOR, peer, number, message.vector, message.precision))
        self._smooth()
        for number, pose in self.poses.items():
            entries += self._belief_entries(number, pose)
        values, integer_count = window_messages.pack(entries, self.node.height or 0.0, self.dimensions)
        self.send(values, integers=integer_count)

    def conclude(self, heard: Heard) -> None:
        """Warn if many observations of anchors were outside the gate."""
        self.warnings += self.finder.warnings()

    def _begin(self, belief: Belief, time: float) -> None:
        """Replace the window by one pose with this belief."""
        assert belief.covariance is not None
        precision = np.linalg.inv(belief.covariance)
        evidence = Information(precision @ belief.state, precision)
        self.poses = {self._pose_number(time): Pose(time, belief.state, belief.covariance, evidence)}
        self.fixed_at = time

    def _pose_number(self, time: float) -> int:
        return math.floor(time / self.parameters.interval)

    def _pose_at(self, time: float) -> Pose | None:
        """Move the window forward to `time`, and return the pose of that interval if the window has it."""
        if not self.poses:
            return None
        wanted = self._pose_number(time)
        newest = next(reversed(self.poses))
        for number in range(newest + 1, wanted + 1):
            start_time = number * self.parameters.interval
            state, covariance = self._propagate(self.poses[number - 1], start_time)
            size = self.node.dynamics.size
            no_evidence = Information(np.zeros(size), np.zeros((size, size)))
            self.poses[number] = Pose(start_time, state, covariance, no_evidence)
            if len(self.poses) > self.parameters.window:
                self._marginalize_oldest()
        return self.poses.get(wanted)

    def _marginalize_oldest(self) -> None:
        """Drop the oldest pose, and turn its evidence into a prior on the next one."""
        oldest = self.poses.pop(next(iter(self.poses)))
        following = next(iter(self.poses.values()))
        prediction, _ = self._predict(oldest, to_moments(*oldest.total_evidence()), following.time)
        precision = np.linalg.inv(prediction.covariance)
        following.add_local_evidence(precision @ prediction.mean, precision)

    def _propagate(self, pose: Pose, time: float) -> Moments:
        """Return the pose's present belief, propagated to `time`."""
        state, transition, process_noise = self.node.dynamics.step(pose.state, pose.time, time)
        return Moments(state, transition @ pose.covariance @ transition.T + process_noise)

    def _predict(self, pose: Pose, belief: Moments, time: float) -> tuple[Moments, np.ndarray]:
        """Propagate another belief about a pose, linearized at the pose's state. Also return the transition matrix."""
        state, transition, process_noise = self.node.dynamics.step(pose.state, pose.time, time)
        mean = state + transition @ (belief.mean - pose.state)
        covariance = transition @ belief.covariance @ transition.T + process_noise
        return Moments(mean, covariance), transition

    def _linearize(self, pose: Pose, observation: Observation, peer: np.ndarray | None = None) -> Linearization:
        state_then, transition, process_noise = self.node.dynamics.step(pose.state, pose.time, observation.time)
        observer = pose_of(self.node, state_then)
        innovation, pose_jacobian, noise = linearize(self.node, observation, observer, peer)
        jacobian = state_jacobian(pose_jacobian, self.node.dynamics.layout)
        return Linearization(
            innovation=innovation,
            jacobian=jacobian @ transition,
            peer_jacobian=-pose_jacobian[:, : self.dimensions],
            noise=noise + jacobian @ process_noise @ jacobian.T,
        )

    def _observe_anchors(self, observation: Observation) -> None:
        """Apply an observation of anchors. A node that has no position, or has lost track, tries for a new fix."""
        if self.poses:
            pose = self._pose_at(observation.time)
            if pose is None:  # it is older than the window
                return
            usable = observation
            if isinstance(observation, Tdoa):
                belief_then = self._propagate(pose, observation.time)
                usable = without_bad_anchors(self.node, observation, *belief_then) or observation
            accepted = self._add_evidence(pose, usable) and usable is observation
            if not self.finder.is_lost(observation, accepted):
                return
        fix = self.finder.fix(observation)
        if fix is not None:
            self._begin(fix, observation.time)

    def _add_evidence(self, pose: Pose, observation: Observation) -> bool:
        """Add an observation of anchors to a pose, and say whether it was inside the gate."""
        innovation, jacobian, _, noise = self._linearize(pose, observation)
        predicted_covariance = jacobian @ pose.covariance @ jacobian.T
        noise, inside_gate = _robust_noise(innovation, noise, predicted_covariance)
        weighted = jacobian.T @ np.linalg.inv(noise)
        pose.add_local_evidence(weighted @ (innovation + jacobian @ pose.state), weighted @ jacobian)

        # A Kalman update makes the observation count before the next round.
        gain = pose.covariance @ jacobian.T @ np.linalg.inv(predicted_covariance + noise)
        pose.state = pose.state + gain @ innovation
        pose.covariance = symmetric(pose.covariance - gain @ jacobian @ pose.covariance)
        self.fixed_at = max(self.fixed_at, observation.time)
        return inside_gate

    def _update_factor(self, pose: Pose, peer: int) -> Information:
        """Relinearize the observations of a peer. Store their message to this pose, and return that to the peer's."""
        peer_belief = pose.peer_beliefs[peer]
        from_peer = Moments(peer_belief.mean, peer_belief.covariance)
        from_pose = cavity(pose.state, pose.covariance, pose.from_own_factors.get(peer))
        factor = self._factor(pose, pose.sightings[peer], peer_belief)
        pose_rows = slice(len(pose.state))
        peer_rows = slice(len(pose.state), None)
        pose.from_own_factors[peer] = factor_message(factor, target=pose_rows, source=peer_rows, incoming=from_peer)
        self.fixed_at = max(self.fixed_at, pose.sightings[peer][-1].time)
        return factor_message(factor, target=peer_rows, source=pose_rows, incoming=from_pose)

    def _factor(self, pose: Pose, sightings: list[Sighting], peer: PeerBelief) -> Information:
        """Return the information in these observations, about the pose's state followed by the peer's position."""
        size = len(pose.state) + self.dimensions
        vector = np.zeros(size)
        precision = np.zeros((size, size))
        for sighting in sightings:
            elapsed = sighting.time % self.parameters.interval
            peer_position = np.append(peer.mean + peer.velocity * elapsed, peer.height)[:3]
            innovation, jacobian, peer_jacobian, noise = self._linearize(pose, sighting, peer_position)
            covariance_from_pose = jacobian @ pose.covariance @ jacobian.T
            covariance_from_peer = peer_jacobian @ peer.covariance @ peer_jacobian.T
            noise, _ = _robust_noise(innovation, noise, covariance_from_pose + covariance_from_peer)
            joint_jacobian = np.hstack([jacobian, peer_jacobian])
            weighted = joint_jacobian.T @ np.linalg.inv(noise)
            vector += weighted @ (innovation + joint_jacobian @ np.append(pose.state, peer.mean))
            precision += weighted @ joint_jacobian
        return Information(vector, precision)

    def _smooth(self) -> None:
        """Solve the chain of poses with a Rauch-Tung-Striebel smoother: filter forward, and then correct backward."""
        poses = list(self.poses.values())
        filtered = [to_moments(*poses[0].total_evidence())]
        predictions = []  # of the pose after each
        gains = []
        for previous, pose in pairwise(poses):
            prediction, transition = self._predict(previous, filtered[-1], pose.time)
            prior_precision = np.linalg.inv(prediction.covariance)
            predictions.append(prediction)
            gains.append(filtered[-1].covariance @ transition.T @ prior_precision)
            evidence = pose.total_evidence()
            vector = evidence.vector + prior_precision @ prediction.mean
            filtered.append(to_moments(vector, evidence.precision + prior_precision))

        poses[-1].state = filtered[-1].mean
        poses[-1].covariance = filtered[-1].covariance
        for index in reversed(range(len(predictions))):
            following = poses[index + 1]
            gain = gains[index]
            state_change = following.state - predictions[index].mean
            covariance_change = following.covariance - predictions[index].covariance
            poses[index].state = filtered[index].mean + gain @ state_change
            poses[index].covariance = symmetric(filtered[index].covariance + gain @ covariance_change @ gain.T)

    def _belief_entries(self, number: int, pose: Pose) -> list[Entry]:
        """Return the belief about a pose for everyone, followed by a cavity for each peer that has observed it."""
        interval = self.parameters.interval
        end_state, _, _ = self.node.dynamics.step(pose.state, pose.time, min(self.now, pose.time + interval))
        duration = max(min(self.now - pose.time, interval), 1e-9)
        velocity = (end_state - pose.state)[: self.dimensions] / duration
        # The pose of a fix lies inside its interval, but peers expect the position at the interval's start.
        position = pose.state[: self.dimensions]
        start_position = position - velocity * (pose.time - number * interval)

        entries = [Entry(POSE, 0, number, start_position, pose.covariance, velocity)]
        for peer, message in pose.from_peer_factors.items():
            mean, covariance = cavity(position, pose.covariance[: self.dimensions, : self.dimensions], message)
            entries.append(Entry(CAVITY, peer, number, start_position + mean - position, covariance, velocity))
        return entries


def _robust_noise(
    innovation: np.ndarray, noise: np.ndarray, predicted_covariance: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return the noise to use for an observation, and whether the observation is inside the χ² gate.

    An observation outside the gate is not dropped. Its noise is inflated, so that it counts for less.
    """
    chi_squared = float(innovation @ np.linalg.solve(noise + predicted_covariance, innovation))
    ratio = chi_squared / GATES[len(innovation)]
    return noise * max(1.0, ratio) ** 2, ratio <= 1
