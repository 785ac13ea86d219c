"""When each node that moves takes its turn, and what it would read then if no frame were ever lost."""

import heapq
from collections.abc import Iterator
from itertools import accumulate, count, takewhile

import numpy as np

from netsim.clocks import Clocks
from netsim.errors import SettingError
from netsim.streams import stream
from nodes.faults import Fault
from nodes.measurements.sighting import Sighting
from nodes.schedules.woken import random_gaps
from scenarios.schema import limits
from scenarios.schema.settings import Settings
from scenarios.world.tracks import TrackInstance
from scenarios.world.whereabouts import Vicinity


def periods_of(settings: Settings, instance: TrackInstance) -> np.ndarray:
    schedule = settings.schedule
    periods = (
        instance.layout.setting("period", schedule.period)
        if schedule.mode == "async"
        else np.full(len(instance.layout.ids), schedule.period)
    )
    if instance.duration / periods[instance.estimating].min() > limits.ROUNDS:
        raise SettingError(
            "schedule.period",
            f"makes more than the limit of {limits.ROUNDS:,} rounds in {instance.duration:g} s. Lengthen it.",
        )
    return periods


def ticks(settings: Settings, instance: TrackInstance, clocks: Clocks, node: int, period: float) -> Iterator[float]:
    schedule, movers = settings.schedule, instance.whereabouts.movers
    readings: Iterator[float]
    if schedule.mode == "async":
        jitter = schedule.wake_jitter if schedule.wake == "periodic" else None
        readings = accumulate(random_gaps(stream(settings.seed, "wake", node), period, 10 * limits.ROUNDS, jitter))
    else:
        turn = int(movers.searchsorted(node)) / len(movers) if schedule.mode == "sequential" else 0.0
        readings = (period * (turn + k) for k in count())
    return takewhile(lambda time: time < instance.duration, (clocks.when(node, reading) for reading in readings))


def lossless_sightings(
    settings: Settings, instance: TrackInstance, clocks: Clocks, faults: list[Fault]
) -> list[tuple[int, Sighting]]:
    """Each with its observer, in order of time. Nodes that are down neither read nor are read."""
    found, down = [], np.zeros(len(instance.layout.ids), bool)
    due = sorted(faults, key=lambda fault: fault.time)[::-1]
    for node, sighting in _every(settings, instance, clocks) if instance.log is None else instance.log:
        while due and due[-1].time <= sighting.time:
            fault = due.pop()
            down[list(fault.stops)], down[list(fault.starts)] = True, False
        if not (down[node] or down[sighting.other]):
            found.append((node, sighting))
    return found


def _every(settings: Settings, instance: TrackInstance, clocks: Clocks) -> Iterator[tuple[int, Sighting]]:
    vicinity, periods = Vicinity(instance.whereabouts, instance.radius), periods_of(settings, instance)
    rngs = {node: stream(settings.seed, "readings", node) for node in instance.dynamics}

    def turns(node: int) -> Iterator[tuple[float, int]]:
        return ((time, node) for time in ticks(settings, instance, clocks, node, periods[node]))

    for time, node in heapq.merge(*map(turns, instance.dynamics)):
        for sighting in instance.look(vicinity, node, instance.chosen(vicinity, node, time), time, rngs[node]):
            yield node, sighting
