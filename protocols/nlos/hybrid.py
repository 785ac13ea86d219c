"""Our formulation of the hybrid ADMM of Piovesan and Erseghe, "Cooperative Localization in WSNs: A Hybrid
Convex/Nonconvex Solution"."""

import math

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing
from protocols.nlos.admm import Admm

WINDOW = 10  # rounds over which the gap must fall
GROWTH, MOST_PENALTY = 1.3, 5.0


class AdmmHybrid(Admm, name="admm-hybrid"):
    """`admm` on the convex cost until a node's copies agree, and from then on the full cost."""

    _limitation = ""

    class Parameters(Admm.Parameters):
        shorten: float = Field(default=0.0, ge=0, le=100)
        """Takes this many times `ranging.sigma` off every range, against NLOS bias."""
        gap: float = Field(default=0.02, gt=0)
        """A node changes over once its copies are this share of its median range from their owners' estimates."""

    def setup(self) -> None:
        super().setup()
        self.length = float(np.median(self.node.ranges)) if len(self.node.ranges) else 0.0
        self.rounds, self.widest, self.widest_before = 0, 0.0, math.inf

    def message_size(self) -> int:
        return self.node.dimensions + 1

    def _send_copies(self, heard: Heard) -> Outgoing:
        """Penalties differ, so each copy carries its own as a weight."""
        if self.estimate is not None:
            self._watch(np.abs(self.copies[:-1] - heard.values[:, :-1]))
        if not isinstance(copies := super()._send_copies(heard), Message):
            return None
        return Message(np.column_stack([copies.values, np.full(len(copies.values), self.penalty)]), copies.to)

    def _watch(self, gaps: np.ndarray) -> None:
        self.rounds, self.widest = self.rounds + 1, np.fmax.reduce(gaps, None, initial=self.widest)
        if self.rounds % WINDOW:
            return
        if not self.spheres:
            self.spheres, self.widest = self.widest < self.parameters.gap * self.length, math.inf
        elif self.widest > max(self.widest_before, 1e-3 * self.length) and self.penalty < MOST_PENALTY:
            self.penalty *= GROWTH
            self.duals /= GROWTH  # they are scaled by it
        self.widest_before, self.widest = self.widest, 0.0

    def _average(self, heard: Heard) -> Outgoing:
        if self.estimate is not None and not self.node.is_anchor and not np.isnan(self.offer[-1, 0]):
            copies, free = heard.values[heard.known], self.node.free_dimensions
            total = self.penalty * self.offer[-1, :free] + copies[:, -1] @ copies[:, :free]
            self.estimate[:free] = total / (self.penalty + copies[:, -1].sum())
        return self.estimate
