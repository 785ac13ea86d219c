"""Pairwise randomized gossip, which finds a source: --set protocol.name=examples/gossip.py:Gossip"""

import numpy as np

import netsim

ASK, REPLY = 0, 1  # the kinds of message


class Gossip(netsim.Reactive):
    """At random times a sensor steps toward its range's circle, and averages its estimate with one neighbour's."""

    problem = "source"

    class Parameters(netsim.Parameters):
        step: float = 5.0
        """The first step, in metres."""

    def on_start(self):
        """Set the timer for the first step."""
        self.after(self.node.rng.exponential(self.period), self.wake, 1)

    def wake(self, count):
        """Take step number `count`, ask a random neighbour to average, and set the next timer."""
        node = self.node
        outward = self.estimate - node.position
        distance = np.linalg.norm(outward)
        if node.source_range is not None and distance > 0:
            step = self.parameters.step / count**0.5
            self.estimate += np.clip(node.source_range - distance, -step, step) * outward / distance
        if len(node.neighbours):
            self.send([ASK, *self.estimate], to=node.rng.integers(len(node.neighbours)), integers=1)
        self.after(node.rng.exponential(self.period), self.wake, count + 1)

    def on_message(self, sender, values):
        """Average with the sender's estimate, and reply if the sender asked."""
        if values[0] == ASK:
            self.send([REPLY, *self.estimate], to=sender, integers=1)
        self.estimate = (self.estimate + values[1:]) / 2
