"""The wire format of `gbp` for moving nodes.

A broadcast is a list of entries, each about the position of one pose. In order, it holds:

- the number of entries;
- three integers for each entry: its kind, a peer's address and the pose's number;
- the sender's height, which has no meaning where heights are estimated;
- the reals of each entry: a vector, the upper triangle of a symmetric matrix and a velocity. That makes 7 in the plane,
  and 12 where heights are estimated.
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
INTEGERS_PER_ENTRY = 3


class Columns(NamedTuple):
    """Where each quantity stands among the reals of an entry."""

    vector: slice
    matrix: np.ndarray
    velocity: slice


# By the number of coordinates that are estimated.
COLUMNS = {
    2: Columns(slice(0, 2), np.array([[2, 3], [3, 4]]), slice(5, 7)),
    3: Columns(slice(0, 3), np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]]), slice(9, 12)),
}


class Entry(NamedTuple):
    """One entry of a broadcast, before it is packed."""

    kind: int
    peer: int  # the address that it is for; 0 and unused in a POSE
    pose_number: int
    vector: np.ndarray  # the mean in metres or, in a FACTOR, the information vector
    matrix: np.ndarray  # the covariance or, in a FACTOR, the precision
    velocity: np.ndarray  # m/s; zero in a FACTOR


class PeerBelief(NamedTuple):
    """What a peer has said about one of its own poses."""

    mean: np.ndarray  # the position at the start of the pose's interval, in metres
    covariance: np.ndarray
    velocity: np.ndarray  # m/s
    height: float  # metres

    def position_after(self, seconds: float) -> np.ndarray:
        """Return the peer's x, y and z so long after the start of the interval."""
        position = self.mean + self.velocity * seconds
        return position if len(position) == 3 else np.array([*position.tolist(), self.height])


def pack(entries: list[Entry], height: float, dimensions: int) -> tuple[np.ndarray, int]:
    """Return the values of a broadcast, and how many of them are sent as integers."""
    kinds, peers, pose_numbers, vectors, matrices, velocities = zip(*entries, strict=True)
    labels = np.array([kinds, peers, pose_numbers]).T % NUMBER_WRAP
    columns = COLUMNS[dimensions]
    reals = np.empty((len(entries), columns.velocity.stop))
    reals[:, columns.vector] = vectors
    reals[:, columns.matrix] = matrices
    reals[:, columns.velocity] = velocities
    return np.concatenate([[len(entries)], labels.ravel(), [height], reals.ravel()]), 1 + labels.size


def unpack(values: np.ndarray, address: int, dimensions: int) -> Iterator[tuple[int, Information | PeerBelief]]:
    """Yield the entries that are for the node with this address.

    Each comes as its pose number, modulo `NUMBER_WRAP`, with Information for a FACTOR and a PeerBelief otherwise.
    """
    first_real = 1 + INTEGERS_PER_ENTRY * int(values[0])
    labels = values[1:first_real].astype(int).reshape(-1, INTEGERS_PER_ENTRY)
    height = float(values[first_real])
    columns = COLUMNS[dimensions]
    rows = values[first_real + 1 :].reshape(len(labels), -1)
    wanted = (labels[:, 0] == POSE) | (labels[:, 1] == address)
    rows = rows[wanted]
    parts = (rows[:, columns.vector], rows.take(columns.matrix, axis=1), rows[:, columns.velocity])
    for (kind, _, pose_number), vector, matrix, velocity in zip(labels[wanted].tolist(), *parts, strict=True):
        if kind == FACTOR:
            yield pose_number, (vector, matrix)
        else:
            yield pose_number, PeerBelief(vector, matrix, velocity, height)
