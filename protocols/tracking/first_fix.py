"""How a moving node gets a position from anchors alone, at its start or after it has lost track."""

import math
from collections import Counter, deque

from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.fusion import GATES, belief_at_pose
from protocols.tracking.observations import Observation, anchors_in
from protocols.tracking.pose_fit import PoseFit, Z, competing_fits

RECENT = 2.0  # seconds for which an observation can be part of a fix
LOST_AFTER = 25  # observations of anchors that the gate rejects in a row


class Finder:
    """Notices when a node has lost track, and computes a fix from its latest observations of anchors."""

    def __init__(self, node: TrackBriefing) -> None:
        self.node = node
        self.has_heading = node.dynamics.layout.heading is not None
        self.recent_sightings: deque[Observation] = deque(maxlen=16)
        self.last_attempt = -math.inf  # seconds on the node's clock
        self.rejected_in_a_row = 0
        # An outcome is True if the gate accepted the observation.
        self.recent_outcomes: deque[bool] = deque(maxlen=12)
        self.outcome_counts = Counter[bool]()
        self.guessed_side = False

    def is_lost(self, sighting: Observation, accepted: bool) -> bool:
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
        """Return warnings for the user about what happened during the run."""
        warnings = []
        if self.outcome_counts[False] >= max(LOST_AFTER, self.outcome_counts.total() / 5):
            warnings.append(
                "A node refused over a fifth of its measurements of anchors, as they fit far worse than the stated "
                "noise allows. Do not trust its path: check the noise, the anchors' positions and ranging.offset."
            )
        if self.guessed_side:
            warnings.append(
                "The anchors are at nearly one height, so a node's mirror image above or below them fits as well. It "
                "took the lower one, unless that was under z = 0. Give it a start, or raise one of the anchors."
            )
        return warnings

    def fix(self, observation: Observation) -> Belief | None:
        """Return a belief from this observation and other recent ones, or None if they fix no single position."""
        if not (self.recent_sightings and self.recent_sightings[-1] is observation):
            self.recent_sightings.append(observation)
        time = observation.time
        observations = self._newest(time)
        dimensions = self.node.dynamics.layout.dimensions
        anchor_count = len({address for recent in observations for address in anchors_in(recent)})
        measurement_count = sum(len(recent.values) for recent in observations)
        fewest_anchors = dimensions + 1 if isinstance(observation, Tdoa) else 2
        if anchor_count < fewest_anchors or measurement_count < max(3, dimensions + 1):
            return None
        if time < self.last_attempt + RECENT / 4 and len(observations) > 2 * dimensions:
            return None
        self.last_attempt = time

        fits = competing_fits(self.node, observations, time)
        best = fits[0]
        if best.cost > GATES[min(len(GATES) - 1, measurement_count)]:
            return None
        if any(best.is_far_from(fit, dimensions=2) for fit in fits):
            return None
        if any(best.is_far_from(fit) for fit in fits):
            best = _likelier_side(fits)
            self.guessed_side = True
        self.rejected_in_a_row = 0
        self.recent_outcomes.clear()
        return belief_at_pose(self.node.dynamics.layout, best.pose, best.covariance, time)

    def _newest(self, now: float) -> list[Observation]:
        """Return the newest recent observation for each set of anchors and of measurement kinds."""
        newest: dict[object, Observation] = {}
        for observation in self.recent_sightings:
            if observation.time <= now - RECENT:
                continue
            if isinstance(observation, Tdoa):
                newest[observation.pairs.tobytes()] = observation
            else:
                newest[observation.other, observation.kinds] = observation
        return list(newest.values())


def _likelier_side(fits: list[PoseFit]) -> PoseFit:
    """Of mirror images in the anchors' plane, return the lowest that is not clearly under the floor at z = 0."""
    by_height = sorted(fits, key=lambda fit: fit.pose[Z])
    for fit in by_height:
        if fit.pose[Z] > -3 * math.sqrt(fit.covariance[Z, Z]):
            return fit
    return by_height[-1]
