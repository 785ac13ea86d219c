"""Downlink TDoA, after the TDoA2 mode of Bitcraze's `lps-node-firmware`."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

import nodes
from nodes import TICK, TICK_METRES, RangingScheme, Received, leaving_stamp, ticks_between
from nodes.schemes.timing import GUARD, LEAD, LEAST_SIGMA, LIGHT_SPEED, SEQUENCE_WRAP, in_ticks, payload

RATE_HOLDS = 3.5  # periods between two beacons of an anchor, beyond which they no longer give its clock's rate

Steps = Generator[Any, Any, None]


class Beacon(NamedTuple):
    """An anchor's frame, as one node heard it.

    Attributes:
        sequence: Its sequence number.
        sent: The anchor's sending stamp.
        received: This node's reception stamp.
        time: When it began, in seconds on this node's clock.
        entries: By neighbour of the anchor, the sequence number and the reception stamp of that neighbour's last frame.
    """

    sequence: int
    sent: int
    received: int
    time: float
    entries: dict[int, tuple[int, int]]


class DownlinkTdoa(RangingScheme, name="tdoa-downlink"):
    """The anchors send one beacon each per period, in slots that follow each other. Tags only listen.

    A beacon holds its sending stamp, and the anchor's reception stamps of its neighbours' last beacons. From two
    beacons a tag works out how long after the first the second was sent, and so how much farther its anchor is.
    """

    measures = "tdoa"
    chooses_nearest = False

    class Parameters(nodes.Parameters):
        slot: float = Field(default=2.1e-3, gt=0, le=1e3)
        """The seconds from one anchor's beacon to the next anchor's. It is shortened if the period cannot hold them."""
        entries: int = Field(default=8, ge=1, le=100)
        """The most neighbours whose stamps one frame carries. They are those that were heard last."""

    def setup(self) -> None:
        """Give out the slots from the middle outwards, so that most anchors hear one whose slot is earlier."""
        node = self.node
        anchors = node.anchors
        if len(anchors) < 2:
            self.refuse("ranging.method", 'TDoA needs two anchors or more. Add some, or choose "broadcast".')
        middle = np.mean(list(anchors.values()), axis=0)
        by_distance = sorted(anchors, key=lambda anchor: math.dist(anchors[anchor], middle))
        self.slots = {anchor: slot for slot, anchor in enumerate(by_distance)}
        self.slot = min(self.parameters.slot, node.period / len(anchors))
        self.beacons: dict[int, Beacon] = {}  # the newest of each anchor, in order of arrival

        entries = min(self.parameters.entries, len(anchors) - 1)
        longest = payload(1 + 2 * entries, 1 + entries)
        if longest > node.frame_payload:
            self.refuse(
                "ranging.entries",
                f"{entries} entries need {longest} bytes, and a frame holds {node.frame_payload}. Lower it, or raise "
                "radio.largest_frame.",
            )
        self.beacon_time = node.airtime(longest) + node.delay
        self.guard = 2 * GUARD + 2 * node.drift * node.period + node.delay
        least_slot = self.beacon_time + 3 * GUARD
        if self.parameters.slot < least_slot:
            self.refuse("ranging.slot", f"cannot hold a beacon. Raise it to {1.06 * least_slot:.2g} or more.")
        if self.slot < least_slot:
            least = 1.06 * least_slot * len(anchors)
            self.refuse("schedule.period", f"has no slot for each of {len(anchors)} anchors. Raise it to {least:.2g}.")

    def turn_length(self) -> float:
        """No node takes turns, because the anchors keep slots of their own."""
        return 0.0

    def run(self) -> Steps:
        """Send beacons, or listen to them."""
        return self._send_beacons() if self.node.is_anchor else self._listen_to_beacons()

    def _send_beacons(self) -> Steps:
        """Keep the slot by the beacons of earlier slots, or by the own clock where none is heard."""
        own_slot = self.slots[self.node.address]
        due = self.now + own_slot * self.slot
        sent_at = -math.inf
        sequence = int(self.node.rng.integers(SEQUENCE_WRAP))
        while True:
            while (message := (yield self.receive_until(due))) is not None:
                beacon = self._keep(message)
                slots_between = own_slot - self.slots[message.sender]
                following = beacon.time + slots_between * self.slot - LEAD
                if slots_between > 0:
                    has_just_sent = following < sent_at + self.period / 2
                    due = following + self.period if has_just_sent else following
            sequence = (sequence + 1) % SEQUENCE_WRAP
            self._send_beacon(sequence)
            sent_at = self.now
            due = sent_at + self.period

    def _send_beacon(self, sequence: int) -> None:
        neighbours = list(self.beacons)[-self.parameters.entries :]
        stamp = leaving_stamp(self.ticks + in_ticks(LEAD))
        integers = [sequence, *neighbours, *(self.beacons[anchor].sequence for anchor in neighbours)]
        stamps = [stamp, *(self.beacons[anchor].received for anchor in neighbours)]
        self.send([*integers, *stamps], integers=len(integers), stamps=len(stamps), at=stamp)

    def _keep(self, message: Received) -> Beacon:
        """Read a beacon, and keep it as its anchor's newest."""
        values = [int(value) for value in message.values.tolist()]
        count = (len(values) - 2) // 3
        neighbours = values[1 : 1 + count]
        sequences = values[1 + count : 1 + 2 * count]
        sent, *stamps = values[1 + 2 * count :]
        entries = dict(zip(neighbours, zip(sequences, stamps, strict=True), strict=True))
        began = self.now - TICK * ticks_between(message.rx_ticks, self.ticks)
        self.beacons.pop(message.sender, None)
        self.beacons[message.sender] = Beacon(values[0], sent, message.rx_ticks, began, entries)
        return self.beacons[message.sender]

    def _listen_to_beacons(self) -> Steps:
        """Listen to one round of slots after another, and report the differences of each round together."""
        expected = None  # when the next round should begin, on this node's clock
        while True:
            differences: dict[tuple[int, int], float] = {}
            listening_since = self.now
            if expected is None:
                yield from self._search(differences)
            else:
                yield from self._follow_round(expected, differences)
            self._report(differences)
            expected = self._next_round(listening_since)

    def _search(self, differences: dict[tuple[int, int], float]) -> Steps:
        """Listen until a beacon comes, and then to the end of its round."""
        self.listen()
        message = yield self.receive()
        self._measure(message, differences)
        end = self._round_began(message.sender) + (len(self.slots) - 1) * self.slot + self.beacon_time + GUARD
        while (message := (yield self.receive_until(end))) is not None:
            self._measure(message, differences)

    def _follow_round(self, expected: float, differences: dict[tuple[int, int], float]) -> Steps:
        node = self.node
        for slot in range(len(self.slots)):
            due = expected + slot * self.slot
            pause = due - self.guard - self.now
            sleeps = slot == 0 and node.may_sleep
            if pause > 0 and (sleeps or node.delayed_receive):
                rest = self.sleep if sleeps else self.idle
                rest()
                yield self.wait(pause)
                self.listen()
            while (message := (yield self.receive_until(due + self.beacon_time + self.guard))) is not None:
                self._measure(message, differences)

    def _round_began(self, anchor: int) -> float:
        return self.beacons[anchor].time - self.slots[anchor] * self.slot

    def _next_round(self, since: float) -> float | None:
        """Return when the next round should begin, or None if no beacon has come since a time."""
        newest = next(reversed(self.beacons), None)
        if newest is None or self.beacons[newest].time + self.beacon_time < since:
            return None
        return self._round_began(newest) + self.period

    def _measure(self, message: Received, differences: dict[tuple[int, int], float]) -> None:
        """Add the difference between this beacon and the latest earlier one of this round that its anchor heard too."""
        anchor = message.sender
        previous = self.beacons.get(anchor)
        beacon = self._keep(message)
        if previous is None:
            return
        interval = beacon.time - previous.time
        if interval > RATE_HOLDS * self.period:
            return
        own_ticks = ticks_between(previous.received, beacon.received, interval)
        rate = own_ticks / ticks_between(previous.sent, beacon.sent, interval)
        for other, earlier in reversed(self.beacons.items()):
            sequence, received = beacon.entries.get(other, (None, 0))
            seconds = beacon.time - earlier.time
            if sequence == earlier.sequence and self.slots[other] < self.slots[anchor] and seconds < self.period:
                flight = math.dist(self.node.anchors[other], self.node.anchors[anchor]) / TICK_METRES
                gap = ticks_between(received, beacon.sent, seconds) + flight
                ticks = ticks_between(earlier.received, beacon.received, seconds) - rate * gap
                differences[other, anchor] = TICK_METRES * ticks
                return

    def _report(self, differences: dict[tuple[int, int], float]) -> None:
        """Two differences that share a beacon share the error of its path and of its stamp here."""
        if not differences:
            return
        pairs = np.array(list(differences))
        anchors = np.unique(pairs)
        signs = (pairs[:, 1:] == anchors).astype(float) - (pairs[:, :1] == anchors)
        stamp_variance = (LIGHT_SPEED * self.node.stamp_noise) ** 2 + LEAST_SIGMA**2
        covariance = (self.node.sigma**2 + stamp_variance) * signs @ signs.T + stamp_variance * np.eye(len(pairs))
        middle = np.mean([self.beacons[anchor].time for anchor in anchors.tolist()])
        self.report_tdoa(pairs, list(differences.values()), covariance, self.now - middle)
