"""Lets any protocol use the stated σ as Chen et al.'s ADMM does, so that a comparison gives each the same knowledge."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import nodes
from nodes import Briefing, Protocol, Search

# The limitation of the convex methods. A warning puts the protocol's name in front of it.
CONVEX = (
    "only keeps a node from being further from a neighbour than their range. Many positions satisfy that, so "
    "nodes drift inward. More rounds will not fix this: try frugal, or ppb."
)


class ShorteningParameters(nodes.Parameters):
    """The scenario key of the protocols that can shorten their ranges."""

    shorten: Annotated[float, Search(values=[0.0, 1.0])] = Field(default=0.0, ge=0, le=100)
    """This many times `ranging.sigma` is subtracted from every range, to offset NLOS bias."""


class Shortening(Protocol):
    """A protocol that can subtract a multiple of σ from its ranges, to offset NLOS bias."""

    def __init__(self, node: Briefing, parameters: Any) -> None:
        self._by = getattr(parameters, "shorten", 0.0)  # a subclass may declare its own parameters
        super().__init__(node, parameters)

    def ranges(self) -> np.ndarray:
        """Return the shortened ranges in metres. They are computed at each update, as a fault may change them."""
        if not self._by:
            return self.node.ranges
        return np.maximum(self.node.ranges - self._by * self.node.sigma, 0)
