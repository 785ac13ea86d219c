"""What a run asked of its nodes: the busiest one's load, the delay of messages, and the life of the batteries."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim.errors import counted
from netsim.ledger import DELIVERED, OVERFLOW
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from nodes.recorder import MeterReading
from nodes.schedules.schedule import Schedule
from scenarios.runs.result_fields import Lifetime, Load
from scenarios.runs.running import Running
from scenarios.runs.sensing import Sensing

HOUR = 3600.0
DAY = 86_400.0


def steady_from(network: Network, schedule: Schedule, sensing: Sensing) -> float:
    """When the nodes have started, and have joined the medium. It is rounded up to a whole number of periods."""
    settled_at = network.arbiter._settled_at if isinstance(network, SharedMedium) else 0.0
    start_up = max(schedule.clocks.offset, settled_at - schedule.began)
    periods = math.ceil(start_up / schedule.period) + sensing.start_up_periods
    return schedule.began + periods * schedule.period


def usage_of(running: Running) -> dict[str, Any]:
    """Return the result's keys `busiest`, `delay` and `lifetime`."""
    ledger = running.network.ledger
    node = int(np.argmax(ledger.bytes))
    busiest = Load(
        id=running.instance.layout.ids[node],
        messages=ledger.messages[node],
        frames=ledger.frames[node],
        bytes=ledger.bytes[node],
        received=int(ledger.receptions[node, DELIVERED]),
    )
    return {
        "busiest": busiest if busiest.frames else None,
        "delay": running.network.delay(),
        "lifetime": _lifetime(running),
    }


def usage_warnings(running: Running) -> Iterator[str]:
    """Warn of nodes that could not do all their work, and of a run too short to estimate the battery life."""
    behind = [bool(node.mailbox and node.mailbox.work_waiting > node.mailbox.period) for node in running.nodes]
    if any(behind):
        yield (
            "These nodes cannot keep up, and end with more than a period of computing still to do: "
            f"{running.instance.layout.names(np.array(behind))}. Their estimates lag. Lower clock.compute or "
            "clock.slowdown, or lengthen schedule.period."
        )
    if overflow := int(running.network.ledger.receptions[:, OVERFLOW].sum()):
        yield f"Full inboxes dropped {counted(overflow, 'message')}. Raise link.inbox if that is not meant."
    if _start_up(running) is None and _lifetime(running):
        yield (
            "The battery life includes the one-time cost of starting, which lasts until "
            f"{running.recorder.steady_from:.3g} s, and so is too short. Make the run longer."
        )


def _start_up(running: Running) -> MeterReading | None:
    """None unless a good part of a period was left after it."""
    reading = running.recorder.start_up
    return reading if reading and running.network.env.now - reading.time > running.schedule.period / 2 else None


def _lifetime(running: Running) -> Lifetime | None:
    """The cost of starting is paid once. From then on, each node draws its mean power of the rest of the run."""
    medium = running.network
    if not isinstance(medium, SharedMedium):
        return None
    layout = running.instance.layout
    capacity = HOUR * layout.setting("battery", running.settings.radio.battery or np.inf)
    nothing = np.zeros(len(capacity))
    start = _start_up(running) or MeterReading(0.0, nothing, nothing - running.schedule.began)
    end = MeterReading.of(medium)
    joules = end.joules - start.joules
    seconds = end.uptime - start.uptime
    drained = np.flatnonzero(np.isfinite(capacity) & (seconds > 0) & (joules > 0))
    if not len(drained):
        return None
    watts = joules[drained] / seconds[drained]
    left = np.maximum(capacity - start.joules, 0)[drained]
    days = (start.time + left / watts) / DAY
    return Lifetime(float(days.min()), float(np.median(days)), layout.ids[drained[days.argmin()]])
