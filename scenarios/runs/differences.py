"""How the nodes of a run differ in their timing."""

from collections.abc import Iterator

import numpy as np

from netsim.errors import SettingError
from netsim.phy.layer import Radio
from netsim.streams import stream
from nodes.reactive import only_reacts
from scenarios.runs.timetable import addresses
from scenarios.schema import limits
from scenarios.schema.settings import Settings
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance


def compute_times(settings: Settings, instance: Instance) -> list[float]:
    clock, count = settings.clock, instance.topology.nodes
    if isinstance(clock.slow, list):
        slow = addresses(instance, "clock.slow", clock.slow)
    else:
        slow = stream(settings.seed, "slow").permutation(count)[: round(clock.slow * count)].tolist()
    times = np.full(count, float(clock.compute))
    times[slow] *= clock.slowdown
    return times.tolist()


def own_periods(settings: Settings, instance: Instance) -> list[float] | None:
    if "period" not in instance.layout.own or settings.schedule.mode != "async":
        return None
    periods = instance.layout.setting("period", settings.schedule.period)
    if (fast := settings.stop.rounds * settings.schedule.period / periods > limits.ROUNDS).any():
        raise SettingError(
            "stop.rounds",
            f"at their own periods, {instance.layout.names(fast)} would make more than the limit of "
            f"{limits.ROUNDS:,} rounds. Lower it, or lengthen those periods.",
        )
    return periods.tolist()


def unused_settings(setup: Setup, instance: Instance) -> Iterator[str]:
    settings, radio = setup.settings, setup.phy and issubclass(setup.phy.kind, Radio)
    reasons = {
        "period": settings.schedule.mode != "async" and f"{settings.schedule.mode} keeps all nodes to one timetable",
        "power": (not radio and "there is no radio") or (settings.link.model_dump()["trace"] and "link.trace is set"),
        "battery": not setup.phy and "the ideal link draws no power",
    }
    scheduled = (settings.schedule.mode, settings.schedule.wake) != ("async", "poisson") or settings.stop.quiet
    if scheduled and only_reacts(setup.protocol.kind):
        yield f"{setup.protocol.name} only reacts to messages and timers, so no schedule or stop.quiet changes it."
    for name in instance.layout.own:
        if reasons.get(name):
            yield f"The nodes' own {name} has no effect, as {reasons[name]}."
