"""Chooses the process that drives each node."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, repeat
from typing import Literal

from netsim.clocks import Clocks
from netsim.streams import stream
from nodes.device import Device, Process
from nodes.schedules.barrier import Barrier
from nodes.schedules.deadline import by_deadlines
from nodes.schedules.retries import Retries
from nodes.schedules.woken import random_gaps, woken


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
