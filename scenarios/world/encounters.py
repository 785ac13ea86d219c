"""Finds which moving nodes come within range of each other: ever during a run, and at one step of it."""

from collections.abc import Iterator

import numpy as np

from netsim.compiling import compiled, kernel
from netsim.errors import SettingError
from scenarios.schema import limits
from scenarios.world.layouts import pairs_within

STRETCH = 0.25  # of the radius; one search covers the steps in which no node travels farther


def pairs_that_meet(places: np.ndarray, resting: np.ndarray, movers: np.ndarray, radius: float | None) -> np.ndarray:
    """Return the sorted pairs of nodes that are ever within `radius` metres, with some that are not.

    The arguments are the fields of `Moving`. Without a radius, every two nodes are a pair.
    """
    if radius is None:
        return pairs_within(resting, None)
    nodes = len(resting)
    all_pairs = nodes * (nodes - 1) // 2
    keys = np.zeros(0, np.int64)
    centres = resting.copy()
    for stretch in _stretches(places, STRETCH * radius):
        low = stretch.min(axis=0)
        high = stretch.max(axis=0)
        centres[movers, : places.shape[2]] = (low + high) / 2
        margin = np.linalg.norm(high - low, axis=1).max()
        near = pairs_within(centres, 1.000001 * (radius + margin)) @ [nodes, 1]
        keys = np.sort(np.concatenate([keys, near]), kind="stable")  # which merges two sorted runs
        keys = keys[np.diff(keys, prepend=-1) > 0]
        if len(keys) > limits.PAIRS:
            problem = f"lets over {limits.PAIRS:,} pairs of nodes meet. Set a smaller one, or shorten the run."
            raise SettingError("network.radius", problem)
        if all_pairs / 2 < len(keys) and all_pairs <= limits.PAIRS:  # a longer search would save little
            return pairs_within(resting, None)
    return np.column_stack(np.divmod(keys, nodes))


def _stretches(places: np.ndarray, distance: float) -> Iterator[np.ndarray]:
    """Split the steps into stretches, within which no node travels more than `distance` metres."""
    longest_moves = np.sqrt((np.diff(places, axis=0) ** 2).sum(axis=2).max(axis=1))
    numbers = np.append(0.0, longest_moves.cumsum()) // distance
    yield from np.split(places, np.flatnonzero(np.diff(numbers)) + 1)


@kernel
def _coordinate(places: np.ndarray, resting: np.ndarray, columns: np.ndarray, step: int, node: int, axis: int) -> float:
    if columns[node] < 0 or axis >= places.shape[2]:
        return resting[node, axis]
    return places[step, columns[node], axis]


@compiled
def ends_between(
    places: np.ndarray, resting: np.ndarray, columns: np.ndarray, step: int, share: float, node: int, others: np.ndarray
) -> np.ndarray:
    """Return the positions of a node and of each of the `others`, a `share` of the way from one step to the next.

    The result has the shape (2, others, 3). `columns` gives each node's column of `places`, or −1 for one that stays at
    its `resting` position.
    """
    ends = np.empty((2, len(others), 3))
    for row in range(len(others)):
        for end, address in enumerate((node, others[row])):
            for axis in range(3):
                start = _coordinate(places, resting, columns, step, address, axis)
                stop = _coordinate(places, resting, columns, step + 1, address, axis)
                ends[end, row, axis] = start + share * (stop - start)
    return ends


@compiled
def nearest_first(others: np.ndarray, ends: np.ndarray, is_anchor: np.ndarray, with_peers: bool) -> np.ndarray:
    """Return the anchors among the `others` and then, `with_peers`, the rest. Each group is in order of distance."""
    ordered = np.empty(len(others), np.int64)
    squares = np.empty(len(others))
    count = 0
    for anchors in (True, False):
        first = count
        for row in range(len(others)):
            if is_anchor[others[row]] != anchors or not (anchors or with_peers):
                continue
            square = 0.0
            for axis in range(3):
                square += (ends[1, row, axis] - ends[0, row, axis]) ** 2
            place = count  # an insertion sort, which compiles far sooner than NumPy's
            while place > first and squares[place - 1] > square:
                ordered[place] = ordered[place - 1]
                squares[place] = squares[place - 1]
                place -= 1
            ordered[place] = others[row]
            squares[place] = square
            count += 1
    return ordered[:count]


@compiled
def links_within(
    places: np.ndarray,
    resting: np.ndarray,
    columns: np.ndarray,
    step: int,
    node: int,
    first: np.ndarray,
    peer: np.ndarray,
    radius: float,
) -> np.ndarray:
    """Return the links of a node whose peers are within `radius` metres at a step. See `Topology` for the tables."""
    links = np.empty(first[node + 1] - first[node], np.int64)
    count = 0
    for link in range(first[node], first[node + 1]):
        squared_distance = 0.0
        for axis in range(3):
            own = _coordinate(places, resting, columns, step, node, axis)
            squared_distance += (_coordinate(places, resting, columns, step, peer[link], axis) - own) ** 2
        if squared_distance <= radius * radius:
            links[count] = link
            count += 1
    return links[:count]
