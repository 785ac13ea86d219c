"""The centralized solver `central-fit`, which searches for the positions that best fit a network's ranges.

It starts from MDS-MAP, undoes flipped regions, and then discounts NLOS ranges. It needs no guesses and never sees
the truth. The search is a heuristic, so it can still end in a local minimum.
"""

import math

import numpy as np

from netsim.topology import Topology
from nodes import compiled
from protocols import node_fit
from protocols.central import RangeData, Solver
from protocols.descent import descended, excesses, total_loss
from protocols.mds_map import mds_map
from protocols.tdoa_fit import TdoaFit

SPARE_DIMENSIONS = 2
SPARE_PENALTIES = (1e-5, 1e-3, 0.04, 1.0)  # the weight of a spare coordinate's square, relative to a squared residual
UNFOLDING_TRIES = {20: 12, 300: 6, 2000: 2, math.inf: 1}  # for networks of up to so many nodes
RANDOM_STARTS = 40  # only for the smallest networks, in which they find minima that unfolding misses
CUTOFF = 2.2  # a range that is too long by this many standard deviations is discounted
CLEAR_OUTLIER = 4.5  # a range that is too long by this many standard deviations is taken as proof of NLOS
RARE_OUTLIERS = 0.03  # outliers are rare if they are less than this share of the ranges
CUTOFF_IF_RARE = 3.5  # replaces CUTOFF then, because a range that is a little long is more likely to be sound
EXACT = 1e-5  # an error under this share of a typical range counts as none
WORTH_DISCOUNTING = 6.0  # the gain in twice the log-likelihood that each discounted range must bring


