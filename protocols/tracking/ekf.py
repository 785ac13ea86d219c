"""Filters that each node runs alone, without messages."""

import numpy as np

from nodes import Heard
from nodes.measurements.odometry import Step
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, Tracker
from protocols.tracking import kalman
from protocols.tracking.first_fix import NEEDS_ANCHORS, Finder
from protocols.tracking.matrices import identity, propagated
from protocols.tracking.observations import Observation, linearize_after, without_bad_anchors


class Ekf(Tracker, name="ekf"):
    """An extended Kalman filter on the node's own motion and its observations of anchors. It sends nothing.

    The cooperative filters extend this class through `sight_peer` and `carried`.

    Attributes:
        placed: Whether the node is localized. The attributes below exist only once it is.
        state: The mean of the state at `time`.
        covariance: The covariance of that state.
        time: The time to which the state has been propagated, in seconds on the node's clock.
        fixed_at: The time of the newest measurement in the state, on the same clock.
    """

    divergence_hint = "Check the noise that is stated for the measurements and the motion."
    _holds_shape = False  # whether it can track a swarm that has no anchors

    def on_start(self) -> None:
        """Start from the initial belief, if the node was given one."""
        self.finder = Finder(self.node)
        self.placed = False
        self._pose_entries = self.node.dynamics.layout.pose_entries()
        # Compiled steps may stand in for these methods, unless a subclass has changed them.
        self._is_plain = all(getattr(type(self), name) is getattr(Ekf, name) for name in ("at", "correct", "carried"))
        if self.node.relative_frame and not self._holds_shape:
            self.warnings.append(NEEDS_ANCHORS)
        if self.node.initial:
            self.begin(self.node.initial, self.node.initial.fixed_at or 0.0)

    def begin(self, belief: Belief, time: float) -> None:
        """Start the filter anew from a belief that holds at `time`, in seconds."""
        assert belief.covariance is not None
        self.state = np.array(belief.state, float)
        self.covariance = np.array(belief.covariance, float, order="C")
        self.time = time
        self.fixed_at = time
        self.placed = True

    def belief(self) -> Belief | None:
        """Return the prediction for the present time, or None if the node is not localized."""
        return self._belief_at(self.now) if self.placed else None

    def _belief_at(self, time: float) -> Belief:
        state, transition, process_noise = self.at(time)
        return Belief(state, propagated(transition, self.covariance, process_noise), self.fixed_at)

    def on_sighting(self, sighting: Sighting) -> None:
        """Update with an observation. A node that has no position, or may have lost track, tries for a fix."""
        if sighting.anchor is None:
            if self.placed:
                self.advance(sighting.time)
                self.sight_peer(sighting)
            return
        self._review(sighting, self.placed and self.sight_anchor(sighting, sighting.anchor))

    def on_tdoa(self, tdoa: Tdoa) -> None:
        """Update with time differences of arrival, or use them for a new fix."""
        self._review(tdoa, self.placed and self.sight_tdoa(tdoa))

    def _review(self, observation: Observation, accepted: bool) -> None:
        """Start anew if an observation of anchors leads to a first position, or to a better track."""
        if self.placed:
            fix = self.finder.review(observation, accepted, self._belief_at)
        else:
            fix = self.finder.first_fix(observation)
        self._start_from(fix)

    def _start_from(self, fix: Belief | None) -> None:
        if fix is not None:
            assert fix.fixed_at is not None
            self.begin(fix, fix.fixed_at)

    def conclude(self, heard: Heard) -> None:
        """Warn if the gate rejected many observations of anchors."""
        self.warnings += self.finder.warnings()

    def sight_peer(self, sighting: Sighting) -> None:
        """Handle an observation of another moving node. A node that works alone cannot use it."""

    def sight_anchor(self, sighting: Sighting, anchor: np.ndarray) -> bool:
        """Update with an observation of the anchor at this x, y and z, and say whether the gate accepted it."""
        self.advance(sighting.time)
        table = self.node._model_tables[sighting.kinds]
        if table is None or not self._is_plain or sighting.time < self.time:
            return self._correct_with(sighting, anchor)
        self.state = self.state.copy()  # a belief may share these two
        self.covariance = self.covariance.copy()
        accepted, _ = kalman.update_with_sighting(
            self.state,
            self.covariance,
            table,
            np.array(sighting.values, float),
            self._pose_entries,
            self.node.height or 0.0,
            kalman.NO_ENTRIES,
            np.array(anchor, float),
        )
        if accepted:
            self.fixed_at = sighting.time
        return accepted

    def sight_tdoa(self, tdoa: Tdoa) -> bool:
        """Update with those time differences that fit, and say whether the gate accepted them all."""
        self.advance(tdoa.time)
        if self._correct_with(tdoa):
            return True
        then = self._belief_at(tdoa.time)
        assert then.covariance is not None
        rest = without_bad_anchors(self.node, tdoa, then.state, then.covariance)
        if rest is not None:
            self._correct_with(rest)
        return False

    def _correct_with(self, observation: Observation, anchor: np.ndarray | None = None) -> bool:
        """Update with an observation of anchors, which may be late."""
        linearized = linearize_after(self.node, observation, self.at(observation.time), anchor)
        return self.correct(*linearized, observation.time)

    def at(self, time: float) -> Step:
        """Return the state at an earlier or later time, with the transition matrix and the process noise to there.

        A measurement that comes late is compared with the earlier state, and the process noise is added to its own.
        """
        if time == self.time:
            size = len(self.state)
            return self.state.copy(), identity(size), np.zeros((size, size))
        return self.node.dynamics.step(self.state, self.time, time)

    def advance(self, time: float) -> None:
        """Run the prediction step up to `time`, in seconds. An earlier time changes nothing."""
        if time <= self.time:
            return
        if self._is_plain:
            self.state = self.state.copy()  # a copy, as a belief may share these two
            self.covariance = self.covariance.copy()
            kalman.advance(self.state, self.covariance, 0, self.node.dynamics, self.time, time)
            self.time = time
        else:
            self.state, transition, process_noise = self.at(time)
            self.covariance = propagated(transition, self.covariance, process_noise)
            self.time = time
            self.carried(transition)

    def correct(self, innovation: np.ndarray, jacobian: np.ndarray, noise: np.ndarray, time: float) -> bool:
        """Run the update step, and say whether the gate accepted the measurements.

        Args:
            innovation: The measurements minus their predictions.
            jacobian: The Jacobian of the predictions with respect to the present state.
            noise: The covariance of the measurements.
            time: When they were taken, in seconds on the node's clock.
        """
        prior = self.covariance
        state = self.state.copy()
        covariance = prior.copy()
        accepted, _ = kalman.update(state, covariance, innovation, jacobian, noise)
        if accepted:
            self.state = state
            self.covariance = covariance
            self.fixed_at = max(self.fixed_at, time)
            if type(self).carried is not Ekf.carried:
                self.carried(kalman.error_factor(prior, jacobian, noise))
        return accepted

    def carried(self, factor: np.ndarray) -> None:
        """Tell a subclass that a prediction or an update has multiplied the node's error by this matrix."""


class DeadReckoning(Ekf, name="dead-reckoning"):
    """Follows the node's own motion alone, from where it started or got its first fix."""

    def sight_anchor(self, sighting: Sighting, anchor: np.ndarray) -> bool:
        """Ignore the observation."""
        return True

    def sight_tdoa(self, tdoa: Tdoa) -> bool:
        """Ignore these too."""
        return True

    def _review(self, observation: Observation, accepted: bool) -> None:
        if not self.placed:
            super()._review(observation, accepted)
