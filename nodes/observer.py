"""Watches a run from outside the network, at no cost in messages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import simpy

from netsim.ledger import MESSAGES_READ, Cost
from netsim.network import Network
from nodes.device import Device, mean_round
from nodes.protocol import ProtocolError
from nodes.schedules.schedule import Schedule

MOST_SAMPLES = 5_000
MOST_SAMPLED_NODES = 8_000_000  # samples × nodes, about 250 MB
TAIL = 0.2  # the share of a run that must show it to have settled


@dataclass
class Record:
    """Samples taken at the ends of periods. An estimate is NaN where the node has none."""

    costs: list[Cost] = field(default_factory=list)
    estimates: list[np.ndarray] = field(default_factory=list)
    dropped: list[np.ndarray] = field(default_factory=list)  # receptions lost so far, at each node
    down: list[np.ndarray] = field(default_factory=list)
    diverged: bool = False
    starved: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def thin(self) -> None:
        for samples in (self.costs, self.estimates, self.dropped, self.down):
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

    def run(self) -> Record:
        env, schedule = self.network.env, self.schedule
        running = [env.process(schedule.run(device)) for device in self.devices]
        most = min(MOST_SAMPLES, MOST_SAMPLED_NODES // len(self.devices))
        began, periods, stride, due = env.now, 0, math.ceil(schedule.rounds / most), 0
        while not self.record.diverged:
            while env.peek() == env.now:  # SimPy leaves the event that stopped it in the queue
                env.step()
            idle = (env.peek() - began) / schedule.period  # periods in which nothing happens need no look
            periods = max(periods + 1, int(idle) if math.isfinite(idle) else 0)
            end = began + periods * schedule.period
            env.run(until=end - 1e-6 * schedule.period)  # just before the next round's first events
            rounds = mean_round(self.devices)
            if rounds == schedule.rounds:
                self._finish(running, end)
                self._sample(env.now, rounds)
                break
            if periods >= due:
                self._sample(end, rounds)
                if len(self.record.costs) > 1.5 * most:  # retries or slow nodes have stretched the run
                    self.record.thin()
                    stride *= 2
                due = periods + stride
            if rounds > schedule.rounds / 2:
                self._empty_idle_inboxes()
        for device in self.devices:
            device.read_all()
        self.record.starved = self._starved()
        return self.record

    def _finish(self, running: list[simpy.Process], end: float) -> None:
        """Once every update is made, let the last round run out, with any retries, and conclude."""
        env = self.network.env
        env.run(until=end)
        env.run(until=env.all_of(running))
        for device in self.devices:
            device.read_all()
            device.conclude()

    def _empty_idle_inboxes(self) -> None:
        """A node that has made its last update still listens, so its inbox must not overflow."""
        last_step = self.schedule.rounds * self.devices[0].topics
        for device in self.devices:
            if device.step == last_step:
                device.read_all()

    def _sample(self, time: float, rounds: float) -> None:
        held = [device.agent.protocol.estimate for device in self.devices]
        estimates = self._stack([self._nowhere if estimate is None else estimate for estimate in held])
        absent = sum([estimate is None for estimate in held])
        if np.count_nonzero(np.abs(estimates) <= self.limit) < estimates.size - absent * len(self._nowhere):
            self.record.diverged = True
            estimates[:] = np.nan
        self.record.costs.append(self.network.cost(time, rounds))
        self.record.estimates.append(estimates)
        self.record.dropped.append(self.network.ledger.dropped_at_nodes())
        self.record.down.append(self.network.down.copy())
        if rounds <= (1 - TAIL) * self.schedule.rounds:
            self._before_tail = self._traffic()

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
