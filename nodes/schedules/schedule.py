"""Chooses the process that drives each node."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, repeat
from typing import Literal, TypeVar

from netsim.clocks import Clocks
from netsim.streams import stream
from nodes.device import Device, Process
from nodes.mailbox import Mailbox
from nodes.reactive import only_reacts
from nodes.schedules.barrier import Barrier
from nodes.schedules.deadline import by_deadlines
from nodes.schedules.retries import Retries
from nodes.schedules.woken import random_gaps, woken

Box = TypeVar("Box", bound=Mailbox)


@dataclass(frozen=True)
class Schedule:
    mode: Literal["sync", "barrier", "sequential", "async"]
    period: float
    rounds: int
    seed: int
    clocks: Clocks
    compute: list[float]  # seconds for each node's update
    wake_jitter: float | None = None  # None wakes as a Poisson process
    retries: Retries | None = None
    periods: list[float] | None = None  # where `async` nodes have their own

    def run(self, device: Device) -> Process:
        """A round is one period long, shared equally among the protocol's exchanges."""
        origin, compute = self.clocks.origins[device.address], self.compute[device.address]
        if only_reacts(device.agent.kind):
            return self._asleep(device, origin)
        period = self.period / self.clocks.rates[device.address]
        window, steps = period / device.topics, self.rounds * device.topics
        if self.periods:  # the run lasts as long for all
            slower = self.periods[device.address] / self.period
            window, steps = window * slower, max(1, round(self.rounds / slower)) * device.topics
            device.pace = Fraction(self.rounds * device.topics, steps)
        if isinstance(self.retries, Barrier):
            return self.retries.run(device, origin, steps, compute)
        if self.mode == "sync":
            return by_deadlines(device, origin, window, steps, compute, self.retries)
        if self.mode == "sequential":
            turn = window * device.address / device.network.topology.nodes
            return woken(device, origin, chain([period + turn], repeat(window, steps - 1)), compute)
        rng = stream(self.seed, "wake", device.address)
        return woken(device, origin, random_gaps(rng, window, steps, self.wake_jitter), compute)

    def _asleep(self, device: Device, origin: float) -> Process:
        """No schedule wakes a protocol that only reacts. The run lasts its rounds × the period."""
        env, began = device.env, device.env.now
        device.rounds_at = lambda time: min(self.rounds, int((time - began) / self.period))

        def run() -> Process:
            end = began + self.rounds * self.period
            yield env.timeout(min(origin, end) - env.now)
            device.announce()
            yield env.timeout(max(0.0, end - env.now))

        return run()


def connect(devices: Sequence[Device], schedule: Schedule, kind: type[Box] = Mailbox) -> list[Box]:  # type: ignore[assignment]
    """Gives each device of a reactive protocol its mailbox."""
    mailboxes: list[Box] = []
    for node, device in enumerate(devices):
        period = schedule.periods[node] if schedule.periods else schedule.period
        device.mailbox = mailbox = kind(
            device.network, node, device.agent, schedule.clocks, period, schedule.compute[node], mailboxes
        )
        mailboxes.append(mailbox)
    return mailboxes
