"""Watches a run from outside the network, at no cost in messages."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import simpy

from netsim import progress
from netsim.compiling import kernel
from netsim.ledger import MESSAGES_READ, Cost
from netsim.network import Network
from nodes.device import Device, mean_round
from nodes.protocol import ProtocolError
from nodes.reactive import only_reacts
from nodes.schedules.barrier import Barrier
from nodes.schedules.schedule import Schedule

MOST_SAMPLES = 5_000
MOST_SAMPLED_NODES = 8_000_000  # samples × nodes, about 250 MB
TAIL = 0.2  # the share of a run that must show it to have settled
RARE = 25  # rounds between a node's messages


@dataclass
class Record:
    """Samples taken at the ends of periods or, under a barrier, of rounds.

    An estimate is NaN where the node has none.
    """

    costs: list[Cost] = field(default_factory=list)
    estimates: list[np.ndarray] = field(default_factory=list)
    dropped: list[np.ndarray] = field(default_factory=list)  # receptions lost so far, at each node
    down: list[np.ndarray] = field(default_factory=list)
    spoke: list[np.ndarray] = field(default_factory=list)  # who has sent since the sample before
    diverged: bool = False
    starved: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    silent_from: int | None = None  # the sample by which the network had fallen quiet

    def thin(self) -> None:
        for samples in (self.costs, self.estimates, self.dropped, self.down, self.spoke):
            del samples[1::2]


class Observer:
    """Runs the devices to the end of their schedule, or until an estimate is further than `limit` from 0."""

    def __init__(self, network: Network, devices: Sequence[Device], schedule: Schedule, limit: float) -> None:
        self.network = network
        self.devices = devices
        self.schedule = schedule
        self.limit = limit
        self.record = Record()
        self._nowhere = np.full(devices[0].agent.briefing.dimensions, np.nan)
        self._before_tail = self._traffic()
        self._sent, self._spoke_at = np.zeros(len(devices), int), np.zeros(len(devices))
        self._told = np.zeros((len(devices), len(self._nowhere)))
        self._messages_at_last_talk = 0
        self._rare = math.inf if only_reacts(devices[0].agent.kind) else float(RARE)

    def run(self) -> Record:
        env, schedule = self.network.env, self.schedule
        running = [env.process(schedule.run(device)) for device in self.devices]
        most = min(MOST_SAMPLES, MOST_SAMPLED_NODES // len(self.devices))
        stride, due = math.ceil(schedule.rounds / most), 0
        barrier = schedule.retries if isinstance(schedule.retries, Barrier) else None
        for count, end in self._periods() if barrier is None else self._rounds(barrier):
            rounds = mean_round(self.devices)
            if rounds == schedule.rounds:
                self._finish(running, end)
                self._sample(env.now, rounds)
                break
            if count >= due:
                self._sample(end, rounds)
                if len(self.record.costs) > 1.5 * most:  # retries or slow nodes have stretched the run
                    self.record.thin()
                    stride *= 2
                due = count + stride
            if self.record.diverged:
                break
            progress.advanced(rounds / schedule.rounds, len(self.devices))
            if rounds > schedule.rounds / 2:
                self._empty_idle_inboxes()
        for device in self.devices:
            device.read_all()
        self.record.starved = self._starved()
        self.record.silent_from = self._silent_from()
        return self.record

    def _periods(self) -> Iterator[tuple[int, float]]:
        """Runs to the end of each period in which anything happens."""
        env, period = self.network.env, self.schedule.period
        began, periods = env.now, 0
        while True:
            while env.peek() == env.now:  # SimPy leaves the event that stopped it in the queue
                env.step()
            idle = (env.peek() - began) / period
            periods = max(periods + 1, int(idle) if math.isfinite(idle) else 0)
            end = began + periods * period
            env.run(until=end - 1e-6 * period)  # just before the next round's first events
            yield periods, end

    def _rounds(self, barrier: Barrier) -> Iterator[tuple[int, float]]:
        """A barrier has no periods, so this runs until the slowest node has made each round."""
        env, topics, rounds = self.network.env, self.devices[0].topics, -1
        while rounds < self.schedule.rounds - 1:
            while barrier.slowest < (rounds + 1) * topics:
                env.step()
            rounds = barrier.slowest // topics
            yield rounds, env.now
        while any(device.step < self.schedule.rounds * topics for device in self.devices):
            env.step()
        yield self.schedule.rounds, env.now

    def _finish(self, running: list[simpy.Process], end: float) -> None:
        """Once every update is made, let the last round run out, with any retries, and conclude."""
        env = self.network.env
        if end > env.now:
            env.run(until=end)
        env.run(until=env.all_of(running))
        for device in self.devices:
            device.read_all()
            device.conclude()

    def _empty_idle_inboxes(self) -> None:
        """A node that has made its last update still listens, so its inbox must not overflow."""
        last_step = self.schedule.rounds * self.devices[0].topics
        for device in [device for device in self.devices if device.step * device.pace == last_step]:
            device.read_all()

    def _sample(self, time: float, rounds: float) -> None:
        held = [device.agent.protocol.estimate for device in self.devices]
        estimates = self._stack([self._nowhere if estimate is None else estimate for estimate in held])
        sent, spoke = np.array(self.network.ledger.messages), np.empty(len(held), bool)
        within, talked = _noted(
            estimates, self.limit, sent, self._sent, rounds, self._rare, self._spoke_at, self._told, spoke
        )
        if within < len(held) and within < sum([estimate is not None for estimate in held]):
            self.record.diverged = True
            estimates[:] = np.nan
        cost, self._sent = self.network.cost(time, rounds), sent
        self._messages_at_last_talk = cost.messages if talked else self._messages_at_last_talk
        self.record.spoke.append(spoke)
        self.record.costs.append(cost)
        self.record.estimates.append(estimates)
        self.record.dropped.append(self.network.ledger.dropped_at_nodes())
        self.record.down.append(self.network.down.copy())
        if rounds <= (1 - TAIL) * self.schedule.rounds:
            self._before_tail = sent, self.network.ledger.receptions[:, MESSAGES_READ].copy()

    def _silent_from(self) -> int | None:
        costs = self.record.costs
        first = next(k for k, cost in enumerate(costs) if cost.messages >= self._messages_at_last_talk)
        lasting = costs[-1].rounds - costs[first].rounds >= min(RARE, TAIL * self.schedule.rounds)
        return first if lasting and not self.record.diverged else None

    def _stack(self, rows: list[np.ndarray]) -> np.ndarray:
        try:
            return np.array(rows, float).reshape(len(rows), len(self._nowhere))
        except (TypeError, ValueError):
            kind = self.devices[0].agent.kind.__name__
            raise ProtocolError(f"{kind}: estimate must be None or {len(self._nowhere)} numbers.") from None

    def _traffic(self) -> tuple[np.ndarray, np.ndarray]:
        ledger = self.network.ledger
        return np.array(ledger.messages), ledger.receptions[:, MESSAGES_READ].copy()

    def _starved(self) -> np.ndarray:
        """Nodes whose neighbours spoke and were not heard: ever, or in the last part of the run."""
        (sent, read), (sent_before, read_before) = self._traffic(), self._before_tail
        neighbours = self.network.topology.matrix()
        never = (neighbours @ sent > 0) & (read == 0)
        # A settled protocol may send a rare repeat. Missing one of those is not starving.
        talked = neighbours @ (sent - sent_before) >= max(1, TAIL * self.schedule.rounds / 4)
        lately = talked & (read == read_before)
        return (never | lately) & ~self.network.down


@kernel
def _noted(
    estimates: np.ndarray,
    limit: float,
    sent: np.ndarray,
    sent_before: np.ndarray,
    rounds: float,
    rare: float,
    spoke_at: np.ndarray,
    told: np.ndarray,
    spoke: np.ndarray,
) -> tuple[int, bool]:
    """How many estimates are within the limit, and whether any node talked.

    One talks if it has news or sent lately. A rare repeat, in case the last was lost, breaks no silence.
    """
    within, talked = 0, False
    for node in range(len(sent)):
        spoke[node], sound = sent[node] > sent_before[node], True
        talked |= spoke[node] and rounds - spoke_at[node] < rare
        spoke_at[node] = rounds if spoke[node] else spoke_at[node]
        for k in range(estimates.shape[1]):
            sound &= abs(estimates[node, k]) <= limit
            if spoke[node]:
                held = 0.0 if math.isnan(estimates[node, k]) else estimates[node, k]
                talked |= held != told[node, k]
                told[node, k] = held
        within += sound
    return within, talked
