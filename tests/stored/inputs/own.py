"""Classes as a user of release 0.3.0 would write them. They must keep working, so never adapt them."""

import numpy as np

import netsim


def toward_ranges(estimate, places, ranges):
    """The mean of the projections of `estimate` onto the circles with these centres and radii."""
    offsets = estimate - places
    distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    return np.mean(places + offsets * (ranges / distances)[:, None], axis=0)


class Scheduled(netsim.Protocol):
    """Projections from a random start."""

    def update(self, heard):
        if self.node.is_anchor or not heard.known.any():
            return self.estimate
        if self.estimate is None:
            self.estimate = self.node.rng.uniform(0, 30, 2)
        self.estimate = toward_ranges(self.estimate, heard.values[heard.known], self.node.ranges[heard.known])
        return self.estimate


class Asking(netsim.Reactive):
    """Asks one neighbour at a time for its estimate. It has no `update`."""

    def on_start(self):
        if not self.node.is_anchor:
            self.estimate = self.node.rng.uniform(0, 30, 2)
            self.after(self.node.rng.exponential(self.period), self.ask)

    def ask(self):
        self.send([0], to=self.node.rng.integers(len(self.node.neighbours)), integers=1)
        self.after(self.node.rng.exponential(self.period), self.ask)

    def on_message(self, sender, values):
        if len(values) == 1:
            self.send(self.estimate, to=sender)
        else:
            self.estimate = toward_ranges(self.estimate, values[None], self.node.ranges[[sender]])


class Greeting(netsim.Reactive):
    """Starts from the anchors' greetings, and then follows the schedule."""

    def on_start(self):
        if self.node.is_anchor:
            self.send(self.estimate)

    def on_message(self, sender, values):
        if self.estimate is None:
            self.estimate = values + self.node.rng.normal(size=2)

    def update(self, heard):
        if not self.node.is_anchor and self.estimate is not None and heard.known.any():
            self.estimate = toward_ranges(self.estimate, heard.values[heard.known], self.node.ranges[heard.known])
        return self.estimate


class Follower(netsim.Tracker):
    """Projects onto the circle of each range, around an anchor or around where a peer last said that it was."""

    def setup(self):
        self.estimate = self.node.rng.uniform(0, 20, 2)
        self.peers = {}

    def on_sighting(self, sighting):
        place = self.peers.get(sighting.other) if sighting.anchor is None else sighting.anchor[:2]
        if place is not None:
            self.estimate = toward_ranges(self.estimate, place[None], np.array(sighting.values[:1]))

    def on_message(self, sender, values):
        self.peers[sender] = np.array(values)


class Broadcasting(Follower):
    """Broadcasts its estimate at each tick."""

    def on_tick(self):
        self.send(self.estimate)


class Unicasting(Follower):
    """Sends its estimate to each non-anchor that it measures."""

    def on_sighting(self, sighting):
        super().on_sighting(sighting)
        if sighting.anchor is None:
            self.send(self.estimate, to=sighting.other)
