"""Hands each node its measurements while the protocol runs: at once, from a recording, or by ranging on the air."""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import simpy

from netsim.medium.shared import SharedMedium
from netsim.streams import stream
from nodes.measurements.tdoa import Tdoa
from nodes.measurements.two_way import Ranging, metres
from nodes.node import Node, Process
from nodes.polling import Poller
from nodes.schedules.schedule import Schedule
from protocols.source import SourceBriefing
from protocols.tracking.observations import Observation
from scenarios.runs.ranging import plan_of
from scenarios.schema.settings import Settings
from scenarios.world.instance import Instance
from scenarios.world.moving_source import MovingSourceInstance
from scenarios.world.tracks import TrackInstance, observed_in

NOTABLE = 0.1  # a share of the exchanges or of the turns
MANY_IN_VAIN = 0.3  # a share of the polls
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
        self._passive = instance.passive

    def turns(self, node: Node) -> Process:
        assert node.mailbox is not None
        if not node.mailbox.takes_turns:
            return
        env = self.env
        measures = node.address in self.instance.dynamics
        sleeps = measures and self.instance.measure.sleep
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
            node.mailbox.observe(sighting._replace(time=self.schedule.clocks.reading(node.address, sighting.time)))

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


class SensingOnTheAir(IdealSensing):
    """A node polls one other after another. A failed exchange is not tried again, as it will soon be elsewhere."""

    start_up_periods = 1  # the search for the anchors

    def __init__(self, nodes: Sequence[Node], schedule: Schedule, instance: TrackInstance, settings: Settings) -> None:
        super().__init__(nodes, schedule, instance)
        network = self.network
        plan = plan_of(settings)
        self.ranging = Ranging(network, schedule.clocks, plan, np.zeros(0), stream(schedule.seed, "ranging"))
        each_frame = max(plan.replies) + network.latency + network.jitter
        self.patience = instance.measure.timeout + len(self.ranging.frames) * each_frame
        if isinstance(network, SharedMedium):
            self.patience += network.arbiter.backoff
        self._pollers: dict[tuple[int, int], Poller] = {}
        self.failed = 0
        self.out_of_range = 0
        self.turns_due = 0
        self.turns_missed = 0

    def warnings(self) -> Iterator[str]:
        if self.failed > NOTABLE * self.exchanges:
            dropped = self.network.receptions().dropped
            if sum(dropped.values()) > self.failed / 2:
                cause = f"mostly to {max(dropped, key=dropped.__getitem__)}"
            else:
                cause = "mostly as they outlasted measure.timeout"
            yield f"{self.failed:,} of {self.exchanges:,} ranging exchanges failed, {cause}."
        if self.out_of_range > MANY_IN_VAIN * self.exchanges:
            yield (
                f"{self.out_of_range:,} of {self.exchanges:,} polls went to nodes that were out of range. A node "
                "searches like that while it does not know where it is."
            )
        if self.turns_missed > NOTABLE * self.turns_due:
            yield (
                f"Nodes missed {self.turns_missed:,} of {self.turns_due:,} turns, as they were still ranging. Lengthen "
                "schedule.period, or lower measure.nearest."
            )

    def _turn_times(self, node: Node) -> Iterator[float]:
        for number, time in enumerate(super()._turn_times(node)):
            self.turns_due += 1
            if number and time < self.env.now:
                self.turns_missed += 1
            else:
                yield time

    def _measure(self, node: Node, time: float, rng: np.random.Generator) -> Process:
        mailbox = node.mailbox
        assert mailbox is not None
        if not node.up:
            return
        life = mailbox.life
        poller = self._poller(node)
        for other in poller.targets(node.belief(), mailbox.now()):
            measured = yield from self._exchange(node, other, rng)
            if mailbox.life != life:
                return
            poller.note(other, measured, mailbox.now())
        if self.instance.cooperate:
            links = mailbox.around.links_in_range(node.address)
            self.network.signal(node.address, links, 0, self._hello_heard, "hello")

    def _exchange(self, node: Node, other: int, rng: np.random.Generator) -> Generator[simpy.Event, Any, float | None]:
        """Poll one node, and return the range in metres. A poll to one that is out of range is sent all the same."""
        self.exchanges += 1
        if other not in self.instance.paths.neighbours(node.address, self.env.now):
            self.out_of_range += 1
            yield from self.ranging.unanswered(node.address, int(other), self.patience)
            return None
        [sighting] = self.instance.look(node.address, np.array([other]), self.env.now, rng)
        values = list(sighting.values)
        place = sighting.kinds.index(self.instance.sensor.range_kind)
        link = node.links[other - (other > node.address)]
        flight = yield from self.ranging.flight(int(link), values[place], self.patience)
        if flight is None:
            self.failed += 1
            return None
        values[place] = metres(flight)
        self._hand_over(node, sighting._replace(values=tuple(values)))
        return values[place]

    def _poller(self, node: Node) -> Poller:
        """A crash takes all that the node has learnt."""
        assert node.mailbox is not None
        key = (node.address, node.mailbox.life)
        if key not in self._pollers:
            self._pollers[key] = self.instance.poller(node.address)
        return self._pollers[key]

    def _hello_heard(self, link: int, _sent: float) -> None:
        topology = self.network.topology
        receiver = self.nodes[topology.peer[link]]
        if not receiver.program.briefing.is_anchor:
            self._poller(receiver).hear(int(topology.owner[link]))


def sensing_of(settings: Settings, instance: Instance, nodes: Sequence[Node], schedule: Schedule) -> Sensing:
    """Chooses where the measurements come from."""
    match instance:
        case MovingSourceInstance():
            return SourceSensing(nodes, schedule, instance)
        case TrackInstance(simulated=False):
            return RecordedSensing(nodes, schedule, instance)
        case TrackInstance() if settings.ranging.method is not None:
            return SensingOnTheAir(nodes, schedule, instance, settings)
        case TrackInstance():
            return IdealSensing(nodes, schedule, instance)
    return Sensing(nodes, schedule)
