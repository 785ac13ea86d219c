"""The vector of positions that a node holds: how it is sent, and how the neighbours' are mixed into it.

A message is [degree, flags, n, n addresses, the sender's position, n positions]. Each one stands alone, so
nothing depends on an announcement having arrived. Fixed anchors and known heights are sent only by their owners.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes import Briefing, compiled

DEGREE, FLAGS, COUNT, HEADER = range(4)
# The bits of FLAGS.
IS_FIXED = 1
IS_UNGUARDED = 2  # the sender's last step may have overshot
# What a node knows of an entry. A neighbour is AWAITED until it has itself said whether it is fixed.
UNKNOWN, AWAITED, FIXED, ESTIMATED = range(4)


class Vector(NamedTuple):
    """The positions that one node holds, in metres, with an entry for each node that it keeps track of."""

    addresses: np.ndarray  # of the entries, in rising order
    positions: np.ndarray
    status: np.ndarray
    slots: np.ndarray  # each neighbour's entry
    own: int  # the node's own entry
    free: int  # how many of the leading coordinates move


def empty_vector(node: Briefing, addresses: np.ndarray) -> Vector:
    """Return a vector for the given addresses, in which no position is known yet."""
    slots = np.searchsorted(addresses, node.neighbours)
    status = np.full(len(addresses), UNKNOWN)
    status[slots] = AWAITED
    positions = np.zeros((len(addresses), node.dimensions))
    own = int(np.searchsorted(addresses, node.address))
    return Vector(addresses, positions, status, slots, own, node.free_dimensions)


@compiled
def pack(vector: Vector, unguarded: bool, message: np.ndarray) -> tuple[int, int]:
    """Write the vector to `message`. Return the message's length, and how many of its numbers are integers."""
    positions = vector.positions
    status = vector.status
    slots = vector.slots
    own = vector.own
    free = vector.free
    count = 0
    for entry in range(len(status)):
        if status[entry] == ESTIMATED and entry != own:
            message[HEADER + count] = vector.addresses[entry]
            count += 1
    message[DEGREE] = len(slots)
    message[COUNT] = count
    message[FLAGS] = IS_FIXED if status[own] == FIXED else 0
    if unguarded:
        message[FLAGS] += IS_UNGUARDED
    end = HEADER + count
    for k in range(positions.shape[1]):
        message[end] = positions[own, k]
        end += 1
    for entry in range(len(status)):
        if status[entry] == ESTIMATED and entry != own:
            for k in range(free):
                message[end] = positions[entry, k]
                end += 1
    return end, HEADER + count


@compiled
def in_step(messages: np.ndarray, rounds: np.ndarray, last_round: int) -> bool:
    """Whether each neighbour's message is of the last round, and none of them has begun to guard its steps."""
    for j in range(len(rounds)):
        if rounds[j] != last_round or math.isnan(messages[j, 0]):
            return False
        if last_round and not int(messages[j, FLAGS]) & IS_UNGUARDED:
            return False
    return True


def senders(messages: np.ndarray, dimensions: int) -> np.ndarray:
    """Return each neighbour's own position from its message, or NaN where it has not been heard."""
    starts = HEADER + np.nan_to_num(messages[:, COUNT]).astype(int)
    return np.take_along_axis(messages, starts[:, None] + np.arange(dimensions), axis=1)


@compiled
def _usable(messages: np.ndarray, guarding: bool) -> np.ndarray:
    usable = np.zeros(len(messages), np.bool_)
    for j in range(len(messages)):
        if not math.isnan(messages[j, 0]):
            usable[j] = not (guarding and int(messages[j, FLAGS]) & IS_UNGUARDED)
    return usable


@compiled
def _learn(vector: Vector, messages: np.ndarray, usable: np.ndarray, fresh: np.ndarray) -> None:
    """Copy what is not averaged: each neighbour's first position, its known height, and a fixed anchor's position."""
    positions = vector.positions
    status = vector.status
    slots = vector.slots
    free = vector.free
    for j in range(len(slots)):
        entry = slots[j]
        first = status[entry] == AWAITED
        if not (usable[j] and (first or fresh[j])):
            continue
        status[entry] = FIXED if int(messages[j, FLAGS]) & IS_FIXED else ESTIMATED
        start = HEADER + int(messages[j, COUNT])
        first_copied = 0 if first or status[entry] == FIXED else free
        for k in range(first_copied, positions.shape[1]):
            positions[entry, k] = messages[j, start + k]


@compiled
def _weighted_sums(vector: Vector, messages: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a row for each entry, with ΣWᵢⱼ·uⱼ over the fresh messages that hold it, and then ΣWᵢⱼ.

    Also return the disagreement that `mix` describes.
    """
    addresses = vector.addresses
    positions = vector.positions
    slots = vector.slots
    free = vector.free
    sums = np.zeros((len(addresses), free + 1))
    squared_distances = 0.0
    copies = 0
    for j in range(len(slots)):
        if not fresh[j]:
            continue
        weight = 1 / max(len(slots), messages[j, DEGREE])
        count = int(messages[j, COUNT])
        start = HEADER + count
        entry = 0
        sums[slots[j], free] += weight
        for k in range(free):
            sums[slots[j], k] += weight * messages[j, start + k]
        for n in range(count):  # both lists of addresses rise, so one pass matches them
            address = messages[j, HEADER + n]
            while entry < len(addresses) - 1 and addresses[entry] < address:
                entry += 1
            if addresses[entry] == address:
                sums[entry, free] += weight
                for k in range(free):
                    sums[entry, k] += weight * messages[j, start + positions.shape[1] + n * free + k]
                if entry == vector.own:
                    copies += 1
                    for k in range(free):
                        coordinate = messages[j, start + positions.shape[1] + n * free + k]
                        squared_distances += (coordinate - positions[entry, k]) ** 2
    return sums, math.sqrt(squared_distances / copies) if copies else math.nan


@compiled
def mix(vector: Vector, messages: np.ndarray, fresh: np.ndarray, guarding: bool) -> float:
    """Mix the neighbours' vectors into the node's own: x = ΣWᵢⱼ·uⱼ, with Wᵢⱼ = 1/max(degᵢ, degⱼ).

    The node's own value stands in for any that is missing. A node that is `guarding` ignores each vector whose last
    step may have overshot.

    Returns:
        The disagreement before mixing: the root mean square distance from the node's own position to the neighbours'
        copies of it, in metres. It is NaN if no such copy was mixed.
    """
    positions = vector.positions
    status = vector.status
    free = vector.free
    usable = _usable(messages, guarding)
    _learn(vector, messages, usable, fresh)
    sums, disagreement = _weighted_sums(vector, messages, usable & fresh)
    for entry in range(len(status)):
        weight = sums[entry, free]
        if status[entry] == ESTIMATED:
            for k in range(free):
                positions[entry, k] += sums[entry, k] - weight * positions[entry, k]
        elif status[entry] == UNKNOWN and weight > 0:  # a distant node, heard of for the first time
            status[entry] = ESTIMATED
            for k in range(free):
                positions[entry, k] = sums[entry, k] / weight
    return disagreement
