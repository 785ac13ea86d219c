"""Other tracks that a node might be on. One of them replaces the filter's track only once it has proved better."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nodes.measurements.model import wrapped
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking import kalman
from protocols.tracking.fusion import GATES
from protocols.tracking.matrices import propagated
from protocols.tracking.observations import Observation, linearize_after, without_bad_anchors

# Leads are in units of χ², or twice the log-likelihood ratio. One rejected measurement costs a track about 10.
LEAST_LEAD = 12.0  # that a challenger needs to win, even if it is close to the filter's track
MOST_LEAD = 100.0  # that it needs, however far away it is
HOPELESS = -20.0  # a challenger that falls so far behind is dropped
PROBATION = 1.0  # seconds for which a challenger out of reach must stay ahead
MOST_CHALLENGERS = 16
HEADINGS = 8  # that are tried where the heading is unknown
KNOWN_HEADING = 0.5  # radians, a standard deviation below which one Gaussian describes a heading well


@dataclass(eq=False)
class Track:
    """A small extended Kalman filter on observations of anchors.

    Attributes:
        state: The mean at `time`.
        covariance: Its covariance.
        time: Seconds on the node's clock.
        lead: By how much it has predicted the observations better than the filter's own track.
        lead_to_win: The lead at which it replaces that track.
        earliest_win: The time before which it cannot do so.
    """

    state: np.ndarray
    covariance: np.ndarray
    time: float
    lead: float = 0.0
    lead_to_win: float = LEAST_LEAD
    earliest_win: float = -math.inf

    @classmethod
    def of(cls, belief: Belief, time: float) -> "Track":
        """Return a track that starts from a belief which holds at `time`."""
        assert belief.covariance is not None
        return cls(belief.state.copy(), belief.covariance.copy(), time)

    @property
    def has_won(self) -> bool:
        """Whether it has proved better than the filter's track."""
        return self.lead >= self.lead_to_win and self.time >= self.earliest_win

    def handicap(self, jump: float, reach: float) -> None:
        """Ask for more proof, the less likely the jump to this track is.

        Args:
            jump: Its distance from the filter's track, in metres.
            reach: How far the node can well have strayed from the filter's track, in metres.
        """
        self.lead_to_win = min(LEAST_LEAD + (jump / reach) ** 2, MOST_LEAD) if reach > 0 else MOST_LEAD
        if jump > 3 * reach:  # measurements go wrong in bursts, which at a high rate would soon make any lead
            self.earliest_win = self.time + PROBATION

    def observe(self, node: TrackBriefing, observation: Observation) -> float:
        """Update with an observation, and return how badly it was predicted, as `kalman.update` does."""
        if observation.time > self.time:
            kalman.advance(self.state, self.covariance, 0, node.dynamics, self.time, observation.time)
            self.time = observation.time
        step = node.dynamics.step(self.state, self.time, observation.time)
        accepted, cost = kalman.update(self.state, self.covariance, *linearize_after(node, observation, step, None))
        if accepted or not isinstance(observation, Tdoa):
            return cost
        state_then, transition, process_noise = step
        rest = without_bad_anchors(
            node, observation, state_then, propagated(transition, self.covariance, process_noise)
        )
        if rest is not None:
            kalman.update(self.state, self.covariance, *linearize_after(node, rest, step, None))
        # Each difference that was left out costs as much as a rejected measurement.
        count = len(observation.values)
        kept = 0 if rest is None else len(rest.values)
        return cost - GATES[min(count, len(GATES) - 1)] + (count - kept) * GATES[1]


class Contest:
    """Runs challengers beside a filter, and compares how well each predicts the observations of anchors.

    Attributes:
        challengers: The tracks that are still in the running.
        incumbent: A copy of the filter's own track, as it was after the last observation.
    """

    incumbent: Track

    def __init__(self, node: TrackBriefing) -> None:
        self.node = node
        self.challengers: list[Track] = []

    def enter(self, tracks: list[Track]) -> None:
        """Add challengers. If there are too many, those that are furthest from winning leave."""
        self.challengers += tracks
        self.challengers.sort(key=lambda track: track.lead_to_win - track.lead)
        del self.challengers[MOST_CHALLENGERS:]

    def score(self, observation: Observation) -> None:
        """Give all tracks an observation, and drop the challengers that are hopeless or have joined the filter's."""
        cost_to_beat = self.incumbent.observe(self.node, observation)
        for track in self.challengers:
            track.lead += cost_to_beat - track.observe(self.node, observation)
            track.lead = min(track.lead, MOST_LEAD)  # so that an old burst of bad measurements is soon outweighed
        self.challengers = [
            track for track in self.challengers if track.lead > HOPELESS and not self._has_joined(track)
        ]

    def take_winner(self) -> Track | None:
        """Return the best challenger if it has proved better. The others then compete with that one."""
        winners = [track for track in self.challengers if track.has_won]
        if not winners:
            return None
        winner = max(winners, key=lambda track: track.lead)
        self.challengers.remove(winner)
        self.incumbent.lead_to_win = LEAST_LEAD
        self.challengers.append(self.incumbent)
        for track in self.challengers:
            track.lead -= winner.lead
        self.incumbent = Track(winner.state.copy(), winner.covariance.copy(), winner.time)
        return winner

    def _has_joined(self, track: Track) -> bool:
        """Say whether a track is within one standard deviation of the filter's, in every entry of the state."""
        offsets = track.state - self.incumbent.state
        variances = self.incumbent.covariance.diagonal()
        heading = self.node.dynamics.layout.heading
        if heading is not None:
            if variances[heading] > KNOWN_HEADING**2:
                return False
            offsets[heading] = wrapped(offsets[heading])
        return bool((offsets * offsets < variances).all())


def with_each_heading(track: Track, heading: int | None) -> list[Track]:
    """Split a track whose heading is unknown into several, each narrow enough to linearize. `heading` is its index."""
    if heading is None or track.covariance[heading, heading] <= KNOWN_HEADING**2:
        return [track]
    tracks = []
    for number in range(HEADINGS):
        state = track.state.copy()
        state[heading] += 2 * math.pi * number / HEADINGS
        covariance = track.covariance.copy()
        covariance[heading, :] = covariance[:, heading] = 0
        covariance[heading, heading] = (math.pi / HEADINGS) ** 2
        tracks.append(replace(track, state=state, covariance=covariance))
    return tracks
