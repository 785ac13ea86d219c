"""What a `frugal` node has learned from its neighbours' broadcasts. Times are counted in the node's wake-ups."""

import math

import numpy as np

from nodes import Briefing, Heard, kernel
from nodes.protocol import FRESH
from protocols.frugal import paths
from protocols.frugal.message import COUNT, NOISE, NOT_LOCALIZED, POSITION, move_column, table_column

# The columns of Neighbourhood.log, which has a row for each neighbour.
LAST_COUNT = 0  # the count in its latest broadcast
LAST_HEARD = 1  # the wake-up at which that was read
RECEIVED = 2  # how many of its broadcasts were read
SENT = 3  # how many it has sent, as its counts show

NOTHING_FRESH = -1.0  # in place of the loss ratio
MOST_REPEATS = 6


class Neighbourhood:
    """A node's knowledge of its neighbours, of its paths to anchors, and of the loss on its links.

    Args:
        node: The node's briefing.
        anchors: How many of the nearest anchors it keeps a path to.

    Attributes:
        median_range: In metres. It is the only scale of length that a node has.
        table: The paths to anchors, as `paths.py` describes them.
        last_heard: The latest wake-up at which some broadcast was fresh.
        loss_ratio: The number of broadcasts lost for each one received.
        positions: The neighbours' positions at the latest `survey`, in metres. Those not to be used are NaN.
    """

    def __init__(self, node: Briefing, anchors: int) -> None:
        self.node = node
        self.median_range = float(np.median(node.ranges)) if len(node.ranges) else 0.0
        self.log = np.zeros((len(node.ranges), 4))
        self.table = np.full((anchors, 1 + node.dimensions), np.inf)
        if node.position is not None:
            self.table[0, paths.LENGTH] = 0
            self.table[0, paths.ANCHOR :] = node.position
        self.last_heard = 0
        self.loss_ratio = 0.0
        self.positions = np.empty((len(node.ranges), node.dimensions))

    def listen(self, heard: Heard, now: int) -> tuple[int, bool]:
        """Read the fresh broadcasts.

        Returns:
            The most notable change to the table, and whether a neighbour has just said that it is not localized.
        """
        if not heard._any:
            return paths.NO_NEWS, False
        news, neighbour_needs_table, loss_ratio = _listen(
            heard.values, heard._stamps, self.node.ranges, self.log, self.table, self.median_range, now
        )
        if loss_ratio >= 0:
            self.last_heard = now
            self.loss_ratio = loss_ratio
        return news, neighbour_needs_table

    def known_paths(self) -> np.ndarray:
        """Return the rows of the table that are in use."""
        return self.table[np.isfinite(self.table[:, paths.LENGTH])]

    def repeats_needed(self) -> int:
        """Return how many repeats a message needs to reach a neighbour nine times in ten."""
        if not self.loss_ratio:
            return 0
        loss_probability = self.loss_ratio / (1 + self.loss_ratio)
        return min(MOST_REPEATS, int(math.log(0.1) / math.log(loss_probability)))

    def survey(self, messages: np.ndarray, silent_since: int) -> tuple[float, int]:
        """Fill `positions` from the neighbours' latest broadcasts.

        A neighbour that was still moving, and has not been heard since the wake-up `silent_since`, is presumed dead.
        It is left out, because its last position is not where it is.

        Returns:
            The neighbours' mean estimate of the noise in metres, and how many of them have a position.
        """
        return _survey(messages, self.log, self.median_range, silent_since, self.positions)


@kernel
def _listen(
    messages: np.ndarray,
    stamps: np.ndarray,
    ranges: np.ndarray,
    log: np.ndarray,
    table: np.ndarray,
    median_range: float,
    now: int,
) -> tuple[int, bool, float]:
    """Update `log` and `table`. Return what `Neighbourhood.listen` does, and then the loss ratio or NOTHING_FRESH."""
    news = paths.NO_NEWS
    neighbour_needs_table = False
    any_fresh = False
    received = 0.0
    sent = 0.0
    table_start = table_column(table.shape[1] - paths.ANCHOR)
    for row in range(len(ranges)):
        if stamps[row, FRESH]:
            any_fresh = True
            count_increase = messages[row, COUNT] - log[row, LAST_COUNT]
            if log[row, RECEIVED] and count_increase > 0:
                log[row, SENT] += count_increase
            else:  # it is the first broadcast, or the count has started again after a restart
                log[row, SENT] += 1
            log[row, RECEIVED] += 1
            log[row, LAST_COUNT] = messages[row, COUNT]
            log[row, LAST_HEARD] = now
            if messages[row, NOISE] == NOT_LOCALIZED:
                neighbour_needs_table = True
            change = paths.merge(table, messages[row, table_start:], ranges[row], 1e-3 * median_range)
            news = max(news, change)
        received += log[row, RECEIVED]
        sent += log[row, SENT]
    loss_ratio = sent / received - 1 if any_fresh else NOTHING_FRESH
    return news, neighbour_needs_table, loss_ratio


@kernel
def _survey(
    messages: np.ndarray, log: np.ndarray, median_range: float, silent_since: int, positions: np.ndarray
) -> tuple[float, int]:
    noise_sum = 0.0
    noise_count = 0
    for row in range(len(log)):
        if messages[row, NOISE] > 0:
            noise_sum += messages[row, NOISE]
            noise_count += 1
    # At first nobody has an estimate, and a start from path lengths is off by about a tenth of a range.
    noise = noise_sum / noise_count if noise_count else 0.1 * median_range
    noise = max(noise, 1e-5 * median_range, 1e-12)

    dimensions = positions.shape[1]
    move_start = move_column(dimensions)
    localized_count = 0
    for row in range(len(log)):
        squared_move = 0.0
        for axis in range(dimensions):
            squared_move += messages[row, move_start + axis] ** 2
        presumed_dead = log[row, LAST_HEARD] < silent_since and math.sqrt(squared_move) > 0.1 * noise
        for axis in range(dimensions):
            positions[row, axis] = np.nan if presumed_dead else messages[row, POSITION + axis]
        if not math.isnan(positions[row, 0]):
            localized_count += 1
    return noise, localized_count


@kernel
def update_drift(messages: np.ndarray, log: np.ndarray, since: float, free_dimensions: int, drift: np.ndarray) -> bool:
    """Set `drift` to the mean move of the localized neighbours, and say whether it has reversed its direction.

    A neighbour that has not been heard since the wake-up `since` counts as not moving.
    """
    move_start = move_column(len(drift))
    dot_product = 0.0  # of the old drift and the new
    for axis in range(free_dimensions):
        move_sum = 0.0
        localized_count = 0
        for row in range(len(log)):
            if messages[row, NOISE] >= 0:
                localized_count += 1
                if log[row, LAST_HEARD] >= since:
                    move_sum += messages[row, move_start + axis]
        mean_move = move_sum / localized_count
        dot_product += drift[axis] * mean_move
        drift[axis] = mean_move
    return dot_product < 0
