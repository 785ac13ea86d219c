"""Inboxes that also publish what becomes of each message. A run without subscribers uses the plain ones."""

from operator import itemgetter

import numpy as np

from netsim.events import Frame, Publisher
from netsim.inboxes import ANY_STEP, ARRIVAL, COUNT, HELD_STEP, ROW, START, STEP, Inboxes
from netsim.ledger import Ledger
from netsim.topology import Topology

FRAME = -1  # the pool's extra column, which holds the number of the frame that brought each message


class PublishedInboxes(Inboxes):
    """Looks at a queue just before the compiled code reads it, so that code needs no change and stays as fast."""

    def __init__(self, topology: Topology, ledger: Ledger, topics: int, width: int, capacity: int) -> None:
        super().__init__(topology, ledger, topics, width, capacity)
        assert ledger.events is not None
        self.events: Publisher = ledger.events
        self.pool = np.pad(self.pool, ((0, 0), (0, 1)))
        self._nodes = topology.nodes
        self._frames: dict[tuple[float, int], Frame] = {}  # those in the queues, by their number and receiver

    def note_filed(self, frame: Frame, topic: int, receivers: list[int]) -> None:
        pool = self.pool
        for receiver in receivers:
            queue = topic * self._nodes + receiver
            newest_entry = int(pool.item(queue, START) + pool.item(queue, COUNT)) - 1
            pool[newest_entry, FRAME] = frame.number
            self._frames[frame.number, receiver] = frame

    def read(self, node: int, topic: int, now: float, newest: int = ANY_STEP, again: bool = False) -> float:
        held_steps: dict[int, float] = {}
        for place, entry in enumerate(self._arrived(node, topic, now, newest)):
            frame = self._frames.pop((entry[FRAME], node))
            if place >= self.capacity:
                self.events.dropped(entry[ARRIVAL], frame, node, "overflow")
                continue
            row = int(entry[ROW])
            held_step = held_steps.get(row, self.stamps.item(topic, row, HELD_STEP))
            held_steps[row] = max(held_step, entry[STEP])
            self.events.received(entry[ARRIVAL], frame, node, entry[STEP] < held_step)
        return super().read(node, topic, now, newest, again)

    def lose_all(self, node: int, now: float) -> None:
        for topic in range(self.topics):
            for entry in self._arrived(node, topic, now, ANY_STEP):
                self.events.dropped(entry[ARRIVAL], self._frames.pop((entry[FRAME], node)), node, "node_down")
        super().lose_all(node, now)

    def _arrived(self, node: int, topic: int, now: float, newest: int) -> list[list[float]]:
        """Return the rows of the pool that a read would take out of a queue, in the order in which it takes them."""
        queue = topic * self._nodes + node
        start = int(self.pool.item(queue, START))
        entries = self.pool[start : start + int(self.pool.item(queue, COUNT))].tolist()
        taken = [entry for entry in entries if entry[ARRIVAL] <= now and entry[STEP] <= newest]
        return sorted(taken, key=itemgetter(ARRIVAL))
