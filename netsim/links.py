"""Whether a directed link loses its next frame: independent loss, bursts and outages."""

import math

import numpy as np

from netsim.compiling import kernel
from netsim.ledger import LOSS, OUTAGE
from netsim.streams import GOLDEN, scrambled
from netsim.topology import Topology

# Columns of Links.table. One table, because each array handed to compiled code costs time.
RECEIVER, ROW, LOSE_AFTER_GOOD, LOSE_AFTER_BAD, BAD, BLOCKS, RANDOM, LOSE_BESIDES = range(8)
LAST_FRAME, MEMORY = 8, 9  # in nanoseconds. The table has these only where bursts last a time.
CERTAIN = 2**53  # probabilities are stored as multiples of 1 / CERTAIN


class Links:
    """A Gilbert-Elliott chain for each link, which steps once a frame or runs in time. Its bad state loses frames."""

    def __init__(self, topology: Topology, rng: np.random.Generator) -> None:
        self.table = np.zeros((topology.links, 8), np.int64)
        self.table[:, RECEIVER] = topology.peer
        self.table[:, ROW] = topology.mirror
        self.table[:, RANDOM] = rng.integers(2**63, size=topology.links)
        self._rng = rng
        self._losses: dict[object, np.ndarray] = {}

    @property
    def lose_frames(self) -> bool:
        return bool(self._losses or self.table[:, LOSE_AFTER_GOOD].any())

    def set_chain(self, loss: float, burst: float | None) -> None:
        after_good = after_bad = loss
        if burst is not None and 0 < loss < 1:
            after_good, after_bad = loss / (burst * (1 - loss)), 1 - 1 / burst
        self.table[:, LOSE_AFTER_GOOD] = round(after_good * CERTAIN)
        self.table[:, LOSE_AFTER_BAD] = round(after_bad * CERTAIN)
        self.table[:, BAD] = self._rng.random(len(self.table)) < loss

    def run_chain_in_time(self, loss: float, burst_time: float) -> None:
        """Bad spells last `burst_time` on average, so the state is forgotten in burst_time·(1 − loss)."""
        self.set_chain(loss, None)
        if 0 < loss < 1:
            self.table = np.pad(self.table, ((0, 0), (0, 2)))
            self.table[:, MEMORY] = max(1, round(1e9 * burst_time * (1 - loss)))

    def set_loss(self, cause: object, links: np.ndarray | slice, loss: np.ndarray | float) -> None:
        """Loss beside the chain's. That of each `cause` is independent of the others'."""
        if cause not in self._losses:
            self._losses[cause] = np.zeros(len(self.table))
        self._losses[cause][links] = loss
        kept = np.prod([1 - losses[links] for losses in self._losses.values()], axis=0)
        self.table[links, LOSE_BESIDES] = np.round((1 - kept) * CERTAIN)

    def block(self, links: np.ndarray, change: int) -> None:
        """Outages may overlap, so a link counts those that hold it down."""
        self.table[links, BLOCKS] += change


@kernel
def _next_bits(table: np.ndarray, link: int) -> np.int64:
    """53 bits of SplitMix64. Each link has its own state, so its losses do not depend on other traffic."""
    state = np.uint64(table[link, RANDOM]) + GOLDEN
    table[link, RANDOM] = np.int64(state)
    return np.int64(scrambled(state) >> np.uint64(11))


@kernel
def uniform(table: np.ndarray, link: int) -> float:
    return float(_next_bits(table, link)) / CERTAIN


@kernel
def cause_of_loss(table: np.ndarray, link: int, now: float) -> int:
    """The ledger column under which this frame is dropped, or 0 if it gets through."""
    draw, chance = _next_bits(table, link), table[link, LOSE_AFTER_GOOD + table[link, BAD]]
    if table.shape[1] > MEMORY:
        moment = int(min(1e9 * now, 9e18))
        kept = math.exp((table[link, LAST_FRAME] - moment) / table[link, MEMORY])
        chance += int(kept * (table[link, BAD] * CERTAIN - chance))
        table[link, LAST_FRAME] = moment
    lost = draw < chance
    table[link, BAD] = lost
    if table[link, LOSE_BESIDES]:  # what the chain left of the draw is still uniform
        lost = draw - chance < (CERTAIN - chance) / CERTAIN * table[link, LOSE_BESIDES] or lost
    if table[link, BLOCKS]:
        return OUTAGE
    return LOSS if lost else 0
