"""Path lengths flooded out of the anchors.

A table has a row for each of the nearest anchors: the length of the shortest known path, and then its position.
"""

import math

import numpy as np

from nodes import kernel
from protocols.geometry import distance

SHORTER, NEW_ANCHOR = 1, 2
WORTH_TELLING = 0.93  # a path must shrink to this share of its length to count as news


@kernel
def merge(table: np.ndarray, offered: np.ndarray, hop: float, same_place: float) -> int:
    """Take in a neighbour's table, flattened as it was sent. Returns the most notable change, or 0."""
    width, news = table.shape[1], 0
    for first in range(0, len(offered), width):
        length, position = offered[first] + hop, offered[first + 1 : first + width]
        if not math.isfinite(length):
            break
        row, change = 0, NEW_ANCHOR
        for known in range(len(table)):  # the furthest anchor makes room
            row = known if table[known, 0] > table[row, 0] else row
        for known in range(len(table)):
            if distance(position, table[:, 1:], known) <= same_place:
                row, change = known, SHORTER
        if length < table[row, 0]:
            if length < WORTH_TELLING * table[row, 0]:
                news = max(news, change)
            for k in range(width):
                table[row, k] = offered[first + k] if k else length
    return news
