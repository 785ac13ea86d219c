"""Every node's inbox, and the newest message that it holds from each neighbour.

A delivery is no SimPy event. The sender files a message in the receiver's queue under its arrival
time, and the receiver takes what has arrived when it next reads. As nothing else empties an inbox,
this gives the same order and the same overflow as an event for each delivery would.
"""

import math

import numpy as np

from netsim.compiling import compiled, direct_with, kernel
from netsim.events import Frame
from netsim.ledger import DELIVERED, MESSAGES_READ, NODE_DOWN, OUTDATED, OVERFLOW, Ledger
from netsim.topology import Topology

# All queues share one pool. Row q describes queue q, whose messages lie side by side further down, so that
# reading them stays in the processor's cache. A full queue moves to the end of the pool, with twice the room.
START, COUNT, ROOM = range(3)
# The row after the last queue's describes the pool itself.
END, LARGEST_ROOM = range(2)
# The columns of a message.
ARRIVAL, ROW, STEP, LENGTH, PAYLOAD = range(5)
# The columns of Inboxes.stamps.
HELD_STEP, FRESH, FIRST_STEP = range(3)
ANY_STEP = 2**52
FIRST_ROOM = 8


class Inboxes:
    """One bounded queue for each node and topic. A topic is one of the exchanges in a protocol's round.

    Args:
        topology: The links of the network.
        ledger: Where receptions are counted.
        topics: The number of topics.
        width: How many numbers the longest message holds.
        capacity: How many messages a queue holds between two reads. Later ones are dropped as overflow.

    Attributes:
        held: The newest message that was read, for each topic and link. It is NaN where there is none.
        stamps: For each topic and link, that message's step, whether it is fresh, and the first message's step.
    """

    def __init__(self, topology: Topology, ledger: Ledger, topics: int, width: int, capacity: int) -> None:
        self.topics = topics
        self.width = width
        self.capacity = capacity
        self.queues = topics * topology.nodes
        self.pool = np.zeros((self.queues + 1, PAYLOAD + width))
        self.pool[self.queues, END] = self.queues + 1
        self.pool[self.queues, LARGEST_ROOM] = FIRST_ROOM
        self.held = np.full((topics, topology.links, width), np.nan)
        self.stamps = np.zeros((topics, topology.links, 3), np.int64)
        self.stamps[..., HELD_STEP] = -1
        self._first_links = topology.first
        self._first = topology.first.tolist()  # a list is faster to index from Python
        self._counts = ledger.receptions
        self._read = direct_with(_read, pool=self.pool, counts=self._counts, held=self.held, stamps=self.stamps)

    def grow(self) -> None:
        """Double the size of the pool that all queues share."""
        used = int(self.pool[self.queues, END])
        larger = np.zeros((2 * len(self.pool), self.pool.shape[1]))
        larger[:used] = self.pool[:used]
        self.pool = larger

    def read(self, node: int, topic: int, now: float, newest: int = ANY_STEP, again: bool = False) -> float:
        """Take the messages that have arrived by `now` out of one queue, and hold each neighbour's newest.

        Args:
            node: The receiver's address.
            topic: The topic to read.
            now: The time, in seconds.
            newest: The latest step to take. Messages of later steps stay in the queue.
            again: Whether the messages of the previous read stay fresh.

        Returns:
            The arrival time of the last message that was taken, in seconds, or −1 if there was none.
        """
        first = self._first[node]
        last = first if again else self._first[node + 1]
        read = self._read  # Python calls a local name faster than an attribute that is no method
        return read(
            self.pool,
            self._counts,
            self.held,
            self.stamps,
            node,
            topic,
            first,
            last,
            now,
            newest,
            self.capacity,
            OVERFLOW,
        )

    def lose_all(self, node: int, now: float) -> None:
        """Drop what has arrived at a node that is down, and forget the messages that it held."""
        for topic in range(self.topics):
            self._read(
                self.pool,
                self._counts,
                self.held,
                self.stamps,
                node,
                topic,
                0,  # no rows from here
                0,  # up to here stop being fresh
                now,
                ANY_STEP,
                0,  # there is room for no message
                NODE_DOWN,
            )
        rows = slice(self._first[node], self._first[node + 1])
        self.held[:, rows] = np.nan
        self.stamps[:, rows] = 0
        self.stamps[:, rows, HELD_STEP] = -1

    def complete_at(self, node: int, step: int, excused: np.ndarray) -> float:
        """Return when a node will hold this step's message of each neighbour, in seconds.

        The time is infinite if one of those messages is not yet on its way. The links in the mask `excused` are not
        waited for.
        """
        return complete_at(self.pool, self.stamps, self._first_links, node, step, excused)

    def note_filed(self, frame: Frame, topic: int, receivers: list[int]) -> None:
        """Note which frame brought the message that was just filed for these receivers, if that is to be published."""

    def with_messages(self) -> list[int]:
        """Return the addresses of the nodes that have a message in some queue."""
        counts = self.pool[: self.queues, COUNT].reshape(self.topics, -1)
        return np.flatnonzero(counts.any(axis=0)).tolist()

    def waiting(self) -> int:
        """Return the number of messages in all queues."""
        return int(self.pool[: self.queues, COUNT].sum())


