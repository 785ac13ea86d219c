"""`on_loss = "retry"`: a node asks for the messages that it lacks, and its neighbours send them again."""

from collections import defaultdict
from collections.abc import Generator
from functools import partial

import numpy as np
import simpy

from netsim import labels
from netsim.errors import counted
from netsim.inboxes import FRESH, HELD_STEP
from netsim.network import INTEGER_BYTES, Network
from nodes.node import NOTHING, Node
from nodes.protocol import Message

KEPT_STEPS = 4  # a neighbour that is still asking lags by one step, unless it has been given up on


class Retries:
    """Asks for missing messages. Requests and repeats are counted, and can be lost, like any other frame.

    Args:
        network: The network that carries them.
        limit: The largest number of requests in one step.
        timeout: The seconds that a node waits after each request.
    """

    def __init__(self, network: Network, limit: int, timeout: float) -> None:
        self.network = network
        self.limit = limit
        self.timeout = timeout
        self.given_up = 0  # messages that a node went on without
        self._kept: defaultdict[int, dict[int, Message]] = defaultdict(dict)
        self._steps = np.zeros(network.topology.nodes, int)
        self._presumed_dead = np.zeros(network.topology.links, bool)
        self._latest_repeat = np.full(network.topology.links, -1)  # the latest step that was repeated on each link

    def warning(self) -> str:
        """Return the warning for a run in which some message was given up."""
        return (
            f"Retries ran out: nodes went on without {counted(self.given_up, 'message')}, so the result may differ "
            f"from a lossless run's. Raise schedule.retries, which is {self.limit}."
        )

    def remember(self, node: Node) -> None:
        """Keep this step's message. A silent node says so, or its silence would pass for a loss."""
        sent = node.last_sent
        step = node.step
        self._steps[node.address] = step
        if not node.up:
            self._kept[node.address].clear()
            return
        if sent is None:
            sent = NOTHING
            self.network.broadcast(node.address, step % node.topics, step, sent, label=labels.EMPTY)
        message = sent if isinstance(sent, Message) else Message(sent)
        kept = self._kept[node.address]
        kept[step] = Message(message.values.copy(), message.to, message.integers)
        kept.pop(step - KEPT_STEPS, None)

    def read(self, node: Node, again: bool) -> float:
        """Read the node's messages of its present step. The argument and the result are those of `Inboxes.read`.

        A repeat can arrive after the original was used. It must not be fresh a second time, or the protocol would
        use it again in a step in which its sender has nothing new to say.
        """
        inboxes = node.inboxes
        step = node.step
        topic = step % node.topics
        now = node.env.now
        rows = self.network.topology.of(node.address)
        stamps = inboxes.stamps[topic, rows]
        may_come_twice = self._latest_repeat[rows] >= np.maximum(stamps[:, HELD_STEP], 0)
        if not may_come_twice.any():
            return inboxes.read(node.address, topic, now, step, again)
        held = inboxes.held[topic, rows]
        held_before = held.copy()
        steps_before = stamps[:, HELD_STEP].copy()
        still_fresh = stamps[:, FRESH].astype(bool) & again
        last_arrival = inboxes.read(node.address, topic, now, step, again)
        for row in np.flatnonzero(may_come_twice & ~still_fresh).tolist():
            held_step = int(stamps[row, HELD_STEP])
            message = self._kept_for(rows.start + row, held_step)
            is_news = held_step > steps_before[row] and message is not None and len(message.values) > 0
            if not is_news and np.array_equal(held[row], held_before[row], equal_nan=True):
                stamps[row, FRESH] = 0
        return last_arrival

    def collect(self, node: Node) -> Generator[simpy.Event, None, bool]:
        """Ask for missing messages until all have arrived or the limit is reached.

        A neighbour that never answered is not asked again until it has been heard.

        Returns:
            Whether the node had to wait.
        """
        step = node.step
        env = node.env
        began = node.env.now
        peers = self.network.topology.peer[node.links]
        # A node that is down keeps to its neighbours' pace, which stands for learning the round when it restarts.
        while not node.up and len(peers) and step > self._steps[peers].max():
            yield env.timeout(self.timeout)
        missing = node.missing() & node.up
        for _ in range(self.limit):
            asked = node.links[missing & ~self._presumed_dead[node.links]]
            if not len(asked):
                break
            self.network.signal(node.address, asked, INTEGER_BYTES * len(asked), partial(self._repeat, step), "request")
            yield env.timeout(self.timeout)
            if not node.up:
                return True
            self.read(node, again=True)
            missing = node.missing()
        self._presumed_dead[node.links] = missing
        self.given_up += int(missing.sum())
        return env.now > began

    def _repeat(self, step: int, link: int, _sent: float) -> None:
        """Send the message of `step` again, to the neighbour whose request has arrived on `link`."""
        message = self._kept_for(link, step)
        if message is None:
            return
        self._latest_repeat[link] = max(self._latest_repeat[link], step)
        topology = self.network.topology
        sender = int(topology.peer[link])
        back = topology.mirror[link : link + 1]
        topic = step % self.network.inboxes.topics
        self.network.unicast(sender, back, topic, step, message.values[None], message.integers, labels.REPEATS)

    def _kept_for(self, link: int, step: int) -> Message | None:
        """Return what the peer of `link` sent to its owner in `step`, or None if the peer does not keep that step."""
        topology = self.network.topology
        sender = int(topology.peer[link])
        message = self._kept[sender].get(step)
        if message is None or message.to is None:
            return message
        neighbour_row = topology.mirror[link] - topology.first[sender]
        rows = message.values[message.to == neighbour_row]
        return Message(rows[-1], integers=message.integers) if len(rows) else Message(NOTHING)
