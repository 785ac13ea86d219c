"""Pairwise randomized gossip, which finds a source: --set protocol.name=examples/gossip.py:Gossip"""

import numpy as np

import netsim

ASK, REPLY = 0, 1


class Gossip(netsim.Reactive):
    """At random times a sensor steps toward its range's circle, and averages its estimate with one neighbour's."""

    problem = "source"

    class Parameters(netsim.Parameters):
        step: float = 5.0
        """The first step, in metres."""

    def on_start(self):
        self.after(self.node.rng.exponential(self.period), self.wake, 1)

    def wake(self, count):
        node = self.node
        outward = self.estimate - node.position
        if node.source_range is not None and (distance := np.linalg.norm(outward)):
            step = self.parameters.step / count**0.5
            self.estimate += np.clip(node.source_range - distance, -step, step) * outward / distance
        if len(node.neighbours):
            self.send([ASK, *self.estimate], to=node.rng.integers(len(node.neighbours)), integers=1)
        self.after(node.rng.exponential(self.period), self.wake, count + 1)

    def on_message(self, sender, values):
        if values[0] == ASK:
            self.send([REPLY, *self.estimate], to=sender, integers=1)
        self.estimate = (self.estimate + values[1:]) / 2
