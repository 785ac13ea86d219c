"""Hypotheses that explain measured ranges by a fault, and not by noise alone.

Each hypothesis changes the data in one way, such as leaving out a range or freeing an anchor. The changed data is
fitted by least squares, and that fit is compared with the plain fit of the data as it was given.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from protocols.central import RangeData
from protocols.common_error import fit_common, fit_offset, refitted
from protocols.descent import excesses
from protocols.mds_map import mds_map
from scenarios.diagnosis.significance import HypothesisTest
from scenarios.inputs.headings import METRES
from scenarios.world.static import EXACT, NORMAL_MEDIAN

SMALL_NETWORK = 60  # ranges; up to here every link is tried, and beyond it only those with the largest residuals
FEW_SUSPECTS = 4  # how many links or anchors are tried where trying more would take too long
MOST_SUSPECT_ANCHORS = 12
MOST_SWAPPED_ANCHORS = 8
OUTLIER_PASSES = 4
OUTLIER_THRESHOLD = 6.0  # standard deviations


@dataclass(frozen=True)
class Hypothesis:
    """One possible fault, with the fit that results when the fault is corrected.

    Attributes:
        kind: The fault: a wrong unit, another scale factor, an offset on every range, a misplaced anchor, two
            swapped anchors, or wrong ranges on some links.
        suspects: The addresses of the faulty anchors or, for the kind "link", the indices of the faulty ranges.
        data: The data with the fault corrected.
        fit: The positions that fit the corrected data best, in metres.
        cost: The sum of the squared residuals of that fit, in square metres.
        extra_unknowns: How many unknowns the hypothesis adds to the fit.
        alternatives: How many hypotheses of this kind there are. Any of them might fit well by chance.
        amount: The factor on the ranges or, for the kind "offset", the offset in metres.
    """

    kind: Literal["unit", "scale", "offset", "anchor", "swap", "link"]
    suspects: tuple[int, ...]
    data: RangeData
    fit: np.ndarray
    cost: float
    extra_unknowns: int
    alternatives: float
    amount: float = 1.0

    @property
    def unscaled_cost(self) -> float:
        """The cost at the scale of the original ranges. Otherwise, shrinking the ranges would be a gain in itself."""
        if self.kind in ("unit", "scale"):
            return self.cost / self.amount**2
        return self.cost


class HypothesisSearch(HypothesisTest):
    """Fits hypotheses to one set of ranges, and tests each against the plain fit.

    Args:
        data: The measured ranges and the anchors' positions.
        start: The positions from which the plain fit starts, in metres.
        unit: The unit in which the ranges were read, as a key of `METRES`.
        redundancy: The number of ranges minus the number of unknowns that they can determine.

    Attributes:
        fit: The positions of the plain fit, in metres.
        cost: The sum of its squared residuals, in square metres.
        residuals: Its residual for each range, in metres.
    """

    def __init__(self, data: RangeData, start: np.ndarray, unit: str, redundancy: int) -> None:
        self.data = data
        self.unit = unit
        self.redundancy = redundancy
        self.cost, self.fit = refitted(data, [start])
        self.residuals = excesses(self.fit, data.pairs, data.ranges)
        self._is_small = len(data.ranges) <= SMALL_NETWORK
        self._anchors = np.intersect1d(data.pairs, np.flatnonzero(~data.free[:, 0]))
        # A cost below this floor is only rounding, so that exact data supports no hypothesis.
        rounding = EXACT * float(np.median(data.ranges))
        self.cost_floor = redundancy * rounding**2 or 1e-300

    def hypotheses(self) -> list[Hypothesis]:
        """Fit and return every hypothesis that the data can test. This may also improve the plain fit."""
        candidates = [
            *self._wrong_scales(),
            self._common_offset(),
            *self._wrong_anchors(),
            *self._wrong_links(),
        ]
        testable = [
            hypothesis
            for hypothesis in candidates
            if hypothesis.extra_unknowns < self.redundancy and math.isfinite(hypothesis.cost)
        ]
        # A hypothesis may fit better only because it escaped a local minimum in which the plain fit is stuck.
        best_first = sorted(testable, key=lambda hypothesis: hypothesis.unscaled_cost)
        for hypothesis in best_first[:2]:
            self._restart_plain_fit(hypothesis.fit)
        return testable

    def _restart_plain_fit(self, start: np.ndarray) -> None:
        """Fit the unchanged data from another start, and keep that fit if it is clearly better."""
        cost, fit = refitted(self.data, [np.where(self.data.free, start, self.fit)])
        if cost < 0.9 * self.cost:
            self.cost = cost
            self.fit = fit
            self.residuals = excesses(fit, self.data.pairs, self.data.ranges)

    def _refit(self, data: RangeData, *, try_mds: bool) -> tuple[float, np.ndarray]:
        """Return the cost and the positions for changed data, starting at the plain fit and optionally at MDS-MAP."""
        starts = [np.where(data.free, self.fit, data.positions)]
        if try_mds:
            starts.append(mds_map(data))
        return refitted(data, starts)

    def _wrong_scales(self) -> Iterator[Hypothesis]:
        """Yield hypotheses that the ranges and the coordinates differ in scale. The unit of either may be wrong."""
        if len(self._anchors) < 2:
            return
        data = self.data
        best_cost = self.cost
        best_factor = 1.0
        best_fit = self.fit
        for factor in self._plausible_unit_factors():
            scaled = replace(data, ranges=data.ranges * factor)
            cost, fit = self._refit(scaled, try_mds=True)
            hypothesis = Hypothesis("unit", (), scaled, fit, cost, extra_unknowns=0, alternatives=3, amount=factor)
            yield hypothesis
            if hypothesis.unscaled_cost < best_cost:
                best_cost = hypothesis.unscaled_cost
                best_factor = factor
                best_fit = fit

        cost, fit, shrinkage = fit_common(data, data.ranges, best_fit, 1 - best_factor)
        if shrinkage < 1:
            factor = 1 - shrinkage
            scaled = replace(data, ranges=data.ranges * factor)
            # An arbitrary scale is an unusual fault, so it counts as one of many alternatives.
            yield Hypothesis("scale", (), scaled, fit, cost, extra_unknowns=1, alternatives=20, amount=factor)

    def _plausible_unit_factors(self) -> np.ndarray:
        """Return the conversions between units that would bring the ranges near the scale of the anchors."""
        for_ranges = {metres / METRES[self.unit] for metres in METRES.values()}
        for_coordinates = {1 / metres for metres in METRES.values()}
        factors = np.array(sorted((for_ranges | for_coordinates) - {1.0}))
        log_distances = np.abs(np.log(factors / max(self._rough_scale_factor(), 1e-300)))
        tolerance = 2.5 if self._is_small else 0.7
        return factors[log_distances < tolerance]

    def _rough_scale_factor(self) -> float:
        """Estimate the size of the site in its coordinates, divided by its size in the ranges."""
        data = self.data
        anchor_positions = data.positions[self._anchors]
        if self._is_small:
            return float(np.linalg.norm(np.ptp(anchor_positions, axis=0)) / data.ranges.max())
        # In a large network, a map made from the ranges alone shows the scale.
        is_anchor = np.isin(np.arange(len(self.fit)), self._anchors)
        anchor_coordinates = is_anchor[:, None] & data.free.any(axis=0)
        mapped = mds_map(replace(data, free=data.free | anchor_coordinates))
        stated_size = np.linalg.norm(np.std(anchor_positions, axis=0))
        mapped_size = np.linalg.norm(np.std(mapped[self._anchors], axis=0))
        return float(stated_size / (mapped_size or np.inf))

    def _common_offset(self) -> Hypothesis:
        """Return the hypothesis that every range is too long, or too short, by the same amount."""
        cost, fit, offset = fit_offset(self.data, self.fit)
        corrected = replace(self.data, ranges=self.data.ranges - offset)
        return Hypothesis("offset", (), corrected, fit, cost, extra_unknowns=1, alternatives=1, amount=offset)

    def _wrong_anchors(self) -> Iterator[Hypothesis]:
        """Yield hypotheses that one anchor is misplaced, or that two are swapped."""
        if len(self._anchors) <= 2:
            return
        ends = self.data.pairs.ravel()
        degrees = np.bincount(ends, minlength=len(self.fit))
        node_costs = np.bincount(ends, np.repeat(self.residuals**2, 2), len(self.fit))
        worst_first = self._anchors[np.argsort(-node_costs[self._anchors])].tolist()
        if len(self.data.ranges) <= 10 * SMALL_NETWORK:
            suspects = worst_first[:MOST_SUSPECT_ANCHORS]
        else:
            suspects = worst_first[:FEW_SUSPECTS]
        for anchor in suspects:
            if degrees[anchor] > 1:
                yield self._misplaced_anchor(anchor, int(degrees[anchor]))
        for first, second in combinations(suspects[:MOST_SWAPPED_ANCHORS], 2):
            yield self._swapped_anchors(first, second)

    def _misplaced_anchor(self, anchor: int, degree: int) -> Hypothesis:
        """Fit the anchor's position like that of any other node. It has `degree` ranges."""
        dimensions = int(self.data.free.any(axis=0).sum())
        free = self.data.free.copy()
        free[anchor, :dimensions] = True
        positions = self.data.positions.copy()
        positions[anchor, :dimensions] = np.nan
        freed = replace(self.data, free=free, positions=positions)
        cost, fit = self._refit(freed, try_mds=True)
        unknowns = min(dimensions, degree)
        anchors = len(self._anchors)
        return Hypothesis("anchor", (anchor,), freed, fit, cost, extra_unknowns=unknowns, alternatives=anchors)

    def _swapped_anchors(self, first: int, second: int) -> Hypothesis:
        positions = self.data.positions.copy()
        positions[[first, second]] = positions[[second, first]]
        swapped = replace(self.data, positions=positions)
        cost, fit = self._refit(swapped, try_mds=True)
        anchor_pairs = math.comb(len(self._anchors), 2)
        return Hypothesis("swap", (first, second), swapped, fit, cost, extra_unknowns=0, alternatives=anchor_pairs)

    def _wrong_links(self) -> Iterator[Hypothesis]:
        """Yield hypotheses that one range is wrong, and then that several are."""
        suspects = np.argsort(-np.abs(self.residuals)).tolist()
        if not self._is_small:
            suspects = suspects[:FEW_SUSPECTS]
        single_links = [self._without_links([link], try_mds=rank < FEW_SUSPECTS) for rank, link in enumerate(suspects)]
        yield from single_links

        # Once the worst range is left out, other outliers may stand out.
        latest = min(single_links, key=lambda hypothesis: hypothesis.cost)
        for _ in range(OUTLIER_PASSES):
            outliers = self._outliers_at(latest.fit)
            nothing_new = len(outliers) < 2 or set(outliers) == set(latest.suspects)
            too_many = 4 * len(outliers) > self.redundancy
            if nothing_new or too_many:
                return
            latest = self._without_links(outliers, try_mds=False)
            yield latest

    def _outliers_at(self, fit: np.ndarray) -> list[int]:
        """Return the indices of the ranges whose residuals are far above the typical one, the largest first."""
        magnitudes = np.abs(excesses(fit, self.data.pairs, self.data.ranges))
        sigma = np.median(magnitudes) / NORMAL_MEDIAN * math.sqrt(len(magnitudes) / self.redundancy)
        threshold = max(OUTLIER_THRESHOLD * sigma, math.sqrt(self.cost_floor))
        outliers = np.flatnonzero(magnitudes > threshold).tolist()
        return sorted(outliers, key=lambda link: -magnitudes[link])

    def _without_links(self, links: list[int], *, try_mds: bool) -> Hypothesis:
        pairs = np.delete(self.data.pairs, links, axis=0)
        reduced = replace(self.data, pairs=pairs, ranges=np.delete(self.data.ranges, links))
        if try_mds:
            keeps_every_node = len(np.unique(pairs)) == len(np.unique(self.data.pairs))
            try_mds = self._is_small and keeps_every_node
        cost, fit = self._refit(reduced, try_mds=try_mds)
        choices = float(min(math.comb(len(self.data.ranges), len(links)), 1e100))
        return Hypothesis("link", tuple(links), reduced, fit, cost, extra_unknowns=len(links), alternatives=choices)
