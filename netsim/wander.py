"""The slow random change of a clock's rate."""

import math

import numpy as np

from netsim.streams import stream

STEP = 0.05  # seconds. Between steps the error is interpolated, which misses under 1 ps for each ppb/√s.
BLOCK = 256  # steps that are drawn at once
BLOCKS_KEPT = 3


class Wander:
    """The time that one clock gains because its rate makes a random walk.

    The walk is drawn block by block from named streams, so it is the same whenever and however often it is read.

    Args:
        walk: The standard deviation of the rate after one second, as a share and not in ppb.
        seed: The run's seed.
        node: The address of the clock's node.
    """

    def __init__(self, walk: float, seed: int, node: int) -> None:
        self.walk = walk
        self.seed = seed
        self.node = node
        self._starts = [(0.0, 0.0)]  # the gain and the rate at which each block begins
        self._blocks: dict[int, tuple[list[float], list[float]]] = {}

    def gain(self, time: float) -> float:
        """Return the seconds that the clock has gained at a true time in seconds."""
        steps, share = divmod(max(time, 0.0) / STEP, 1.0)
        number, step = divmod(int(steps), BLOCK)
        gains, rates = self._block(number)
        # The cubic that has the right gain and rate at both ends of the step.
        rest = 1 - share
        from_start = (1 + 2 * share) * gains[step] + share * STEP * rates[step]
        from_end = (1 + 2 * rest) * gains[step + 1] - rest * STEP * rates[step + 1]
        return rest * rest * from_start + share * share * from_end

    def _block(self, number: int) -> tuple[list[float], list[float]]:
        """Return the gains and the rates at the steps of one block, with both its ends."""
        if number not in self._blocks:
            while len(self._starts) <= number + 1:
                gains, rates = self._drawn(len(self._starts) - 1)
                self._starts.append((gains[-1], rates[-1]))
            if len(self._blocks) == BLOCKS_KEPT:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[number] = self._drawn(number)
        return self._blocks[number]

    def _drawn(self, number: int) -> tuple[list[float], list[float]]:
        """Draw a Wiener process together with its integral."""
        first_gain, first_rate = self._starts[number]
        rng = stream(self.seed, f"wander {number}", self.node)
        rate_changes, detours = self.walk * math.sqrt(STEP) * rng.standard_normal((2, BLOCK))
        rates = first_rate + np.append(0.0, rate_changes.cumsum())
        mean_rates = (rates[:-1] + rates[1:]) / 2 + detours / math.sqrt(12)
        gains = first_gain + STEP * np.append(0.0, mean_rates.cumsum())
        return gains.tolist(), rates.tolist()
