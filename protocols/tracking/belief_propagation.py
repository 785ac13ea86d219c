"""Gaussian belief propagation over a window of each node's poses, after Murai et al., "A Robot Web".

Each node keeps one pose for each interval of its clock, and solves its own chain of poses exactly. An observation of
another node is a factor that belongs to the observer. Messages between nodes cover only the position of a pose, and a
new message replaces the old one.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Search
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, Tracker
from protocols.tracking import gaussians, window_messages
from protocols.tracking.first_fix import NEEDS_ANCHORS, Finder
from protocols.tracking.fusion import pose_of, symmetric
from protocols.tracking.gaussians import Information, Moments, cavity, factor_message, no_information, other_form
from protocols.tracking.kalman import through_motion
from protocols.tracking.matrices import inverse, propagated
from protocols.tracking.observations import Observation, linearize, linearize_after, without_bad_anchors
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

    def add_evidence_to(self, vector: np.ndarray, precision: np.ndarray) -> None:
        """Add the local evidence and all messages to a Gaussian in place. They leave out the motion between poses."""
        for message in (self.local_evidence, *self.from_own_factors.values(), *self.from_peer_factors.values()):
            gaussians.add(vector, precision, *message, 1.0)  # a peer's message covers only the position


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
        self.to_pose = self.node.dynamics.layout.pose_jacobian
        self.poses: dict[int, Pose] = {}
        self.fixed_at = 0.0
        if self.node.relative_frame:
            self.warnings.append(NEEDS_ANCHORS)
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
        no_velocity = np.zeros(self.dimensions)
        for number, pose in self.poses.items():
            for peer in pose.sightings.keys() & pose.peer_beliefs.keys():
                vector, precision = self._update_factor(pose, peer)
                if math.isfinite(sum(vector.tolist())):
                    entries.append(Entry(FACTOR, peer, number, vector, precision, no_velocity))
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
        evidence = other_form(belief.state, belief.covariance)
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
            self.poses[number] = Pose(start_time, state, covariance, no_information(len(state)))
            if len(self.poses) > self.parameters.window:
                self._marginalize_oldest()
        return self.poses.get(wanted)

    def _marginalize_oldest(self) -> None:
        """Drop the oldest pose, and turn its evidence into a prior on the next one."""
        oldest = self.poses.pop(next(iter(self.poses)))
        following = next(iter(self.poses.values()))
        evidence = no_information(len(oldest.state))
        oldest.add_evidence_to(*evidence)
        mean, covariance = other_form(*evidence)
        state, transition, process_noise = self.node.dynamics.step(oldest.state, oldest.time, following.time)
        prior = other_form(
            state + transition @ (mean - oldest.state), propagated(transition, covariance, process_noise)
        )
        gaussians.add(*following.local_evidence, *prior, 1.0)

    def _propagate(self, pose: Pose, time: float) -> Moments:
        """Return the pose's present belief, propagated to `time`."""
        state, transition, process_noise = self.node.dynamics.step(pose.state, pose.time, time)
        return state, propagated(transition, pose.covariance, process_noise)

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
            fix = self.finder.review(observation, accepted, lambda time: Belief(*self._propagate(pose, time)))
        else:
            fix = self.finder.first_fix(observation)
        if fix is not None:
            assert fix.fixed_at is not None
            self._begin(fix, fix.fixed_at)

    def _add_evidence(self, pose: Pose, observation: Observation) -> bool:
        """Add an observation of anchors to a pose, and say whether it was inside the gate."""
        step = self.node.dynamics.step(pose.state, pose.time, observation.time)
        innovation, jacobian, noise = linearize_after(self.node, observation, step, None)
        inside_gate = gaussians.robust_noise(innovation, noise, propagated(jacobian, pose.covariance, noise))
        gaussians.add(*pose.local_evidence, *gaussians.evidence(innovation, jacobian, noise, pose.state), 1.0)

        # A Kalman update makes the observation count before the next round.
        gain = pose.covariance @ jacobian.T @ inverse(propagated(jacobian, pose.covariance, noise))
        pose.state = pose.state + gain @ innovation
        pose.covariance = symmetric(pose.covariance - gain @ jacobian @ pose.covariance)
        self.fixed_at = max(self.fixed_at, observation.time)
        return inside_gate

    def _update_factor(self, pose: Pose, peer: int) -> Information:
        """Relinearize the observations of a peer. Store their message to this pose, and return that to the peer's."""
        peer_belief = pose.peer_beliefs[peer]
        sightings = pose.sightings[peer]
        factor = self._factor(pose, sightings[0], peer_belief)
        for sighting in sightings[1:]:
            gaussians.add(*factor, *self._factor(pose, sighting, peer_belief), 1.0)
        from_pose = (pose.state, pose.covariance)
        if peer in pose.from_own_factors:
            from_pose = cavity(*from_pose, *pose.from_own_factors[peer])
        pose.from_own_factors[peer] = factor_message(*factor, len(pose.state), peer_belief.mean, peer_belief.covariance)
        self.fixed_at = max(self.fixed_at, sightings[-1].time)
        return factor_message(*factor, 0, *from_pose)

    def _factor(self, pose: Pose, sighting: Sighting, peer: PeerBelief) -> Information:
        """Return the information in an observation, about the pose's state followed by the peer's position."""
        peer_position = peer.position_after(sighting.time % self.parameters.interval)
        state_then, transition, process_noise = self.node.dynamics.step(pose.state, pose.time, sighting.time)
        innovation, pose_jacobian, noise = linearize(self.node, sighting, pose_of(self.node, state_then), peer_position)
        jacobian, noise = through_motion(pose_jacobian, noise, self.to_pose, transition, process_noise)
        return gaussians.pair_evidence(
            innovation, jacobian, pose_jacobian, noise, pose.state, pose.covariance, peer.mean, peer.covariance
        )

    def _smooth(self) -> None:
        """Solve the chain of poses exactly."""
        poses = list(self.poses.values())
        points = np.array([pose.state for pose in poses])
        count, size = points.shape
        means = np.zeros((count, size))
        covariances = np.zeros((count, size, size))
        for pose, vector, precision in zip(poses, means, covariances, strict=True):
            pose.add_evidence_to(vector, precision)
        steps = np.empty((count, size))
        transitions = np.empty((count, size, size))
        process_noises = np.empty((count, size, size))
        for index, (pose, following) in enumerate(pairwise(poses)):
            step = self.node.dynamics.step(pose.state, pose.time, following.time)
            steps[index], transitions[index], process_noises[index] = step
        gaussians.smoothed_chain(points, means, covariances, steps, transitions, process_noises)
        for pose, mean, covariance in zip(poses, means, covariances, strict=True):
            pose.state = mean
            pose.covariance = covariance

    def _belief_entries(self, number: int, pose: Pose) -> list[Entry]:
        """Return the belief about a pose for everyone, followed by a cavity for each peer that has observed it."""
        interval = self.parameters.interval
        now = self.now
        end_state, _, _ = self.node.dynamics.step(pose.state, pose.time, min(now, pose.time + interval))
        duration = max(min(now - pose.time, interval), 1e-9)
        velocity = (end_state - pose.state)[: self.dimensions] / duration
        # The pose of a fix lies inside its interval, but peers expect the position at the interval's start.
        to_start = velocity * (number * interval - pose.time)

        position = slice(self.dimensions)
        entries = [
            Entry(POSE, 0, number, pose.state[position] + to_start, pose.covariance[position, position], velocity)
        ]
        for peer, message in pose.from_peer_factors.items():
            mean, covariance = cavity(pose.state, pose.covariance, *message)
            entries.append(Entry(CAVITY, peer, number, mean + to_start, covariance, velocity))
        return entries
