"""Broadcast ranging, after Shan et al., "Ultra-Wideband Swarm Ranging" (2021)."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import Field

import nodes
from nodes import RangingScheme, Received
from nodes.schemes.timing import LEAD, SEQUENCE_WRAP, Stamped, double_sided_range, in_ticks, payload

# In periods. The longer an exchange lasts, the more the nodes move and their clocks wander during it.
USUAL_EXCHANGE = 1.3  # from the first of three frames to the last
LONGEST_EXCHANGE = 2.5  # when a frame is missing
OVERDUE = 1.5  # from one range to the next, beyond which a long exchange is better than none
OWN_FRAMES_KEPT = 64


class HalfKnown(NamedTuple):
    """A frame of which a node knows only its own stamp so far. `time` is by its own clock."""

    sequence: int
    stamp: int
    time: float


@dataclass
class Neighbour:
    """What a node knows of the frames between itself and one other node. Times are by its own clock."""

    newest: HalfKnown | None = None  # of the neighbour's frames
    inbound: deque[Stamped] = field(default_factory=lambda: deque(maxlen=3))
    outbound: deque[Stamped] = field(default_factory=lambda: deque(maxlen=3))
    measured_at: float = -math.inf

    def next_exchange(self, period: float) -> tuple[Stamped, Stamped, Stamped] | None:
        """Return the newest three frames that alternate in direction, and whose middle one is not used yet."""
        exchanges = []
        for middles, others in ((self.inbound, self.outbound), (self.outbound, self.inbound)):
            for middle in middles:
                before = [frame for frame in others if frame.time < middle.time]
                after = [frame for frame in others if frame.time > middle.time]
                if not (before and after and middle.time > self.measured_at):
                    continue
                is_overdue = middle.time - self.measured_at > OVERDUE * period
                longest = LONGEST_EXCHANGE if is_overdue else USUAL_EXCHANGE
                if after[0].time - before[-1].time <= longest * period:
                    exchanges.append((before[-1], middle, after[0]))
        return max(exchanges, key=lambda exchange: exchange[1].time, default=None)


class BroadcastRanging(RangingScheme, name="broadcast"):
    """Every node broadcasts once per period, and any three frames between two nodes form a double-sided exchange.

    A frame holds its sequence number and the stamp of the sender's previous frame. Entries follow, each with a
    neighbour's address, sequence number and reception stamp. A range is known about one period after it was measured.
    """

    measures_peers = True
    chooses_nearest = False
    spans_a_period = True

    class Parameters(nodes.Parameters):
        entries: int = Field(default=9, ge=1, le=100)
        """The most neighbours whose stamps one frame carries. More neighbours take turns."""

    def setup(self) -> None:
        """Check that a full frame fits."""
        entries = self.parameters.entries
        self.longest = payload(1 + 2 * entries, 1 + entries)
        if self.longest > self.node.frame_payload:
            self.refuse(
                "ranging.entries",
                f"{entries} entries need {self.longest} bytes, and a frame holds {self.node.frame_payload}. Lower it, "
                "or raise radio.largest_frame.",
            )
        self.neighbours: dict[int, Neighbour] = {}
        self.unlisted: dict[int, HalfKnown] = {}  # by neighbour, in the order in which they have been waiting
        self.own_frames: deque[HalfKnown] = deque(maxlen=OWN_FRAMES_KEPT)

    def turn_length(self) -> float:
        """The time of a full frame."""
        return LEAD + self.node.airtime(self.longest)

    def run(self) -> Generator[Any, Any, None]:
        """Listen all the time, and broadcast in each turn."""
        # A random first number, so that an entry from before a restart matches no new frame.
        sequence = int(self.node.rng.integers(SEQUENCE_WRAP))
        while True:
            turn = self.now + self.until_turn()
            while (message := (yield self.receive_until(turn))) is not None:
                self._hear(message)
            sequence = (sequence + 1) % SEQUENCE_WRAP
            self._broadcast(sequence)

    def _broadcast(self, sequence: int) -> None:
        addresses = list(self.unlisted)[: self.parameters.entries]
        frames = [self.unlisted.pop(address) for address in addresses]
        previous = self.own_frames[-1].stamp if self.own_frames else 0
        integers = [sequence, *addresses, *(frame.sequence for frame in frames)]
        stamps = [previous, *(frame.stamp for frame in frames)]
        at = self.ticks + in_ticks(LEAD)
        stamp = self.send([*integers, *stamps], integers=len(integers), stamps=len(stamps), at=at)
        self.own_frames.append(HalfKnown(sequence, stamp, self.now + LEAD))

    def _hear(self, message: Received) -> None:
        sender = message.sender
        anchors = self.node.anchors
        # Where nodes move, the anchors have no use for ranges.
        if sender not in anchors:
            self.unlisted[sender] = self._half_known(message)
        if self.node.address in anchors:
            return
        neighbour = self.neighbours.setdefault(sender, Neighbour())
        self._complete_frames(neighbour, message)
        if exchange := neighbour.next_exchange(self.period):
            neighbour.measured_at = exchange[1].time
            self.report_range(sender, double_sided_range(*exchange), self.now - neighbour.measured_at)

    def _half_known(self, message: Received) -> HalfKnown:
        return HalfKnown(int(message.values[0]), message.rx_ticks, self.now)

    def _complete_frames(self, neighbour: Neighbour, message: Received) -> None:
        """Take from a frame the sending stamp of the frame before, and the reception stamp of one of this node's."""
        values = message.values.tolist()
        count = (len(values) - 2) // 3
        addresses = values[1 : 1 + count]
        sequences = values[1 + count : 1 + 2 * count]
        previous_sent, *stamps = values[1 + 2 * count :]

        previous = neighbour.newest
        neighbour.newest = self._half_known(message)
        if previous and (previous.sequence + 1) % SEQUENCE_WRAP == neighbour.newest.sequence:
            neighbour.inbound.append(Stamped(int(previous_sent), previous.stamp, previous.time))
        if self.node.address in addresses:
            place = addresses.index(self.node.address)
            own = next((frame for frame in reversed(self.own_frames) if frame.sequence == sequences[place]), None)
            if own:
                neighbour.outbound.append(Stamped(own.stamp, int(stamps[place]), own.time))
