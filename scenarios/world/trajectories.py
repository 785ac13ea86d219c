"""Where the nodes truly are as time passes, and who is then within range of whom. Standing still is one way to move."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from netsim.topology import Topology
from scenarios.world.encounters import ends_between, links_within, pairs_that_meet

GAP = 10.0  # times a recorded path's usual interval, across which the truth counts as unknown
RECORDED_STEP = 0.02  # seconds between the points at which a recorded path is kept
MOST_POINTS = 2_000_000  # of all recorded paths together


def in_space(points: np.ndarray) -> np.ndarray:
    """Return the points with three coordinates. Points in a plane get z = 0."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


class Trajectories(ABC):
    """The true positions of all nodes over time. Positions have three coordinates in metres, and times are in
    seconds.
    """

    @abstractmethod
    def at(self, time: float) -> np.ndarray:
        """Return a row for each node. Where a moving node's true position is unknown, a stand-in takes its place."""

    @abstractmethod
    def neighbours(self, node: int, time: float) -> np.ndarray:
        """Return the addresses of the nodes within range, in rising order."""

    def true_position(self, node: int, time: float) -> np.ndarray:
        """Return a node's true position, or NaN if it is unknown."""
        return self.at(time)[node].copy()


@dataclass(frozen=True)
class Stationary(Trajectories):
    """Nodes that keep their places, and so their neighbours."""

    positions: np.ndarray
    topology: Topology

    def at(self, time: float) -> np.ndarray:
        return self.positions

    def neighbours(self, node: int, time: float) -> np.ndarray:
        return self.topology.peer[self.topology.of(node)]


