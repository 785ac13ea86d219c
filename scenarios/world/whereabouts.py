"""Where the nodes truly are as time passes, and who is then within range of whom."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

GAP = 10.0  # times a recorded path's usual interval, across which the truth counts as unknown
STEP, MOST_POINTS = 0.02, 2_000_000  # at which a recorded path is kept: seconds, and over all nodes


@dataclass(frozen=True)
class Whereabouts:
    """Paths are straight between steps. The arrays have a row for each step, and a column for each node that moves."""

    step: float
    movers: np.ndarray
    still: np.ndarray  # x, y and z of every node, of which those that move keep the z
    places: np.ndarray
    headings: np.ndarray  # from each step to the next; NaN where unknown
    known: np.ndarray  # where a place is the truth, and not only a stand-in for the radio

    @classmethod
    def recorded(
        cls, paths: dict[int, np.ndarray], movers: np.ndarray, still: np.ndarray, duration: float
    ) -> "Whereabouts":
        step = max(min(STEP, duration / 100), duration * len(movers) / MOST_POINTS)
        times = step * np.arange(int(duration / step) + 2)
        places = np.tile(still[movers, :2], (len(times), 1, 1))
        headings, known = np.full(places.shape[:2], np.nan), np.zeros(places.shape[:2], bool)
        for column, node in enumerate(movers.tolist()):
            if len(rows := paths.get(node, np.empty((0, 4)))) > 1:
                places[:, column] = np.column_stack([np.interp(times, rows[:, 0], rows[:, axis]) for axis in (1, 2)])
                if len(turned := rows[~np.isnan(rows[:, 3])]):
                    headings[:, column] = np.interp(times + step / 2, turned[:, 0], np.unwrap(turned[:, 3]))
                gaps = np.diff(rows[:, 0], prepend=-np.inf, append=np.inf)
                longest = max(GAP * float(np.median(gaps[1:-1])), 1.0)
                known[:, column] = gaps[rows[:, 0].searchsorted(times, side="right")] <= longest
        return cls(step, movers, still, places, headings, known)

    def index(self, time: float) -> int:
        return min(max(int(time / self.step), 0), len(self.places) - 2)

    def at(self, time: float) -> np.ndarray:
        """Every node's x, y and z."""
        k, places = self.index(time), self.still.copy()
        places[self.movers, :2] = self.places[k] + (time / self.step - k) * (self.places[k + 1] - self.places[k])
        return places

    def truth(self, times: np.ndarray) -> np.ndarray:
        """x, y and the heading of those that move, or NaN."""
        k = np.minimum((times / self.step).astype(int), len(self.places) - 2)
        places = self.places[k] + (times / self.step - k)[:, None, None] * (self.places[k + 1] - self.places[k])
        known = (self.known[k] & self.known[k + 1])[..., None]
        return np.where(known, np.concatenate([places, self.headings[k, :, None]], axis=-1), np.nan)


class Vicinity:
    """Who is near whom, worked out anew at each step in which it is asked."""

    def __init__(self, whereabouts: Whereabouts, radius: float | None) -> None:
        self.whereabouts, self.radius = whereabouts, radius
        self._everyone, self._index = np.arange(len(whereabouts.still)), -1
        self._column = dict(zip(whereabouts.movers.tolist(), range(len(whereabouts.movers)), strict=True))

    def of(self, node: int, time: float) -> np.ndarray:
        """In order of address."""
        if self.radius is None:
            return self._everyone[self._everyone != node]
        self._advance(time)
        near = np.array(self._tree.query_ball_point(self._places[node], self.radius, return_sorted=True), np.int64)
        return near[near != node]

    def places(self, nodes: np.ndarray | int, time: float) -> np.ndarray:
        self._advance(time)
        return self._places[nodes] + (time / self.whereabouts.step - self._index) * self._moves[nodes]

    def heading(self, node: int, time: float) -> float:
        return float(self.whereabouts.headings[self.whereabouts.index(time), self._column[node]])

    def _advance(self, time: float) -> None:
        paths = self.whereabouts
        if (index := paths.index(time)) != self._index:
            self._index, self._places = index, paths.at(index * paths.step)
            self._moves = paths.at((index + 1) * paths.step) - self._places
            if self.radius is not None:
                self._tree = KDTree(self._places)
