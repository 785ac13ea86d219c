"""How a moving node gets a position from anchors alone, at its start or after it has lost track."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.contest import HOPELESS, MOST_LEAD, Contest, Track, with_each_heading
from protocols.tracking.fusion import GATES, WALKING, belief_at_pose
from protocols.tracking.observations import Observation, anchors_in
from protocols.tracking.pose_fit import PoseFit, Z, competing_fits, without_worst_anchor

RECENT = 2.0  # seconds for which an observation can be part of a fix
ATTEMPT_INTERVAL = 0.5  # seconds
MOST_CHALLENGES = 3  # fixes that a node with a track tries in such an interval
PATIENCE = 2.0  # seconds, after which a node with no position takes a fix that fits badly
NOTABLE_REJECTIONS = 25
LEVEL = 0.1  # anchors are level if their heights differ by less than this share of their extent
MANY_REFUSED = (
    "A node refused over a fifth of its measurements of anchors, as they fit far worse than the stated noise allows. "
    "Do not trust its path: check the noise, the anchors' positions and ranging.offset."
)
NEEDS_ANCHORS = (
    "This filter cannot track a swarm that has no anchors and no start positions. Set protocol.name to naive-ekf, luft "
    "or joint-ekf."
)


class Suspicion(NamedTuple):
    """The search for a better track starts when the gate has rejected so many of the latest observations."""

    rejections: int
    among: int


# A node without odometry that crosses a row of anchors may follow its mirror image, and the measurements from that row
# still pass the gate. Odometry seldom lets a node go astray, so its rejections are more likely to be bad measurements.
WITHOUT_ODOMETRY = Suspicion(rejections=2, among=12)
WITH_ODOMETRY = Suspicion(rejections=25, among=40)


class Finder:
    """Finds a node's first position, and a better track if its filter has gone astray.

    The filter passes every observation of anchors to `first_fix` while it has no position, and to `review` once it
    has. Either may return a belief to start from, which holds at its `fixed_at`.
    """

    def __init__(self, node: TrackBriefing) -> None:
        self.node = node
        self.contest = Contest(node)
        self.recent: deque[tuple[Observation, bool]] = deque(maxlen=16)  # each with whether the gate accepted it
        self.attempts: deque[float] = deque(maxlen=MOST_CHALLENGES)  # seconds on the node's clock
        self.first_bad_fit = math.inf  # the same
        self.reviewed = 0
        self.rejected = 0
        self.suspicion = WITHOUT_ODOMETRY if node.dynamics.layout.heading is None else WITH_ODOMETRY
        self.last_rejections: deque[int] = deque(maxlen=self.suspicion.rejections)  # as values of `reviewed`
        self.suspicious_until = 0  # the same
        self.mirror_image: Track | None = None  # of the first fix, where that was a guess

    def first_fix(self, observation: Observation) -> Belief | None:
        """Return a belief from this observation and other recent ones, or None if they fix no single position."""
        self.recent.append((observation, True))
        time = observation.time
        observations = [recent for recent, _ in self._newest(time)]
        if not self._may_attempt(observations, time, math.inf):
            return None
        fits = competing_fits(self.node, observations, time)
        if not fits[0].passes_gate:
            self.first_bad_fit = min(self.first_bad_fit, time)
            if time < self.first_bad_fit + PATIENCE:
                return None
            fits = self._despite_bad_fit(observations, fits, time)
        if any(fits[0].is_far_from(fit, dimensions=2) for fit in fits):
            return None

        chosen = _likelier_side(fits) if len(fits) > 1 else fits[0]
        track = self._track_from(chosen, time)
        self.contest.incumbent = track
        headings = with_each_heading(track, self.node.dynamics.layout.heading)
        self.contest.challengers = headings if len(headings) > 1 else []
        for fit in fits:
            if fit is not chosen:
                self.mirror_image = self._track_from(fit, time)
                self.mirror_image.lead_to_win = MOST_LEAD
                self.contest.enter([self.mirror_image])
        return Belief(track.state.copy(), track.covariance.copy(), time)

    def review(self, observation: Observation, accepted: bool, current: Callable[[float], Belief]) -> Belief | None:
        """Take note of an observation that the filter has had, and return a better belief than its own, if any.

        Args:
            observation: The observation of anchors.
            accepted: Whether the filter's gate accepted all of it.
            current: Returns the filter's belief at a time in seconds.
        """
        self.recent.append((observation, accepted))
        self.reviewed += 1
        if not accepted:
            self.rejected += 1
            self.last_rejections.append(self.reviewed)
            if len(self.last_rejections) == self.suspicion.rejections:
                self.suspicious_until = self.last_rejections[0] + self.suspicion.among
        contest = self.contest
        is_suspicious = self.reviewed < self.suspicious_until
        if not (is_suspicious or contest.challengers):
            return None

        time = observation.time
        if contest.challengers:
            contest.score(observation)
        contest.incumbent = Track.of(current(time), time)
        if is_suspicious:
            self._challenge(time)
        winner = contest.take_winner()
        if winner is None:
            return None
        self.last_rejections.clear()
        self.suspicious_until = 0
        self.recent = deque(((recent, True) for recent, _ in self.recent), self.recent.maxlen)
        return Belief(winner.state, winner.covariance, winner.time)

    def warnings(self) -> list[str]:
        """Return warnings for the user about what happened during the run."""
        warnings = []
        if self.rejected >= max(NOTABLE_REJECTIONS, self.reviewed / 5):
            warnings.append(MANY_REFUSED)
        if self._side_is_open():
            warnings.append(
                "The anchors are at nearly one height, so a node's mirror image above or below them fits as well. It "
                "took the lower one, unless that was under z = 0. Give it a start, or raise one of the anchors."
            )
        return warnings

    def _side_is_open(self) -> bool:
        """Say whether the first fix had a mirror image that the measurements have not ruled in or out."""
        if self.mirror_image is None or not HOPELESS < self.mirror_image.lead < MOST_LEAD:
            return False
        if self.mirror_image in self.contest.challengers:
            return True
        # The two tracks have joined. Under level anchors, that happens when the node comes near their plane.
        anchors = np.array([place for observation, _ in self.recent for place in anchors_in(observation).values()])
        extent = np.ptp(anchors, axis=0)
        return bool(extent[Z] < LEVEL * extent.max())

    def _challenge(self, time: float) -> None:
        """Compute a fix from the recent observations, and let it compete with the filter's track."""
        newest = self._newest(time)
        observations = [observation for observation, _ in newest]
        if not self._may_attempt(observations, time, MOST_CHALLENGES):
            return
        fits = competing_fits(self.node, observations, time)
        is_clean = fits[0].passes_gate
        if not is_clean:
            fits = self._despite_bad_fit(observations, fits, time)
        layout = self.node.dynamics.layout
        position = self.contest.incumbent.state[: layout.dimensions]
        rejections = sum(not accepted for _, accepted in newest)
        reach = WALKING * (time - min(observation.time for observation, _ in self.recent))
        for fit in fits:
            track = self._track_from(fit, time)
            if len(fits) == 1 and is_clean:  # it has already explained what the filter's track rejected
                track.lead = max(0, rejections * GATES[1] - fit.cost)
            track.handicap(math.dist(position, fit.pose[: layout.dimensions]), reach)
            self.contest.enter(with_each_heading(track, layout.heading))

    def _despite_bad_fit(self, observations: list[Observation], fits: list[PoseFit], time: float) -> list[PoseFit]:
        """Return the fits without one bad anchor or, if that does not help, with covariances that own up to the fit."""
        rest = without_worst_anchor(self.node, observations, fits[0], time)
        if self._are_enough(rest):
            better = competing_fits(self.node, rest, time)
            if better[0].passes_gate:
                return better
        return [fit._replace(covariance=fit.covariance * fit.cost / fit.measurements) for fit in fits]

    def _track_from(self, fit: PoseFit, time: float) -> Track:
        return Track.of(belief_at_pose(self.node.dynamics.layout, fit.pose, fit.covariance, time), time)

    def _may_attempt(self, observations: list[Observation], time: float, most: float) -> bool:
        """Say whether a fix is to be tried now. An interval allows `most`, or one if many anchors make it costly."""
        anchor_count = sum(len(anchors_in(observation)) for observation in observations)
        allowed = 1 if anchor_count > 2 * self.node.dynamics.layout.dimensions else most
        if sum(time < attempt + ATTEMPT_INTERVAL for attempt in self.attempts) >= allowed:
            return False
        if not self._are_enough(observations):
            return False
        self.attempts.append(time)
        return True

    def _are_enough(self, observations: list[Observation]) -> bool:
        """Say whether there is one measurement more than there are coordinates."""
        dimensions = self.node.dynamics.layout.dimensions
        anchor_count = len({address for observation in observations for address in anchors_in(observation)})
        measurement_count = sum(len(observation.values) for observation in observations)
        only_differences = all(isinstance(observation, Tdoa) for observation in observations)
        return measurement_count > dimensions and anchor_count >= (dimensions + 1 if only_differences else 2)

    def _newest(self, now: float) -> list[tuple[Observation, bool]]:
        """Return the newest of `recent` for each set of anchors and of measurement kinds."""
        newest: dict[object, tuple[Observation, bool]] = {}
        for observation, accepted in self.recent:
            if observation.time <= now - RECENT:
                continue
            if isinstance(observation, Tdoa):
                newest[observation.pairs.tobytes()] = observation, accepted
            else:
                newest[observation.other, observation.kinds] = observation, accepted
        return list(newest.values())


def _likelier_side(fits: list[PoseFit]) -> PoseFit:
    """Of mirror images in the anchors' plane, return the lowest that is not clearly under the floor at z = 0."""
    by_height = sorted(fits, key=lambda fit: fit.pose[Z])
    for fit in by_height:
        if fit.pose[Z] > -3 * math.sqrt(fit.covariance[Z, Z]):
            return fit
    return by_height[-1]
