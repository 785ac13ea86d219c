"""One Agent for static and for moving nodes. Each period, a node fits its position to its latest ranges.

netsim run sensors-los --set protocol.name=examples/follower.py:Follower --set network.start_error=5
netsim run robots --set protocol.name=examples/follower.py:Follower --set network.radius=20 --set schedule.period=0.2
"""

import numpy as np

import netsim


class Follower(netsim.Agent):
    """Projects its estimate onto the range circles around its neighbours."""

    def run(self):
        """Broadcast the estimate, listen for one period, improve the estimate, and repeat."""
        self.positions = {}  # the last position that each address announced
        while True:
            if self.estimate is not None:
                self.send(self.estimate)
            deadline = self.now + self.period
            while message := (yield self.receive(timeout=max(0, deadline - self.now))):
                self.positions[message.sender] = message.values
            if not self.node.is_anchor:
                self.improve()

    def improve(self):
        """Move to the mean of the nearest points on the circles around the neighbours."""
        if self.estimate is None and self.positions:
            self.estimate = np.mean(list(self.positions.values()), axis=0)
        targets = []
        for neighbour, distance in zip(self.node.neighbours, self.node.ranges, strict=True):
            if neighbour in self.positions:
                offset = self.estimate - self.positions[neighbour]
                direction = offset / (np.linalg.norm(offset) or 1)
                targets.append(self.positions[neighbour] + distance * direction)
        if targets:
            self.estimate = np.mean(targets, axis=0)
