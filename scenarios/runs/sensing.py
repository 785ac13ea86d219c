"""Hands each node its measurements while the protocol runs: at once, or from a recording."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import simpy

from netsim.streams import stream
from nodes.measurements.tdoa import Tdoa
from nodes.node import Node, Process
from nodes.schedules.schedule import Schedule
from protocols.source import SourceBriefing
from protocols.tracking.observations import Observation
from scenarios.world.moving_source import MovingSourceInstance
from scenarios.world.tracks import TrackInstance, observed_in

LOOK_AGAIN = 1e-3  # seconds, after which a node that is to sleep sees whether it has sent everything


class Sensing:
    """The source of the nodes' measurements. This base class is for static nodes, whose briefings hold them all."""

    start_up_periods = 0  # for which measuring costs more than it does later

    def __init__(self, nodes: Sequence[Node], schedule: Schedule) -> None:
        self.nodes = nodes
        self.network = nodes[0].network
        self.env = nodes[0].env
        self.schedule = schedule
        self.observations = 0
        self.exchanges = 0  # of two-way ranging
        self.observed: set[tuple[int, int]] = set()  # who has measured whom, until the recorder clears it

    def start(self) -> None:
        """Start any process that does not belong to a node."""

    def turns(self, node: Node) -> Iterable[simpy.Event]:
        """The part of a node's process in which it measures."""
        return ()

    def warnings(self) -> Iterator[str]:
        yield from ()


class SourceSensing(Sensing):
    """The source moves, and all the sensors measure their ranges to it at the start of each period."""

    def __init__(self, nodes: Sequence[Node], schedule: Schedule, instance: MovingSourceInstance) -> None:
        super().__init__(nodes, schedule)
        self.instance = instance

    def start(self) -> None:
        self.env.process(self._measure())

    def _measure(self) -> Process:
        for number in range(math.ceil(self.schedule.end / self.schedule.period)):
            if number:
                yield self.env.timeout(number * self.schedule.period - self.env.now)
            ranges = self.instance.ranges_in_period(number, self.schedule).tolist()
            for node, measured in zip(self.nodes, ranges, strict=True):
                if node.up and isinstance(node.program.briefing, SourceBriefing):
                    node.program.briefing.source_range = measured
                    self.observations += 1
                    if node.events:
                        node.events.noted(self.env.now, node.address, "measure", "range", [measured])


class IdealSensing(Sensing):
    """Once a period, a node measures those in range. That takes no time and no frames."""

    def __init__(self, nodes: Sequence[Node], schedule: Schedule, instance: TrackInstance) -> None:
        super().__init__(nodes, schedule)
        self.instance = instance
        self.sleeps_between_turns = instance.measure.sleep
        self._passive = instance.passive

    def turns(self, node: Node) -> Process:
        assert node.mailbox is not None
        if not node.mailbox.takes_turns:
            return
        env = self.env
        measures = node.address in self.instance.dynamics
        sleeps = measures and self.sleeps_between_turns
        rng = stream(self.schedule.seed, "readings", node.address)
        for time in self._turn_times(node):
            if sleeps:
                while self.network.backlog(node.address) and env.now + LOOK_AGAIN < time:
                    yield env.timeout(LOOK_AGAIN)
                self.network.doze(node.address, True)
            yield env.timeout(max(0.0, time - env.now))
            if sleeps:
                self.network.doze(node.address, False)
            if measures:
                yield from self._measure(node, time, rng)
            if node.mailbox.is_open:
                node.mailbox.end_turn()
        if sleeps:
            self.network.doze(node.address, True)

    def _turn_times(self, node: Node) -> Iterator[float]:
        return self.instance.turn_times(self.schedule, node.address)

    def _measure(self, node: Node, time: float, rng: np.random.Generator) -> Iterable[simpy.Event]:
        for observation in self.instance.look_around(node.address, time, rng, self.network.down):
            self._hand_over(node, observation)
        return ()

    def _hand_over(self, node: Node, sighting: Observation) -> None:
        """A node that is down neither measures nor is measured. The true time becomes that of the node's clock."""
        assert node.mailbox is not None
        if isinstance(sighting, Tdoa):
            self._hand_over_tdoa(node, sighting)
        elif node.mailbox.is_open and (self._passive[sighting.other] or not self.network.down[sighting.other]):
            self.observations += 1
            self.observed.add((node.address, sighting.other))
            if node.events:
                values = [float(value) for value in sighting.values]
                node.events.noted(self.env.now, node.address, "measure", "observation", values, sighting.other)
            time = self.schedule.clocks.reading(node.address, sighting.time)
            node.mailbox.observe(sighting if time == sighting.time else sighting._replace(time=time))

    def _hand_over_tdoa(self, node: Node, tdoa: Tdoa) -> None:
        """Each difference counts as a measurement. Its row in the event log has anchor b as the peer."""
        assert node.mailbox is not None
        if not node.mailbox.is_open or self.network.down[tdoa.pairs].any():
            return
        self.observations += len(tdoa.values)
        self.observed.update((node.address, anchor) for anchor in observed_in(tdoa))
        if node.events:
            for (first, second), value in zip(tdoa.pairs.tolist(), tdoa.values.tolist(), strict=True):
                values = {"against": self.instance.layout.ids[first], "tdoa": value}
                node.events.noted(self.env.now, node.address, "measure", "tdoa", values, second)
        node.mailbox.observe(tdoa._replace(time=self.schedule.clocks.reading(node.address, tdoa.time)))


class RecordedSensing(IdealSensing):
    """The measurements come when the recording says."""

    def start(self) -> None:
        self.env.process(self._replay())

    def _measure(self, node: Node, time: float, rng: np.random.Generator) -> Iterable[simpy.Event]:
        return ()

    def _replay(self) -> Process:
        yield self.env.timeout(0)  # after the nodes have started
        for address, sighting in self.instance.log or ():
            if sighting.time > self.env.now:
                yield self.env.timeout(sighting.time - self.env.now)
            self._hand_over(self.nodes[address], sighting)
