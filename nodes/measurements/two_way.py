"""Two-way ranging on the air, from timestamps on drifting clocks (Neirynck, Luk and McLaughlin, 2016)."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import simpy

from netsim.clocks import Clocks
from netsim.counters import LIGHT_SPEED, STAMP_BYTES, TICK, WRAP, Counters, Moment, StampErrors
from netsim.network import Envelope, Network

RANGE_BYTES = 4
RECEIVER_GUARD = 10e-6  # seconds for which a delayed receive listens before the frame is due

Method = Literal["single-sided", "corrected", "symmetric", "alternative"]
PAIRWISE_METHODS = get_args(Method)
ONE_ROUND_TRIP = ("single-sided", "corrected")
# The frames of one exchange, which go back and forth from the initiator, with their payload bytes.
SINGLE_SIDED = (("poll", 0), ("response", 2 * STAMP_BYTES), ("report", RANGE_BYTES), ("confirm", 0))
DOUBLE_SIDED = (("poll", 0), ("response", 0), ("final", 3 * STAMP_BYTES), ("report", RANGE_BYTES))


def flight_ticks(method: Method, stamps: list[int], faster: float = 1.0) -> float:
    """Compute the time of flight, in ticks, from the time stamps of one exchange.

    Args:
        method: The ranging formula.
        stamps: The counter values at the sending and the reception of each frame, in order. A counter may wrap.
        faster: The initiator's estimate of the responder's clock rate, divided by its own.
    """
    poll_sent, poll_received, response_sent, response_received, final_sent, final_received = stamps[:6]
    initiator_round = (response_received - poll_sent) % WRAP
    responder_delay = (response_sent - poll_received) % WRAP
    responder_round = (final_received - response_sent) % WRAP
    initiator_delay = (final_sent - response_received) % WRAP
    if method in ONE_ROUND_TRIP:
        return (initiator_round - responder_delay / faster) / 2
    if method == "symmetric":
        return (initiator_round + responder_round - initiator_delay - responder_delay) / 4
    products = initiator_round * responder_round - initiator_delay * responder_delay
    return products / max(1, initiator_round + responder_round + initiator_delay + responder_delay)


def metres(ticks: float) -> float:
    """Convert a time of flight in ticks to a range, which is never negative."""
    return max(0.0, ticks * TICK * LIGHT_SPEED)


@dataclass(frozen=True)
class RangingPlan:
    """How nodes carry out two-way ranging.

    Attributes:
        method: The ranging formula, which also fixes the frames of an exchange.
        replies: The reply delays of the responder and of the initiator, in seconds on their own clocks.
        repeats: The number of exchanges whose mean is the range.
        attempts: The number of tries that are allowed for each repeat.
        window: The longest random wait of an initiator before each exchange, in seconds.
        errors: What disturbs the stamps.
        delayed_receive: Whether the initiator turns its receiver off during each reply delay.
        in_slots: Whether the initiator owns the air, so that no frame asks the arbitration scheme.
    """

    method: Method
    replies: tuple[float, float]
    repeats: int
    attempts: int
    window: float
    errors: StampErrors = field(default_factory=StampErrors)
    delayed_receive: bool = False
    in_slots: bool = False

    @property
    def frames(self) -> tuple[tuple[str, int], ...]:
        """The kind and the payload bytes of each frame of an exchange."""
        return SINGLE_SIDED if self.method in ONE_ROUND_TRIP else DOUBLE_SIDED


@dataclass
class Exchange:
    """One ranging exchange that is under way.

    Attributes:
        done: The event that succeeds when the last frame has arrived.
        length: The length of the signal's path in metres, with noise and any detour included.
        stamps: The time stamps so far, two for each frame.
    """

    done: simpy.Event
    length: float
    stamps: list[int] = field(default_factory=list)


class Ranging:
    """Measures ranges by exchanging frames on a network.

    The node with the lower address starts each pair's exchanges. One end computes the range and reports it, so both
    ends hold the same mean.
    """

    def __init__(
        self, network: Network, clocks: Clocks, plan: RangingPlan, path_lengths: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.network = network
        self.env = network.env
        self.clocks = clocks
        self.plan = plan
        self.path_lengths = path_lengths  # of each pair that `run` is to measure
        self.rng = rng
        self.frames = plan.frames
        self.counters = Counters(clocks, plan.errors, rng)
        self.ranges = np.full(len(path_lengths), np.nan)

    def run(self) -> np.ndarray:
        """Measure all pairs. Return each pair's range in metres, or NaN where no exchange got through."""
        env = self.env
        initiators = [env.process(self._initiate(node)) for node in range(self.network.topology.nodes)]
        env.run(env.all_of(initiators))
        while self.network.under_way:
            env.step()
        return self.ranges

    def _initiate(self, node: int) -> Generator[simpy.Event, Any, None]:
        topology = self.network.topology
        plan = self.plan
        network = self.network
        patience = len(self.frames) * (plan.window + max(plan.replies) + network.latency + network.jitter)
        links = topology.of(node)
        for link in links.start + np.flatnonzero(topology.peer[links] > node):
            pair = topology.pair[link]
            flights: list[float] = []
            for _ in range(plan.repeats * plan.attempts):
                yield self.env.timeout(plan.window * self.rng.random())
                flight = yield from self.flight(int(link), self.path_lengths[pair], patience)
                if flight is not None:
                    flights.append(flight)
                if len(flights) == plan.repeats:
                    break
            if flights:
                self.ranges[pair] = metres(float(np.mean(flights)))
                if network.events:
                    measured = [float(self.ranges[pair])]
                    network.events.noted(self.env.now, node, "measure", "range", measured, int(topology.peer[link]))

    def flight(self, link: int, length: float, patience: float) -> Generator[simpy.Event, Any, float | None]:
        """Run one exchange on a link whose path is `length` metres long.

        Returns:
            The time of flight in ticks, or None if the exchange did not end within `patience` seconds.
        """
        exchange = Exchange(self.env.event(), length)
        topology = self.network.topology
        self._send(exchange, link)
        yield exchange.done | self.env.timeout(patience)
        if not exchange.done.triggered:
            return None
        rate_ratio = 1.0
        if self.plan.method == "corrected":
            rate_ratio = self.counters.rate_ratio(topology.owner[link], topology.peer[link])
        return flight_ticks(self.plan.method, exchange.stamps, rate_ratio)

    def unanswered(self, node: int, other: int, patience: float) -> Generator[simpy.Event, Any, None]:
        """Poll `other`, which is out of range. It costs one frame, and a wait of `patience` seconds."""
        kind, size = self.frames[0]
        send = self.network.send_now if self.plan.in_slots else self.network.signal
        send(node, np.zeros(0, np.int64), size, lambda _link, _sent: None, kind, envelope=Envelope(addressee=other))
        yield self.env.timeout(patience)

    def _send(self, exchange: Exchange, link: int, _: simpy.Event | None = None) -> None:
        kind, size = self.frames[len(exchange.stamps) // 2]
        sender = self.network.topology.owner.item(link)
        if self.network.down[sender]:
            return
        arrival = partial(self._receive, exchange)
        if self.plan.in_slots:
            self.network.send_now(sender, np.array([link]), size, arrival, kind)
        else:
            self.network.signal(sender, np.array([link]), size, arrival, kind, urgent=kind != "poll")

    def _receive(self, exchange: Exchange, link: int, sent: float) -> None:
        topology = self.network.topology
        sender = topology.owner.item(link)
        receiver = topology.peer.item(link)
        length = exchange.length + self.network.range_bias(sender, receiver)
        exchange.stamps.append(self.counters.stamp(sender, sent))
        exchange.stamps.append(self.counters.reception_stamp(receiver, Moment(sent), length))
        frames_so_far = len(exchange.stamps) // 2
        if frames_so_far == len(self.frames):
            exchange.done.succeed()
            return
        initiator_is_next = frames_so_far % 2 == 0
        arrived = sent + length / LIGHT_SPEED
        reply = self.plan.replies[initiator_is_next] / self.clocks.rates[receiver]
        seconds = max(0.0, arrived + reply - self.env.now)
        if self.plan.delayed_receive and seconds > RECEIVER_GUARD:
            self._idle(receiver if initiator_is_next else sender, seconds - RECEIVER_GUARD)
        self.env.timeout(seconds).callbacks.append(partial(self._send, exchange, topology.mirror.item(link)))

    def _idle(self, node: int, seconds: float) -> None:
        self.network.idle(node, True)
        self.env.timeout(seconds).callbacks.append(lambda _: self.network.idle(node, False))
