"""The best answer that a network's ranges allow, found with no truth and no guess."""

import math

import numpy as np

from netsim.topology import Topology
from nodes import compiled
from protocols import node_fit
from protocols.central import RangeData, Solver
from protocols.descent import descended, excesses, total_loss
from protocols.mds_map import mds_map

SPARE_DIMENSIONS = 2
SQUEEZES = (1e-5, 1e-3, 0.04, 1.0)  # the weight of a spare coordinate's square, against that of a range's residual
TRIES = {20: 12, 300: 6, 2000: 2, math.inf: 1}  # at unfolding, by the most nodes
RANDOM_STARTS = 40  # for a network of the first size, in which they find what unfolding misses
CUTOFF, CLEARLY = 2.2, 4.5  # standard deviations: from which a range is discounted, and from which it proves NLOS
RARE = 0.03
EXACT = 1e-5  # of a typical range
WORTH_DISCOUNTING = 6.0  # the gain in twice the log-likelihood that each discounted range must bring


class Search:
    """Over the nodes that have a range, about their own middle and in units of a typical range."""

    def __init__(self, data: RangeData) -> None:
        self.data, self.scaled = data, mds_map(data)
        self.nodes, pairs = np.unique(data.pairs, return_inverse=True)
        self.pairs, self.free = pairs.reshape(-1, 2), data.free[self.nodes]
        self.unit, self.middle = float(np.median(data.ranges)) or 1.0, self.scaled[self.nodes].mean(axis=0)
        self.ranges, self.sigma = data.ranges / self.unit, max(data.sigma / self.unit, EXACT)
        self.topology, self.rng = Topology(len(self.nodes), self.pairs), np.random.default_rng(0)
        self.start = self.inward(self.scaled)

    def inward(self, positions: np.ndarray) -> np.ndarray:
        return (positions[self.nodes] - self.middle) / self.unit

    def outward(self, x: np.ndarray) -> np.ndarray:
        positions = self.scaled.copy()
        positions[self.nodes] = np.where(self.free, x * self.unit + self.middle, positions[self.nodes])
        return positions

    def excess(self, x: np.ndarray) -> np.ndarray:
        return excesses(x, self.pairs, self.ranges)

    def cost(self, x: np.ndarray, cutoff: float = math.inf) -> float:
        return total_loss(self.excess(x), cutoff)

    def descend(self, x: np.ndarray, cutoff: float = math.inf, steps: int = 60, precision: float = 1e-6) -> np.ndarray:
        return descended(x, self.free, self.pairs, self.ranges, cutoff, np.zeros(x.shape[1]), steps, precision)

    def settle(self, x: np.ndarray, cutoff: float = math.inf) -> np.ndarray:
        """At a minimum that no single node can better by crossing over its neighbours."""
        links, free = self.topology, self.free.sum(axis=1)
        for _ in range(5):
            x, draws = self.descend(x, cutoff), self.rng.random((len(x), 4, 3))
            if not _flipped(x, free, links.first, links.peer, self.ranges[links.pair], cutoff, draws):
                break
        return x

    def unfold(self, x: np.ndarray) -> np.ndarray:
        """A fold cannot open in the plane, but can through spare dimensions, which a rising penalty squeezes out."""
        spare, width = np.repeat(self.free[:, :1], SPARE_DIMENSIONS, axis=1), x.shape[1]
        lifted = np.hstack([x, spare * self.rng.normal(0, self.rng.choice([0.5, 1.5]), spare.shape)])
        for squeeze in SQUEEZES:
            weights = np.repeat([0.0, squeeze], [width, SPARE_DIMENSIONS])
            lifted = descended(
                lifted, np.hstack([self.free, spare]), self.pairs, self.ranges, math.inf, weights, 20, 1e-4
            )
        return self.settle(lifted[:, :width].copy())

    def minima(self) -> list[np.ndarray]:
        """Of plain least squares, the likeliest first, where guesses count as readings whose noise is unknown."""
        guesses = self.inward(self.data.positions)
        found = (
            []
            if np.isnan(guesses[self.free]).all()
            else [self.settle(np.where(np.isnan(guesses), self.start, guesses))]
        )
        found.append(self.settle(self.start + self.free * self.rng.normal(0, 1e-3, self.start.shape)))
        for _ in range(next(tries for most, tries in TRIES.items() if len(self.nodes) <= most)):
            found.append(self.unfold(min(found, key=self.cost)))
        low, high = self.start.min(axis=0) - 0.5, self.start.max(axis=0) + 0.5
        for _ in range(RANDOM_STARTS if len(self.nodes) <= min(TRIES) else 0):
            found.append(self.descend(np.where(self.free, self.rng.uniform(low, high, self.start.shape), self.start)))
        costs = np.array([self.cost(x) for x in found])
        if (guessed := self.free & ~np.isnan(guesses)).any():  # a level network can bend to fit its noise
            variance = max(self.sigma**2, costs.min() / max(len(self.ranges) - self.free.sum(), 1))
            strays = np.array([((x - guesses)[guessed] ** 2).mean() for x in found])
            costs += variance * guessed.sum() * np.log(strays + variance)
        found = [found[k] for k in np.argsort(costs, kind="stable")]
        return [self.descend(found[0], steps=200, precision=1e-12), *found[1:]]

    def robust(self, plain: np.ndarray) -> np.ndarray:
        """Only after the search, or a fold would pass for NLOS. The plain fit stands unless this is clearly better."""
        spare = len(self.ranges) - self.free.sum()
        if spare < 2 or self.cost(plain) <= spare * self.sigma**2:
            return plain
        fits = [self._annealed(start) for start in (plain, self.start)]  # shortest paths avoid NLOS by themselves
        cutoff = CUTOFF * min(map(self._noise, fits))
        best = min(fits, key=lambda x: self.cost(x, cutoff))
        outliers = int((self.excess(best) > CLEARLY * cutoff / CUTOFF).sum())
        if not 0 < outliers <= 2 * spare / 3:
            return plain
        if outliers < RARE * len(self.ranges):  # then a range that is a little long is more likely sound
            cutoff *= 3.5 / CUTOFF
        best = self.descend(best, cutoff, 200, 1e-12)
        kept = self.excess(best) <= cutoff
        left = max(spare - (~kept).sum(), 1)
        variance = max((self.excess(best)[kept] ** 2).sum() / left, self.sigma**2)
        gain = left * math.log(max(self.cost(plain) / spare, self.sigma**2) / variance)
        return best if gain > WORTH_DISCOUNTING * outliers else plain

    def _annealed(self, x: np.ndarray) -> np.ndarray:
        noise = self._noise(x)
        for _ in range(25):
            x = self.descend(x, 2 * noise, steps=3)
            before, noise = noise, max(self._noise(x), noise / 2)
            if noise > 0.98 * before:
                break
        return self.settle(self.settle(x, CUTOFF * noise), CUTOFF * self._noise(x))

    def _noise(self, x: np.ndarray) -> float:
        """From the ranges that are too short, which NLOS does not cause."""
        short = np.minimum(self.excess(x), 0)
        left = max(1 - self.free.sum() / len(short), 0.1)
        return max(self.sigma, math.sqrt((short**2).sum() / max(np.count_nonzero(short), 1) / left))


@compiled
def _flipped(
    x: np.ndarray,
    free: np.ndarray,
    first: np.ndarray,
    peer: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    draws: np.ndarray,
) -> bool:
    moved = False
    for node in range(len(x)):
        if 0 < free[node] < first[node + 1] - first[node]:
            own = ranges[first[node] : first[node + 1]]
            others = np.empty((len(own), x.shape[1]))
            for j in range(len(own)):
                for k in range(x.shape[1]):
                    others[j, k] = x[peer[first[node] + j], k]
            rival = node_fit.rival(x[node], others, own, cutoff, free[node], draws[node])
            if node_fit.cost(rival, others, own, cutoff) < 0.9 * node_fit.cost(x[node], others, own, cutoff) - EXACT**2:
                moved = True
                for k in range(len(rival)):
                    x[node, k] = rival[k]
    return moved


def central_fit(data: RangeData) -> np.ndarray:
    if not data.free.any():
        return data.positions.copy()
    search = Search(data)
    return search.outward(search.robust(search.minima()[0]))


class CentralFit(Solver, name="central-fit"):
    """Centralized: least squares from `mds-map`, unfolded through spare dimensions, with NLOS ranges discounted."""

    def solve(self, data: RangeData) -> np.ndarray:
        return central_fit(data)
