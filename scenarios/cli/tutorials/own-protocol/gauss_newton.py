import numpy as np

import netsim


class GaussNewton(netsim.Protocol):
    """One damped Gauss-Newton step on the node's own ranges."""

    class Parameters(netsim.Parameters):
        damping: float = 0.1
        """Added to the normal matrix's diagonal, for each neighbour heard."""

    def update(self, heard):
        if self.node.is_anchor or not heard.known.any():
            return self.estimate
        places, ranges = heard.values[heard.known], self.node.ranges[heard.known]
        if self.estimate is None:
            nudge = 0.01 * self.node.rng.normal(size=self.node.dimensions)
            self.estimate = places[ranges.argmin()] + nudge * ranges.min()
        offsets = self.estimate - places
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-12)
        directions = offsets / distances[:, None]
        damping = self.parameters.damping * len(ranges) * np.eye(self.node.dimensions)
        pull = directions.T @ (ranges - distances)
        self.estimate = self.estimate + np.linalg.solve(directions.T @ directions + damping, pull)
        return self.estimate  # broadcast to every neighbour
