"""Static nodes measure their ranges through a ranging scheme, before the protocol starts."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netsim.network import Network
from nodes.mailbox import Surroundings
from nodes.scheme import RangingScheme
from nodes.scheme_mailbox import SchemeHost
from scenarios.runs.schemes import Installation
from scenarios.runs.site import Site
from scenarios.runs.time_stamps import stamping_of
from scenarios.runs.timing import periodic, schedule_of
from scenarios.runs.turn_plan import turn_times
from scenarios.schema.setup import Setup
from scenarios.world.ranges import RangeInstance

GROUP = RangingScheme.USUAL_TARGETS
START_UP = 3  # periods before broadcast ranging has its first ranges


class SchemeRanging(SchemeHost):
    """Runs a scheme until both ends of every pair hold `ranging.repeats` ranges, or the periods for that are spent.

    A node has time to try each range `ranging.attempts` times.
    """

    def __init__(self, setup: Setup, site: Site, network: Network, instance: RangeInstance) -> None:
        super().__init__()
        settings = setup.settings
        self.settings = settings
        self.site = site
        self.network = network
        self.env = network.env
        self.instance = instance
        clocks = site.clocks()
        turns_for_all = math.ceil(instance.topology.degree.max(initial=0) / GROUP)
        periods = START_UP + settings.ranging.repeats * settings.ranging.attempts * turns_for_all
        schedule = schedule_of(settings, instance, site.now, clocks)
        end = site.now + clocks.offset + periods * max(schedule.periods or [schedule.period])
        self.schedule = replace(periodic(schedule, settings.schedule.wake_jitter), rounds=10 * periods, end=end)

        self.installation = Installation(setup, instance, clocks)
        stamping = stamping_of(settings, instance, network, clocks)
        self.installation.connect(Surroundings(network, clocks, site.connectivity.links_in_range, [], stamping), self)
        self.measured: dict[tuple[int, int], list[float]] = defaultdict(
            list
        )  # by the node that holds them, and the other
        self._tries: dict[tuple[int, int], int] = defaultdict(int)
        self._lacking = 2 * len(instance.pairs)
        self._complete = self.env.event()
        self._turns: dict[int, Iterator[float]] = {}

    def run(self) -> np.ndarray:
        """Return each pair's range in metres, or NaN unless both its ends have measured it."""
        env = self.env
        for mailbox in self.mailboxes:
            start = env.timeout(self.schedule.clocks.origins[mailbox.address] - env.now)
            start.callbacks.append(lambda _, mailbox=mailbox: mailbox.open())  # type: ignore[misc]
        env.run(self._complete | env.timeout(self.schedule.end - env.now))
        for mailbox in self.mailboxes:
            mailbox.close()
        while self.network.under_way:
            env.step()
        self.site.warnings += self.installation.warnings()

        ranges = np.full(len(self.instance.pairs), np.nan)
        for row, (first, second) in enumerate(self.instance.pairs.tolist()):
            if self.measured[first, second] and self.measured[second, first]:
                ranges[row] = np.mean(self.measured[first, second])
        return ranges

    def next_turn(self, address: int) -> float:
        if address not in self._turns:
            assert self.site.turns is not None
            self._turns[address] = turn_times(self.schedule, self.site.turns, self.network, address)
        never = self.schedule.end + self.schedule.period
        return next((time for time in self._turns[address] if time >= self.env.now), never)

    def targets(self, address: int) -> list[int]:
        """Those that the node has tried least often go first, so that a dead link does not hold up the others."""
        neighbours = self.instance.trajectories.neighbours(address, 0.0).tolist()
        lacking = [other for other in neighbours if len(self.measured[address, other]) < self.settings.ranging.repeats]
        targets = sorted(lacking, key=lambda other: self._tries[address, other])[:GROUP]
        for other in targets:
            self._tries[address, other] += 1
        return targets

    def take_range(self, address: int, other: int, metres: float, time: float) -> None:
        held = self.measured[address, other]
        if len(held) == self.settings.ranging.repeats or other not in self.instance.trajectories.neighbours(
            address, 0.0
        ):
            return
        held.append(metres)
        if self.network.events:
            self.network.events.noted(self.env.now, address, "measure", "range", [metres], other)
        self._lacking -= len(held) == self.settings.ranging.repeats
        if not self._lacking:
            self._complete.succeed()

    def take_tdoa(
        self, address: int, pairs: np.ndarray, values: np.ndarray, covariance: np.ndarray, time: float
    ) -> None:
        raise AssertionError("validation refuses TDoA on the air for static nodes")
