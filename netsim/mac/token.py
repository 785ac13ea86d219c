"""Token passing, after IEEE 802.4: only the holder sends, and silence shows that the token was lost."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import simpy

from netsim.mac.arbiter import Arbiter
from netsim.medium.access import Steps
from netsim.medium.air import SIGNAL_UNTIL
from netsim.medium.packets import frame_sizes
from netsim.medium.reach import WEAKEST
from netsim.network import INTEGER_BYTES

PASSES = 8  # tries, before a successor is passed over
Generation = tuple[int, int]  # raised whenever a token is made anew; the maker's address breaks ties


class Token(Arbiter, name="token"):
    """Each connected part has a token, which follows a fixed walk through all its nodes.

    The holder sends one message and passes the token on. A successor always sends something, so a holder that
    senses nothing passes it again, and in the end to the next node on the walk. A node that goes without the token
    for longer than any lap can take makes a new one, and older ones are dropped where it has been.
    """

    MOST_LOAD = 1.0
    GOOD_LOAD = 0.8

    def setup(self) -> None:
        """Plan the walk of each connected part, and give the token to its first node."""
        import networkx as nx

        nodes = self.medium.topology.nodes
        phy = self.phy
        self.size = frame_sizes(3 * INTEGER_BYTES, phy.largest_frame)[0]
        self.walks: dict[int, list[int]] = {}
        graph = nx.empty_graph(nodes)
        graph.add_weighted_edges_from(self._two_way_links())
        for part in nx.connected_components(graph):
            self.walks |= dict.fromkeys(part, _walk(graph, min(part)))
        self.hop_time = phy.airtime(self.size) + phy.turnaround
        self.hops = max(map(len, self.walks.values()))
        # With nothing to send the token idles, or it would spend the whole period on laps.
        self.pause = max(0.0, self.traffic.window / (2 * self.hops) - self.hop_time)
        frame_time = self.longest_airtime + phy.ack_wait + phy.gap(phy.largest_frame)
        attempts = 1 + (self.medium.hardware.ack_retries or 0)
        hold = len(self.longest_frames) * attempts * frame_time
        self.longest_hop = hold + PASSES * (self.hop_time + self.pause + phy.backoff_unit)
        self.generation: list[Generation] = [(0, 0)] * nodes
        # The token's place on the walk, for each node that holds one.
        self.holding: list[int | None] = [0 if self.walks[node][0] == node else None for node in range(nodes)]
        self.last_held = [self.env.now] * nodes
        self.arrival: list[simpy.Event] = [self.env.event() for _ in range(nodes)]

    def serve(self, node: int) -> Steps:
        """Wait for the token, send at most one message, and pass the token on."""
        medium = self.medium
        if len(self.walks[node]) == 1:  # nobody to take turns with
            yield from super().serve(node)
        self.env.process(self._watch(node))
        while True:
            if self.holding[node] is None:
                self.arrival[node] = self.env.event()
                yield self.arrival[node]
            place = self.holding[node]
            self.holding[node] = None
            assert place is not None
            idle_time = 0.0 if medium.queues[node].waiting else self.pause
            yield self.env.timeout(self.phy.turnaround + idle_time)
            packet = medium.queues[node].take()
            if packet:
                yield from medium.send(node, packet)
            yield from self._pass_on(node, place)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Return at once, because the node already holds the token."""
        yield from ()
        return True

    def busy_time(self) -> float:
        """The whole network's frames, one after another, and a lap of the token for each message of the busiest."""
        medium = self.medium
        gap = self.phy.gap(self.phy.largest_frame)
        laps = max(medium.frames_wanted) / len(self.longest_frames)
        return sum(medium.airtime_wanted) + gap * sum(medium.frames_wanted) + laps * self.hops * self.hop_time

    def _pass_on(self, node: int, place: int) -> Steps:
        """Pass the token from `place` on the walk to the next neighbour that answers."""
        medium = self.medium
        walk = self.walks[node]
        generation = self.generation[node]
        links = medium.topology.of(node)
        untried = dict(zip(medium.topology.peer[links].tolist(), range(links.start, links.stop), strict=True))
        for ahead in range(place + 1, place + len(walk)):
            successor = walk[ahead % len(walk)]
            if successor not in untried:
                continue
            link = untried.pop(successor)
            for _ in range(PASSES):
                while medium.busy_until[node] > self.env.now:
                    yield self.env.timeout(self.hop_time)
                if medium.down[node] or self.generation[node] != generation:
                    return
                received = yield from medium.radiate(node, "token", np.array([link]), self.size)
                medium.count_delivered(received)
                if len(received) and generation >= self.generation[successor]:
                    self._give(successor, ahead % len(walk), generation)
                passed = self.env.now
                yield self.env.timeout(self.phy.turnaround + self.phy.assessment)
                if medium.air.radios[node, SIGNAL_UNTIL] <= passed and self.pause:
                    yield self.env.timeout(self.pause)
                if medium.air.radios[node, SIGNAL_UNTIL] > passed:
                    return
        self._give(node, place, generation)  # nobody answered: send the next message, and try again

    def _give(self, node: int, place: int, generation: Generation) -> None:
        self.generation[node] = generation
        self.holding[node] = place
        self.last_held[node] = self.env.now
        if not self.arrival[node].triggered:
            self.arrival[node].succeed()

    def _watch(self, node: int) -> Steps:
        """Make a new token when the node has been without one for too long.

        Nodes that are later on the walk wait longer, so that the first new token usually reaches them in time.
        """
        walk = self.walks[node]
        place = walk.index(node)
        limit = (len(walk) + place) * self.longest_hop
        while True:
            yield self.env.timeout(max(self.hop_time, self.last_held[node] + limit - self.env.now))
            if self.medium.down[node]:
                self.last_held[node] = self.env.now
            elif self.env.now >= self.last_held[node] + limit:
                count, _ = self.generation[node]
                self._give(node, place, (count + 1, -node))

    def _two_way_links(self) -> Iterator[tuple[int, int, float]]:
        """Return the links that work in both directions, with weights that keep a walk to strong links."""
        topology = self.medium.topology
        snr = self.medium.air.reach.on_links(topology)
        weaker = np.minimum(snr, snr[topology.mirror])
        usable = weaker >= WEAKEST
        ends = (topology.owner[usable].tolist(), topology.peer[usable].tolist())
        return zip(*ends, (1 + 10 / weaker[usable]).tolist(), strict=True)


def _walk(graph: Any, start: int) -> list[int]:
    """Return a closed walk through a connected part.

    It visits the nodes depth first along the strongest links, and takes the shortest path from each to the next.
    """
    import networkx as nx

    visited = {start: None}  # a set that keeps its order
    trail = [start]
    while trail:
        links = graph[trail[-1]]
        weights = {node: links[node]["weight"] for node in links if node not in visited}
        if weights:
            strongest = min(weights, key=weights.__getitem__)
            trail.append(strongest)
            visited[strongest] = None
        else:
            trail.pop()

    walk = []
    for here, there in pairwise([*visited, start]):
        _, path = nx.bidirectional_dijkstra(graph, here, there)
        walk += path[:-1]
    return walk or [start]
