"""Token passing, after IEEE 802.4: only the holder sends, and silence shows that the token was lost."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import simpy

from netsim.mac.arbiter import Arbiter
from netsim.medium.air import SIGNAL_UNTIL
from netsim.medium.packets import frame_sizes
from netsim.medium.reach import WEAKEST
from netsim.medium.shared import Steps
from netsim.network import INTEGER_BYTES

PASSES = 8  # tries, before a successor is passed over
Generation = tuple[int, int]  # raised whenever a token is made anew; the maker's address breaks ties


class Token(Arbiter, name="token"):
    """Each connected part has a token, which follows a fixed walk through all its nodes.

    The holder sends one message and passes the token on. A successor always sends something, so a holder that
    senses nothing passes it again, and in the end to the next node on the walk. A node that goes without the token
    for longer than any lap can take makes a new one, and older ones are dropped where it has been.
    """

    MOST_LOAD, GOOD_LOAD = 1.0, 0.8

    def setup(self) -> None:
        import networkx as nx

        nodes, phy = self.medium.topology.nodes, self.phy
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
        frame = self.longest_airtime + phy.ack_wait + phy.gap(phy.largest_frame)
        hold = len(self.longest_frames) * (1 + (self.medium.hardware.ack_retries or 0)) * frame
        self.longest_hop = hold + PASSES * (self.hop_time + self.pause + phy.backoff_unit)
        self.generation: list[Generation] = [(0, 0)] * nodes
        self.holding: list[int | None] = [0 if self.walks[node][0] == node else None for node in range(nodes)]
        self.last_held = [self.env.now] * nodes
        self.arrival: list[simpy.Event] = [self.env.event() for _ in range(nodes)]

    def serve(self, node: int) -> Steps:
        medium = self.medium
        if len(self.walks[node]) == 1:  # nobody to take turns with
            yield from super().serve(node)
        self.env.process(self._watch(node))
        while True:
            if self.holding[node] is None:
                self.arrival[node] = self.env.event()
                yield self.arrival[node]
            place, self.holding[node] = self.holding[node], None
            assert place is not None
            yield self.env.timeout(self.phy.turnaround + (0.0 if medium.queues[node].waiting else self.pause))
            if packet := medium.queues[node].take():
                yield from medium.send(node, packet)
            yield from self._pass_on(node, place)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        yield from ()
        return True

    def busy_time(self) -> float:
        """The whole network's frames, one after another, and a lap of the token for each message of the busiest."""
        medium, gap = self.medium, self.phy.gap(self.phy.largest_frame)
        laps = max(medium.frames_wanted) / len(self.longest_frames)
        return sum(medium.airtime_wanted) + gap * sum(medium.frames_wanted) + laps * self.hops * self.hop_time

    def _pass_on(self, node: int, place: int) -> Steps:
        medium, walk, generation = self.medium, self.walks[node], self.generation[node]
        own = medium.topology.of(node)
        untried = dict(zip(medium.topology.peer[own].tolist(), range(own.start, own.stop), strict=True))
        for ahead in range(place + 1, place + len(walk)):
            successor = walk[ahead % len(walk)]
            link = untried.pop(successor, None)
            for _ in range(0 if link is None else PASSES):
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
        self.generation[node], self.holding[node], self.last_held[node] = generation, place, self.env.now
        if not self.arrival[node].triggered:
            self.arrival[node].succeed()

    def _watch(self, node: int) -> Steps:
        """Those later on the walk wait longer, so that the first new token usually reaches them in time."""
        walk = self.walks[node]
        place = walk.index(node)
        limit = (len(walk) + place) * self.longest_hop
        while True:
            yield self.env.timeout(max(self.hop_time, self.last_held[node] + limit - self.env.now))
            if self.medium.down[node]:
                self.last_held[node] = self.env.now
            elif self.env.now >= self.last_held[node] + limit:
                self._give(node, place, (self.generation[node][0] + 1, -node))

    def _two_way_links(self) -> Iterator[tuple[int, int, float]]:
        """Weighted so that a walk keeps to strong links."""
        topology = self.medium.topology
        snr = self.medium.air.reach.on_links(topology)
        weaker = np.minimum(snr, snr[topology.mirror])
        usable = weaker >= WEAKEST
        ends = (topology.owner[usable].tolist(), topology.peer[usable].tolist())
        return zip(*ends, (1 + 10 / weaker[usable]).tolist(), strict=True)


def _walk(graph: Any, start: int) -> list[int]:
    """Depth first along the strongest links, with the shortest way between one node and the next."""
    import networkx as nx

    order, trail = {start: None}, [start]
    while trail:
        ahead = [node for node in graph[trail[-1]] if node not in order]
        if ahead:
            trail.append(min(ahead, key=lambda node: graph[trail[-1]][node]["weight"]))
            order[trail[-1]] = None
        else:
            trail.pop()
    legs = pairwise([*order, start])
    return [node for here, there in legs for node in nx.bidirectional_dijkstra(graph, here, there)[1][:-1]] or [start]
