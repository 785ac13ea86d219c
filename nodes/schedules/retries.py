"""`on_loss = "retry"`: a node asks for the messages that it lacks, and its neighbours send them again."""

from collections import defaultdict
from collections.abc import Generator
from functools import partial

import numpy as np
import simpy

from netsim.network import INTEGER_BYTES, Network
from nodes.device import NOTHING, Device
from nodes.protocol import Message

KEPT_STEPS = 4  # a neighbour that is still asking lags by one step, unless it has been given up on


class Retries:
    """Requests and repeats are frames like any other: they cost, and they get lost."""

    def __init__(self, network: Network, limit: int, timeout: float) -> None:
        self.network = network
        self.limit = limit
        self.timeout = timeout
        self.given_up = 0  # messages that a node went on without
        self._kept: defaultdict[int, dict[int, Message]] = defaultdict(dict)
        self._steps = np.zeros(network.topology.nodes, int)
        self._presumed_dead = np.zeros(network.topology.links, bool)

    def remember(self, device: Device) -> None:
        """Keep this step's message. A silent node says so, or its silence would pass for a loss."""
        sent, step = device.last_sent, device.step
        self._steps[device.address] = step
        if not device.up:
            self._kept[device.address].clear()
            return
        if sent is None:
            sent = NOTHING
            self.network.broadcast(device.address, step % device.topics, step, sent)
        message = sent if isinstance(sent, Message) else Message(sent)
        kept = self._kept[device.address]
        kept[step] = Message(message.values.copy(), message.to, message.integers)
        kept.pop(step - KEPT_STEPS, None)

    def collect(self, device: Device) -> Generator[simpy.Event, None, bool]:
        """Ask until all is there or the limit is reached. Whoever never answered is not asked until heard.

        Returns whether it had to wait.
        """
        step, env, began = device.step, device.env, device.env.now
        peers = self.network.topology.peer[device.links]
        # A node that is down keeps to its neighbours' pace, which stands for learning the round when it restarts.
        while not device.up and len(peers) and step > self._steps[peers].max():
            yield env.timeout(self.timeout)
        missing = device.missing() & device.up
        for _ in range(self.limit):
            asked = device.links[missing & ~self._presumed_dead[device.links]]
            if not len(asked):
                break
            self.network.signal(
                device.address, asked, INTEGER_BYTES * len(asked), partial(self._repeat, step), "request"
            )
            yield env.timeout(self.timeout)
            if not device.up:
                return True
            device.inboxes.read(device.address, step % device.topics, env.now, step, again=True)
            missing = device.missing()
        self._presumed_dead[device.links] = missing
        self.given_up += int(missing.sum())
        return env.now > began

    def _repeat(self, step: int, link: int, _sent: float) -> None:
        topology = self.network.topology
        sender, back = int(topology.peer[link]), topology.mirror[link : link + 1]
        message = self._kept[sender].get(step)
        if message is None:
            return
        values, integers = message.values, message.integers
        if message.to is not None:
            rows = values[message.to == back[0] - topology.first[sender]]
            values, integers = (rows[-1], integers) if len(rows) else (NOTHING, 0)
        self.network.unicast(sender, back, step % self.network.inboxes.topics, step, values[None], integers)
