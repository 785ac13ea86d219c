"""From the projections' answer on to the greatest likelihood."""

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing
from protocols.light.projections import Csgp

TERM = 12  # numbers: where the sender took a neighbour to be, and the slope and curvature there of its own cost
UPPER = np.triu_indices(3)
# Readings between units are steep enough to trap a poor start. So at first a neighbour's place counts as this many
# metres in doubt, which then fades by this factor a round.
DOUBT, FADING = 3.0, 0.93
FALL_OFF = 3.0  # metres over which a reading falls away, where the start has it out of view


class LightNewton(Csgp, name="light-newton"):
    """From `csgp`'s answer, damped Gauss-Newton steps on the likelihood, of which neighbours send their share."""

    class Parameters(Csgp.Parameters):
        projections: int = Field(default=20, ge=0, le=10**6)
        """How many rounds of `csgp` come first."""

    def setup(self) -> None:
        super().setup()
        self.warnings.clear()  # the projections' bias does not last
        node = self.node
        self.updates = 0
        self.from_unit = np.isnan(node.ceiling[:, 0])
        self.read = np.unique(node.lines.leds.node[self.from_unit])
        self.terms = np.zeros((len(self.read), TERM))
        self.places = np.zeros((node.network_size, 3))
        self.places[node.lines.leds.node] = node.ceiling
        self.noise = self.spread = node.sigmas if node.sigmas.all() else np.full(len(node.sigmas), 1e-8)

    def message_size(self) -> int:
        return 4 + len(self.read) * (1 + TERM)

    def announce(self) -> Outgoing:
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
        """Notes where the neighbours are, and returns the terms that they sent of this unit."""
        terms, self.places[self.node.neighbours] = [], np.nan
        for peer, values in zip(self.node.neighbours[heard.known], heard.values[heard.known], strict=True):
            count = int(values[0])
            self.places[peer] = values[1 + count : 4 + count]
            for place in np.flatnonzero(values[1 : 1 + count] == self.node.address):
                terms.append(values[4 + count + TERM * place :][:TERM])
        return np.reshape(terms, (-1, TERM))

    def _spread(self, x: np.ndarray) -> np.ndarray:
        node, places = self.node, np.nan_to_num(self.places)
        places[node.address] = x
        steepness = np.linalg.norm(node.lines.model(places)[1], axis=1) + np.abs(node.readings) / FALL_OFF
        doubt = DOUBT * FADING ** (self.updates - self.parameters.projections)
        return np.hypot(self.noise, doubt * steepness * self.from_unit)

    def _whitened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its own readings' residuals and their gradients, were it at each point. Those of unplaced units are 0."""
        node, stack = self.node, np.repeat(np.nan_to_num(self.places)[None], len(points), axis=0)
        stack[:, node.address] = points
        power, gradients = node.lines.model(stack)
        weights = ~np.isnan(self.places[node.lines.leds.node, 0]) / self.spread
        return (power - node.readings) * weights, gradients * weights[:, None]

    def _descend(self, x: np.ndarray, terms: np.ndarray) -> None:
        free, (low, high) = self.free, self.node.box
        curvatures = np.zeros((len(terms), 3, 3))
        curvatures[:, *UPPER] = curvatures[:, *UPPER[::-1]] = terms[:, 6:]
        x[:free] = np.clip(x, low, high)[:free]
        self.spread = self._spread(x)
        (residuals,), (gradients,) = self._whitened(x[None])
        curvature = gradients.T @ gradients + curvatures.sum(axis=0)
        theirs = terms[:, 3:6].sum(axis=0) + np.einsum("nij,nj->i", curvatures, x - terms[:, :3])
        slope = gradients.T @ residuals + theirs
        movable = (np.arange(3) < free) & ~((x <= low) & (slope > 0) | (x >= high) & (slope < 0))
        ridges = (np.trace(curvature) or 1.0) * np.logspace(-6, 1, 8)[:, None, None] * np.eye(3)
        steps = np.linalg.solve(curvature * np.outer(movable, movable) + ridges, (slope * movable)[:, None])[..., 0]
        trials = np.vstack([x, np.where(movable, np.clip(x - steps, low, high), x)])
        moves, (residuals, gradients) = trials - x, self._whitened(trials)
        costs = (residuals**2).sum(axis=1) + 2 * moves @ theirs + np.einsum("si,nij,sj->s", moves, curvatures, moves)
        best = int(costs.argmin())
        x[:] = trials[best]
        for row, peer in enumerate(self.read):
            lines = self.node.lines.leds.node == peer
            toward = -gradients[best, lines]
            if toward.any():
                self.terms[row] = *self.places[peer], *(toward.T @ residuals[best, lines]), *(toward.T @ toward)[UPPER]