@dataclass
class Moving(Trajectories):
    """Paths that are straight between steps. The arrays have a row for each step, and a column for each moving node."""

    step: float
    movers: np.ndarray  # their addresses
    resting: np.ndarray  # x, y and z of every node, which hold for any coordinate that `places` lacks
    places: np.ndarray  # x and y, and z unless the nodes keep their heights
    headings: np.ndarray  # from each step to the next; NaN where unknown
    known: np.ndarray  # where a place is the truth, and not only a stand-in for the radio
    radius: float | None
    lacks_height: np.ndarray | None = None  # for each moving node, whether its z is only a stand-in
    # By address, the departure and the arrival in seconds, of a node that exists only between the two.
    lifetimes: dict[int, tuple[float, float]] = field(default_factory=dict)
    links_all_pairs: bool = False  # whether even nodes that never meet have a link

    @classmethod
    def recorded(
        cls,
        paths: dict[int, np.ndarray],
        movers: np.ndarray,
        resting: np.ndarray,
        duration: float,
        radius: float | None,
        dimensions: int,
    ) -> "Moving":
        """Resample recorded `paths`, which hold rows of time, x, y, heading and z by node, at even steps.

        With two `dimensions`, the nodes keep their `resting` heights.
        """
        step = max(min(RECORDED_STEP, duration / 100), duration * len(movers) / MOST_POINTS)
        times = step * np.arange(int(duration / step) + 2)
        places = np.tile(resting[movers, :dimensions], (len(times), 1, 1))
        headings = np.full(places.shape[:2], np.nan)
        known = np.zeros(places.shape[:2], bool)
        lacks_height = np.full(len(movers), dimensions == 3)
        for column, node in enumerate(movers.tolist()):
            if node not in paths or len(paths[node]) < 2:
                continue
            path_times, xs, ys, path_headings, zs = paths[node].T
            places[:, column, 0] = np.interp(times, path_times, xs)
            places[:, column, 1] = np.interp(times, path_times, ys)
            has_z = ~np.isnan(zs)
            if dimensions == 3 and has_z.any():
                places[:, column, 2] = np.interp(times, path_times[has_z], zs[has_z])
                lacks_height[column] = False
            has_heading = ~np.isnan(path_headings)
            if has_heading.any():
                unwrapped = np.unwrap(path_headings[has_heading])
                headings[:, column] = np.interp(times + step / 2, path_times[has_heading], unwrapped)
            gaps = np.diff(path_times, prepend=-np.inf, append=np.inf)
            longest_allowed = max(GAP * float(np.median(gaps[1:-1])), 1.0)
            known[:, column] = gaps[path_times.searchsorted(times, side="right")] <= longest_allowed
        return cls(
            step=step,
            movers=movers,
            resting=resting,
            places=places,
            headings=headings,
            known=known,
            radius=radius,
            lacks_height=lacks_height,
        )

    @property
    def dimensions(self) -> int:
        """The number of coordinates that change, which is 2 or 3."""
        return self.places.shape[2]

    def at(self, time: float) -> np.ndarray:
        k = self._index(time)
        positions = self.resting.copy()
        move = self.places[k + 1] - self.places[k]
        positions[self.movers, : self.dimensions] = self.places[k] + (time / self.step - k) * move
        return positions

    @cached_property
    def pairs(self) -> np.ndarray:
        """The pairs of nodes that have a link. Two nodes that never come within range need none."""
        return pairs_that_meet(self.places, self.resting, self.movers, None if self.links_all_pairs else self.radius)

    @cached_property
    def topology(self) -> Topology:
        """The graph of the pairs."""
        return Topology(len(self.resting), self.pairs, of_all_pairs=True)

    def links_in_range(self, node: int, time: float) -> np.ndarray:
        """Return a node's links to those that were within range at the start of the step."""
        topology = self.topology
        radius = float(self.radius or np.inf)
        return links_within(*self._tables, self._index(time), node, topology.first, topology.peer, radius)

    def neighbours(self, node: int, time: float) -> np.ndarray:
        return self.topology.peer[self.links_in_range(node, time)]

    def true_position(self, node: int, time: float) -> np.ndarray:
        if self._columns[node] < 0:
            return self.resting[node].copy()
        return self.true_poses(np.array([time]))[0, self.movers.searchsorted(node), :3]

    def ends(self, node: int, others: np.ndarray, time: float) -> np.ndarray:
        """Return a node's position once for each of the `others`, and then theirs, in the shape (2, others, 3)."""
        index = self._index(time)
        return ends_between(*self._tables, index, time / self.step - index, node, others)

    def heading(self, node: int, time: float) -> float:
        """Return a moving node's heading, in radians."""
        return self.headings.item(self._index(time), self._columns.item(node))

    def true_poses(self, times: np.ndarray) -> np.ndarray:
        """At each time, the x, y, z and heading of each node that moves; NaN where they are unknown."""
        k = np.minimum((times / self.step).astype(int), len(self.places) - 2)
        places = self.places[k] + (times / self.step - k)[:, None, None] * (self.places[k + 1] - self.places[k])
        if self.dimensions == 2:
            places = np.dstack([places, np.broadcast_to(self.resting[self.movers, 2], places.shape[:2])])
        if self.lacks_height is not None:
            places[:, self.lacks_height, 2] = np.nan
        known = self.known[k] & self.known[k + 1]
        for node, (departure, arrival) in self.lifetimes.items():
            known[:, self.movers.searchsorted(node)] &= (departure <= times) & (times < arrival)
        return np.where(known[..., None], np.dstack([places, self.headings[k]]), np.nan)

    @cached_property
    def _columns(self) -> np.ndarray:
        """Each node's column in the arrays, or −1 if it does not move."""
        columns = np.full(len(self.resting), -1)
        columns[self.movers] = np.arange(len(self.movers))
        return columns

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arrays with which the compiled functions begin, always in one memory layout."""
        return np.ascontiguousarray(self.places), np.ascontiguousarray(self.resting, float), self._columns

    def _index(self, time: float) -> int:
        index = int(time / self.step)
        last = len(self.places) - 2
        return index if 0 <= index <= last else min(max(index, 0), last)
