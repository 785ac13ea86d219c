"""Our formulation of Gaussian belief propagation for nodes that stand still, after Murai et al., "A Robot Web"."""

import math

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, compiled
from protocols.geometry import borrowed_start
from protocols.shortening import Shortening, ShorteningParameters

GATE = 13.8  # χ², past which a factor is scaled down
LEAST_NOISE = 1e-3  # of the median range


@compiled
def believe(
    x: np.ndarray,
    told: np.ndarray,
    ranges: np.ndarray,
    variance: float,
    prior: float,
    free: int,
    damping: float,
    cavities: np.ndarray,
) -> None:
    """Sums the factors' messages into a belief, and takes each out again to make what its neighbour is told.

    A row of `told` or `cavities` is a position, and the shift and variance along the link without that link's factor.
    A range says nothing across its link, so each message is a number and a precision along it.
    """
    width = len(x)
    units, pulls, precisions = np.zeros((len(ranges), free)), np.zeros(len(ranges)), np.zeros(len(ranges))
    information, pull = np.eye(free) / prior, np.zeros(free)
    for j in range(len(ranges)):
        length = math.sqrt(((x - told[j, :width]) ** 2).sum())
        if length > 0:
            units[j] = (x - told[j, :width])[:free] / length
            pulls[j], spread = ranges[j] - length - told[j, width], variance + told[j, width + 1]
            ratio = GATE * spread / max(pulls[j] ** 2, GATE * spread)
            precisions[j] = (2 * math.sqrt(ratio) - ratio) / spread  # Huber's
            information += precisions[j] * np.outer(units[j], units[j])
            pull += precisions[j] * pulls[j] * units[j]
    covariance = np.linalg.inv(information)
    step = covariance @ pull
    x[:free] += (1 - damping) * step
    for j in range(len(ranges)):
        along, mean = units[j] @ covariance @ units[j], units[j] @ step
        left = max(1 - precisions[j] * along, 1e-9)
        without = (mean - along * precisions[j] * pulls[j]) / left
        cavities[j, 0] = without - (1 - damping) * mean  # away from the neighbour
        cavities[j, 1] = along / left if precisions[j] else prior


class Gbp(Shortening, name="gbp"):
    """Gaussian belief propagation, with a variable for each node and a factor for each range."""

    divergence_hint = "Raise protocol.damping, or give better start values."

    class Parameters(ShorteningParameters):
        damping: float = Field(default=0.0, ge=0, lt=1)
        """The share of each step that a node holds back."""

    def setup(self) -> None:
        node = self.node
        length = float(np.median(node.ranges)) if len(node.ranges) else 1.0
        self.prior = max(length, 1e-9) ** 2  # about where the node is now, so that it does not move the answer
        self.variance = max(node.sigma**2, LEAST_NOISE**2 * self.prior)
        self.cavities = np.tile([0.0, self.prior], (len(node.ranges), 1))
        self.told = np.full((len(node.ranges), node.dimensions + 2), np.nan)

    def message_size(self) -> int:
        return 1 + 3 * len(self.node.neighbours) + self.node.dimensions

    def announce(self) -> Outgoing:
        """One broadcast holds the messages to all neighbours. An anchor's are all alike, and so left out."""
        if self.estimate is None:
            return None
        peers = self.node.neighbours[: 0 if self.node.is_anchor else None]
        values = np.concatenate([[len(peers)], peers, self.estimate, self.cavities[: len(peers)].ravel()])
        return Message(values, integers=1 + len(peers))

    def update(self, heard: Heard) -> Outgoing:
        node = self.node
        if not node.is_anchor:
            _pick_out(heard.values, heard.fresh, node.address, self.told)
            if self.estimate is None and (start := borrowed_start(node, heard, self.told)) is not None:
                start[: node.free_dimensions] += (
                    0.1 * math.sqrt(self.prior) * node.rng.normal(size=node.free_dimensions)
                )
                self.estimate = start
            if self.estimate is not None:
                believe(
                    self.estimate, self.told, self.ranges(), self.variance, self.prior, node.free_dimensions,
                    self.parameters.damping, self.cavities,
                )  # fmt: skip
        return self.announce()


@compiled
def _pick_out(messages: np.ndarray, fresh: np.ndarray, address: int, told: np.ndarray) -> None:
    width = told.shape[1] - 2
    for j in np.flatnonzero(fresh):
        count = int(messages[j, 0])
        told[j, :width], told[j, width:] = messages[j, 1 + count : 1 + count + width], 0.0
        if count:
            place = 1 + count + width + 2 * np.searchsorted(messages[j, 1 : 1 + count], address)
            told[j, width:] = messages[j, place : place + 2]
