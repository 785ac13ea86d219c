"""Moving nodes measure on the air: what all ways of doing so share, and pairwise two-way ranging."""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import simpy

from netsim.mac.turns import Turns
from netsim.medium.shared import SharedMedium
from netsim.streams import stream
from nodes.measurements.two_way import Ranging, metres
from nodes.node import Node, Process
from nodes.polling import Poller
from nodes.schedules.schedule import Schedule
from scenarios.runs.schemes import FrameTimes
from scenarios.runs.sensing import IdealSensing
from scenarios.runs.time_stamps import plan_of
from scenarios.runs.turn_plan import exchange_length, slots_of, turn_times
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance

NOTABLE = 0.1  # a share of the exchanges or of the turns
MANY_IN_VAIN = 0.3  # a share of the polls


class SensingOnTheAir(IdealSensing):
    """Keeps the nodes' turns and whom each would poll, and counts what fails.

    `turns` is None where the schedule alone says when a node measures.
    """

    start_up_periods = 1  # the search for the anchors
    why_unanswered = "mostly as the other node was down or busy"

    def __init__(self, nodes: Sequence[Node], schedule: Schedule, instance: TrackInstance, turns: Turns | None) -> None:
        super().__init__(nodes, schedule, instance)
        self.turn_plan = turns
        self.slots = slots_of(self.network)
        self._pollers: dict[tuple[int, int], Poller] = {}
        self.failed = 0
        self.out_of_range = 0
        self.turns_due = 0
        self.turns_missed = 0

    def warnings(self) -> Iterator[str]:
        if self.slots:
            yield from self.slots.warnings
        if self.failed > NOTABLE * self.exchanges:
            dropped = self.network.receptions().dropped
            if sum(dropped.values()) > self.failed / 2:
                cause = f"mostly to {max(dropped, key=dropped.__getitem__)}"
            else:
                cause = self.why_unanswered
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

    def _planned_times(self, address: int) -> Iterator[float]:
        if self.turn_plan is None:
            return self.instance.turn_times(self.schedule, address)
        return turn_times(self.schedule, self.turn_plan, self.network, address)

    def _poller(self, node: Node) -> Poller:
        """A crash takes all that the node has learnt."""
        assert node.mailbox is not None
        key = (node.address, node.mailbox.life)
        if key not in self._pollers:
            self._pollers[key] = self.instance.poller(node.address)
        return self._pollers[key]


class PairwiseSensing(SensingOnTheAir):
    """A node polls one other after another. A failed exchange is not tried again, as it will soon be elsewhere."""

    why_unanswered = "mostly as they outlasted measure.timeout"

    def __init__(
        self, nodes: Sequence[Node], schedule: Schedule, instance: TrackInstance, setup: Setup, turns: Turns | None
    ) -> None:
        super().__init__(nodes, schedule, instance, turns)
        network = self.network
        plan = plan_of(setup)
        self.ranging = Ranging(network, schedule.clocks, plan, np.zeros(0), stream(schedule.seed, "ranging"))
        delay = network.latency + network.jitter
        if self.slots:  # nobody else sends, so an answer that is not on time will not come
            seconds = exchange_length(plan, FrameTimes(setup, schedule.clocks), delay)
            self.patience = seconds * (1 + schedule.clocks.tolerance)
            return
        each_frame = max(plan.replies) + network.latency + network.jitter
        self.patience = instance.measure.timeout + len(self.ranging.frames) * each_frame
        if isinstance(network, SharedMedium):
            self.patience += network.arbiter.backoff

    def _turn_times(self, node: Node) -> Iterator[float]:
        for number, time in enumerate(self._planned_times(node.address)):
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
        last_poll = math.inf
        if self.slots:
            guard = self.slots.parameters.guard
            last_poll = self.env.now + self.slots.turns.lengths[node.address] - guard - self.patience
        for other in poller.targets(node.belief(), mailbox.now()):
            if self.env.now > last_poll:
                break
            measured = yield from self._exchange(node, other, rng)
            if mailbox.life != life:
                return
            poller.note(other, measured, mailbox.now())
            if self.slots and measured is not None and self.instance.layout.is_anchor[other]:
                self.slots.heard_anchor(node.address)
        if self.instance.cooperate:
            links = mailbox.around.links_in_range(node.address)
            send = self.network.send_now if self.slots else self.network.signal
            send(node.address, links, 0, self._hello_heard, "hello")

    def _exchange(self, node: Node, other: int, rng: np.random.Generator) -> Generator[simpy.Event, Any, float | None]:
        """Poll one node, and return the range in metres. A poll to one that is out of range is sent all the same."""
        self.exchanges += 1
        if other not in self.instance.paths.neighbours(node.address, self.env.now).tolist():
            self.out_of_range += 1
            yield from self.ranging.unanswered(node.address, int(other), self.patience)
            return None
        [sighting] = self.instance.look(node.address, np.array([other]), self.env.now, rng)
        values = list(sighting.values)
        place = sighting.kinds.index(self.instance.sensor.range_kind)
        link = self.network.topology.link(node.address, other)
        flight = yield from self.ranging.flight(link, values[place], self.patience)
        if flight is None:
            self.failed += 1
            return None
        values[place] = metres(flight)
        self._hand_over(node, sighting._replace(values=tuple(values)))
        return values[place]

    def _hello_heard(self, link: int, _sent: float) -> None:
        topology = self.network.topology
        receiver = self.nodes[topology.peer[link]]
        if not receiver.program.briefing.is_anchor:
            self._poller(receiver).hear(int(topology.owner[link]))
