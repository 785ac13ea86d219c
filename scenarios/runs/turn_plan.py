"""When each node takes its turn at ranging on the air, and whether all the turns fit in a period."""

import math
from collections.abc import Iterator
from itertools import count, takewhile

import numpy as np

from netsim.clocks import Clocks
from netsim.errors import SettingError
from netsim.mac.turn_slots import TurnSlots
from netsim.mac.turns import Turns
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from nodes.measurements.two_way import RangingPlan
from nodes.schedules.schedule import Schedule
from scenarios.runs.schemes import FrameTimes, Installation, has_turn_slots
from scenarios.runs.time_stamps import plan_of
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.tracks import TrackInstance

MARGIN = 20e-6  # seconds between one pairwise exchange and the next


def planned_turns(setup: Setup, instance: Instance, clocks: Clocks) -> Turns | None:
    """Return the turns of a scheme or of `tdma`, or None where the schedule alone says when nodes measure."""
    in_slots = has_turn_slots(setup)
    if setup.scheme:
        lengths = Installation(setup, instance, clocks).turn_lengths()
    elif in_slots:
        assert isinstance(instance, TrackInstance)
        lengths = _pairwise_turn(setup, instance, FrameTimes(setup, clocks)) * instance.estimating
    else:
        return None
    period = setup.settings.schedule.period
    is_anchor = instance.layout.is_anchor
    # On the ideal link a frame takes no time, so its sender's turn may have no length.
    has_slot = lengths > 0 if setup.phy else np.ones(len(lengths), bool)
    if in_slots:
        lengths = lengths + has_slot * setup.mac.parameters.guard
        _check_fit(setup, lengths, is_anchor)
        has_slot = has_slot | ~is_anchor | getattr(setup.protocol.kind, "runs_on_anchors", True)
    return Turns.shared(period, lengths, has_slot, keeps_time=is_anchor)


def exchange_length(plan: RangingPlan, frames: FrameTimes, delay: float) -> float:
    """Return the seconds that one pairwise exchange takes, on a link that delays each frame by up to `delay`."""
    *answered, last = [frames.airtime(size) + delay for _, size in plan.frames]
    gaps = [max(seconds, plan.replies[number % 2]) for number, seconds in enumerate(answered)]
    return sum(gaps) + last + MARGIN


def turn_times(schedule: Schedule, turns: Turns, network: Network, address: int) -> Iterator[float]:
    """Yield the true times of a node's turns."""
    if slots := slots_of(network):
        times = (slots.turn_time(address, number) for number in count())
        return takewhile(lambda time: time < schedule.end, times)
    return schedule.turn_times(address, float(turns.starts[address]) / turns.period)


def slots_of(network: Network) -> TurnSlots | None:
    """Return the network's arbitration scheme if it gives each turn a slot."""
    arbiter = network.arbiter if isinstance(network, SharedMedium) else None
    return arbiter if isinstance(arbiter, TurnSlots) else None


def _pairwise_turn(setup: Setup, instance: TrackInstance, frames: FrameTimes) -> float:
    """Without `measure.nearest`, a turn must do for the most nodes that any has in range at the start."""
    settings = setup.settings
    anchors = int(instance.layout.is_anchor.sum())
    peers = len(instance.dynamics) - 1 if instance.cooperate else 0
    if nearest := settings.measure.nearest:
        polls = min(nearest, anchors) + min(nearest, peers)
    else:
        polls = max(1, min(anchors + peers, int(instance.degrees().max())))
    delay = settings.link.latency + settings.link.jitter
    hello = frames.airtime(0) if instance.cooperate else 0.0
    return polls * exchange_length(plan_of(setup), frames, delay) * (1 + 1e-6 * settings.clock.drift) + hello + MARGIN


def _check_fit(setup: Setup, lengths: np.ndarray, is_anchor: np.ndarray) -> None:
    period = setup.settings.schedule.period
    if lengths.sum() <= period:
        return
    turn = lengths[~is_anchor].max()
    slots = max(0, math.floor((period - lengths[is_anchor].sum()) / turn)) if turn else 0
    raise SettingError(
        "schedule.period",
        f'with link.mac = "tdma", {period:g} s holds {slots:,} slots of {1e3 * turn:.3g} ms, and there are '
        f"{(~is_anchor).sum():,} tags. Raise it to {1.01 * lengths.sum():.3g} s, use fewer tags (network.unknowns), or "
        "shorten each turn with measure.nearest, ranging.reply or ranging.method.",
    )
