"""The wire format of a `frugal` node's broadcast.

In order, it holds:

- the sender's count of its broadcasts, which is the only integer;
- its estimate of the noise's standard deviation in metres, or NOT_LOCALIZED;
- its position, and then its last move, which are NaN until it is localized;
- sometimes, the rows of its table of paths to anchors (see `paths.py`).

Compiled code reads the broadcasts in place, so this file gives their columns and has no function that unpacks them.
"""

import math

import numpy as np

from nodes import Message, kernel

COUNT = 0
NOISE = 1
POSITION = 2  # the first of its columns

NOT_LOCALIZED = -1.0
COUNT_WRAP = 2**16


@kernel
def move_column(dimensions: int) -> int:
    """Return the first column of the sender's last move."""
    return POSITION + dimensions


@kernel
def table_column(dimensions: int) -> int:
    """Return the first column of the sender's table."""
    return POSITION + 2 * dimensions


def positions(messages: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the position in each row of `messages`, in metres."""
    return messages[:, POSITION : POSITION + dimensions]


def largest_size(dimensions: int, table: np.ndarray) -> int:
    """Return the number of values in a broadcast that holds this table with all of its rows."""
    return POSITION + 2 * dimensions + table.size


def pack(count: int, noise: float, position: np.ndarray | None, move: np.ndarray, table: np.ndarray | None) -> Message:
    """Return a broadcast. `position` is None until the node is localized, and `table` is None to leave it out."""
    if position is None:
        values = [count % COUNT_WRAP, NOT_LOCALIZED] + [math.nan] * (2 * len(move))
    else:
        values = [count % COUNT_WRAP, noise, *position.tolist(), *move.tolist()]
    if table is not None:
        values += table.ravel().tolist()
    return Message(np.array(values), integers=1)
