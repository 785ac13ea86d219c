"""Gradient projections onto Lambertian sets: the paper's Algorithms 3 and 4."""

from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Outgoing, Protocol, Search
from nodes.measurements.light import LightBriefing
from protocols.light import sets
from protocols.light.sets import CENTRE, COLUMNS, EXPONENT, FACING, LEVEL

STAND_OFF = 1.0  # metres: a unit that sees no ceiling LED starts this far from another unit's LED


def lambertian_sets(node: LightBriefing, exact: bool) -> np.ndarray:
    """Return a set for each measurement, with γ = (received power / sent power)·2π / ((m + 1)·A).

    Dropping cosᵐφ ≤ 1 expands any set into a convex one, with k = 3. Under an LED that points straight down
    from a known height h above, cos φ = h/d, and the set is convex as it is: k = m + 3, at the level γ/hᵐ.
    """
    leds = node.lines.leds
    diodes = node.lines.photodiodes
    rows = np.empty((len(leds), COLUMNS))
    rows[:, CENTRE:FACING] = node.ceiling + leds.offset - diodes.offset
    rows[:, FACING:LEVEL] = diodes.normal
    rows[:, LEVEL] = node.readings / leds.power * 2 * np.pi / ((leds.order + 1) * diodes.area)
    rows[:, EXPONENT] = 3
    if exact and node.height is not None:
        drop = rows[:, CENTRE + 2] - node.height
        overhead = (drop > 0) & (leds.normal[:, 2] < -1 + 1e-12)
        rows[overhead, LEVEL] /= drop[overhead] ** leds.order[overhead]
        rows[overhead, EXPONENT] += leds.order[overhead]
    return rows


class GradientProjection(Protocol):
    """The base of the gradient projection methods.

    A unit broadcasts its estimate after every update, if it has a neighbour. Ceiling LEDs send no messages.
    """

    problem = "light"
    divergence_hint = "Lower protocol.step, and check the measurements and the LEDs' powers."
    node: LightBriefing

    class Parameters(nodes.Parameters):
        step: Annotated[float, Search(0.25, 2)] = Field(default=1.0, gt=0, le=2)
        """The first relaxation λ. Armijo's rule only ever shrinks it."""
        decline: float = Field(default=0.001, gt=0, lt=1)
        """Armijo's β: a step must cut a set's violation by the share βλ."""
        shrink: float = Field(default=0.5, gt=0, le=0.9)
        """Armijo's ξ: a step that fails the test of `decline` is multiplied by this factor."""
        cooperation_weight: float | None = Field(default=None, ge=0, le=1)
        """The share of an update that goes to other units' LEDs. Without it, all projections weigh the same."""
        sets: Literal["exact", "expanded"] = "exact"
        """`exact` keeps the sets that are convex as they are, and expands the rest; `expanded` expands all."""

    def setup(self) -> None:
        node = self.node
        leds = node.lines.leds
        on_ceiling = ~np.isnan(node.ceiling[:, 0])
        rows = lambertian_sets(node, exact=self.parameters.sets == "exact")
        self.sets = np.concatenate([rows[on_ceiling], rows[~on_ceiling]])
        self.ceiling = self.sets[: on_ceiling.sum()]  # these two are views of `self.sets`
        self.others = self.sets[on_ceiling.sum() :]
        self.senders = np.searchsorted(node.neighbours, leds.node[~on_ceiling])
        self.shifts = (leds.offset - node.lines.photodiodes.offset)[~on_ceiling]
        self.free = node.free_dimensions
        self.steps = [self.parameters.step] * 2
        if self.estimate is None and on_ceiling.any():
            self._start_at(node.ceiling[on_ceiling][np.argmax(node.readings[on_ceiling])])
        if not node.is_anchor and (self.ceiling[:, EXPONENT] == 3).any():
            self.warnings.append(
                "Some ceiling LEDs' sets are expanded to make them convex, so estimates may stay far from the truth "
                "even without noise. Exact sets need known heights and LEDs that point straight down."
            )

    def announce(self) -> Outgoing:
        return self.estimate if len(self.node.neighbours) else None

    def update(self, heard: Heard) -> Outgoing:
        if self.node.is_anchor:
            return None
        self.project_with(heard.values)
        return self.announce()

    def project_with(self, places: np.ndarray) -> None:
        """Update the estimate once. `places` has each neighbour's position, or NaN if it is unknown."""
        known = sets.follow(self.others, places, self.senders, self.shifts)
        if self.estimate is None and known:  # it sees no ceiling LED: start facing the brightest unit heard
            levels = np.where(np.isnan(self.others[:, CENTRE]), -np.inf, self.others[:, LEVEL])
            row = self.others[np.argmax(levels)]
            self._start_at(row[CENTRE:FACING] - STAND_OFF * row[FACING:LEVEL])
        if self.estimate is not None:
            move = np.zeros(3)
            sets.enter_half_spaces(self.estimate, self.ceiling, self.free)
            self.project(self.estimate, known, move)
            self.estimate += move

    @abstractmethod
    def project(self, x: np.ndarray, known: int, move: np.ndarray) -> None:
        """Add this update's move to `move`. `known` is the number of other units' sets that have a position."""

    def share(self, known: int, equal: float) -> float:
        """Return the total weight of the other units' sets. It is `equal` unless `cooperation_weight` is set."""
        if not known or not len(self.ceiling):
            return float(known > 0)
        return equal if self.parameters.cooperation_weight is None else self.parameters.cooperation_weight

    def pull(self, x: np.ndarray, rows: np.ndarray, weights: np.ndarray, which: int, move: np.ndarray) -> None:
        """Add the weighted projections onto the sets `rows` to `move`, and update the relaxation `steps[which]`."""
        decline = self.parameters.decline
        shrink = self.parameters.shrink
        self.steps[which] = sets.pull(x, rows, weights, self.free, self.steps[which], decline, shrink, move)

    def _start_at(self, point: np.ndarray) -> None:
        self.estimate = point.copy()
        if self.node.height is not None:
            self.estimate[2] = self.node.height


class Ccgp(GradientProjection, name="ccgp"):
    """The mean of the gradient projections onto the most violated set of the ceiling, and that of the other units."""

    def project(self, x: np.ndarray, known: int, move: np.ndarray) -> None:
        share = self.share(known, 0.5)
        self.pull(x, sets.most_violated(x, self.ceiling), np.array([1 - share]), 0, move)
        self.pull(x, sets.most_violated(x, self.others), np.array([share]), 1, move)


class Csgp(GradientProjection, name="csgp"):
    """The mean of the gradient projections onto all the Lambertian sets."""

    def project(self, x: np.ndarray, known: int, move: np.ndarray) -> None:
        ceiling_sets = len(self.ceiling)
        share = self.share(known, known / max(ceiling_sets + known, 1))
        weights = np.full(len(self.sets), share / max(known, 1))
        weights[:ceiling_sets] = (1 - share) / max(ceiling_sets, 1)
        self.pull(x, self.sets, weights, 0, move)
