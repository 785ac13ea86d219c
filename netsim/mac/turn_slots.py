"""Time slots for moving nodes that range on the air."""

import math

import numpy as np

from netsim.clocks import Clocks
from netsim.mac.arbiter import Arbiter
from netsim.mac.slot_clocks import STAMP_BYTES
from netsim.mac.tdma import Tdma
from netsim.mac.turns import Turns
from netsim.medium.access import Steps
from netsim.phy.layer import ACK_BYTES


def time_stamp_bytes(resync: bool, clocks: Clocks) -> int:
    """Return the bytes of the slot time in each frame. Perfect clocks need none."""
    return STAMP_BYTES if resync and (clocks.offset or clocks.tolerance) else 0


class TurnSlots(Arbiter):
    """What `tdma` is where moving nodes range: in each period, a node has one slot that holds its whole turn.

    The frames of the turn, answers included, do not ask for the air. The node's own messages wait for the rest of its
    slot. With `resync`, a node sets its slot clock whenever it hears an anchor.
    """

    Parameters = Tdma.Parameters
    MOST_LOAD = 1.0
    GOOD_LOAD = 0.8

    def setup(self) -> None:
        assert self.traffic.turns is not None
        self.turns: Turns = self.traffic.turns
        self.header = time_stamp_bytes(self.parameters.resync, self.clocks)
        self._set_at: dict[int, float] = {}  # the true time at which each node last set its slot clock

    def heard_anchor(self, node: int) -> None:
        """The node has just received an anchor's frame, which tells it the time."""
        if self.header:
            self._set_at[node] = self.env.now

    def turn_time(self, node: int, number: int) -> float:
        """Return the true time at which a node, by its clock as it is set now, begins its turn in a period.

        A node that does not know the time yet picks a random moment, or it might meet the same other node for ever.
        """
        is_joining = self.header and self.clocks.offset and not (self.turns.keeps_time[node] or node in self._set_at)
        if is_joining and self.turns.keeps_time.any():
            return self._when(node, (number + self.uniform()) * self.turns.period)
        return self._when(node, number * self.turns.period + self.turns.starts[node] + self.parameters.guard / 2)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait for the part of the node's slot that follows its turn. Give up if that cannot hold the frame."""
        turns = self.turns
        first = self.medium.queues[node].first()
        begun = self.medium.backlog(node) > len(self.medium.queues[node].waiting)
        needed = self.longest_airtime if begun or first is None else self.phy.airtime(first.frames[0])
        if self.medium.hardware.ack_retries is not None:
            needed += self.phy.turnaround + self.phy.airtime(ACK_BYTES)
        opens = turns.starts[node] + turns.lengths[node]
        closes = turns.ends[node] - needed - self.parameters.guard / 2
        if closes < opens:
            warning = "Some slots have no room for a message after the turn at ranging. Lengthen schedule.period."
            if warning not in self.warnings:
                self.warnings.append(warning)
            return False
        now = self.env.now
        number = max(0, math.floor((now - self._when(node, 0.0)) / turns.period) - 1)
        while self._when(node, number * turns.period + closes) < now:
            number += 1
        yield self.env.timeout(max(0.0, self._when(node, number * turns.period + opens) - now))
        return True

    def busy_time(self) -> float:
        """The time in which the busiest node's slots could carry its messages."""
        room = np.maximum(self.turns.ends - self.turns.starts - self.turns.lengths, self.longest_airtime)
        return float((np.array(self.medium.frames_wanted) * self.longest_airtime / room).max() * self.turns.period)

    def _when(self, node: int, reading: float) -> float:
        """Return the true time at which the node's slot clock shows a reading."""
        if self.header and self.turns.keeps_time[node]:
            return float(reading)
        if node not in self._set_at:
            return self.clocks.when(node, float(reading))
        set_at = self._set_at[node]
        return set_at + (float(reading) - set_at) / self.clocks.rates[node]