class Search:
    """A search for the global minimum of the least-squares cost of a network's ranges.

    It covers only the nodes that have a range. Its methods take and return normalized positions, called `x`, which
    are centred on those nodes and measured in units of the median range. `inward` and `outward` convert them.
    A `cutoff` is the excess above which a range is discounted, in the same units (see `descent.weight`).
    """

    def __init__(self, data: RangeData) -> None:
        self.data = data
        self.scaled = mds_map(data)
        self.nodes, pairs = np.unique(data.pairs, return_inverse=True)
        self.pairs = pairs.reshape(-1, 2)
        self.free = data.free[self.nodes]
        self.unit = float(np.median(data.ranges)) or 1.0
        self.middle = self.scaled[self.nodes].mean(axis=0)
        self.ranges = data.ranges / self.unit
        self.sigma = max(data.sigma / self.unit, EXACT)
        self.topology = Topology(len(self.nodes), self.pairs)
        self.rng = np.random.default_rng(0)
        self.start = self.inward(self.scaled)

    def inward(self, positions: np.ndarray) -> np.ndarray:
        """Convert all nodes' positions in metres to normalized positions."""
        return (positions[self.nodes] - self.middle) / self.unit

    def outward(self, x: np.ndarray) -> np.ndarray:
        """Convert normalized positions to all nodes' positions in metres."""
        positions = self.scaled.copy()
        positions[self.nodes] = np.where(self.free, x * self.unit + self.middle, positions[self.nodes])
        return positions

    def excess(self, x: np.ndarray) -> np.ndarray:
        """Return each range minus the distance between its two nodes."""
        return excesses(x, self.pairs, self.ranges)

    def cost(self, x: np.ndarray, cutoff: float = math.inf) -> float:
        """Return the total loss. Without a cutoff, it is the sum of the squared residuals."""
        return total_loss(self.excess(x), cutoff)

    def descend(self, x: np.ndarray, cutoff: float = math.inf, steps: int = 60, precision: float = 1e-6) -> np.ndarray:
        """Descend from `x` toward a local minimum. `descent.descended` explains the arguments."""
        no_penalty = np.zeros(x.shape[1])
        return descended(
            x, self.free, self.pairs, self.ranges, cutoff=cutoff, squeeze=no_penalty, steps=steps, precision=precision
        )

    def settle(self, x: np.ndarray, cutoff: float = math.inf) -> np.ndarray:
        """Descend to a minimum that no single node can improve by flipping across its neighbours."""
        links = self.topology
        free_dimensions = self.free.sum(axis=1)
        for _ in range(5):
            x = self.descend(x, cutoff)
            draws = self.rng.random((len(x), 4, 3))
            if not _flip_nodes(x, free_dimensions, links.first, links.peer, self.ranges[links.pair], cutoff, draws):
                break
        return x

    def unfold(self, x: np.ndarray) -> np.ndarray:
        """Try to undo flipped regions, and return the minimum that results.

        A flipped region cannot turn over within the plane, but it can through spare dimensions. So the nodes get
        random spare coordinates, which a rising penalty then forces back to zero.
        """
        dimensions = x.shape[1]
        spare_free = np.repeat(self.free[:, :1], SPARE_DIMENSIONS, axis=1)
        deviation = self.rng.choice([0.5, 1.5])
        lifted = np.hstack([x, spare_free * self.rng.normal(0, deviation, spare_free.shape)])
        lifted_free = np.hstack([self.free, spare_free])
        for penalty in SPARE_PENALTIES:
            weights = np.repeat([0.0, penalty], [dimensions, SPARE_DIMENSIONS])
            lifted = descended(
                lifted, lifted_free, self.pairs, self.ranges, cutoff=math.inf, squeeze=weights, steps=20, precision=1e-4
            )
        return self.settle(lifted[:, :dimensions].copy())

    def minima(self) -> list[np.ndarray]:
        """Return local minima of plain least squares, the most likely first."""
        guesses = self.inward(self.data.positions)
        candidates = self._candidates(guesses)
        order = np.argsort(self._scores(candidates, guesses), kind="stable")
        best, *others = [candidates[k] for k in order]
        return [self.descend(best, steps=200, precision=1e-12), *others]

    def _candidates(self, guesses: np.ndarray) -> list[np.ndarray]:
        """Find minima from the guesses, from MDS-MAP, by unfolding, and in a small network from random starts."""
        candidates = []
        if not np.isnan(guesses[self.free]).all():
            candidates.append(self.settle(np.where(np.isnan(guesses), self.start, guesses)))
        jitter = self.free * self.rng.normal(0, 1e-3, self.start.shape)
        candidates.append(self.settle(self.start + jitter))

        size_class = min(size for size in UNFOLDING_TRIES if len(self.nodes) <= size)
        for _ in range(UNFOLDING_TRIES[size_class]):
            candidates.append(self.unfold(min(candidates, key=self.cost)))

        if size_class == min(UNFOLDING_TRIES):
            low = self.start.min(axis=0) - 0.5
            high = self.start.max(axis=0) + 0.5
            for _ in range(RANDOM_STARTS):
                random_start = np.where(self.free, self.rng.uniform(low, high, self.start.shape), self.start)
                candidates.append(self.descend(random_start))
        return candidates

    def _scores(self, candidates: list[np.ndarray], guesses: np.ndarray) -> np.ndarray:
        """Return each candidate's cost, in which the guesses count as measurements with unknown noise.

        The ranges alone can mislead, because a level network can bend to fit their noise.
        """
        costs = np.array([self.cost(x) for x in candidates])
        guessed = self.free & ~np.isnan(guesses)
        if guessed.any():
            redundancy = max(len(self.ranges) - self.free.sum(), 1)
            variance = max(self.sigma**2, costs.min() / redundancy)
            guess_variances = np.array([((x - guesses)[guessed] ** 2).mean() for x in candidates])
            costs += variance * guessed.sum() * np.log(guess_variances + variance)
        return costs

    def robust(self, plain: np.ndarray) -> np.ndarray:
        """Return a fit that discounts NLOS ranges if it is clearly better, and otherwise the fit `plain`.

        Call this only after the search for minima, or a flipped region would be mistaken for NLOS.
        """
        redundancy = len(self.ranges) - self.free.sum()
        if redundancy < 2 or self.cost(plain) <= redundancy * self.sigma**2:
            return plain
        # MDS-MAP is a good second start, because shortest paths avoid NLOS ranges by themselves.
        fits = [self._annealed(start) for start in (plain, self.start)]
        cutoff = CUTOFF * min(map(self._noise, fits))
        best = min(fits, key=lambda x: self.cost(x, cutoff))
        outliers = int((self.excess(best) > CLEAR_OUTLIER * cutoff / CUTOFF).sum())
        if not 0 < outliers <= 2 * redundancy / 3:
            return plain
        if outliers < RARE_OUTLIERS * len(self.ranges):
            cutoff *= CUTOFF_IF_RARE / CUTOFF
        best = self.descend(best, cutoff, steps=200, precision=1e-12)

        excess = self.excess(best)
        kept = excess <= cutoff
        kept_redundancy = max(redundancy - (~kept).sum(), 1)
        robust_variance = max((excess[kept] ** 2).sum() / kept_redundancy, self.sigma**2)
        plain_variance = max(self.cost(plain) / redundancy, self.sigma**2)
        gain = kept_redundancy * math.log(plain_variance / robust_variance)
        return best if gain > WORTH_DISCOUNTING * outliers else plain

    def _annealed(self, x: np.ndarray) -> np.ndarray:
        """Descend while the cutoff falls with the estimated noise."""
        noise = self._noise(x)
        for _ in range(25):
            x = self.descend(x, 2 * noise, steps=3)
            previous_noise = noise
            noise = max(self._noise(x), noise / 2)
            if noise > 0.98 * previous_noise:
                break
        settled = self.settle(x, CUTOFF * noise)
        return self.settle(settled, CUTOFF * self._noise(x))

    def _noise(self, x: np.ndarray) -> float:
        """Estimate the noise's standard deviation from the ranges that are too short, which NLOS does not cause."""
        shortfalls = np.minimum(self.excess(x), 0)
        mean_square = (shortfalls**2).sum() / max(np.count_nonzero(shortfalls), 1)
        redundant_share = max(1 - self.free.sum() / len(shortfalls), 0.1)
        return max(self.sigma, math.sqrt(mean_square / redundant_share))


