"""Faults, on a timetable or at an experimenter's word."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from netsim.ledger import Cost
from nodes.node import Node, Process
from nodes.schedules.schedule import Schedule


@dataclass
class Fault:
    """A change to the network at one moment. Something that lasts, such as an outage, is two faults.

    `stops` and `starts` are the addresses of the nodes that crash and restart. `blocks` and `unblocks` are the links
    on which an outage begins and ends. `effect` makes any further change to the nodes.
    """

    time: float  # seconds after the protocol starts; negative for a node that is down from the beginning
    description: str
    stops: Sequence[int] = ()
    starts: Sequence[int] = ()
    blocks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # links
    unblocks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    effect: Callable[[Sequence[Node]], None] | None = None

    def renumbered(self, numbers: np.ndarray) -> "Fault":
        """Return this fault for a network whose links have these new numbers, or -1 where they are gone."""
        blocks = numbers[self.blocks]
        unblocks = numbers[self.unblocks]
        return replace(self, blocks=blocks[blocks >= 0], unblocks=unblocks[unblocks >= 0])


@dataclass(frozen=True)
class Happened:
    """A fault that has been applied."""

    time: float  # on the timetable
    description: str
    cost: Cost  # spent by then


class Injector:
    """Applies faults to a running network, and keeps a log of them."""

    def __init__(self, nodes: Sequence[Node], schedule: Schedule, timetable: Sequence[Fault]) -> None:
        self.nodes = nodes
        self.network = nodes[0].network
        self.schedule = schedule
        self.pending = sorted(timetable, key=lambda fault: fault.time)
        self.log: list[Happened] = []

    def follow_timetable(self) -> Process:
        """The SimPy process that applies each fault when it is due."""
        env = self.network.env
        while self.pending:
            due = self.schedule.began + self.pending[0].time
            if due > env.now:
                yield env.timeout(due - env.now)
            self.apply(self.pending.pop(0))

    def apply(self, fault: Fault) -> None:
        """Apply one fault now, and log it unless it dates from before the start or has no description."""
        network = self.network
        if fault.time >= 0 and fault.description:
            cost = network.cost(network.env.now, self.schedule.rounds_done(self.nodes))
            self.log.append(Happened(fault.time, fault.description, cost))
        self._publish(fault)
        network.links.block(fault.blocks, 1)
        network.links.block(fault.unblocks, -1)
        for address in fault.stops:
            self.nodes[address].crash()
        if fault.effect:
            fault.effect(self.nodes)
        for address in fault.starts:
            self.nodes[address].restart()

    def _publish(self, fault: Fault) -> None:
        """Publish one event for each node that crashes or restarts, or else one that names no node."""
        events = self.network.events
        if events is None:
            return
        now = self.network.env.now
        for kind, addresses in (("crash", fault.stops), ("restart", fault.starts)):
            for address in addresses:
                events.noted(now, int(address), "fault", kind, fault.description)
        if not (len(fault.stops) or len(fault.starts)):
            events.noted(now, None, "fault", None, fault.description)


class Downtime:
    """Which nodes a timetable has down at any time, for whatever runs without a network."""

    def __init__(self, timetable: Sequence[Fault], nodes: int) -> None:
        faults = sorted(timetable, key=lambda fault: fault.time)
        self._times = np.array([fault.time for fault in faults])
        self._down = np.zeros((len(faults) + 1, nodes), bool)
        for row, fault in enumerate(faults, 1):
            self._down[row] = self._down[row - 1]
            self._down[row, list(fault.stops)] = True
            self._down[row, list(fault.starts)] = False

    @property
    def ever(self) -> bool:
        """Whether any node is down at any time."""
        return bool(self._down.any())

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """Whether each node is down: one row for a time in seconds, or a row for each of several."""
        return self._down[self._times.searchsorted(times, side="right")]
