"""Keeps the clocks that time slots together, from the time stamp in each frame that a node receives."""

import math

import numpy as np

from netsim.clocks import Clocks

STAMP_BYTES = 4  # of the time stamp in each frame
LOST_AFTER = 4  # times the longest that a neighbour may be silent
JOINING_CYCLES = 16  # for which nodes listen at the start, beyond those that the earliest clock needs to spread


class SlotClocks:
    """The clocks by which nodes time their slots, which they correct from the frames that they receive.

    A node moves half way to a clock that is near its own, and jumps to a clock that is far ahead. At first, and when it
    has heard nothing for long, it listens all the time. A node that is lost in this way follows any clock.

    Args:
        clocks: The uncorrected clocks.
        slot: The length of a slot, in seconds.
        cycle: The seconds from a node's slot to its next.
        guard: The silence in each slot, in seconds.
        start: The time at which the network starts, in seconds.
    """

    def __init__(self, clocks: Clocks, slot: float, cycle: float, guard: float, start: float) -> None:
        self.origins = np.array(clocks.origins)
        self.rates = np.array(clocks.rates)
        self.slot = slot
        # Two clocks at the ends of their tolerance part by a quarter of the guard between beacons.
        self.silence = max(cycle, guard / (8 * clocks.tolerance)) if clocks.tolerance else math.inf
        hops_across = 2 * math.sqrt(len(self.rates))  # through which the earliest clock must spread
        joining_time = clocks.offset + (JOINING_CYCLES + hops_across) * cycle if clocks.offset else 0.0
        self.joined = start + joining_time
        self.lost_from = np.full(len(self.rates), self.joined + LOST_AFTER * self.silence)
        self._start = start
        self._searched = np.zeros(len(self.rates))

    def reading(self, nodes: np.ndarray | int, time: float) -> np.ndarray:
        """Return what the nodes' corrected clocks read at a true time, in seconds."""
        return (time - self.origins[nodes]) * self.rates[nodes]

    def searching(self, nodes: np.ndarray, time: float) -> np.ndarray:
        """Return which of the nodes listen all the time, because they are joining or are lost."""
        return (time < self.joined) | (time > self.lost_from[nodes])

    def hear(self, nodes: np.ndarray, sender: int, sent: float) -> None:
        """Correct the clocks of the nodes that received a frame, which `sender` sent at the true time `sent`."""
        ahead = self.reading(sender, sent) - self.reading(nodes, sent)
        lost_for = sent - self.lost_from[nodes]
        far = np.abs(ahead) > self.slot / 2
        jumps = (lost_for > 0) | (far & (ahead > 0))
        half_way = ~far * ahead / 2  # a clock that is far behind is ignored
        step = np.where(jumps, ahead, half_way)
        self.origins[nodes] -= step / self.rates[nodes]
        self._searched[nodes] += np.maximum(lost_for, 0)
        self.lost_from[nodes] = max(sent, self.joined) + LOST_AFTER * self.silence

    def time_searching(self, time: float, downtime: np.ndarray) -> np.ndarray:
        """Return the seconds that each node has spent searching. A node that is down spends nothing on it."""
        lost = self._searched + np.maximum(time - self.lost_from, 0)
        return min(time, self.joined) - self._start + np.maximum(lost - downtime, 0)
