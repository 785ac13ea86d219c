"""The wire formats of `naive-ekf`, `ci` and `luft`.

A message is a count of integers, then those integers, and then real numbers. The first of the integers says what kind
of message it is. Each `pack` returns the integers and the reals. Each `unpack` reads them from two iterators, after
the kind has been taken. A symmetric matrix is sent as its upper triangle.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.measurements.state import MOVING_LAYOUTS, StateLayout

# The kinds of message of `naive-ekf` and `ci`. Both hold one Account.
OBSERVATION = 0
ANSWER = 1

# The kinds of message of `luft`.
REQUEST = 0
CORRECTION = 1
TAG_QUERY = 2
TAG_REPLY = 3

# The kinds of broadcast by which a swarm without anchors agrees on a frame. See `swarm_messages.py`.
BEACON = 4
SHAPE = 5

# In a message, the size of a state stands for its layout.
LAYOUTS = {layout.size: layout for layout in MOVING_LAYOUTS}

Numbers = Iterator[float]
Packed = tuple[list[int], list[float]]


def pack_message(integers: list[int], reals: list[float]) -> tuple[list[float], int]:
    """Return the values of a message, and how many of them are sent as integers."""
    return [len(integers), *integers, *reals], 1 + len(integers)


def unpack_message(values: np.ndarray) -> tuple[Numbers, Numbers]:
    """Return iterators over the integers and the reals of a message."""
    first_real = 1 + int(values[0])
    return iter(values[1:first_real].tolist()), iter(values[first_real:].tolist())


class Account(NamedTuple):
    """An observation between two nodes, with the state that one of them had at that time."""

    sighting: Sighting
    height: float  # metres
    state: np.ndarray
    covariance: np.ndarray

    @property
    def layout(self) -> StateLayout:
        """Where each quantity stands in the state."""
        return LAYOUTS[len(self.state)]

    @property
    def pose(self) -> np.ndarray:
        """The node's x, y, z and heading."""
        return self.layout.pose(self.state, self.height)

    def pack(self, *header: int) -> Packed:
        """Return the integers, which begin with `header`, and the reals."""
        sighting = self.sighting
        integers = [*header, len(sighting.kinds), len(self.state), *sighting.kinds]
        reals = [sighting.time, self.height, *sighting.values, *self.state.tolist(), *_upper_triangle(self.covariance)]
        return integers, reals

    @classmethod
    def unpack(cls, sender: int, integers: Numbers, reals: Numbers) -> "Account":
        """Read the account that the node with address `sender` has sent."""
        measurement_count = int(next(integers))
        state_size = int(next(integers))
        kinds = tuple(map(int, islice(integers, measurement_count)))
        time = next(reals)
        height = next(reals)
        measurements = tuple(islice(reals, measurement_count))
        state = _take(reals, state_size)
        covariance = _take_symmetric(reals, state_size)
        return cls(Sighting(time, sender, None, kinds, measurements), height, state, covariance)


class Request(NamedTuple):
    """In `luft`, an observer asks the node that it observed to compute their joint update."""

    tag: int  # for the factors that this update will create
    account: Account
    factors: dict[int, np.ndarray]  # that the observer holds for this pair, by tag, the oldest first

    def pack(self) -> Packed:
        """Return the integers and the reals."""
        integers, reals = self.account.pack(REQUEST, self.tag)
        for tag, factor in self.factors.items():
            integers += (tag, factor.shape[1])
            reals += factor.ravel().tolist()
        return integers, reals

    @classmethod
    def unpack(cls, sender: int, integers: Numbers, reals: Numbers) -> "Request":
        """Read the request that the node with address `sender` has sent."""
        new_tag = int(next(integers))
        account = Account.unpack(sender, integers, reals)
        rows = len(account.state)
        factors = {}
        for tag in integers:
            columns = int(next(integers))
            factors[int(tag)] = _take(reals, rows * columns).reshape(rows, columns)
        return cls(new_tag, account, factors)


class Correction(NamedTuple):
    """The answer to a request, which holds the observer's part of the joint update."""

    tag: int
    shift: np.ndarray  # to add to the state
    reduction: np.ndarray  # to subtract from the covariance

    def pack(self) -> Packed:
        """Return the integers and the reals."""
        return [CORRECTION, self.tag], [*self.shift.tolist(), *_upper_triangle(self.reduction)]

    @classmethod
    def unpack(cls, integers: Numbers, reals: Numbers, state_size: int) -> "Correction":
        """Read a correction for a state of this size."""
        tag = int(next(integers))
        shift = _take(reals, state_size)
        return cls(tag, shift, _take_symmetric(reals, state_size))


class TagQuery(NamedTuple):
    """In `luft`, a node that holds too many factors for a peer asks which of them the peer still has."""

    tags: list[int]  # the oldest first

    def pack(self) -> Packed:
        """Return the integers and the reals."""
        return [TAG_QUERY, *self.tags], []

    @classmethod
    def unpack(cls, integers: Numbers) -> "TagQuery":
        """Read a query."""
        return cls([int(tag) for tag in integers])


class TagReply(NamedTuple):
    """The answer to a query about tags."""

    newest_queried: int  # the query's last tag, which identifies the query
    shared: list[int]  # the newest tag that both nodes hold, or nothing

    def pack(self) -> Packed:
        """Return the integers and the reals."""
        return [TAG_REPLY, self.newest_queried, *self.shared], []

    @classmethod
    def unpack(cls, integers: Numbers) -> "TagReply":
        """Read a reply."""
        newest_queried = int(next(integers))
        return cls(newest_queried, [int(tag) for tag in integers])


def _take(numbers: Numbers, count: int) -> np.ndarray:
    return np.fromiter(numbers, float, count)


def _upper_triangle(matrix: np.ndarray) -> list[float]:
    return matrix.take(_triangle_entries(len(matrix))).tolist()


def _take_symmetric(numbers: Numbers, size: int) -> np.ndarray:
    return _take(numbers, size * (size + 1) // 2).take(_places_in_triangle(size))


@cache
def _triangle_entries(size: int) -> np.ndarray:
    """Return the flat indices of the upper triangle of a matrix."""
    return np.ravel_multi_index(np.triu_indices(size), (size, size))


@cache
def _places_in_triangle(size: int) -> np.ndarray:
    """Return, for each entry of a symmetric matrix, its index in the upper triangle."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places
