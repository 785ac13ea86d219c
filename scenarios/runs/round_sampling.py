"""Samples a run of static nodes at the end of each period or, under a barrier, at the end of each round."""

import math
from collections.abc import Iterator

import numpy as np

from netsim import progress
from netsim.compiling import kernel
from netsim.errors import RunError
from netsim.ledger import MESSAGES_READ
from nodes.protocol import ProtocolError
from nodes.reactive import only_reacts
from nodes.recorder import Record
from nodes.schedules.barrier import Barrier
from protocols.central import Solver
from scenarios.runs.congestion import congestion
from scenarios.runs.convergence import TAIL
from scenarios.runs.running import Conditions, Running
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance

MOST_SAMPLES = 5_000
MOST_SAMPLED_NODES = 8_000_000  # samples × nodes, about 250 MB
RARE = 25  # rounds; a repeated message after at least this long a pause does not break the silence
DIVERGED_BEYOND = 1e4  # times the size of the problem


def watch(running: Running) -> Record:
    """Run the nodes to the end of their schedule, or until the estimates diverge."""
    record = Observer(running).run()
    record.suggested_period, record.warnings = congestion(running, record.total.rounds)
    return record


def solve(solver: Solver, conditions: Conditions) -> Record:
    """Run a centralized solver on the measurements of the nodes that are up at the end, and return its record."""
    assert isinstance(conditions.instance, StaticInstance)
    down = conditions.downtime.at(math.inf)
    instance = conditions.instance.without(down)
    estimates = np.array(solver.solve(instance.gathered()), float) if instance.solvable.any() else instance.fixed.copy()
    if estimates.shape != instance.goal.shape:
        name = type(solver).__name__
        raise RunError(f"{name}: solve() must return a row for each node, of shape {instance.goal.shape}.")
    record = Record.without_messages([0.0], down[None])
    solved = instance.solvable & ~down
    record.diverged = not (np.abs(estimates[solved]) <= _divergence_limit(instance)).all()
    estimates[down | instance.cut_off] = np.nan
    record.estimates = [estimates * np.nan if record.diverged else estimates]
    return record


def _divergence_limit(instance: Instance) -> float:
    """Return the size of a coordinate, in metres, beyond which an estimate counts as diverged."""
    known_positions = np.concatenate([instance.layout.positions[instance.layout.is_anchor], instance.starts])
    longest = max(instance.scale, instance.lengths.max(initial=0.0))
    return float(np.nanmax(np.abs(known_positions), initial=0.0) + DIVERGED_BEYOND * longest)


