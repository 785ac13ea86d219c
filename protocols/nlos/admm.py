"""Consensus ADMM on Σ ½dist²(xᵢ − xⱼ, ball of radius max(r − σ, 0)).

A node keeps a copy z and a scaled dual λ for each neighbour and, in the last row, for itself.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Message, Outgoing, Protocol, compiled
from protocols.geometry import borrowed_start, distance
from protocols.shortening import CONVEX

MOST_INNER_STEPS = 60
INNER_TOLERANCE = 1e-9  # relative to the longest range


@compiled
def own_copy(z: np.ndarray, v: np.ndarray, radii: np.ndarray, penalty: float, free: int, spheres: bool) -> None:
    """Minimize ½‖z − v_own‖² + Σⱼ ½dist²(z − vⱼ, ballⱼ) / (1 + c) by accelerated gradient, from the last z."""
    count = len(radii)
    smoothness = 1 + count / (1 + penalty)
    momentum = (math.sqrt(smoothness) - 1) / (math.sqrt(smoothness) + 1)
    ahead, gradient = z.copy(), np.empty(free)
    for _ in range(MOST_INNER_STEPS):
        for k in range(free):
            gradient[k] = ahead[k] - v[count, k]
        longest = steepest = 0.0
        for j in range(count):
            length = distance(ahead, v, j)  # NaN for a neighbour not heard, which fails the test below
            longest = max(longest, radii[j])
            if length > radii[j] or (spheres and length > 0):
                for k in range(free):
                    gradient[k] += (1 - radii[j] / length) * (ahead[k] - v[j, k]) / (1 + penalty)
        for k in range(free):
            moved = ahead[k] - gradient[k] / smoothness
            ahead[k], z[k] = moved + momentum * (moved - z[k]), moved
            steepest = max(steepest, abs(gradient[k]))
        if steepest <= INNER_TOLERANCE * longest:
            return


@compiled
def copies_step(
    z: np.ndarray,
    duals: np.ndarray,
    x: np.ndarray,
    others: np.ndarray,
    fresh: np.ndarray,
    radii: np.ndarray,
    penalty: float,
    free: int,
    is_anchor: bool,
    spheres: bool,
) -> None:
    """λ ← λ + z − Ax, and then z ← prox(Ax − λ).

    The row of a neighbour with no new x stays as it is, so that one difference enters λ once however
    unevenly the two nodes wake.
    """
    count = len(radii)
    v, stepped = np.empty(z.shape), duals.copy()
    for j in range(count + 1):
        for k in range(len(x)):
            agreed = x[k] if j == count else others[j, k]
            if not math.isnan(z[j, k]):
                stepped[j, k] += z[j, k] - agreed
            v[j, k] = agreed - stepped[j, k]
    own = z[count]
    if math.isnan(own[0]) or is_anchor:
        own[:] = x
    if not is_anchor:
        own_copy(own, v, radii, penalty, free, spheres)
    duals[count] = stepped[count]
    for j in range(count):
        if fresh[j] or math.isnan(z[j, 0]):
            length = distance(own, v, j)
            pull = (1 - radii[j] / length) / (1 + penalty) if length > radii[j] or (spheres and length > 0) else 0.0
            for k in range(len(x)):
                duals[j, k] = stepped[j, k]
                z[j, k] = v[j, k] + (pull * (own[k] - v[j, k]) if k < free else 0.0)


@compiled
def average(x: np.ndarray, own: np.ndarray, copies: np.ndarray, free: int) -> None:
    for k in range(free):
        total, count = own[k], 1
        for j in range(len(copies)):
            if not math.isnan(copies[j, k]):
                total += copies[j, k]
                count += 1
        x[k] = total / count


class Admm(Protocol, name="admm"):
    """ADMM on the convex ball relaxation. Copies go to their owners by unicast, and their average is broadcast."""

    _limitation = CONVEX

    exchanges = 2
    divergence_hint = 'Keep protocol.exchange = "dual", or raise protocol.penalty.'

    class Parameters(nodes.Parameters):
        penalty: float = Field(default=0.1, gt=0)
        """ADMM's c."""
        exchange: Literal["dual", "printed"] = "dual"
        """`dual` sends z + λ. `printed` sends z alone, as the paper does, which fails under loss."""
        shorten: float = Field(default=1.0, ge=0, le=100)
        """Takes this many times `ranging.sigma` off every range, against NLOS bias."""

    def setup(self) -> None:
        shape = (len(self.node.neighbours) + 1, self.node.dimensions)
        self.copies, self.duals = np.full(shape, np.nan), np.zeros(shape)
        self.offer = self.copies
        self.penalty, self.spheres = self.parameters.penalty, False

    def update(self, heard: Heard) -> Outgoing:
        return self._average(heard) if heard.exchange else self._send_copies(heard)

    def _send_copies(self, heard: Heard) -> Outgoing:
        node = self.node
        if self.estimate is None:
            self.estimate = borrowed_start(self.node, heard, heard.values)
            if self.estimate is None:
                return None
        radii = np.maximum(node.ranges - self.parameters.shorten * node.sigma, 0)
        copies_step(
            self.copies, self.duals, self.estimate, heard.values, heard.fresh, radii,
            self.penalty, node.free_dimensions, node.is_anchor, self.spheres,
        )  # fmt: skip
        self.offer = self.copies if self.parameters.exchange == "printed" else self.copies + self.duals
        owners = heard.known.nonzero()[0]
        return Message(self.offer[owners], to=owners)

    def _average(self, heard: Heard) -> Outgoing:
        if self.estimate is not None and not self.node.is_anchor:
            average(self.estimate, self.offer[-1], heard.values, self.node.free_dimensions)
        return self.estimate
