"""Turns a scenario's settings into a schedule: when nodes wake, and how they differ in their timing."""

from dataclasses import replace

import numpy as np

from netsim.clocks import Clocks
from netsim.errors import SettingError
from netsim.streams import stream
from nodes.measurements.two_way import PAIRWISE_METHODS
from nodes.schedules.schedule import Schedule
from scenarios.runs.fault_timetable import addresses
from scenarios.schema import limits
from scenarios.schema.settings import Settings
from scenarios.world.instance import Instance, Length


def schedule_of(settings: Settings, instance: Instance, began: float, clocks: Clocks) -> Schedule:
    """Return the schedule of a protocol that starts at the time `began`, in seconds."""
    schedule = settings.schedule
    length = instance.length(settings)
    planned = Schedule(
        mode="sync" if schedule.mode == "barrier" and not length.can_wait else schedule.mode,
        period=schedule.period,
        rounds=length.rounds,
        began=began,
        end=began + length.seconds,
        seed=settings.seed,
        clocks=clocks,
        compute=_compute_times(settings, instance),
        wake_jitter=schedule.wake_jitter if schedule.wake == "periodic" else None,
        periods=_own_periods(settings, instance, length),
    )
    has_scheme = settings.ranging.method not in (None, *PAIRWISE_METHODS)
    return periodic(planned, schedule.wake_jitter) if has_scheme and settings.motion else planned


def periodic(schedule: Schedule, jitter: float) -> Schedule:
    """Return the schedule of a ranging scheme's turns, which are periodic and never all at once, as in firmware.

    Under `async`, each node has a phase of its own, and its periods vary by the share `jitter`.
    """
    return replace(schedule, mode="async" if schedule.mode == "async" else "sequential", wake_jitter=jitter)


def _compute_times(settings: Settings, instance: Instance) -> list[float]:
    clock = settings.clock
    count = instance.topology.nodes
    if isinstance(clock.slow, list):
        slow = addresses(instance, "clock.slow", clock.slow)
    else:
        slow = stream(settings.seed, "slow").permutation(count)[: round(clock.slow * count)].tolist()
    times = np.full(count, float(clock.compute))
    times[slow] *= clock.slowdown
    return times.tolist()


def _own_periods(settings: Settings, instance: Instance, length: Length) -> list[float] | None:
    too_many = f"more than the limit of {limits.ROUNDS:,} rounds"
    if round(length.seconds / settings.schedule.period) > limits.ROUNDS:
        raise SettingError("schedule.period", f"makes {too_many} in {length.seconds:g} s. Lengthen it.")
    if "period" not in instance.layout.own or settings.schedule.mode != "async":
        return None
    periods = instance.layout.setting("period", settings.schedule.period)
    if (fast := length.seconds / periods > limits.ROUNDS).any():
        names = instance.layout.names(fast)
        raise SettingError(
            length.key, f"at their own periods, {names} would make {too_many}. Lower it, or lengthen those periods."
        )
    return periods.tolist()
