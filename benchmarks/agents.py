"""An `Agent` and a `Reactive` against the same protocols in plain SimPy, with a `Store` for each node."""

import random
from functools import partial
from statistics import median

import numpy as np
import simpy

import netsim
from benchmarks.common import JITTER, LATENCY, LOSS, PERIOD, rates, receptions, standard
from benchmarks.reacting import Beacon

ROUNDS = 25


class Waves(netsim.Agent):
    """Node 0 starts a numbered wave in each period, and every other node passes on its first copy."""

    def run(self):
        latest = 0
        while self.node.address == 0:
            latest += 1
            self.send([latest, 0.0])
            yield self.wait(self.period)
        while True:
            message = yield self.receive()
            if message.values[0] > latest:
                latest = message.values[0]
                self.send(message.values)


class Listener(netsim.Agent):
    """Broadcasts in each period. Until then it receives with a timeout, and keeps each neighbour's newest message."""

    def run(self):
        newest = {}
        due = self.period * self.node.rng.random()
        while True:
            message = yield self.receive(timeout=max(0.0, due - self.now))
            if message is None:
                self.send([1.0, 2.0])
                due += self.period
            else:
                newest[message.sender] = message.values


class PlainNetwork:
    """A `Store` for each node, and a process that delays each message, as in SimPy's example "Event Latency".

    With `shared`, one process serves all the receivers of a broadcast, which is possible only without jitter. Nothing
    is counted but the receptions that are offered.
    """

    def __init__(self, topology, jitter, shared):
        self.env = simpy.Environment()
        self.rng = random.Random(1)
        self.jitter = jitter
        self.shared = shared
        self.inboxes = [simpy.Store(self.env) for _ in range(topology.nodes)]
        self.neighbours = [topology.peer[topology.of(node)].tolist() for node in range(topology.nodes)]
        self.offered = 0

    def broadcast(self, sender, values):
        message = (sender, np.array(values))
        self.offered += len(self.neighbours[sender])
        receivers = [receiver for receiver in self.neighbours[sender] if self.rng.random() >= LOSS]
        if self.shared:
            self.env.process(self.deliver_to_all(receivers, message))
            return
        for receiver in receivers:
            self.env.process(self.deliver(receiver, message))

    def deliver(self, receiver, message):
        yield self.env.timeout(LATENCY + self.jitter * self.rng.random())
        self.inboxes[receiver].put(message)

    def deliver_to_all(self, receivers, message):
        yield self.env.timeout(LATENCY)
        for receiver in receivers:
            self.inboxes[receiver].put(message)


def plain_waves(network, address):
    latest = 0
    while address == 0:
        latest += 1
        network.broadcast(address, [latest, 0.0])
        yield network.env.timeout(PERIOD)
    inbox = network.inboxes[address]
    while True:
        _, values = yield inbox.get()
        if values[0] > latest:
            latest = values[0]
            network.broadcast(address, values)


def plain_listener(network, address):
    env = network.env
    inbox = network.inboxes[address]
    newest = {}
    due = PERIOD * network.rng.random()
    while True:
        with inbox.get() as get:
            yield get | env.timeout(max(0.0, due - env.now))
        if get.triggered:
            sender, values = get.value
            newest[sender] = values
        else:
            network.broadcast(address, [1.0, 2.0])
            due += PERIOD


def plain_beacon(network, address):
    def broadcast():
        yield network.env.timeout(PERIOD * network.rng.random())
        while True:
            network.broadcast(address, [1.0, 2.0])
            yield network.env.timeout(PERIOD)

    network.env.process(broadcast())
    inbox = network.inboxes[address]
    newest = {}
    while True:
        sender, values = yield inbox.get()
        newest[sender] = values


def plain_simpy(topology, node, jitter, shared):
    network = PlainNetwork(topology, jitter, shared)
    for address in range(topology.nodes):
        network.env.process(node(network, address))
    network.env.run(until=ROUNDS * PERIOD)
    return network.offered


def times_as_fast(protocol, plain_node, jitter, shared):
    """Return the median ratio of the receptions per second. netsim runs for longer, so that both take about as long."""
    scenario, instance = standard(rounds=2 * ROUNDS, protocol={"name": protocol}, link={"jitter": jitter})
    ours = partial(receptions, scenario, instance)
    plain = partial(plain_simpy, instance.topology, plain_node, jitter, shared)
    turns = [rates(ours, plain, repeats=1) for _ in range(7)]
    return median(our_rate / plain_rate for our_rate, plain_rate in turns)


def main():
    loads = {
        "with jitter": (JITTER, False),
        "without jitter": (0.0, False),
        "without jitter, against one process per broadcast": (0.0, True),
    }
    protocols = {
        "an Agent with receive()": (Waves, plain_waves),
        "an Agent with receive(timeout)": (Listener, plain_listener),
        "a Reactive": (Beacon, plain_beacon),
    }
    for name, (protocol, plain_node) in protocols.items():
        for load, (jitter, shared) in loads.items():
            ratio = times_as_fast(protocol, plain_node, jitter, shared)
            print(f"  {name}, {load}: {ratio:.2f} times as fast as plain SimPy (target 2)", flush=True)
