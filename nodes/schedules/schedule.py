"""When each node wakes: the process that drives it, and the times at which it measures."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, chain, count, repeat, takewhile
from typing import Literal

import simpy

from netsim.clocks import Clocks
from netsim.streams import stream
from nodes.node import Node, Process
from nodes.reactive import only_reacts
from nodes.schedules.asynchronous import random_gaps, woken
from nodes.schedules.barrier import Barrier
from nodes.schedules.deadline import by_deadlines
from nodes.schedules.retries import Retries


@dataclass(frozen=True)
class Schedule:
    """The timing of one phase of a run. Times are in seconds."""

    mode: Literal["sync", "barrier", "sequential", "async"]
    period: float
    rounds: int
    began: float
    end: float  # for nodes that no schedule wakes; the others stop after their last round
    seed: int
    clocks: Clocks
    compute: list[float]  # what each node's update takes
    wake_jitter: float | None = None  # None wakes as a Poisson process
    periods: list[float] | None = None  # where `async` nodes have their own
    retries: Retries | None = None

    def period_of(self, address: int) -> float:
        """Return the period of one node, in seconds."""
        return self.periods[address] if self.periods else self.period

    def process(self, node: Node, turns: Callable[[Node], Iterable[simpy.Event]]) -> Process:
        """Return the SimPy process that drives a node. A node with no updates takes its `turns` at measuring."""
        if only_reacts(node.program.kind):
            return self._reacting(node, turns)
        return self._updating(node)

    def turn_times(self, address: int, place: float) -> Iterator[float]:
        """Yield the times at which a node measures.

        Under `sequential`, `place` says how far into each period the node's turn comes, from 0 to 1.
        """
        period = self.period_of(address)
        readings: Iterator[float]
        if self.mode == "async":
            readings = accumulate(self._random_gaps(address, period, self.rounds))
        else:
            phase = place if self.mode == "sequential" else 0.0
            readings = (period * (phase + turn) for turn in count())
        times = (self.clocks.when(address, reading) for reading in readings)
        return takewhile(lambda time: time < self.end, times)

    def rounds_done(self, nodes: Sequence[Node]) -> float:
        """Return the nodes' mean number of rounds or, if they make no updates, the number of periods so far."""
        first = nodes[0]
        if only_reacts(first.program.kind):
            return float(min(self.rounds, int((first.env.now - self.began) / self.period)))
        steps = sum([node.step * node.pace for node in nodes])
        return float(steps / (len(nodes) * first.topics))

    def _reacting(self, node: Node, turns: Callable[[Node], Iterable[simpy.Event]]) -> Process:
        env = node.env
        yield env.timeout(min(self.clocks.origins[node.address], self.end) - env.now)
        node.start()
        yield from turns(node)
        yield env.timeout(max(0.0, self.end - env.now))

    def _updating(self, node: Node) -> Process:
        """A round is one period long, shared equally among the protocol's exchanges."""
        origin = self.clocks.origins[node.address]
        compute = self.compute[node.address]
        period = self.period / self.clocks.rates[node.address]
        window = period / node.topics
        steps = self.rounds * node.topics
        if self.periods:  # the run lasts as long for all
            slower = self.periods[node.address] / self.period
            window *= slower
            steps = max(1, round(self.rounds / slower)) * node.topics
            node.pace = Fraction(self.rounds * node.topics, steps)
        if isinstance(self.retries, Barrier):
            return self.retries.run(node, origin, steps, compute)
        if self.mode == "sync":
            return by_deadlines(node, origin, window, steps, compute, self.retries)
        if self.mode == "sequential":
            turn = window * node.address / node.network.topology.nodes
            return woken(node, origin, chain([period + turn], repeat(window, steps - 1)), compute)
        return woken(node, origin, self._random_gaps(node.address, window, steps), compute)

    def _random_gaps(self, address: int, mean: float, gaps: int) -> Iterator[float]:
        return random_gaps(stream(self.seed, "wake", address), mean, gaps, self.wake_jitter)
