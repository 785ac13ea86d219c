"""Lets any protocol use the stated σ as Chen et al.'s ADMM does, so that a comparison gives each the same knowledge."""

import numpy as np
from pydantic import Field

import nodes
from nodes import Protocol

CONVEX = (
    "only keeps a node from being further from a neighbour than their range, so many places satisfy it, and "
    "nodes drift "
    "inward. More rounds will not mend that: try frugal, or ppb."
)


class ShorteningParameters(nodes.Parameters):
    shorten: float = Field(default=0.0, ge=0, le=100)
    """Takes this many times `ranging.sigma` off every range, against NLOS bias."""


class Shortening(Protocol):
    def ranges(self) -> np.ndarray:
        """Worked out at each update, as a fault may change them."""
        by = getattr(self.parameters, "shorten", 0.0) * self.node.sigma  # a subclass may declare its own parameters
        return np.maximum(self.node.ranges - by, 0) if by else self.node.ranges
