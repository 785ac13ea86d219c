"""Explanations of measured ranges other than noise alone. Each is fitted, and held against the plain fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import betainc, chdtrc

from protocols.central import RangeData
from protocols.common_error import fit_common, fit_offset, refitted
from protocols.descent import excesses
from protocols.mds_map import mds_map
from scenarios.inputs.headings import METRES
from scenarios.world.static import EXACT, NORMAL_MEDIAN

SMALL = 60  # ranges; up to here every link and anchor is tried, and beyond it those with the largest residuals
LIKELIEST = 4
FAR_OUT = 6.0  # standard deviations


@dataclass(frozen=True)
class Rival:
    kind: str  # unit, scale, offset, anchor, swap or link
    about: tuple[int, ...]  # its anchors, or its ranges
    data: RangeData  # as it would have them
    fit: np.ndarray
    cost: float  # the sum of squares, in metres
    unknowns: int  # that it adds
    among: float  # how many explanations of its kind there are, any of which might fit by chance
    amount: float = 1.0  # the factor on the ranges, or the offset

    @property
    def cost_as_read(self) -> float:
        """Or shrinking the ranges would be a gain in itself."""
        return self.cost / self.amount**2 if self.kind in ("unit", "scale") else self.cost


class Trial:
    def __init__(self, data: RangeData, fit: np.ndarray, unit: str, spare: int) -> None:
        self.data, self.unit, self.spare, self.small = data, unit, spare, len(data.ranges) <= SMALL
        self.cost, self.fit = refitted(data, [fit])
        self.residuals = excesses(self.fit, data.pairs, data.ranges)
        self.floor = spare * (EXACT * float(np.median(data.ranges))) ** 2 or 1e-300
        self.anchors = np.intersect1d(data.pairs, np.flatnonzero(~data.free[:, 0]))

    def rivals(self) -> list[Rival]:
        found = [*self._scales(), *self._offset(), *self._anchors(), *self._links()]
        found = [rival for rival in found if rival.unknowns < self.spare and math.isfinite(rival.cost)]
        for rival in sorted(found, key=lambda rival: rival.cost_as_read)[:2]:  # it may only have undone a fold
            cost, fit = refitted(self.data, [np.where(self.data.free, rival.fit, self.fit)])
            if cost < 0.9 * self.cost:
                self.cost, self.fit = cost, fit
                self.residuals = excesses(fit, self.data.pairs, self.data.ranges)
        return found

    def chance(self, rival: Rival, sigma: float | None) -> float:
        """That noise alone would let some rival of this kind gain as much: an F test or, with a known noise, χ²."""
        ratio, left = (rival.cost_as_read + self.floor) / (self.cost + self.floor), self.spare - rival.unknowns
        if ratio >= 1:
            return 1.0
        found = betainc(left / 2, rival.unknowns / 2, ratio) if rival.unknowns else ratio ** (left / 2)
        if sigma and chdtrc(left, rival.cost / sigma**2) > 1e-3:
            found = min(found, chdtrc(max(rival.unknowns, 1), max(self.cost - rival.cost, 0) / sigma**2))
        return float(found * rival.among)

    def evidence(self, rival: Rival, sigma: float | None) -> float:
        """For choosing among them: twice the log-likelihood, less a price for each unknown and for the choice."""
        misfit = self.spare * math.log(rival.cost_as_read + self.floor + self.spare * (sigma or 0.0) ** 2 / 2)
        return (
            -misfit
            - 2 * math.log(rival.among)
            - rival.unknowns * max(4.0, math.log(self.cost / (rival.cost + self.floor) + 1))
        )

    def _solved(self, data: RangeData, anew: bool) -> tuple[np.ndarray, float]:
        starts = [np.where(data.free, self.fit, data.positions)]
        cost, fit = refitted(data, [*starts, mds_map(data)] if anew else starts)
        return fit, cost

    def _scales(self) -> Iterator[Rival]:
        """Of the ranges against the coordinates, so the unit of either may be wrong."""
        if len(self.anchors) < 2:
            return
        data, own = self.data, METRES[self.unit]
        factors = np.array(
            sorted({*(each / own for each in METRES.values()), *(1 / each for each in METRES.values())} - {1.0})
        )
        extent = np.linalg.norm(np.ptp(data.positions[self.anchors], axis=0)) / data.ranges.max()
        if not self.small:  # a map of the ranges alone shows the scale
            loose = replace(
                data, free=data.free | np.isin(np.arange(len(self.fit)), self.anchors)[:, None] & data.free.any(axis=0)
            )
            sizes = [np.std(each[self.anchors], axis=0) for each in (data.positions, mds_map(loose))]
            extent = np.linalg.norm(sizes[0]) / (np.linalg.norm(sizes[1]) or np.inf)
        starts = [(self.cost, 1.0, self.fit)]
        for factor in factors[np.abs(np.log(factors / max(extent, 1e-300))) < (2.5 if self.small else 0.7)]:
            scaled = replace(data, ranges=data.ranges * factor)
            unit = Rival("unit", (), scaled, *self._solved(scaled, True), 0, 3, factor)
            starts.append((unit.cost_as_read, factor, unit.fit))
            yield unit
        _, factor, start = min(starts, key=lambda each: each[0])
        cost, fit, less = fit_common(data, data.ranges, start, 1 - factor)
        if less < 1:  # an unusual fault, and so it counts as one of many
            yield Rival("scale", (), replace(data, ranges=data.ranges * (1 - less)), fit, cost, 1, 20, 1 - less)

    def _offset(self) -> Iterator[Rival]:
        cost, fit, offset = fit_offset(self.data, self.fit)
        yield Rival("offset", (), replace(self.data, ranges=self.data.ranges - offset), fit, cost, 1, 1, offset)

    def _anchors(self) -> Iterator[Rival]:
        data, count, size = self.data, len(self.anchors), int(self.data.free.any(axis=0).sum())
        degrees, squares = (
            np.bincount(data.pairs.ravel(), np.repeat(each, 2), len(self.fit))
            for each in (np.ones(len(data.pairs)), self.residuals**2)
        )
        worst = self.anchors[np.argsort(-squares[self.anchors])][
            : 12 if len(data.ranges) <= 10 * SMALL else LIKELIEST
        ].tolist()
        for anchor in (anchor for anchor in worst if count > 2 and degrees[anchor] > 1):
            free, positions = data.free.copy(), data.positions.copy()
            free[anchor, :size], positions[anchor, :size] = True, np.nan
            freed = replace(data, free=free, positions=positions)
            yield Rival("anchor", (anchor,), freed, *self._solved(freed, True), min(size, int(degrees[anchor])), count)
        for pair in combinations(worst[:8] if count > 2 else [], 2):
            positions = data.positions.copy()
            positions[[*pair]] = positions[[*pair[::-1]]]
            swapped = replace(data, positions=positions)
            yield Rival("swap", pair, swapped, *self._solved(swapped, True), 0, math.comb(count, 2))

    def _links(self) -> Iterator[Rival]:
        sizes, count = np.abs(self.residuals), len(self.residuals)
        order = np.argsort(-sizes).tolist()
        singles = [
            self._without([link], rank < LIKELIEST)
            for rank, link in enumerate(order[: SMALL if self.small else LIKELIEST])
        ]
        yield from singles
        rival = min(singles, key=lambda rival: rival.cost)
        for _ in range(LIKELIEST):  # and with it, any others that then stand far out
            sizes = np.abs(excesses(rival.fit, self.data.pairs, self.data.ranges))
            noise = np.median(sizes) / NORMAL_MEDIAN * math.sqrt(count / self.spare)
            wild = np.flatnonzero(sizes > max(FAR_OUT * noise, math.sqrt(self.floor))).tolist()
            if len(wild) < 2 or {*wild} == {*rival.about} or 4 * len(wild) > self.spare:
                return
            rival = self._without(sorted(wild, key=lambda link: -sizes[link]), False)
            yield rival

    def _without(self, links: list[int], anew: bool) -> Rival:
        data = replace(self.data, pairs=np.delete(self.data.pairs, links, 0), ranges=np.delete(self.data.ranges, links))
        among = float(min(math.comb(len(self.data.ranges), len(links)), 1e100))
        return Rival(
            "link",
            tuple(links),
            data,
            *self._solved(data, anew and self.small and len(np.unique(data.pairs)) == len(np.unique(self.data.pairs))),
            len(links),
            among,
        )
