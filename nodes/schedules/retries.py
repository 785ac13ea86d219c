"""`on_loss = "retry"`: a node asks for the messages that it lacks, and its neighbours send them again."""

from collections import defaultdict
from collections.abc import Generator
from functools import partial

import numpy as np
import simpy

from netsim.errors import counted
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
            self.network.broadcast(node.address, step % node.topics, step, sent)
        message = sent if isinstance(sent, Message) else Message(sent)
        kept = self._kept[node.address]
        kept[step] = Message(message.values.copy(), message.to, message.integers)
        kept.pop(step - KEPT_STEPS, None)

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
            node.inboxes.read(node.address, step % node.topics, env.now, step, again=True)
            missing = node.missing()
        self._presumed_dead[node.links] = missing
        self.given_up += int(missing.sum())
        return env.now > began

    def _repeat(self, step: int, link: int, _sent: float) -> None:
        """Send the message of `step` again, to the neighbour whose request has arrived on `link`."""
        topology = self.network.topology
        sender = int(topology.peer[link])
        back = topology.mirror[link : link + 1]
        message = self._kept[sender].get(step)
        if message is None:
            return
        values = message.values
        integers = message.integers
        if message.to is not None:
            neighbour_row = back[0] - topology.first[sender]
            rows = values[message.to == neighbour_row]
            if len(rows):
                values = rows[-1]
            else:
                values = NOTHING
                integers = 0
        self.network.unicast(sender, back, step % self.network.inboxes.topics, step, values[None], integers)
