"""What a `frugal` node has gathered from its neighbours' messages."""

import math

import numpy as np

from nodes import Briefing, Heard, compiled
from protocols.frugal import paths

# A message: the sender's count of its messages, its noise estimate, its position, its last move, and perhaps its table.
COUNT, NOISE, POSITION = range(3)
UNPLACED = -1.0  # in place of the noise estimate
COUNT_WRAP = 2**16
# Columns of Neighbourhood.log.
LAST_COUNT, LAST_HEARD, RECEIVED, SENT = range(4)


@compiled
def _listen(
    messages: np.ndarray,
    fresh: np.ndarray,
    ranges: np.ndarray,
    log: np.ndarray,
    table: np.ndarray,
    length: float,
    now: int,
) -> tuple[int, bool]:
    news, asked = 0, False
    table_start = POSITION + 2 * (table.shape[1] - 1)
    for j in range(len(ranges)):
        if fresh[j]:
            skipped = messages[j, COUNT] - log[j, LAST_COUNT]
            log[j, SENT] += skipped if log[j, RECEIVED] and skipped > 0 else 1  # the count starts again at a restart
            log[j, RECEIVED] += 1
            log[j, LAST_COUNT], log[j, LAST_HEARD] = messages[j, COUNT], now
            asked = asked or messages[j, NOISE] == UNPLACED
            news = max(news, paths.merge(table, messages[j, table_start:], ranges[j], 1e-3 * length))
    return news, asked


class Neighbourhood:
    def __init__(self, node: Briefing, anchors: int) -> None:
        self.node = node
        self.length = float(np.median(node.ranges)) if len(node.ranges) else 0.0  # the only scale that a node has
        self.log = np.zeros((len(node.ranges), 4))
        self.table = np.full((anchors, 1 + node.dimensions), np.inf)
        if node.position is not None:
            self.table[0] = 0, *node.position
        self.last_heard = 0

    def listen(self, heard: Heard, now: int) -> tuple[int, bool]:
        """Returns the news for the table, and whether some neighbour has just said that it has no position."""
        fresh = heard.fresh
        if not fresh.any():
            return 0, False
        self.last_heard = now
        return _listen(heard.values, fresh, self.node.ranges, self.log, self.table, self.length, now)

    def anchors(self) -> np.ndarray:
        return self.table[np.isfinite(self.table[:, 0])]

    def lost_for_each_received(self) -> float:
        received, sent = self.log[:, RECEIVED:].sum(axis=0)
        return sent / received - 1 if received else 0.0

    def repeats_needed(self) -> int:
        """For a message to reach a neighbour nine times in ten."""
        lost = self.lost_for_each_received()
        return min(6, int(math.log(0.1) / math.log(lost / (1 + lost)))) if lost else 0

    def noise(self, messages: np.ndarray) -> float:
        """The neighbours' mean estimate of it. At first nobody has one, and a start from paths is this far off."""
        stated = messages[messages[:, NOISE] > 0, NOISE]
        return max(float(stated.mean()) if len(stated) else 0.1 * self.length, 1e-5 * self.length, 1e-12)

    def positions(self, messages: np.ndarray, silent_since: float, noise: float) -> np.ndarray:
        """NaN for one that fell silent in mid-stride. It is presumed dead, and its last place is not where it is."""
        positions = messages[:, POSITION : POSITION + self.node.dimensions].copy()
        if (silent := self.log[:, LAST_HEARD] < silent_since).any():
            positions[silent & (np.linalg.norm(self._moves(messages), axis=1) > 0.1 * noise)] = np.nan
        return positions

    def drift(self, messages: np.ndarray, since: float) -> np.ndarray:
        """The neighbours' mean move. Those not heard lately count as still."""
        placed = messages[:, NOISE] >= 0
        return self._moves(messages)[placed & (self.log[:, LAST_HEARD] >= since)].sum(axis=0) / placed.sum()

    def _moves(self, messages: np.ndarray) -> np.ndarray:
        return messages[:, POSITION + self.node.dimensions : POSITION + 2 * self.node.dimensions]
