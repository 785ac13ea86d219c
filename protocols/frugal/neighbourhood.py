"""What a `frugal` node has gathered from its neighbours' messages."""

import math

import numpy as np

from nodes import Briefing, Heard, kernel
from nodes.protocol import FRESH
from protocols.frugal import paths

# A message: the sender's count of its messages, its noise estimate, its position, its last move, and perhaps its table.
COUNT, NOISE, POSITION = range(3)
UNPLACED = -1.0  # in place of the noise estimate
COUNT_WRAP = 2**16
# Columns of Neighbourhood.log.
LAST_COUNT, LAST_HEARD, RECEIVED, SENT = range(4)


@kernel
def _listen(
    messages: np.ndarray,
    stamps: np.ndarray,
    ranges: np.ndarray,
    log: np.ndarray,
    table: np.ndarray,
    length: float,
    now: int,
) -> tuple[int, bool, float]:
    """Also returns the messages lost for each one received, or -1 where nothing is fresh."""
    news, asked, fresh, received, sent = 0, False, False, 0.0, 0.0
    table_start = POSITION + 2 * (table.shape[1] - 1)
    for j in range(len(ranges)):
        if stamps[j, FRESH]:
            skipped = messages[j, COUNT] - log[j, LAST_COUNT]
            log[j, SENT] += skipped if log[j, RECEIVED] and skipped > 0 else 1  # the count starts again at a restart
            log[j, RECEIVED] += 1
            log[j, LAST_COUNT], log[j, LAST_HEARD] = messages[j, COUNT], now
            asked, fresh = asked or messages[j, NOISE] == UNPLACED, True
            news = max(news, paths.merge(table, messages[j, table_start:], ranges[j], 1e-3 * length))
        received, sent = received + log[j, RECEIVED], sent + log[j, SENT]
    return news, asked, sent / received - 1 if fresh else -1.0


@kernel
def _survey(
    messages: np.ndarray, log: np.ndarray, length: float, silent_since: int, places: np.ndarray
) -> tuple[float, int]:
    total, stated, count, size = 0.0, 0, 0, places.shape[1]
    for j in range(len(log)):
        if messages[j, NOISE] > 0:
            total, stated = total + messages[j, NOISE], stated + 1
    noise = max(total / stated if stated else 0.1 * length, 1e-5 * length, 1e-12)
    for j in range(len(log)):
        stride = 0.0
        for k in range(size):
            stride += messages[j, POSITION + size + k] ** 2
        dead = log[j, LAST_HEARD] < silent_since and math.sqrt(stride) > 0.1 * noise
        for k in range(size):
            places[j, k] = np.nan if dead else messages[j, POSITION + k]
        count += not math.isnan(places[j, 0])
    return noise, count


@kernel
def follow(messages: np.ndarray, log: np.ndarray, since: float, free: int, drift: np.ndarray) -> bool:
    """Makes `drift` the neighbours' mean move, where those not heard lately count as still. Says if it turned round."""
    agreement = 0.0
    for k in range(free):
        total, placed = 0.0, 0
        for j in range(len(log)):
            if messages[j, NOISE] >= 0:
                placed += 1
                total += messages[j, POSITION + len(drift) + k] if log[j, LAST_HEARD] >= since else 0.0
        agreement += drift[k] * (total / placed)
        drift[k] = total / placed
    return agreement < 0


class Neighbourhood:
    def __init__(self, node: Briefing, anchors: int) -> None:
        self.node = node
        self.length = float(np.median(node.ranges)) if len(node.ranges) else 0.0  # the only scale that a node has
        self.log = np.zeros((len(node.ranges), 4))
        self.table = np.full((anchors, 1 + node.dimensions), np.inf)
        if node.position is not None:
            self.table[0] = 0, *node.position
        self.last_heard = 0
        self.lost_for_each_received = 0.0
        self.places = np.empty((len(node.ranges), node.dimensions))

    def listen(self, heard: Heard, now: int) -> tuple[int, bool]:
        """Returns the news for the table, and whether some neighbour has just said that it has no position."""
        if not heard._any:
            return 0, False
        news, asked, lost = _listen(
            heard.values, heard._stamps, self.node.ranges, self.log, self.table, self.length, now
        )
        if lost >= 0:
            self.last_heard, self.lost_for_each_received = now, lost
        return news, asked

    def anchors(self) -> np.ndarray:
        return self.table[np.isfinite(self.table[:, 0])]

    def repeats_needed(self) -> int:
        """For a message to reach a neighbour nine times in ten."""
        lost = self.lost_for_each_received
        return min(6, int(math.log(0.1) / math.log(lost / (1 + lost)))) if lost else 0

    def survey(self, messages: np.ndarray, silent_since: int) -> tuple[float, int]:
        """Fills `places`, and returns the neighbours' mean estimate of the noise, and how many have a place.

        At first nobody has an estimate, and a start from paths is a tenth of a range off. One that fell silent in
        mid-stride is presumed dead, as its last place is not where it is.
        """
        return _survey(messages, self.log, self.length, silent_since, self.places)
