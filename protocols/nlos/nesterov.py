"""Nesterov's method on the ball relaxation: the parallel algorithm of Soares, Xavier and Gomes (2015)."""

import math

import numpy as np

from nodes import Heard, Message, Outgoing, compiled
from protocols.geometry import borrowed_start, distance
from protocols.shortening import CONVEX, Shortening, ShorteningParameters

# A message: whole numbers from which the step length is learned, and then the extrapolated point w.
IS_ANCHOR, LARGEST_DEGREE, MOST_ANCHORS, POINT = range(4)


@compiled
def learn_step(message: np.ndarray, heard: np.ndarray) -> float:
    """Return the step length 1/L, with L = 2·(largest degree) + (most anchors at one node).

    The two maxima spread by flooding, so this also updates them in the node's outgoing `message`.
    """
    anchors = 0.0
    for j in range(len(heard)):
        if not math.isnan(heard[j, 0]):
            anchors += heard[j, IS_ANCHOR]
            message[LARGEST_DEGREE] = max(message[LARGEST_DEGREE], heard[j, LARGEST_DEGREE])
            message[MOST_ANCHORS] = max(message[MOST_ANCHORS], heard[j, MOST_ANCHORS])
    if not message[IS_ANCHOR]:
        message[MOST_ANCHORS] = max(message[MOST_ANCHORS], anchors)
    return 1 / max(1.0, 2 * message[LARGEST_DEGREE] + message[MOST_ANCHORS])


@compiled
def accelerated_step(
    x: np.ndarray, message: np.ndarray, heard: np.ndarray, radii: np.ndarray, free: int, k: int
) -> None:
    """Take step k in place: xₖ = w − Σ(e − P(e))/L, and then w = xₖ + (k − 1)/(k + 2)·(xₖ − xₖ₋₁).

    Here e is w minus a neighbour's w, and P projects onto the ball whose radius is their range.
    """
    step = learn_step(message, heard)
    w = message[POINT:]
    others = heard[:, POINT:]
    moved = w.copy()
    for j in range(len(radii)):
        length = distance(w, others, j)
        if length > radii[j]:
            for axis in range(free):
                moved[axis] -= step * (1 - radii[j] / length) * (w[axis] - others[j, axis])
    for axis in range(free):
        w[axis] = moved[axis] + (k - 1) / (k + 2) * (moved[axis] - x[axis])
        x[axis] = moved[axis]


class DiskNesterov(Shortening, name="disk-nesterov"):
    """Accelerated gradient on the convex ball relaxation. By default it makes no allowance for NLOS bias."""

    sends_integers = True
    _limitation = CONVEX
    divergence_hint = 'Momentum can run away on stale values: use schedule.mode = "sync" with on_loss = "retry".'

    Parameters = ShorteningParameters

    def setup(self) -> None:
        node = self.node
        self.own = np.array([node.is_anchor, len(node.neighbours), 0] + [np.nan] * node.dimensions)
        self.message = Message(self.own, integers=POINT)
        self.updates = 0

    def message_size(self) -> int:
        return len(self.own)

    def announce(self) -> Outgoing:
        if self.estimate is None:
            return None
        self.own[POINT:] = self.estimate
        return self.message

    def update(self, heard: Heard) -> Outgoing:
        if self.estimate is None:
            self.estimate = borrowed_start(self.node, heard, heard.values[:, POINT:])
            return self.announce()
        self.updates += 1
        free = 0 if self.node.is_anchor else self.node.free_dimensions
        accelerated_step(self.estimate, self.own, heard.values, self.ranges(), free, self.updates)
        return self.message
