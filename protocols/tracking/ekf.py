"""Each node alone."""

import numpy as np

from nodes import Heard
from nodes.measurements.odometry import Step
from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, Tracker
from protocols.tracking.fusion import Finder, in_state, passes, pose_of, symmetric


class Ekf(Tracker, name="ekf"):
    """An extended Kalman filter on the node's own motion and its sightings of anchors. It sends nothing."""

    divergence_hint = "Check the noise that is stated for the readings and the motion."

    def on_start(self) -> None:
        self.finder = Finder(self.node)
        self.placed = False
        if self.node.initial:
            self.begin(self.node.initial, self.node.initial.fixed_at or 0.0)

    def begin(self, belief: Belief, time: float) -> None:
        assert belief.covariance is not None
        self.state, self.covariance, self.fixed_at = belief.state, belief.covariance, time
        self.time, self.placed = time, True

    def belief(self) -> Belief | None:
        if not self.placed:
            return None
        state, slope, added = self.at(self.now)
        return Belief(state, slope @ self.covariance @ slope.T + added, self.fixed_at)

    def on_sighting(self, sighting: Sighting) -> None:
        if sighting.anchor is not None:
            lost = not self.placed or self.finder.lost(sighting, self.sight_anchor(sighting, sighting.anchor))
            if lost and (found := self.finder.fix(sighting)):
                self.begin(found, sighting.time)
        elif self.placed:
            self.advance(sighting.time)
            self.sight_peer(sighting)

    def conclude(self, heard: Heard) -> None:
        self.warnings += self.finder.doubts()

    def sight_peer(self, sighting: Sighting) -> None:
        """Alone, a node can do nothing with it."""

    def sight_anchor(self, sighting: Sighting, anchor: np.ndarray) -> bool:
        self.advance(sighting.time)
        then, back, added = self.at(sighting.time)
        innovation, slope, variance = sighting.linearized(self.node.models, pose_of(self.node, then), anchor)
        own = in_state(slope, self.node.dynamics.layout)
        return self.correct(innovation, own @ back, np.diag(variance) + own @ added @ own.T, sighting.time)

    def at(self, time: float) -> Step:
        """The state as it was, or will be. A late reading is held against that, with the way's noise added."""
        return self.node.dynamics.step(self.state, self.time, time)

    def advance(self, time: float) -> None:
        if time > self.time:
            self.state, slope, added = self.at(time)
            self.covariance, self.time = slope @ self.covariance @ slope.T + added, time
            self.carried(slope)

    def correct(self, innovation: np.ndarray, slope: np.ndarray, noise: np.ndarray, time: float) -> bool:
        inverse = np.linalg.inv(slope @ self.covariance @ slope.T + noise)
        if not passes(innovation, inverse):
            return False
        gain = self.covariance @ slope.T @ inverse
        kept = np.eye(len(self.state)) - gain @ slope
        self.state, self.covariance = self.state + gain @ innovation, symmetric(kept @ self.covariance)
        self.fixed_at = max(self.fixed_at, time)
        self.carried(kept)
        return True

    def carried(self, factor: np.ndarray) -> None:
        """The node's error has been multiplied by this."""


class DeadReckoning(Ekf, name="dead-reckoning"):
    """The node's own motion alone, from where it started or first found itself."""

    def sight_anchor(self, sighting: Sighting, anchor: np.ndarray) -> bool:
        return True
