"""How a moving node gets a position from anchors alone, at its start or after it has lost track."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.fusion import GATES, WALKING, pose_of

RECENT = 2.0  # seconds for which an observation can be part of a fix
LOST_AFTER = 25  # observations of anchors that the gate rejects in a row
STARTS = 8  # start values that each fix tries
CLEARLY_WORSE = 9  # a fit whose χ² is higher by this much does not compete with the best


class PoseFit(NamedTuple):
    """A local minimum of the weighted squared residuals."""

    cost: float  # χ²
    pose: np.ndarray  # x, y and the heading
    covariance: np.ndarray


class NormalEquations(NamedTuple):
    """The least-squares problem, linearized at one pose."""

    cost: float
    pose: np.ndarray
    matrix: np.ndarray
    right_side: np.ndarray


class Finder:
    """Notices when a node has lost track, and computes a fix from its latest observations of anchors."""

    def __init__(self, node: TrackBriefing) -> None:
        self.node = node
        self.has_heading = node.dynamics.layout.heading is not None
        self.recent_sightings: deque[Sighting] = deque(maxlen=16)
        self.last_attempt = -math.inf  # seconds on the node's clock
        self.rejected_in_a_row = 0
        # An outcome is True if the gate accepted the observation.
        self.recent_outcomes: deque[bool] = deque(maxlen=12)
        self.outcome_counts = Counter[bool]()

    def is_lost(self, sighting: Sighting, accepted: bool) -> bool:
        """Record whether the gate accepted an observation of an anchor, and say whether the node has lost track.

        A node without odometry is judged sooner. When it crosses a row of anchors, its estimate may follow its mirror
        image, and the measurements from that row still pass the gate.
        """
        self.outcome_counts[accepted] += 1
        self.rejected_in_a_row = 0 if accepted else self.rejected_in_a_row + 1
        if self.has_heading:
            return self.rejected_in_a_row >= LOST_AFTER
        self.recent_sightings.append(sighting)
        self.recent_outcomes.append(accepted)
        return self.recent_outcomes.count(False) > 1

    def warnings(self) -> list[str]:
        """Return a warning for the user if the gate rejected many observations during the run."""
        if self.outcome_counts[False] < max(LOST_AFTER, self.outcome_counts.total() / 5):
            return []
        return [
            "A node refused over a fifth of its measurements of anchors, as they fit far worse than the stated noise "
            "allows. Do not trust its path: check the noise, the anchors' positions and ranging.offset."
        ]

    def fix(self, sighting: Sighting) -> Belief | None:
        """Return a belief from this observation and other recent ones, or None if they fix no single position."""
        if not (self.recent_sightings and self.recent_sightings[-1] is sighting):
            self.recent_sightings.append(sighting)
        sightings = self._newest_sightings(sighting.time)
        anchor_count = len({recent.other for recent in sightings})
        measurement_count = sum(len(recent.kinds) for recent in sightings)
        if anchor_count < 2 or measurement_count < 3:
            return None
        if sighting.time < self.last_attempt + RECENT / 4 and len(sightings) > 4:
            return None
        self.last_attempt = sighting.time

        fits = [self._fit(sightings, start, sighting.time) for start in _start_poses(sightings)]
        fits.sort(key=lambda fit: fit.cost)
        best = fits[0]
        gate = GATES[min(len(GATES) - 1, measurement_count)]
        if _is_ambiguous(best, fits) or best.cost > gate:
            return None
        self.rejected_in_a_row = 0
        self.recent_outcomes.clear()
        return self._belief_from(best, sighting.time)

    def _newest_sightings(self, now: float) -> list[Sighting]:
        """Return the newest recent observation for each anchor and set of measurement kinds."""
        newest = {}
        for sighting in self.recent_sightings:
            if sighting.time > now - RECENT:
                newest[sighting.other, sighting.kinds] = sighting
        return list(newest.values())

    def _belief_from(self, fit: PoseFit, time: float) -> Belief:
        if self.has_heading:
            return Belief(fit.pose, fit.covariance, time)
        # The state is a position and a velocity, and the fix says nothing about the velocity.
        state = np.array([*fit.pose[:2], 0.0, 0.0])
        covariance = WALKING**2 * np.eye(4)
        covariance[:2, :2] = fit.covariance[:2, :2]
        return Belief(state, covariance, time)

    def _fit(self, sightings: list[Sighting], pose: np.ndarray, now: float) -> PoseFit:
        """Run Levenberg-Marquardt on x, y and the heading, starting from `pose`."""
        weak_prior = np.diag([1e-8, 1e-8, 1 / np.pi**2])
        best = None
        damping = 1e-3
        for _ in range(15):
            current = self._linearize(sightings, pose, now, weak_prior)
            if best is not None and 0 <= best.cost - current.cost < 1e-3:
                break
            if best is None or current.cost < best.cost:
                best = current
                damping /= 5
            else:
                damping *= 10
            damped = best.matrix + damping * best.matrix.trace() * np.eye(3)
            pose = best.pose + np.linalg.solve(damped, best.right_side)
        assert best is not None
        return PoseFit(best.cost, best.pose, np.linalg.inv(best.matrix))

    def _linearize(self, sightings: list[Sighting], pose: np.ndarray, now: float, prior: np.ndarray) -> NormalEquations:
        """An older observation gets less weight, because the node has moved since."""
        full_pose = pose_of(self.node, pose)
        parts = [
            sighting.linearized(self.node.models, full_pose, np.asarray(sighting.anchor)) for sighting in sightings
        ]
        innovation, jacobian, variance = map(np.concatenate, zip(*parts, strict=True))
        if not self.has_heading:
            jacobian[:, 2] *= 0
        sighting_ages = [now - sighting.time for sighting in sightings]
        ages = np.repeat(sighting_ages, [len(sighting.kinds) for sighting in sightings])
        motion_variance = (WALKING * ages / 2) ** 2 * (jacobian[:, :2] ** 2).sum(axis=1)
        weights = 1 / (variance + motion_variance)
        weighted = jacobian.T * weights
        return NormalEquations(
            cost=float(weights @ innovation**2),
            pose=pose,
            matrix=weighted @ jacobian + prior,
            right_side=weighted @ innovation,
        )


def _start_poses(sightings: list[Sighting]) -> np.ndarray:
    """Return poses on a circle around the observed anchors, each with a different heading."""
    anchors = np.array([sighting.anchor for sighting in sightings])[:, :2]
    angles = np.arange(STARTS) * 2 * np.pi / STARTS
    radius = np.ptp(anchors, axis=0).max() / 2 + 0.1
    positions = anchors.mean(axis=0) + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.column_stack([positions, -angles])


def _is_ambiguous(best: PoseFit, fits: list[PoseFit]) -> bool:
    """Say whether a position over three standard deviations from the best one fits nearly as well."""
    return any(
        fit.cost < best.cost + CLEARLY_WORSE
        and math.dist(fit.pose[:2], best.pose[:2]) > 3 * best.covariance[:2, :2].trace() ** 0.5
        for fit in fits
    )