@kernel
def has_room(pool: np.ndarray, queues: int, receivers: int) -> bool:
    """Return whether the pool is large enough even if each receiver's queue has to move."""
    return bool(pool[queues, END] + 2 * pool[queues, LARGEST_ROOM] * receivers <= len(pool))


@kernel
def enqueue(pool: np.ndarray, queues: int, queue: int, row: int, step: int, arrival: float, values: np.ndarray) -> None:
    """Append a message to a queue, which moves first if it is full. The caller must have checked `has_room`."""
    start = int(pool[queue, START])
    count = int(pool[queue, COUNT])
    if count == pool[queue, ROOM]:
        end = int(pool[queues, END])
        room = max(FIRST_ROOM, 2 * count)
        for k in range(count):
            _copy(pool, start + k, end + k)
        start = end
        pool[queue, START] = start
        pool[queue, ROOM] = room
        pool[queues, END] += room
        pool[queues, LARGEST_ROOM] = max(pool[queues, LARGEST_ROOM], room)
    entry = start + count
    pool[queue, COUNT] += 1
    pool[entry, ARRIVAL] = arrival
    pool[entry, ROW] = row
    pool[entry, STEP] = step
    pool[entry, LENGTH] = len(values)
    for k in range(len(values)):
        pool[entry, PAYLOAD + k] = values[k]


@kernel
def _copy(pool: np.ndarray, source: int, target: int) -> None:
    for k in range(pool.shape[1]):
        pool[target, k] = pool[source, k]


@kernel
def _sort_by_arrival(pool: np.ndarray, start: int, stop: int) -> None:
    """Sort a queue by insertion, which is fast because only jitter puts a queue out of order."""
    for entry in range(start + 1, stop):
        while entry > start and pool[entry - 1, ARRIVAL] > pool[entry, ARRIVAL]:
            for k in range(pool.shape[1]):
                earlier = pool[entry - 1, k]
                pool[entry - 1, k] = pool[entry, k]
                pool[entry, k] = earlier
            entry -= 1


@kernel
def _read(
    pool: np.ndarray,
    counts: np.ndarray,
    held: np.ndarray,
    stamps: np.ndarray,
    node: int,
    topic: int,
    first: int,
    last: int,
    now: float,
    newest: int,
    room: int,
    cause_when_full: int,
) -> float:
    """Read one queue, as `Inboxes.read` describes.

    The rows from `first` up to `last` stop being fresh. At most `room` messages are taken, and any further ones are
    dropped under `cause_when_full`.
    """
    for row in range(first, last):
        stamps[topic, row, FRESH] = 0
    queue = topic * len(counts) + node
    start = int(pool[queue, START])
    stop = start + int(pool[queue, COUNT])
    _sort_by_arrival(pool, start, stop)
    latest = -1.0
    kept = 0
    for entry in range(start, stop):
        row = int(pool[entry, ROW])
        step = int(pool[entry, STEP])
        length = int(pool[entry, LENGTH])
        if pool[entry, ARRIVAL] > now or step > newest:
            _copy(pool, entry, start + kept)
            kept += 1
        elif room == 0:
            counts[node, cause_when_full] += 1
        else:
            room -= 1
            latest = pool[entry, ARRIVAL]
            counts[node, DELIVERED] += 1
            counts[node, MESSAGES_READ] += 1
            if step < stamps[topic, row, HELD_STEP]:
                counts[node, OUTDATED] += 1
                continue
            stamps[topic, row, HELD_STEP] = step
            if length:  # an empty message says only "nothing new"
                stamps[topic, row, FRESH] = 1
                if math.isnan(held[topic, row, 0]):
                    stamps[topic, row, FIRST_STEP] = step
                for k in range(held.shape[2]):
                    held[topic, row, k] = pool[entry, PAYLOAD + k] if k < length else np.nan
    pool[queue, COUNT] = kept
    return latest


@compiled
def complete_at(
    pool: np.ndarray, stamps: np.ndarray, first_links: np.ndarray, node: int, step: int, excused: np.ndarray
) -> float:
    """Compute `Inboxes.complete_at`. `first_links` is `Topology.first`."""
    nodes = len(first_links) - 1
    topic = step % len(stamps)
    queue = topic * nodes + node
    first = first_links[node]
    last = first_links[node + 1]
    arrivals = np.full(last - first, math.inf)
    start = int(pool[queue, START])
    for entry in range(start, start + int(pool[queue, COUNT])):
        if pool[entry, STEP] == step:
            row = int(pool[entry, ROW]) - first
            arrivals[row] = min(arrivals[row], pool[entry, ARRIVAL])
    latest = 0.0
    for row in range(first, last):
        if stamps[topic, row, HELD_STEP] < step and not excused[row]:
            latest = max(latest, arrivals[row - first])
    return latest
