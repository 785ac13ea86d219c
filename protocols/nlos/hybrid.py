"""Our formulation of the hybrid ADMM of Piovesan and Erseghe, "Cooperative Localization in WSNs: A Hybrid
Convex/Nonconvex Solution"."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Search
from protocols.nlos.admm import Admm

WINDOW = 10  # rounds over which the gap must fall
GROWTH = 1.3  # the factor by which the penalty rises if it does not
MOST_PENALTY = 5.0  # from here on the penalty rises no further


class AdmmHybrid(Admm, name="admm-hybrid"):
    """`admm` on the convex cost until a node's copies agree, and from then on the full cost."""

    _limitation = ""

    class Parameters(Admm.Parameters):
        shorten: Annotated[float, Search(values=[0.0, 1.0])] = Field(default=0.0, ge=0, le=100)
        """This many times `ranging.sigma` is subtracted from every range, to offset NLOS bias."""
        gap: float = Field(default=0.02, gt=0)
        """A node switches to the full cost once its copies differ from their owners' estimates by less than this
        share of its median range."""

    def setup(self) -> None:
        super().setup()
        self.length = float(np.median(self.node.ranges)) if len(self.node.ranges) else 0.0
        self.rounds = 0
        self.widest = 0.0  # the largest gap between a copy and its owner's estimate in this window, in metres
        self.widest_before = math.inf  # the same in the previous window

    def message_size(self) -> int:
        return self.node.dimensions + 1

    def _send_copies(self, heard: Heard) -> Outgoing:
        """Penalties differ, so each copy carries its own as a weight."""
        if self.estimate is not None:
            self._watch_gaps(np.abs(self.copies[:-1] - heard.values[:, :-1]))
        copies = super()._send_copies(heard)
        if not isinstance(copies, Message):
            return None
        weighted = np.empty((len(copies.values), self.message_size()))
        weighted[:, :-1] = copies.values
        weighted[:, -1] = self.penalty
        return Message(weighted, copies.to, label=copies.label)

    def _watch_gaps(self, gaps: np.ndarray) -> None:
        """At the end of each window, switch to the full cost, or raise the penalty if the gap has grown."""
        self.rounds += 1
        self.widest = np.fmax.reduce(gaps, None, initial=self.widest)
        if self.rounds % WINDOW:
            return
        if not self.spheres:
            self.spheres = self.widest < self.parameters.gap * self.length
            self.widest = math.inf  # so that the next window does not raise the penalty
        elif self.widest > max(self.widest_before, 1e-3 * self.length) and self.penalty < MOST_PENALTY:
            self.penalty *= GROWTH
            self.duals /= GROWTH  # they are scaled by it
        self.widest_before = self.widest
        self.widest = 0.0

    def _average(self, heard: Heard) -> Outgoing:
        if self.estimate is None:
            return None
        if not self.node.is_anchor and not np.isnan(self.offer[-1, 0]):
            free = self.node.free_dimensions
            copies = heard.values[heard.known]
            weights = copies[:, -1]
            total = self.penalty * self.offer[-1, :free] + weights @ copies[:, :free]
            total_weight = self.penalty + weights.sum()
            mean = total / total_weight
            move = math.dist(mean.tolist(), self.estimate[:free].tolist())
            self.estimate[:free] = mean
            # With equal penalties c, this is the c·‖AΔx‖ of `admm`.
            self._log_values(dual_residual=float(total_weight) / math.sqrt(len(weights) + 1) * move)
        return Message(self.estimate, label="average")
