import numpy as np

import netsim


class Circles(netsim.Protocol):
    """Move to the mean of the nearest points on the neighbours' range circles."""

    def update(self, heard):
        if self.node.is_anchor or not heard.known.any():
            return self.estimate
        centres = heard.values[heard.known]  # the last position heard from each neighbour
        ranges = self.node.ranges[heard.known]
        if self.estimate is None:  # start at a random point among the neighbours
            self.estimate = self.node.rng.normal(centres.mean(axis=0))
        offsets = self.estimate - centres
        directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        self.estimate = np.mean(centres + ranges[:, None] * directions, axis=0)
        return self.estimate  # broadcast to the neighbours
