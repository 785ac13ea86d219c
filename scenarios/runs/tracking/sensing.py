"""Hands each node that moves its readings and its ticks: at once, from a recording, or by ranging on the air."""

from collections.abc import Iterator, Sequence

import numpy as np

from netsim.medium.shared import SharedMedium
from netsim.network import Network
from netsim.streams import stream
from nodes.device import Process
from nodes.measurements.range import Range
from nodes.measurements.sighting import Sighting
from nodes.measurements.two_way import Ranging, metres
from nodes.roaming import RoamingMailbox
from scenarios.runs.ranging import plan_of
from scenarios.runs.tracking.scenery import MovingSite
from scenarios.world.whereabouts import Vicinity

NOTABLE = 0.1  # a share of the exchanges or of the turns
LOOK_AGAIN = 1e-3  # seconds, after which a node that is to sleep sees whether it has sent everything


class Senses:
    def __init__(self, site: MovingSite, network: Network, mailboxes: Sequence[RoamingMailbox]) -> None:
        self.site, self.network, self.mailboxes, self.env = site, network, mailboxes, network.env
        self.instance, self.settings = site.instance, site.settings
        self.vicinity = Vicinity(self.instance.whereabouts, self.instance.radius)
        self.taken = self.exchanges = self.failed = self.turns = self.missed = 0
        self.met: set[tuple[int, int]] = set()  # who has read whom, until an observer clears it
        self.ranging: Ranging | None = None
        if self.settings.ranging.method is not None:
            rng = stream(self.settings.seed, "ranging")
            self.ranging = Ranging(network, site.clocks(), plan_of(self.settings), np.zeros(0), rng)
            self._range = next(kind for kind, model in enumerate(self.instance.models) if isinstance(model, Range))

    def in_range(self, node: int) -> np.ndarray:
        self.site.follow(self.network)
        near = self.vicinity.of(node, self.env.now)
        return near[~self.instance.layout.is_anchor[near] & self.instance.cooperate]

    def replay(self) -> Process:
        yield self.env.timeout(0)  # after the nodes have started
        for node, sighting in self.instance.log or ():
            if sighting.time > self.env.now:
                yield self.env.timeout(sighting.time - self.env.now)
            self._hand_over(node, sighting)

    def take_turns(self, node: int, ticks: Iterator[float]) -> Process:
        instance, env, sleeps = self.instance, self.env, self.instance.measure.sleep
        rng, busy = stream(self.settings.seed, "readings", node), False
        for time in ticks:
            self.turns += 1
            if busy and time < env.now:
                self.missed += 1
                continue
            if sleeps:
                while self.network.backlog(node) and env.now + LOOK_AGAIN < time:
                    yield env.timeout(LOOK_AGAIN)
                self.network.doze(node, True)
            yield env.timeout(max(0.0, time - env.now))
            if sleeps:
                self.network.doze(node, False)
            if instance.log is None:
                others, busy = instance.chosen(self.vicinity, node, time), self.ranging is not None
                if self.ranging:
                    yield from self._on_the_air(self.ranging, node, others, rng)
                else:
                    for sighting in instance.look(self.vicinity, node, others, time, rng):
                        self._hand_over(node, sighting)
            self.mailboxes[node].tick()
        if sleeps:
            self.network.doze(node, True)

    def _on_the_air(self, ranging: Ranging, node: int, others: np.ndarray, rng: np.random.Generator) -> Process:
        """One exchange after another. One that fails is not tried again, as the node will soon be elsewhere."""
        network = self.network
        patience = self.instance.measure.timeout + len(ranging.frames) * (
            max(ranging.plan.replies) + network.latency + network.jitter
        )
        patience += network.arbiter.backoff if isinstance(network, SharedMedium) else 0.0
        for other, link in zip(others.tolist(), self.mailboxes[node].links_to(others).tolist(), strict=True):
            self.site.follow(network)
            for sighting in (
                self.instance.look(self.vicinity, node, np.array([other]), self.env.now, rng)
                if not network.down[node]
                else ()
            ):
                values, place = list(sighting.values), sighting.kinds.index(self._range)
                flight = yield from ranging.flight(link, values[place], patience)
                self.exchanges, self.failed = self.exchanges + 1, self.failed + (flight is None)
                if flight is not None:
                    values[place] = metres(flight)
                    self._hand_over(node, sighting._replace(values=tuple(values)))

    def _hand_over(self, node: int, sighting: Sighting) -> None:
        if self.mailboxes[node].is_open and not (
            self.network.down[sighting.other] and not self.instance.passive[sighting.other]
        ):
            self.taken += 1
            self.met.add((node, sighting.other))
            self.mailboxes[node].sense(sighting)

    def warnings(self) -> Iterator[str]:
        if self.failed > NOTABLE * self.exchanges:
            dropped = self.network.receptions().dropped
            cause = (
                f"mostly to {max(dropped, key=dropped.__getitem__)}"
                if sum(dropped.values()) > self.failed / 2
                else "mostly as they outlasted measure.timeout"
            )
            yield f"{self.failed:,} of {self.exchanges:,} ranging exchanges failed, {cause}."
        if self.missed > NOTABLE * self.turns:
            yield (
                f"Nodes missed {self.missed:,} of {self.turns:,} turns, as they were still ranging. Lengthen "
                "schedule.period, or lower measure.nearest."
            )
