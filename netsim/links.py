"""Whether a directed link loses its next frame: independent loss, bursts and outages."""

import math

import numpy as np

from netsim.compiling import kernel
from netsim.ledger import LOSS, OUTAGE
from netsim.streams import GOLDEN, scrambled
from netsim.topology import Topology

# The columns of Links.table. There is only one table, because each array that is handed to compiled code costs time.
RECEIVER = 0  # the address at the link's far end
ROW = 1  # the row in which the receiver holds this link's messages
LOSE_AFTER_GOOD = 2  # the probability of losing a frame after one that got through
LOSE_AFTER_BAD = 3  # and after one that was lost. It must be the next column.
BAD = 4  # 1 if the chain lost the last frame
BLOCKS = 5  # the number of outages that hold the link down
RANDOM = 6  # the state of the link's random number generator
LOSE_BESIDES = 7  # the probability that a channel model loses a frame
# The table has these two only where bursts last for a time. Both are in nanoseconds.
LAST_FRAME = 8  # the time of the last frame
MEMORY = 9  # the time constant with which the chain forgets its state
CERTAIN = 2**53  # probabilities are stored as multiples of 1 / CERTAIN
ANY_LINKS = np.zeros(4, np.int64)[::2]  # an example for `direct`, whose code then takes arrays of any stride


class Links:
    """The loss process of every directed link.

    Each link has a Gilbert-Elliott chain, whose bad state loses frames. The chain either steps once per frame, or runs
    in continuous time.
    """

    def __init__(self, topology: Topology, rng: np.random.Generator) -> None:
        self.table = np.zeros((topology.links, 8), np.int64)
        self.table[:, RECEIVER] = topology.peer
        self.table[:, ROW] = topology.mirror
        self.table[:, RANDOM] = topology.random_words(rng) >> np.uint64(1)
        self._topology = topology
        self._rng = rng
        self._losses: dict[object, np.ndarray] = {}

    @property
    def lose_frames(self) -> bool:
        """Whether any link is set to lose frames at random."""
        return bool(self._losses or self.table[:, LOSE_AFTER_GOOD].any())

    def set_chain(self, loss: float, burst: float | None) -> None:
        """Set the mean loss probability, and the mean burst length in frames. None makes losses independent."""
        after_good = after_bad = loss
        if burst is not None and 0 < loss < 1:
            after_good = loss / (burst * (1 - loss))
            after_bad = 1 - 1 / burst
        self.table[:, LOSE_AFTER_GOOD] = round(after_good * CERTAIN)
        self.table[:, LOSE_AFTER_BAD] = round(after_bad * CERTAIN)
        self.table[:, BAD] = (self._topology.random_words(self._rng) >> np.uint64(11)) < loss * CERTAIN

    def run_chain_in_time(self, loss: float, burst_time: float) -> None:
        """Set the mean loss probability, with bursts that last `burst_time` seconds on average.

        The chain then forgets its state with the time constant burst_time·(1 − loss).
        """
        self.set_chain(loss, None)
        if 0 < loss < 1:
            self.table = np.pad(self.table, ((0, 0), (0, 2)))
            self.table[:, MEMORY] = max(1, round(1e9 * burst_time * (1 - loss)))

    def set_loss(self, cause: object, links: np.ndarray | slice, loss: np.ndarray | float) -> None:
        """Set a loss probability on some links, in addition to the chain's. Each `cause` acts independently."""
        if cause not in self._losses:
            self._losses[cause] = np.zeros(len(self.table))
        self._losses[cause][links] = loss
        delivery = np.prod([1 - losses[links] for losses in self._losses.values()], axis=0)
        self.table[links, LOSE_BESIDES] = np.round((1 - delivery) * CERTAIN)

    def block(self, links: np.ndarray, change: int) -> None:
        """Begin an outage (`change` is 1) or end one (−1). Outages may overlap, so each link counts them."""
        self.table[links, BLOCKS] += change


@kernel
def _next_bits(table: np.ndarray, link: int) -> np.int64:
    """Draw 53 bits of SplitMix64. Each link has its own state, so its losses do not depend on other traffic."""
    state = np.uint64(table[link, RANDOM]) + GOLDEN
    table[link, RANDOM] = np.int64(state)
    return np.int64(scrambled(state) >> np.uint64(11))


@kernel
def uniform(table: np.ndarray, link: int) -> float:
    """Draw a number from U(0, 1) with the link's own generator."""
    return float(_next_bits(table, link)) / CERTAIN


@kernel
def cause_of_loss(table: np.ndarray, link: int, now: float) -> int:
    """Step the link's chain for one frame. Return the ledger's column for the drop cause, or 0 if it gets through."""
    draw = _next_bits(table, link)
    chance = table[link, LOSE_AFTER_GOOD + table[link, BAD]]
    if table.shape[1] > MEMORY:
        moment = int(min(1e9 * now, 9e18))
        correlation = math.exp((table[link, LAST_FRAME] - moment) / table[link, MEMORY])
        chance += int(correlation * (table[link, BAD] * CERTAIN - chance))
        table[link, LAST_FRAME] = moment
    lost = draw < chance
    table[link, BAD] = lost
    if table[link, LOSE_BESIDES]:  # what the chain left of the draw is still uniform
        lost_besides = draw - chance < (CERTAIN - chance) / CERTAIN * table[link, LOSE_BESIDES]
        lost = lost_besides or lost
    if table[link, BLOCKS]:
        return OUTAGE
    return LOSS if lost else 0
