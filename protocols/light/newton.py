"""Distributed Gauss-Newton steps from the projections' answer to the maximum of the likelihood.

A unit's measurements of another unit's LEDs depend on both positions. So it sends that unit a *term*, which is a
quadratic model of its own cost as a function of the other's position.
A message is [n, the addresses of n units, the sender's position, n terms].
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Search
from protocols.light.projections import Csgp

# The columns of a term.
POINT = slice(0, 3)  # where the sender took the other unit to be
GRADIENT = slice(3, 6)  # of the sender's cost at that point
HESSIAN = slice(6, 12)  # its upper triangle
TERM_SIZE = 12
UPPER = np.triu_indices(3)

# Measurements between units are steep enough to trap a poor start. So a neighbour's position is at first given a
# standard deviation, which then fades.
FIRST_DEVIATION = 3.0  # metres
FADING = 0.93  # the factor per round
FALL_OFF = 3.0  # metres over which a measured power is taken to vanish, if its LED is out of view from the estimate


class LightNewton(Csgp, name="light-newton"):
    """From `csgp`'s answer, damped Gauss-Newton steps on the likelihood, of which neighbours send their share."""

    sends_integers = True

    class Parameters(Csgp.Parameters):
        projections: Annotated[int, Search(values=[5, 10, 20, 40])] = Field(default=20, ge=0, le=10**6)
        """How many rounds of `csgp` come first."""

    def setup(self) -> None:
        super().setup()
        self.warnings.clear()  # the projections' bias does not last
        node = self.node
        self.updates = 0
        self.from_unit = np.isnan(node.ceiling[:, 0])
        self.read = np.unique(node.lines.leds.node[self.from_unit])  # the units whose LEDs this one measures
        self.terms = np.zeros((len(self.read), TERM_SIZE))
        self.places = np.zeros((node.network_size, 3))
        self.places[node.lines.leds.node] = node.ceiling
        self.noise = node.sigmas if node.sigmas.all() else np.full(len(node.sigmas), 1e-8)
        self.spread = self.noise

    def message_size(self) -> int:
        return 4 + len(self.read) * (1 + TERM_SIZE)

    def announce(self) -> Outgoing:
        """Pack the unit's position and the terms that are not zero. `_listen` unpacks them."""
        if self.estimate is None or not len(self.node.neighbours):
            return None
        shared = self.terms.any(axis=1)
        values = np.concatenate([[shared.sum()], self.read[shared], self.estimate, self.terms[shared].ravel()])
        return Message(values, integers=1 + int(shared.sum()))

    def update(self, heard: Heard) -> Outgoing:
        if self.node.is_anchor:
            return None
        self.updates += 1
        terms = self._listen(heard)
        if self.estimate is None or self.updates <= self.parameters.projections:
            self.project_with(self.places[self.node.neighbours])
        else:
            self._descend(self.estimate, terms)
        return self.announce()

    def _listen(self, heard: Heard) -> np.ndarray:
        """Unpack the messages: store the neighbours' positions, and return the terms that are about this unit."""
        terms = []
        self.places[self.node.neighbours] = np.nan
        for peer, values in zip(self.node.neighbours[heard.known], heard.values[heard.known], strict=True):
            count = int(values[0])
            position_start = 1 + count
            terms_start = position_start + 3
            addresses = values[1:position_start]
            self.places[peer] = values[position_start:terms_start]
            for index in np.flatnonzero(addresses == self.node.address):
                start = terms_start + TERM_SIZE * index
                terms.append(values[start : start + TERM_SIZE])
        return np.reshape(terms, (-1, TERM_SIZE))

    def _spread(self, x: np.ndarray) -> np.ndarray:
        """Return each measurement's standard deviation in watts, widened for the uncertain position of its LED."""
        node = self.node
        positions = np.nan_to_num(self.places)
        positions[node.address] = x
        _, gradients = node.lines.model(positions)
        watts_per_metre = np.linalg.norm(gradients, axis=1) + np.abs(node.readings) / FALL_OFF
        deviation = FIRST_DEVIATION * FADING ** (self.updates - self.parameters.projections)
        return np.hypot(self.noise, deviation * watts_per_metre * self.from_unit)

    def _whitened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unit's whitened residuals and their gradients, for each of `points` as its position.

        Both are 0 for the LEDs of units whose position is unknown.
        """
        node = self.node
        stack = np.repeat(np.nan_to_num(self.places)[None], len(points), axis=0)
        stack[:, node.address] = points
        power, gradients = node.lines.model(stack)
        weights = ~np.isnan(self.places[node.lines.leds.node, 0]) / self.spread
        return (power - node.readings) * weights, gradients * weights[:, None]

    def _descend(self, x: np.ndarray, terms: np.ndarray) -> None:
        """Take one step in place, on the sum of the unit's own cost and its neighbours' terms."""
        low, high = self.node.box
        x[: self.free] = np.clip(x, low, high)[: self.free]
        self.spread = self._spread(x)

        peer_hessians = np.zeros((len(terms), 3, 3))
        rows, columns = UPPER
        peer_hessians[:, rows, columns] = terms[:, HESSIAN]
        peer_hessians[:, columns, rows] = terms[:, HESSIAN]
        peer_gradient = terms[:, GRADIENT].sum(axis=0) + np.einsum("nij,nj->i", peer_hessians, x - terms[:, POINT])

        (residuals,), (jacobian,) = self._whitened(x[None])
        hessian = jacobian.T @ jacobian + peer_hessians.sum(axis=0)
        gradient = jacobian.T @ residuals + peer_gradient
        trials = self._trial_points(x, gradient, hessian)

        moves = trials - x
        residuals, jacobians = self._whitened(trials)
        own_costs = (residuals**2).sum(axis=1)
        costs = own_costs + 2 * moves @ peer_gradient + np.einsum("si,nij,sj->s", moves, peer_hessians, moves)
        best = int(costs.argmin())
        x[:] = trials[best]
        self._update_terms(residuals[best], jacobians[best])

    def _trial_points(self, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Return x itself, and the points in the room that steps with eight different dampings reach."""
        low, high = self.node.box
        held_by_wall = (x <= low) & (gradient > 0) | (x >= high) & (gradient < 0)
        movable = (np.arange(3) < self.free) & ~held_by_wall
        ridges = (np.trace(hessian) or 1.0) * np.logspace(-6, 1, 8)[:, None, None] * np.eye(3)
        damped = hessian * np.outer(movable, movable) + ridges
        steps = np.linalg.solve(damped, (gradient * movable)[:, None])[..., 0]
        return np.vstack([x, np.where(movable, np.clip(x - steps, low, high), x)])

    def _update_terms(self, residuals: np.ndarray, jacobian: np.ndarray) -> None:
        """Compute the term to send to each unit whose LEDs this one measures."""
        for term, peer in zip(self.terms, self.read, strict=True):
            from_peer = self.node.lines.leds.node == peer
            peer_jacobian = -jacobian[from_peer]
            if peer_jacobian.any():
                term[POINT] = self.places[peer]
                term[GRADIENT] = peer_jacobian.T @ residuals[from_peer]
                term[HESSIAN] = (peer_jacobian.T @ peer_jacobian)[UPPER]
