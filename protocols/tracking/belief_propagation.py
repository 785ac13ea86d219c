"""Gaussian belief propagation over a window of each node's poses, after Murai et al., "A Robot Web".

A node solves its own chain of poses exactly. A sighting of another node is a factor that its observer owns. Messages
about
a pose are on its x and y, as information: two numbers of η and three of Λ. New ones replace old ones.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard
from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, Tracker
from protocols.tracking.fusion import GATES, Finder, in_state, pose_of, symmetric

POSE, CAVITY, FACTOR = range(3)  # an entry of a message; then a peer's address, a pose's number and seven reals
NUMBERS = 2**16
Information = tuple[np.ndarray, np.ndarray]


@dataclass
class Pose:
    """The state at the start of one interval of the node's clock."""

    time: float
    state: np.ndarray
    covariance: np.ndarray
    own: list[np.ndarray]  # η and Λ, from the past and from anchors
    seen: dict[int, list[Sighting]] = field(default_factory=dict)
    inward: dict[int, Information] = field(default_factory=dict)  # from its own factors with each peer
    told: dict[int, Information] = field(default_factory=dict)  # from each peer's factors
    peers: dict[int, np.ndarray] = field(default_factory=dict)  # what each said of its own pose


class Web(Tracker):
    """Gaussian belief propagation over a window of poses, with one round at each tick."""

    divergence_hint = "Check the noise that is stated for the readings and the motion."

    class Parameters(nodes.Parameters):
        interval: float = Field(default=1.0, ge=1e-3)
        """Seconds between poses."""
        window: int = Field(default=10, ge=2, le=100)
        """How many poses a node keeps."""

    def on_start(self) -> None:
        self.finder = Finder(self.node)
        self.poses: dict[int, Pose] = {}
        self.fixed_at = 0.0
        if self.node.initial:
            self._begin(self.node.initial, self.node.initial.fixed_at or 0.0)

    def belief(self) -> Belief | None:
        return (
            Belief(*self._carried(next(reversed(self.poses.values())), self.now), self.fixed_at) if self.poses else None
        )

    def on_sighting(self, sighting: Sighting) -> None:
        pose = self._pose_at(sighting.time)
        if sighting.anchor is None:
            if pose:
                pose.seen.setdefault(sighting.other, []).append(sighting)
        elif (not pose or self.finder.lost(sighting, self._sight_anchor(pose, sighting))) and (
            found := self.finder.fix(sighting)
        ):
            self._begin(found, sighting.time)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        count = int(values[0])
        labels, reals = values[1 : 1 + 3 * count].astype(int).reshape(-1, 3), values[2 + 3 * count :].reshape(-1, 7)
        numbered = {number % NUMBERS: pose for number, pose in self.poses.items()}
        for (kind, peer, number), row in zip(labels.tolist(), reals, strict=True):
            if (pose := numbered.get(number)) and (kind == POSE or peer == self.node.address):
                if kind == FACTOR:
                    pose.told[sender] = row[:2], row[[2, 3, 3, 4]].reshape(2, 2)
                    self.fixed_at = max(self.fixed_at, pose.time)
                else:  # a cavity follows its pose, and so takes its place
                    pose.peers[sender] = np.append(row, values[1 + 3 * count])

    def conclude(self, heard: Heard) -> None:
        self.warnings += self.finder.doubts()

    def on_tick(self) -> None:
        if not self._pose_at(self.now):
            return
        entries = [
            ((FACTOR, peer, number), message)
            for number, pose in self.poses.items()
            for peer in pose.seen.keys() & pose.peers.keys()
            if (message := self._factor(pose, peer))
        ]
        self._solve()
        for number, pose in self.poses.items():
            later = self.node.dynamics.step(pose.state, pose.time, min(self.now, pose.time + self.parameters.interval))[
                0
            ]
            velocity = (later - pose.state)[:2] / max(min(self.now - pose.time, self.parameters.interval), 1e-9)
            start = pose.state[:2] - velocity * (pose.time - number * self.parameters.interval)
            entries.append(((POSE, 0, number), [*start, *pose.covariance[[0, 0, 1], [0, 1, 1]], *velocity]))
            for peer, told in pose.told.items():
                mean, covariance = _without(pose.state[:2], pose.covariance[:2, :2], told)
                entries.append(
                    (
                        (CAVITY, peer, number),
                        [*(start + mean - pose.state[:2]), *covariance[[0, 0, 1], [0, 1, 1]], *velocity],
                    )
                )
        whole = [len(entries), *(part % NUMBERS for label, _ in entries for part in label)]
        self.send(
            [*whole, self.node.height or 0.0, *(value for _, row in entries for value in row)], integers=len(whole)
        )

    def _begin(self, belief: Belief, time: float) -> None:
        assert belief.covariance is not None
        precision = np.linalg.inv(belief.covariance)
        self.poses = {
            self._number(time): Pose(time, belief.state, belief.covariance, [precision @ belief.state, precision])
        }
        self.fixed_at = time

    def _number(self, time: float) -> int:
        return math.floor(time / self.parameters.interval)

    def _carried(self, pose: Pose, time: float) -> tuple[np.ndarray, np.ndarray]:
        state, slope, added = self.node.dynamics.step(pose.state, pose.time, time)
        return state, slope @ pose.covariance @ slope.T + added

    def _pose_at(self, time: float) -> Pose | None:
        while self.poses and (last := next(reversed(self.poses))) < self._number(time):
            begins, size = (last + 1) * self.parameters.interval, self.node.dynamics.size
            self.poses[last + 1] = Pose(
                begins, *self._carried(self.poses[last], begins), [np.zeros(size), np.zeros((size, size))]
            )
            if len(self.poses) > self.parameters.window:
                oldest, following = self.poses.pop(next(iter(self.poses))), next(iter(self.poses.values()))
                mean, covariance = self._predicted(oldest, _moments(*self._gathered(oldest)), following.time)[:2]
                precision = np.linalg.inv(covariance)
                following.own = [following.own[0] + precision @ mean, following.own[1] + precision]
        return self.poses.get(self._number(time))

    def _linear(self, pose: Pose, sighting: Sighting, other: np.ndarray) -> tuple[np.ndarray, ...]:
        """The innovation, its slopes in this pose and in the other's x and y, and the noise."""
        then, slope_then, added = self.node.dynamics.step(pose.state, pose.time, sighting.time)
        innovation, slope, variance = sighting.linearized(self.node.models, pose_of(self.node, then), other)
        own = in_state(slope, self.node.dynamics.layout)
        return (
            innovation,
            own @ slope_then,
            -slope[:, :2],
            np.diag(variance) + own @ added @ own.T,
        )

    def _sight_anchor(self, pose: Pose, sighting: Sighting) -> bool:
        assert sighting.anchor is not None
        innovation, slope, _, noise = self._linear(pose, sighting, sighting.anchor)
        spread = slope @ pose.covariance @ slope.T
        noise, inside = _gated(innovation, noise, spread)
        weighted = slope.T @ np.linalg.inv(noise)
        pose.own = [pose.own[0] + weighted @ (innovation + slope @ pose.state), pose.own[1] + weighted @ slope]
        gain = pose.covariance @ slope.T @ np.linalg.inv(spread + noise)  # so that it counts before the next round
        pose.state, pose.covariance = (
            pose.state + gain @ innovation,
            symmetric(pose.covariance - gain @ slope @ pose.covariance),
        )
        self.fixed_at = max(self.fixed_at, sighting.time)
        return inside

    def _factor(self, pose: Pose, peer: int) -> list[float] | None:
        """Each end gets the Schur complement of the factor plus the other end's message."""
        said, size = pose.peers[peer], len(pose.state)
        theirs, doubt = said[:2], said[[2, 3, 3, 4]].reshape(2, 2)
        mean, covariance = _without(pose.state, pose.covariance, pose.inward.get(peer))
        eta, precision = np.zeros(size + 2), np.zeros((size + 2, size + 2))
        for sighting in pose.seen[peer]:
            there = np.append(theirs + said[5:7] * (sighting.time % self.parameters.interval), said[7])
            innovation, own, other, noise = self._linear(pose, sighting, there)
            noise = _gated(innovation, noise, own @ pose.covariance @ own.T + other @ doubt @ other.T)[0]
            slope = np.hstack([own, other])
            weighted = slope.T @ np.linalg.inv(noise)
            eta += weighted @ (innovation + slope @ np.append(pose.state, theirs))
            precision += weighted @ slope
        ours, others = slice(size), slice(size, None)
        pose.inward[peer] = _schur(eta, precision, ours, others, theirs, doubt)
        self.fixed_at = max(self.fixed_at, pose.seen[peer][-1].time)
        outward = _schur(eta, precision, others, ours, mean, covariance)
        return [*outward[0], *outward[1][[0, 0, 1], [0, 1, 1]], 0.0, 0.0] if np.isfinite(outward[0]).all() else None

    def _gathered(self, pose: Pose) -> Information:
        eta, precision = pose.own[0].copy(), pose.own[1].copy()
        for part, weight in (*pose.inward.values(), *pose.told.values()):
            eta[: len(part)] += part
            precision[: len(part), : len(part)] += weight
        return eta, precision

    def _predicted(self, pose: Pose, moments: Information, time: float) -> tuple[np.ndarray, ...]:
        state, slope, added = self.node.dynamics.step(pose.state, pose.time, time)
        return state + slope @ (moments[0] - pose.state), slope @ moments[1] @ slope.T + added, slope

    def _solve(self) -> None:
        """Along the chain and back, as Rauch, Tung and Striebel smooth."""
        poses = list(self.poses.values())
        filtered, ahead = [_moments(*self._gathered(poses[0]))], []
        for before, pose in pairwise(poses):
            mean, covariance, slope = self._predicted(before, filtered[-1], pose.time)
            (eta, precision), prior = self._gathered(pose), np.linalg.inv(covariance)
            ahead.append((mean, covariance, filtered[-1][1] @ slope.T @ prior))
            filtered.append(_moments(eta + prior @ mean, precision + prior))
        poses[-1].state, poses[-1].covariance = filtered[-1]
        for place in reversed(range(len(ahead))):
            (mean, covariance, gain), later = ahead[place], poses[place + 1]
            poses[place].state = filtered[place][0] + gain @ (later.state - mean)
            poses[place].covariance = symmetric(filtered[place][1] + gain @ (later.covariance - covariance) @ gain.T)


def _moments(eta: np.ndarray, precision: np.ndarray) -> Information:
    covariance = symmetric(np.linalg.inv(precision))
    return covariance @ eta, covariance


def _without(mean: np.ndarray, covariance: np.ndarray, message: Information | None) -> Information:
    """A belief less one of the messages in it."""
    if message is None:
        return mean, covariance
    precision = np.linalg.inv(covariance)
    return _moments(precision @ mean - message[0], precision - message[1])


def _schur(eta: Any, precision: Any, kept: slice, gone: slice, mean: np.ndarray, covariance: np.ndarray) -> Information:
    prior = np.linalg.inv(covariance)
    through = precision[kept, gone] @ np.linalg.inv(precision[gone, gone] + prior)
    return eta[kept] - through @ (eta[gone] + prior @ mean), symmetric(
        precision[kept, kept] - through @ precision[gone, kept]
    )


def _gated(innovation: np.ndarray, noise: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, bool]:
    """Past the gate a factor is scaled down, and not dropped."""
    excess = float(innovation @ np.linalg.solve(noise + spread, innovation)) / GATES[len(innovation)]
    return noise * max(1.0, excess) ** 2, excess <= 1