@compiled
def _flip_nodes(
    x: np.ndarray,
    free: np.ndarray,
    first: np.ndarray,
    peer: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    draws: np.ndarray,
) -> bool:
    """Move each node to another minimum of its own ranges if that is clearly better. Return whether any moved."""
    moved = False
    for node in range(len(x)):
        if 0 < free[node] < first[node + 1] - first[node]:
            node_ranges = ranges[first[node] : first[node + 1]]
            neighbours = np.empty((len(node_ranges), x.shape[1]))
            for j in range(len(node_ranges)):
                for k in range(x.shape[1]):
                    neighbours[j, k] = x[peer[first[node] + j], k]
            alternative = node_fit.rival(x[node], neighbours, node_ranges, cutoff, free[node], draws[node])
            current_cost = node_fit.cost(x[node], neighbours, node_ranges, cutoff)
            if node_fit.cost(alternative, neighbours, node_ranges, cutoff) < 0.9 * current_cost - EXACT**2:
                moved = True
                for k in range(len(alternative)):
                    x[node, k] = alternative[k]
    return moved


def central_fit(data: RangeData) -> np.ndarray:
    """Return the positions that best fit the ranges, in metres. It needs no start values."""
    if not data.free.any():
        return data.positions.copy()
    search = Search(data)
    plain_fit = search.minima()[0]
    return search.outward(search.robust(plain_fit))


class CentralFit(Solver, name="central-fit"):
    """Centralized: least squares from `mds-map`, unfolded through spare dimensions, with NLOS ranges discounted."""

    def solve(self, data: RangeData) -> np.ndarray:
        return central_fit(data)


CentralFit._variants = {"tdoa": TdoaFit}  # type: ignore[attr-defined]