class Observer:
    """Advances the time round by round. It also notes when the network fell silent, and which nodes heard nothing."""

    def __init__(self, running: Running) -> None:
        self.network = running.network
        self.nodes = running.nodes
        self.schedule = running.schedule
        self.processes = running.processes
        self.recorder = running.recorder
        self.record = running.recorder.record
        self.limit = _divergence_limit(running.instance)
        self._no_estimate = np.full(running.instance.layout.dimensions, np.nan)
        self._before_tail = self._traffic()
        self._spoke_at = np.zeros(len(self.nodes))
        self._announced = np.zeros((len(self.nodes), len(self._no_estimate)))
        self._messages_at_last_talk = 0
        self._rare = math.inf if only_reacts(self.nodes[0].program.kind) else float(RARE)

    def run(self) -> Record:
        """Advance the simulation to its end, and return the record with its samples."""
        schedule = self.schedule
        most_samples = min(MOST_SAMPLES, MOST_SAMPLED_NODES // len(self.nodes))
        stride = math.ceil(schedule.rounds / most_samples)
        next_sample = 0
        steps = self._rounds(schedule.retries) if isinstance(schedule.retries, Barrier) else self._periods()
        for count, end in steps:
            rounds = schedule.rounds_done(self.nodes)
            if rounds == schedule.rounds:
                self._finish(end)
                self._sample(self.network.env.now, rounds)
                break
            if count >= next_sample:
                self._sample(end, rounds)
                if len(self.record.costs) > 1.5 * most_samples:  # retries or slow nodes have stretched the run
                    self.record.thin()
                    stride *= 2
                next_sample = count + stride
            if self.record.diverged:
                break
            progress.advanced(rounds / schedule.rounds, len(self.nodes))
            # A node that waits for its messages reads the last ones itself, and decides which are fresh.
            if rounds > schedule.rounds / 2 and not schedule.retries:
                self._empty_idle_inboxes()
        for node in self.nodes:
            node.read_all()
        self.record.starved = self._starved()
        self.record.silent_from = self._silent_from()
        return self.record

    def _periods(self) -> Iterator[tuple[int, float]]:
        """Run to the end of each period in which anything happens, and yield its number and its end time."""
        env = self.network.env
        period = self.schedule.period
        began = env.now
        periods = 0
        while True:
            while env.peek() == env.now:  # SimPy leaves the event that stopped it in the queue
                env.step()
            periods_to_next_event = (env.peek() - began) / period
            periods = max(periods + 1, int(periods_to_next_event) if math.isfinite(periods_to_next_event) else 0)
            end = began + periods * period
            env.run(until=end - 1e-6 * period)  # just before the next round's first events
            yield periods, end

    def _rounds(self, barrier: Barrier) -> Iterator[tuple[int, float]]:
        """Run until the slowest node has made each round, and yield the round and the time.

        This takes the place of `_periods` under a barrier, which has no periods.
        """
        env = self.network.env
        topics = self.nodes[0].topics
        rounds = -1
        while rounds < self.schedule.rounds - 1:
            while barrier.slowest < (rounds + 1) * topics:
                env.step()
            rounds = barrier.slowest // topics
            yield rounds, env.now
        while any(node.step < self.schedule.rounds * topics for node in self.nodes):
            env.step()
        yield self.schedule.rounds, env.now

    def _finish(self, end: float) -> None:
        """Once every update is made, let the last round run out, with any retries, and conclude."""
        env = self.network.env
        if end > env.now:
            env.run(until=end)
        env.run(until=env.all_of(self.processes))
        for node in self.nodes:
            node.read_all()
            node.conclude()

    def _empty_idle_inboxes(self) -> None:
        """A node that has made its last update still listens, so its inbox must not overflow."""
        last_step = self.schedule.rounds * self.nodes[0].topics
        for address in self.network.inboxes.with_messages():
            node = self.nodes[address]
            if node.step * node.pace == last_step:
                node.read_all()

    def _sample(self, time: float, rounds: float) -> None:
        record = self.record
        self.recorder.sample(time, rounds)
        reported = [node.program.protocol.estimate for node in self.nodes]
        estimates = self._stack([self._no_estimate if estimate is None else estimate for estimate in reported])
        if _anyone_talked(estimates, record.spoke[-1], rounds, self._rare, self._spoke_at, self._announced):
            self._messages_at_last_talk = record.total.messages
        within_limit = _count_within(estimates, self.limit)
        if within_limit < len(reported) and within_limit < sum([row is not None for row in reported]):
            record.diverged = True
            estimates[:] = np.nan
        record.estimates.append(estimates)
        if rounds <= (1 - TAIL) * self.schedule.rounds:
            self._before_tail = self.recorder.sent, self.network.ledger.receptions[:, MESSAGES_READ].copy()

    def _silent_from(self) -> int | None:
        """Return the sample from which the network stayed silent, or None if it did not for long enough."""
        costs = self.record.costs
        first = next(k for k, cost in enumerate(costs) if cost.messages >= self._messages_at_last_talk)
        lasting = costs[-1].rounds - costs[first].rounds >= min(RARE, TAIL * self.schedule.rounds)
        return first if lasting and not self.record.diverged else None

    def _stack(self, rows: list[np.ndarray]) -> np.ndarray:
        try:
            return np.array(rows, float).reshape(len(rows), len(self._no_estimate))
        except (TypeError, ValueError):
            kind = self.nodes[0].program.kind.__name__
            raise ProtocolError(f"{kind}: estimate must be None or {len(self._no_estimate)} numbers.") from None

    def _traffic(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how many messages each node has sent, and how many it has read."""
        ledger = self.network.ledger
        return np.array(ledger.messages), ledger.receptions[:, MESSAGES_READ].copy()

    def _starved(self) -> np.ndarray:
        """Mark the nodes that heard nothing although their neighbours sent, in the whole run or in its tail."""
        sent, read = self._traffic()
        sent_before, read_before = self._before_tail
        neighbours = self.network.topology.matrix()
        never = (neighbours @ sent > 0) & (read == 0)
        # A settled protocol may send a rare repeat. Missing one of those is not starving.
        talked = neighbours @ (sent - sent_before) >= max(1, TAIL * self.schedule.rounds / 4)
        lately = talked & (read == read_before)
        return (never | lately) & ~self.network.down


@kernel
def _count_within(estimates: np.ndarray, limit: float) -> int:
    """Count the estimates whose coordinates are all within ±`limit`. An absent estimate (NaN) is not counted."""
    count = 0
    for node in range(len(estimates)):
        within = True
        for coordinate in estimates[node]:
            within &= abs(coordinate) <= limit
        count += within
    return count


@kernel
def _anyone_talked(
    estimates: np.ndarray, spoke: np.ndarray, rounds: float, rare: float, spoke_at: np.ndarray, announced: np.ndarray
) -> bool:
    """A node talks if it has news or sent lately. A rare repeat, in case the last was lost, breaks no silence.

    `spoke_at` and `announced` keep the round and the estimate of each node's last message.
    """
    talked = False
    for node in range(len(spoke)):
        if spoke[node]:
            talked |= rounds - spoke_at[node] < rare
            spoke_at[node] = rounds
            for k in range(estimates.shape[1]):
                coordinate = 0.0 if math.isnan(estimates[node, k]) else estimates[node, k]
                talked |= coordinate != announced[node, k]
                announced[node, k] = coordinate
    return talked
