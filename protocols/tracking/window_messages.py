"""The wire format of `gbp` for moving nodes.

A broadcast is a list of entries, each about the x and y of one pose. In order, it holds:

- the number of entries;
- three integers for each entry: its kind, a peer's address and the pose's number;
- the sender's height;
- seven reals for each entry: a vector (2), the upper triangle of a symmetric matrix (3) and a velocity (2).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from protocols.tracking.gaussians import Information

# The kinds of entry.
POSE = 0  # the sender's belief about its own pose, for everyone
CAVITY = 1  # the same for one peer, with that peer's message taken out
FACTOR = 2  # the message from the sender's observations to a pose of one peer, in information form

NUMBER_WRAP = 2**16  # integers are sent as 16 bits
NO_VELOCITY = np.zeros(2)
INTEGERS_PER_ENTRY = 3
REALS_PER_ENTRY = 7

# Where each quantity stands among the reals of an entry.
VECTOR = slice(0, 2)
MATRIX = np.array([[2, 3], [3, 4]])
VELOCITY = slice(5, 7)


class Entry(NamedTuple):
    """One entry of a broadcast, before it is packed."""

    kind: int
    peer: int  # the address that it is for; 0 and unused in a POSE
    pose_number: int
    vector: np.ndarray  # the mean in metres or, in a FACTOR, the information vector
    matrix: np.ndarray  # the covariance or, in a FACTOR, the precision; only its x and y are sent
    velocity: np.ndarray = NO_VELOCITY  # m/s


class PeerBelief(NamedTuple):
    """What a peer has said about one of its own poses."""

    mean: np.ndarray  # x and y at the start of the pose's interval, in metres
    covariance: np.ndarray
    velocity: np.ndarray  # m/s
    height: float  # metres


def pack(entries: list[Entry], height: float) -> tuple[list[float], int]:
    """Return the values of a broadcast, and how many of them are sent as integers."""
    integers = [len(entries)]
    reals = [height]
    for entry in entries:
        matrix = entry.matrix
        integers += (entry.kind, entry.peer % NUMBER_WRAP, entry.pose_number % NUMBER_WRAP)
        reals += (*entry.vector, matrix[0, 0], matrix[0, 1], matrix[1, 1], *entry.velocity)
    return [*integers, *reals], len(integers)


def unpack(values: np.ndarray, address: int) -> Iterator[tuple[int, Information | PeerBelief]]:
    """Yield the entries that are for the node with this address.

    Each comes as its pose number, modulo `NUMBER_WRAP`, with Information for a FACTOR and a PeerBelief otherwise.
    """
    first_real = 1 + INTEGERS_PER_ENTRY * int(values[0])
    labels = values[1:first_real].astype(int).reshape(-1, INTEGERS_PER_ENTRY)
    height = values[first_real]
    rows = values[first_real + 1 :].reshape(-1, REALS_PER_ENTRY)
    for (kind, peer, pose_number), row in zip(labels.tolist(), rows, strict=True):
        if kind != POSE and peer != address:
            continue
        vector = row[VECTOR]
        matrix = row[MATRIX]
        if kind == FACTOR:
            yield pose_number, Information(vector, matrix)
        else:
            yield pose_number, PeerBelief(vector, matrix, row[VELOCITY], height)
