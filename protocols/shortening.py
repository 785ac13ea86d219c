"""Lets any protocol use the stated σ as Chen et al.'s ADMM does, so that a comparison gives each the same knowledge."""

from typing import Any

import numpy as np
from pydantic import Field

import nodes
from nodes import Briefing, Protocol

CONVEX = (
    "only keeps a node from being further from a neighbour than their range, so many places satisfy it, and "
    "nodes drift "
    "inward. More rounds will not mend that: try frugal, or ppb."
)


class ShorteningParameters(nodes.Parameters):
    shorten: float = Field(default=0.0, ge=0, le=100)
    """Takes this many times `ranging.sigma` off every range, against NLOS bias."""


class Shortening(Protocol):
    def __init__(self, node: Briefing, parameters: Any) -> None:
        self._by = getattr(parameters, "shorten", 0.0)  # a subclass may declare its own parameters
        super().__init__(node, parameters)

    def ranges(self) -> np.ndarray:
        """Worked out at each update, as a fault may change them."""
        return np.maximum(self.node.ranges - self._by * self.node.sigma, 0) if self._by else self.node.ranges
