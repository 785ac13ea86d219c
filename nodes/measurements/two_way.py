"""Two-way ranging on the air, from timestamps on drifting clocks (Neirynck, Luk and McLaughlin, 2016)."""

from collections.abc import Generator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np
import simpy

from netsim.clocks import Clocks
from netsim.network import Network

LIGHT_SPEED = 299_792_458  # m/s
TICK = Fraction(1, 128 * 499_200_000)  # 15.650 ps, as on the DW1000
WRAP = 2**40  # ticks, which is 17.2074 s
STAMP_BYTES, RANGE_BYTES = 5, 4

Method = Literal["single-sided", "corrected", "symmetric", "alternative"]
ONE_ROUND_TRIP = ("single-sided", "corrected")
# The frames of one exchange, which go back and forth from the initiator, with their payload bytes.
SINGLE_SIDED = (("poll", 0), ("response", 2 * STAMP_BYTES), ("report", RANGE_BYTES), ("confirm", 0))
DOUBLE_SIDED = (("poll", 0), ("response", 0), ("final", 3 * STAMP_BYTES), ("report", RANGE_BYTES))


def flight_ticks(method: Method, stamps: list[int], faster: float = 1.0) -> float:
    """From the stamps of sending and receiving each frame, in order. Differences are taken across a wrap.

    The initiator takes the responder's clock to run `faster` times as fast as its own.
    """
    poll_sent, poll_received, response_sent, response_received, final_sent, final_received = stamps[:6]
    round_a, delay_b = (response_received - poll_sent) % WRAP, (response_sent - poll_received) % WRAP
    round_b, delay_a = (final_received - response_sent) % WRAP, (final_sent - response_received) % WRAP
    if method in ONE_ROUND_TRIP:
        return (round_a - delay_b / faster) / 2
    if method == "symmetric":
        return (round_a + round_b - delay_a - delay_b) / 4
    return (round_a * round_b - delay_a * delay_b) / max(1, round_a + round_b + delay_a + delay_b)


def metres(ticks: float) -> float:
    return max(0.0, ticks * float(TICK) * LIGHT_SPEED)


@dataclass(frozen=True)
class RangingPlan:
    method: Method
    replies: tuple[float, float]  # the delays of the responder and of the initiator, in seconds of their own clocks
    repeats: int
    attempts: int  # for each repeat
    window: float  # an initiator waits up to this long before each exchange
    carrier_error: float = 0.0  # ppm


@dataclass
class Exchange:
    done: simpy.Event
    length: float  # of the path, as the signal travels: NLOS detours and noise included
    stamps: list[int] = field(default_factory=list)


class Ranging:
    """The lower address of each pair starts the exchanges. One end computes and reports, so both hold one mean."""

    def __init__(
        self, network: Network, clocks: Clocks, plan: RangingPlan, path_lengths: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.network = network
        self.env = network.env
        self.clocks = clocks
        self.plan = plan
        self.path_lengths = path_lengths  # of each pair that `run` is to measure
        self.rng = rng
        self.frames = SINGLE_SIDED if plan.method in ONE_ROUND_TRIP else DOUBLE_SIDED
        self.counters: list[int] = rng.integers(WRAP, size=network.topology.nodes).tolist()  # at time 0
        self.ranges = np.full(len(path_lengths), np.nan)

    def run(self) -> np.ndarray:
        """Each pair's range, or NaN where no exchange got through."""
        env = self.env
        env.run(env.all_of([env.process(self._initiate(node)) for node in range(self.network.topology.nodes)]))
        while self.network.under_way:
            env.step()
        return self.ranges

    def _initiate(self, node: int) -> Generator[simpy.Event, Any, None]:
        topology, plan, network = self.network.topology, self.plan, self.network
        patience = len(self.frames) * (plan.window + max(plan.replies) + network.latency + network.jitter)
        own = topology.of(node)
        for link in own.start + np.flatnonzero(topology.peer[own] > node):
            flights: list[float] = []
            for _ in range(plan.repeats * plan.attempts):
                yield self.env.timeout(plan.window * self.rng.random())
                if (
                    flight := (yield from self.flight(int(link), self.path_lengths[topology.pair[link]], patience))
                ) is not None:
                    flights.append(flight)
                if len(flights) == plan.repeats:
                    break
            if flights:
                self.ranges[topology.pair[link]] = metres(float(np.mean(flights)))

    def flight(self, link: int, length: float, patience: float) -> Generator[simpy.Event, Any, float | None]:
        """One exchange: the ticks that it measured, or None if it did not end in time."""
        exchange, topology = Exchange(self.env.event(), length), self.network.topology
        self._send(exchange, link)
        yield exchange.done | self.env.timeout(patience)
        if not exchange.done.triggered:
            return None
        return flight_ticks(self.plan.method, exchange.stamps, self._carrier(topology.owner[link], topology.peer[link]))

    def unanswered(self, node: int, patience: float) -> Generator[simpy.Event, Any, None]:
        """A poll that reaches nobody. It costs its frame, and the wait for an answer."""
        kind, size = self.frames[0]
        self.network.signal(node, np.zeros(0, np.int64), size, lambda _link, _sent: None, kind)
        yield self.env.timeout(patience)

    def _carrier(self, node: int, peer: int) -> float:
        """One crystal drives a radio's carrier and its clock, so the offset of the one gives the drift of the other."""
        if self.plan.method != "corrected":
            return 1.0
        return self.clocks.rates[peer] / self.clocks.rates[node] + 1e-6 * self.plan.carrier_error * self.rng.normal()

    def _send(self, exchange: Exchange, link: int, _: simpy.Event | None = None) -> None:
        kind, size = self.frames[len(exchange.stamps) // 2]
        sender = int(self.network.topology.owner[link])
        if not self.network.down[sender]:
            self.network.signal(sender, np.array([link]), size, partial(self._receive, exchange), kind, kind != "poll")

    def _receive(self, exchange: Exchange, link: int, sent: float) -> None:
        topology = self.network.topology
        sender, receiver = int(topology.owner[link]), int(topology.peer[link])
        # A float's seconds would lose the picoseconds, so the flight time is added exactly.
        arrived = Fraction(sent) + Fraction(exchange.length) / LIGHT_SPEED
        exchange.stamps += [self._stamp(sender, Fraction(sent)), self._stamp(receiver, arrived)]
        if len(exchange.stamps) == 2 * len(self.frames):
            exchange.done.succeed()
            return
        frames_so_far = len(exchange.stamps) // 2
        initiator_is_next = frames_so_far % 2 == 0
        reply = self.plan.replies[initiator_is_next] / self.clocks.rates[receiver]
        wait = self.env.timeout(max(0.0, float(arrived) + reply - self.env.now))
        wait.callbacks.append(partial(self._send, exchange, int(topology.mirror[link])))

    def _stamp(self, node: int, time: Fraction) -> int:
        return (self.counters[node] + round(time * Fraction(self.clocks.rates[node]) / TICK)) % WRAP
