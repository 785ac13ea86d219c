"""The lengths of paths to the anchors, which are flooded through the network.

A table has a row for each of the nearest anchors. The row holds the length of the shortest known path, and then the
anchor's position, in metres. An unused row is infinite.
"""

import math

import numpy as np

from nodes import Briefing, kernel
from protocols import node_fit
from protocols.geometry import distance, multilaterate

# The columns of a table.
LENGTH = 0
ANCHOR = 1  # the first coordinate

# How a table has changed, from the least notable change to the most.
NO_NEWS = 0
SHORTER = 1
NEW_ANCHOR = 2

WORTH_TELLING = 0.93  # a path must shrink to this share of its length to count as news


@kernel
def merge(table: np.ndarray, offered: np.ndarray, hop: float, tolerance: float) -> int:
    """Merge a neighbour's table into the node's own, and return the most notable change.

    Args:
        table: The node's table, which is changed in place.
        offered: The neighbour's table, flattened as it was sent.
        hop: The range to that neighbour, in metres.
        tolerance: Two positions within this many metres are taken for the same anchor.
    """
    width = table.shape[1]
    news = NO_NEWS
    for start in range(0, len(offered), width):
        length = offered[start + LENGTH] + hop
        position = offered[start + ANCHOR : start + width]
        if not math.isfinite(length):
            break
        # A new anchor competes with the furthest one, and a known anchor with its own row.
        target = 0
        change = NEW_ANCHOR
        for row in range(len(table)):
            if table[row, LENGTH] > table[target, LENGTH]:
                target = row
        for row in range(len(table)):
            if distance(position, table[:, ANCHOR:], row) <= tolerance:
                target = row
                change = SHORTER
        if length < table[target, LENGTH]:
            if length < WORTH_TELLING * table[target, LENGTH]:
                news = max(news, change)
            table[target, LENGTH] = length
            for column in range(ANCHOR, width):
                table[target, column] = offered[start + column]
    return news


def agrees(position: np.ndarray, anchors: np.ndarray, lengths: np.ndarray, median_range: float) -> bool:
    """Say whether a position is about as far from each anchor as the path to it is long. Lengths are in metres."""
    residuals = np.abs(np.linalg.norm(anchors - position, axis=1) - lengths)
    return bool((residuals <= 0.2 * lengths + 0.5 * median_range).all())


def fitted_position(node: Briefing, anchors: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Fit a position to the path lengths. Of two mirror images, the one nearer to the node's start value is used."""
    candidates = multilaterate(anchors, lengths, node.height)
    if node.start is None:
        start = candidates[0]
    else:
        start = min(candidates, key=lambda candidate: np.linalg.norm(candidate - node.start))
    return node_fit.descend(start, anchors, lengths, math.inf, node.free_dimensions, 8)
