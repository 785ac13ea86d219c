"""Keeps the clocks that time slots together, from the time stamp in each frame that a node receives."""

import math

import numpy as np

from netsim.clocks import Clocks

STAMP_BYTES = 4
LOST_AFTER = 4  # times the longest that a neighbour may be silent
JOINING_CYCLES = 16


class SlotClocks:
    """A node moves half way to a clock that is near its own, and jumps to one that is far ahead.

    At first, and when it has heard nothing for long, it listens all the time. Once lost, it follows any clock.
    """

    def __init__(self, clocks: Clocks, slot: float, cycle: float, guard: float, start: float) -> None:
        self.origins, self.rates = np.array(clocks.origins), np.array(clocks.rates)
        self.slot = slot
        # Two clocks at the ends of their tolerance part by a quarter of the guard between beacons.
        self.silence = max(cycle, guard / (8 * clocks.tolerance)) if clocks.tolerance else math.inf
        across = 2 * math.sqrt(len(self.rates))  # hops, through which the earliest clock must spread
        self.joined = start + (clocks.offset + (JOINING_CYCLES + across) * cycle if clocks.offset else 0.0)
        self.lost_from = np.full(len(self.rates), self.joined + LOST_AFTER * self.silence)
        self._start = start
        self._searched = np.zeros(len(self.rates))

    def reading(self, nodes: np.ndarray | int, time: float) -> np.ndarray:
        return (time - self.origins[nodes]) * self.rates[nodes]

    def searching(self, nodes: np.ndarray, time: float) -> np.ndarray:
        return (time < self.joined) | (time > self.lost_from[nodes])

    def hear(self, nodes: np.ndarray, sender: int, sent: float) -> None:
        ahead, lost_for = self.reading(sender, sent) - self.reading(nodes, sent), sent - self.lost_from[nodes]
        far = np.abs(ahead) > self.slot / 2
        step = np.where((lost_for > 0) | (far & (ahead > 0)), ahead, ~far * ahead / 2)
        self.origins[nodes] -= step / self.rates[nodes]
        self._searched[nodes] += np.maximum(lost_for, 0)
        self.lost_from[nodes] = max(sent, self.joined) + LOST_AFTER * self.silence

    def time_searching(self, time: float, downtime: np.ndarray) -> np.ndarray:
        """A node that is down hears nothing either, but spends nothing on it."""
        lost = self._searched + np.maximum(time - self.lost_from, 0)
        return min(time, self.joined) - self._start + np.maximum(lost - downtime, 0)
