"""Deliveries that share an event, against plain SimPy with an event for each reception and each waking."""

import numpy as np
import pytest
import simpy

from netsim.delivery import Courier
from netsim.ledger import DELIVERED, NODE_DOWN, Ledger
from netsim.links import Links, uniform
from netsim.topology import Topology

NODES = 6
EVERY_PAIR = np.array([(first, second) for first in range(NODES) for second in range(first)])
LATENCY = 0.25


class PlainCourier(Courier):
    def deliver(self, links, arrival, sent, frame):
        for link in links.tolist():
            timeout = self.env.timeout(self.latency + self.jitter * uniform(self.links.table, link))
            timeout.callbacks.append(lambda _, link=link: self.arrive(link, arrival, sent))

    def arrive(self, link, arrival, sent):
        receiver = self.receiver_of[link]
        self.ledger.receptions[receiver, NODE_DOWN if self.is_down[receiver] else DELIVERED] += 1
        if not self.is_down[receiver]:
            arrival(link, sent)

    def succeed(self, event, value):
        event.succeed(value)


def history(kind, jitter):
    """Pairs of nodes broadcast at the same moments, and each reception triggers an event that sets a timer."""
    env = simpy.Environment()
    topology = Topology(NODES, EVERY_PAIR)
    ledger = Ledger(NODES)
    down = np.zeros(NODES, bool)
    courier = kind(env, topology, Links(topology, np.random.default_rng(1)), ledger, down, LATENCY, jitter)
    log = []

    def woken(event):
        log.append((env.now, "woken", event.value, event.processed, event.env is env))
        env.timeout(0).callbacks.append(lambda _: log.append((env.now, "timer", event.value)))

    def arrived(link, sent):
        log.append((env.now, "arrived", link, sent))
        event = env.event()
        event.callbacks.append(woken)
        courier.succeed(event, link)

    def node(address):
        for turn in range(4):
            yield env.timeout(1 + address // 2)
            courier.deliver(np.arange(topology.links)[topology.of(address)], arrived, env.now, None)
            if turn == 1:
                yield env.timeout(LATENCY)  # which ties with the arrivals
                log.append((env.now, "down", address))
                down[address] = address % 2

    for address in range(NODES):
        env.process(node(address))
    env.run()
    assert courier.under_way == 0
    return log, ledger.receptions.tolist()


# The smallest jitter gives different delays, of which many round to the same time of arrival.
@pytest.mark.parametrize("jitter", [0.0, 1e-15, 2.0])
def test_all_happens_in_the_order_that_separate_events_give(jitter):
    log, counts = history(Courier, jitter)
    assert (log, counts) == history(PlainCourier, jitter)
    assert np.sum(counts, axis=0)[[DELIVERED, NODE_DOWN]].all()
    assert np.sum(counts) == 4 * NODES * (NODES - 1)
