"""The messages of `light-newton`.

A unit's measurements of another unit's LEDs depend on both positions. So it sends that unit a *term*, which is a
quadratic model of its own cost as a function of the other's position.
A message is [n, the addresses of n units, the sender's position, n terms].
"""

import math

import numpy as np

from nodes import kernel

# The first column of each part of a term.
POINT = 0  # where the sender took the other unit to be
GRADIENT = 3  # of the sender's cost at that point
HESSIAN = 6  # its upper triangle, row by row
TERM_SIZE = 12
HESSIAN_COLUMNS = HESSIAN + np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # where each entry of the Hessian stands


@kernel
def pack(position: np.ndarray, addresses: np.ndarray, terms: np.ndarray, message: np.ndarray) -> int:
    """Write the unit's position, and the terms that are not zero, to the start of `message`. Return how many terms.

    Row k of `terms` is for the unit `addresses[k]`.
    """
    count = 0
    for row in range(len(terms)):
        count += _is_used(terms, row)
    message[0] = count
    for axis in range(3):
        message[1 + count + axis] = position[axis]
    index = 0
    for row in range(len(terms)):
        if _is_used(terms, row):
            message[1 + index] = addresses[row]
            for column in range(TERM_SIZE):
                message[4 + count + TERM_SIZE * index + column] = terms[row, column]
            index += 1
    return count


@kernel
def _is_used(terms: np.ndarray, row: int) -> bool:
    is_used = False
    for column in range(TERM_SIZE):
        is_used |= terms[row, column] != 0
    return is_used


@kernel
def unpack(messages: np.ndarray, neighbours: np.ndarray, address: int, places: np.ndarray, terms: np.ndarray) -> int:
    """Read the neighbours' newest messages, and return how many of their terms are about this unit.

    Args:
        messages: A row for each neighbour, which is NaN if it has not been heard.
        neighbours: The neighbours' addresses.
        address: This unit's address.
        places: Each node's position by address, in metres. The neighbours' rows are overwritten, with NaN if unknown.
        terms: The terms about this unit are written to its first rows.
    """
    received = 0
    for row in range(len(neighbours)):
        is_known = not math.isnan(messages[row, 0])
        count = int(messages[row, 0]) if is_known else 0
        for axis in range(3):
            places[neighbours[row], axis] = messages[row, 1 + count + axis] if is_known else math.nan
        for index in range(count):
            if messages[row, 1 + index] == address:
                for column in range(TERM_SIZE):
                    terms[received, column] = messages[row, 4 + count + TERM_SIZE * index + column]
                received += 1
    return received
