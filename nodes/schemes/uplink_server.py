"""The server of uplink TDoA, which synchronizes the anchors and turns each blink into time differences."""

import math
from collections import Counter, deque
from collections.abc import Generator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from nodes import TICK_METRES, RangingScheme, Received, ticks_between
from nodes.schemes.sync_tree import SyncTree
from nodes.schemes.timing import GUARD, LEAD, LEAST_SIGMA, LIGHT_SPEED, Stamped, payload

JITTER = 0.02  # of a sync period
SURVEY_EVERY = 8  # sync periods, while some anchors cannot be reached

Steps = Generator[Any, Any, None]


@dataclass
class Blink:
    """One blink of a tag. `time` is when the server first heard of it, and `stamps` are by anchor."""

    tag: int
    time: float
    stamps: dict[int, int] = field(default_factory=dict)


class UplinkServer(RangingScheme):
    """Asks the anchors for sync frames, and reports the time differences of each blink."""

    measures = "tdoa"

    def setup(self) -> None:
        """Check that all anchors could send within one sync period."""
        node = self.node
        if len(node.anchors) < 2:
            self.refuse("ranging.method", 'TDoA needs two anchors or more. Add some, or choose "broadcast".')
        self.spacing = LEAD + node.airtime(payload(0, 1)) + node.delay + 10 * GUARD
        least = len(node.anchors) * self.spacing
        if self.parameters.sync_period < least:
            self.refuse(
                "ranging.sync_period",
                f"is too short for a sync frame from each of {len(node.anchors)} anchors. Raise it to "
                f"{1.06 * least:.2g} or more.",
            )
        self.settling = node.delay + GUARD  # by when all the stamps of one blink have come
        self.tree = SyncTree(node.anchors, self.parameters.sync_period)
        self.waiting: deque[Blink] = deque()
        self.newest: dict[int, Blink] = {}  # by tag

    def run(self) -> Steps:
        """Make one round of sync frames in each sync period."""
        survey = False  # whether every anchor sends in this round
        for number in count(1):
            # Without a random delay, a sync frame could meet the same tag's blink in every round.
            due = (number - 1 + JITTER * self.node.rng.random()) * self.parameters.sync_period
            yield from self._collect(due)
            began = self.now
            for anchor in self.tree.from_the_middle if survey else self.tree.senders:
                self.wire([], to=anchor)
                yield from self._collect(self.now + self.spacing)
            if survey:
                self.tree.plan(self.now)
            self._report_blinks(until=began)
            survey = self.tree.is_broken(self.now) or (self.tree.is_split and number % SURVEY_EVERY == 0)

    def _collect(self, until: float) -> Steps:
        """Take what the anchors pass on. A blink that is not to wait for a sync frame is reported at once."""
        at_once = self.parameters.sync == "extrapolate"
        while True:
            due = self.waiting[0].time + self.settling if at_once and self.waiting else math.inf
            message = yield self.receive_until(min(until, due))
            if message is not None:
                self._note(message)
            elif due < until:
                self._report_blinks(until=self.waiting[0].time)
            else:
                return

    def _note(self, message: Received) -> None:
        sender, received, *sent = (int(value) for value in message.values.tolist())
        if sent:
            self.tree.syncs[sender, message.sender].append(Stamped(sent[0], received, self.now))
            return
        blink = self.newest.get(sender)
        if blink is None or self.now > blink.time + self.settling or message.sender in blink.stamps:
            blink = self.newest[sender] = Blink(sender, self.now)
            self.waiting.append(blink)
        blink.stamps[message.sender] = received

    def _report_blinks(self, until: float) -> None:
        while self.waiting and self.waiting[0].time <= until:
            self._report(self.waiting.popleft())

    def _report(self, blink: Blink) -> None:
        """Report the differences against the anchor that heard the blink first, which is the nearest."""
        converted = {anchor: self.tree.converted(anchor, stamp, blink.time) for anchor, stamp in blink.stamps.items()}
        arrivals = {anchor: arrival for anchor, arrival in converted.items() if arrival is not None}
        masters = Counter(arrival.master for arrival in arrivals.values())
        if max(masters.values(), default=0) < 2:
            return
        [(master, _)] = masters.most_common(1)
        arrivals = {anchor: arrival for anchor, arrival in arrivals.items() if arrival.master == master}
        origin = next(iter(arrivals.values())).ticks
        metres = {anchor: TICK_METRES * ticks_between(origin, arrival.ticks) for anchor, arrival in arrivals.items()}
        chosen = sorted(metres, key=metres.__getitem__)[: self.node.nearest]
        first, *others = chosen
        if not others:
            return

        # The master's clock wanders too. That cancels between two other anchors, but not against the master.
        masters_wander = max(arrival.wander_gain for arrival in arrivals.values())
        variances = []
        for anchor in chosen:
            wander_gain = masters_wander if anchor == master else arrivals[anchor].wander_gain
            timing = arrivals[anchor].noise_gain * self.node.stamp_noise**2 + wander_gain * self.node.wander**2
            variances.append(max(self.node.sigma, LEAST_SIGMA) ** 2 + LIGHT_SPEED**2 * timing)
        self.report_tdoa(
            pairs=[(first, other) for other in others],
            metres=[metres[other] - metres[first] for other in others],
            covariance=variances[0] + np.diag(variances[1:]),
            age=self.now - blink.time,
            tag=blink.tag,
        )
