"""Moving nodes measure through a ranging scheme, which runs beside each node's protocol."""

from collections.abc import Iterator, Sequence

import numpy as np

from netsim.errors import counted
from netsim.mac.turns import Turns
from netsim.streams import stream
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.node import Node, Process
from nodes.schedules.schedule import Schedule
from nodes.scheme_mailbox import SchemeHost
from scenarios.runs.air_sensing import NOTABLE, SensingOnTheAir
from scenarios.runs.schemes import Installation
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance


class SchemeSensing(SensingOnTheAir, SchemeHost):
    """Tells each node's scheme when to measure and whom, and hands what it reports to the node's protocol."""

    def __init__(
        self, nodes: Sequence[Node], schedule: Schedule, instance: TrackInstance, setup: Setup, turns: Turns
    ) -> None:
        SensingOnTheAir.__init__(self, nodes, schedule, instance, turns)
        SchemeHost.__init__(self)
        self.sleeps_between_turns = False  # the scheme decides that
        self.installation = Installation(setup, instance, schedule.clocks)
        assert nodes[0].mailbox is not None
        self.installation.connect(nodes[0].mailbox.around, self)
        for node, mailbox in zip(nodes, self.mailboxes, strict=True):
            node.scheme = mailbox
        self._own_turns: dict[int, Iterator[float]] = {}
        self._unanswered: dict[int, list[int]] = {}  # by node, the targets of its latest turn that have given no range
        self._other_kinds = stream(schedule.seed, "readings beside ranges")

    def start(self) -> None:
        if self.server:
            self.server.open()

    def warnings(self) -> Iterator[str]:
        yield from self.installation.warnings()
        yield from super().warnings()
        receptions = self.network.receptions()
        collided = receptions.dropped.get("collision", 0)
        if not self.exchanges and collided > NOTABLE * (collided + receptions.delivered):
            yield (
                f"Collisions took {100 * collided / (collided + receptions.delivered):.0f} % of the receptions. "
                "Lengthen schedule.period, use fewer nodes, or shorten the frames with radio.rate or radio.preamble."
            )
        if not self.observations:
            yield f"The ranging scheme made no measurement in {counted(sum(self.network.ledger.frames), 'frame')}."
        if self.server and any(self.network.ledger.messages):
            yield (
                "The protocol sent messages, but it runs on the ranging scheme's server, and tags that never listen "
                "receive none. Choose a protocol that sends nothing, such as ekf."
            )

    def next_turn(self, address: int) -> float:
        if address not in self._own_turns:
            self._own_turns[address] = self._planned_times(address)
        for time in self._own_turns[address]:
            self.turns_due += 1
            if time >= self.env.now:
                return time
            # A turn that fell while the node was down, or before its clock started, was not missed for lack of time.
            self.turns_missed += time >= self.mailboxes[address].opened_at
        return self.schedule.end + self.schedule.period

    def targets(self, address: int) -> list[int]:
        node = self.nodes[address]
        if node.program.briefing.is_anchor:
            return []
        assert node.mailbox is not None
        now = node.mailbox.now()
        poller = self._poller(node)
        for other in self._unanswered.get(address, ()):
            poller.note(other, None, now)
        targets = poller.choose(node.belief(), now)
        self._unanswered[address] = list(targets)
        out_of_range = np.isin(targets, self.instance.paths.neighbours(address, self.env.now), invert=True).sum()
        self.exchanges += len(targets)
        self.out_of_range += int(out_of_range)
        self.failed += len(targets) - int(out_of_range)  # until each is reported
        return targets

    def take_range(self, address: int, other: int, metres: float, time: float) -> None:
        node = self.nodes[address]
        if node.program.briefing.is_anchor:
            return
        assert node.mailbox is not None
        if other in self._unanswered.get(address, ()):
            self._unanswered[address].remove(other)
            self.failed -= 1
            self._poller(node).note(other, metres, node.mailbox.now())
        if self.slots and self.instance.layout.is_anchor[other]:
            self.slots.heard_anchor(address)
        self._hand_over(node, self._with_other_kinds(address, other, metres, time))

    def take_tdoa(
        self, address: int, pairs: np.ndarray, values: np.ndarray, covariance: np.ndarray, time: float
    ) -> None:
        node = self.nodes[address]
        if self.server:
            node.program.protocol._solved_elsewhere = True
        elif self.slots:
            self.slots.heard_anchor(address)
        self._hand_over(node, Tdoa(time, pairs, self.instance.paths.resting[pairs], values, covariance))

    def _with_other_kinds(self, address: int, other: int, metres: float, time: float) -> Sighting:
        """What else the node measures, such as a bearing, it measures together with the range."""
        instance = self.instance
        kind = instance.sensor.range_kind
        assert kind is not None
        if len(instance.sensor.models) > 1:
            [sighting] = instance.look(address, np.array([other]), time, self._other_kinds)
            values = list(sighting.values)
            values[sighting.kinds.index(kind)] = metres
            return sighting._replace(values=tuple(values))
        return Sighting(time, other, instance._anchor_positions[other], (kind,), (metres,))

    def _turn_times(self, node: Node) -> Iterator[float]:
        return self._planned_times(node.address)

    def _measure(self, node: Node, time: float, rng: np.random.Generator) -> Process:
        """The scheme measures by itself. The protocol's turn ends when the scheme's does."""
        assert self.turn_plan is not None
        yield self.env.timeout(float(self.turn_plan.lengths[node.address]) + 1e-9)
