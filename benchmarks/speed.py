"""netsim against the same work in plain SimPy, and against wsnsimpy broadcasting alone."""

import random

import numpy as np
import simpy
from wsnsimpy import wsnsimpy

from benchmarks.common import JITTER, LATENCY, LOSS, PERIOD, RADIUS, rates, receptions, standard


def plain_simpy(instance, rounds):
    """A process and a Store.put for each delivery, and the `ppm` update in NumPy."""
    env, rng, topology = simpy.Environment(), random.Random(1), instance.topology
    inboxes = [simpy.Store(env) for _ in range(topology.nodes)]
    offered = 0

    def deliver(receiver, message):
        yield env.timeout(LATENCY + JITTER * rng.random())
        yield inboxes[receiver].put(message)

    def listen(me, centres, steps, row_of):
        while True:
            sender, step, position = yield inboxes[me].get()
            row = row_of[sender]
            if step > steps[row]:
                steps[row], centres[row] = step, position

    def node(me):
        nonlocal offered
        told = instance.briefing(me, 1)
        neighbours = told.neighbours.tolist()
        x = told.position if told.is_anchor else told.start
        centres = np.full((len(neighbours), 2), np.nan)
        env.process(listen(me, centres, [-1] * len(neighbours), {peer: row for row, peer in enumerate(neighbours)}))
        for step in range(rounds + 1):
            heard = ~np.isnan(centres[:, 0])
            if heard.any() and not told.is_anchor:
                offsets = centres[heard] - x
                pull = np.maximum(1 - told.ranges[heard] / np.linalg.norm(offsets, axis=1), 0)
                x = x + 0.5 * (pull[:, None] * offsets).mean(axis=0)
            for receiver in neighbours:
                offered += 1
                if rng.random() >= LOSS:
                    env.process(deliver(receiver, (me, step, x)))
            yield env.timeout(rng.expovariate(1 / PERIOD))

    for me in range(topology.nodes):
        env.process(node(me))
    env.run()
    return offered


def wsnsimpy_broadcasts(instance, rounds, base=wsnsimpy.Node, **message):
    """No loss, no update and no ledger. Every frame counts as received by every neighbour."""
    rng, offered = random.Random(1), 0

    class Beacon(base):
        tx_range = RADIUS

        def run(self):
            nonlocal offered
            degree = len(self.neighbors)
            for _ in range(rounds + 1):
                self.send(wsnsimpy.BROADCAST_ADDR, self.pos, **message)
                offered += degree
                yield self.timeout(rng.expovariate(1 / PERIOD))

    simulator = wsnsimpy.Simulator(until=None, timescale=0)
    for position in instance.layout.positions.tolist():
        simulator.add_node(Beacon, position)
    simulator.run()
    return offered


def bare_simpy(instance, rounds):
    """The limit: as many events, and nothing else."""
    env, rng = simpy.Environment(), np.random.default_rng(1)

    def node():
        for gap in rng.exponential(PERIOD, rounds + 1).tolist():
            yield env.timeout(gap)

    for _ in range(instance.topology.nodes):
        env.process(node())
    env.run()
    return instance.topology.links * (rounds + 1)


def main():
    scenario, instance = standard()
    ours, plain, theirs, bare = rates(
        lambda: receptions(scenario, instance),
        lambda: plain_simpy(instance, 100),
        lambda: wsnsimpy_broadcasts(instance, 100),
        lambda: bare_simpy(instance, 300),
    )
    print(f"100 nodes of degree {instance.topology.degree.mean():.1f}; receptions a second")
    print(f"  netsim       {ours:12,.0f}")
    print(f"  plain SimPy  {plain:12,.0f}   netsim is {ours / plain:.1f} times that (target 60)")
    print(f"  wsnsimpy     {theirs:12,.0f}   netsim is {ours / theirs:.1f} times that")
    print(f"  bare SimPy   {bare:12,.0f}   which is the limit, at {bare / plain:.0f} times plain SimPy")
