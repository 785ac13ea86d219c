"""Consensus ADMM on Σ ½dist²(xᵢ − xⱼ, ball of radius max(r − σ, 0)).

A node keeps a copy z and a scaled dual λ for each neighbour and, in the last row, for itself. The kernels write
c for the penalty, Ax for the agreed positions, and v for Ax − λ. With `spheres`, a range that is too long pulls too,
which gives the full, non-convex cost.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Message, Outgoing, Protocol, Search, compiled
from protocols.geometry import borrowed_start, distance
from protocols.shortening import CONVEX

MOST_INNER_STEPS = 60
INNER_TOLERANCE = 1e-9  # relative to the longest range


@compiled
def update_own_copy(z: np.ndarray, v: np.ndarray, radii: np.ndarray, penalty: float, free: int, spheres: bool) -> None:
    """Minimize ½‖z − v_own‖² + Σⱼ ½dist²(z − vⱼ, ballⱼ) / (1 + c) by accelerated gradient, from the last z."""
    count = len(radii)
    smoothness = 1 + count / (1 + penalty)
    momentum = (math.sqrt(smoothness) - 1) / (math.sqrt(smoothness) + 1)
    ahead = z.copy()  # the extrapolated point
    gradient = np.empty(free)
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
            ahead[k] = moved + momentum * (moved - z[k])
            z[k] = moved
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
) -> float:
    """Update the duals and the copies in place: λ ← λ + z − Ax, and then z ← prox(Ax − λ).

    The row of a neighbour with no new x stays as it is, so that one difference enters λ once, however unevenly the
    two nodes wake.

    Args:
        z: The copies, which are NaN before their first update.
        duals: The scaled duals λ.
        x: The node's estimate.
        others: Each neighbour's estimate, or NaN if it has not been heard.
        fresh: Which of those are new since the last update.
        radii: The shortened range to each neighbour.
        penalty: ADMM's c.
        free: How many of the leading coordinates may move.
        is_anchor: Whether the node's own copy is fixed at x.
        spheres: Whether to use the full cost, and not its convex relaxation.

    Returns:
        The primal residual ‖z − Ax‖ over the node's copies before this step, in metres. It is NaN if there were none.
    """
    count = len(radii)
    v = np.empty(z.shape)
    new_duals = duals.copy()
    squared_residual = math.nan if math.isnan(z[count, 0]) else 0.0
    for j in range(count + 1):
        for k in range(len(x)):
            agreed = x[k] if j == count else others[j, k]
            if not math.isnan(z[j, k]):
                new_duals[j, k] += z[j, k] - agreed
                squared_residual += (z[j, k] - agreed) ** 2
            v[j, k] = agreed - new_duals[j, k]
    own_z = z[count]
    if math.isnan(own_z[0]) or is_anchor:
        for k in range(len(x)):
            own_z[k] = x[k]
    if not is_anchor:
        update_own_copy(own_z, v, radii, penalty, free, spheres)
    for k in range(len(x)):
        duals[count, k] = new_duals[count, k]
    for j in range(count):
        if fresh[j] or math.isnan(z[j, 0]):
            length = distance(own_z, v, j)
            pull = 0.0
            if length > radii[j] or (spheres and length > 0):
                pull = (1 - radii[j] / length) / (1 + penalty)
            for k in range(len(x)):
                duals[j, k] = new_duals[j, k]
                z[j, k] = v[j, k] + (pull * (own_z[k] - v[j, k]) if k < free else 0.0)
    return math.sqrt(squared_residual)


@compiled
def average(x: np.ndarray, own: np.ndarray, copies: np.ndarray, free: int) -> float:
    """Set the free coordinates of x to the mean of the node's own copy and the neighbours' copies that arrived.

    Returns:
        ‖AΔx‖ in metres, which counts the move of x once for each copy. The dual residual is c times that.
    """
    squared_move = 0.0
    for k in range(free):
        total = own[k]
        count = 1
        for j in range(len(copies)):
            if not math.isnan(copies[j, k]):
                total += copies[j, k]
                count += 1
        mean = total / count
        squared_move += count * (mean - x[k]) ** 2
        x[k] = mean
    return math.sqrt(squared_move)


class Admm(Protocol, name="admm"):
    """ADMM on the convex ball relaxation. Copies go to their owners by unicast, and their average is broadcast."""

    _limitation = CONVEX

    exchanges = 2
    divergence_hint = 'Keep protocol.exchange = "dual", or raise protocol.penalty.'

    class Parameters(nodes.Parameters):
        penalty: Annotated[float, Search(0.01, 1, log=True)] = Field(default=0.1, gt=0)
        """The penalty c of ADMM. A larger value pulls the copies of a position together more strongly."""
        exchange: Literal["dual", "printed"] = "dual"
        """`dual` sends each copy z plus its dual λ. `printed` sends z alone, as in the paper, and fails under loss."""
        shorten: Annotated[float, Search(values=[0.0, 1.0])] = Field(default=1.0, ge=0, le=100)
        """This many times `ranging.sigma` is subtracted from every range, to offset NLOS bias."""

    def setup(self) -> None:
        shape = (len(self.node.neighbours) + 1, self.node.dimensions)
        self.copies = np.full(shape, np.nan)
        self.duals = np.zeros(shape)
        self.offer = self.copies  # what each copy's owner gets to average
        self.penalty = self.parameters.penalty
        self.spheres = False

    def update(self, heard: Heard) -> Outgoing:
        """Send the copies to their owners in a round's first exchange, and broadcast the average in its second."""
        if heard.exchange == 0:
            return self._send_copies(heard)
        return self._average(heard)

    def _send_copies(self, heard: Heard) -> Outgoing:
        node = self.node
        if self.estimate is None:
            self.estimate = borrowed_start(self.node, heard, heard.values)
            if self.estimate is None:
                return None
        radii = np.maximum(node.ranges - self.parameters.shorten * node.sigma, 0)
        primal_residual = copies_step(
            self.copies, self.duals, self.estimate, heard.values, heard.fresh, radii,
            self.penalty, node.free_dimensions, node.is_anchor, self.spheres,
        )  # fmt: skip
        if not math.isnan(primal_residual):
            self._log_values(primal_residual=primal_residual)
        self.offer = self.copies if self.parameters.exchange == "printed" else self.copies + self.duals
        owners = heard.known.nonzero()[0]
        return Message(self.offer.take(owners, axis=0), to=owners, label="copies")

    def _average(self, heard: Heard) -> Outgoing:
        if self.estimate is None:
            return None
        if not self.node.is_anchor:
            move = average(self.estimate, self.offer[-1], heard.values, self.node.free_dimensions)
            self._log_values(dual_residual=self.penalty * move)
        return Message(self.estimate, label="average")
