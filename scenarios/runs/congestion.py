"""Says when the period is too short for the link, the medium or the processors, and suggests one."""

import math

from netsim.medium.shared import SharedMedium
from netsim.network import Network
from nodes.reactive import only_reacts
from scenarios.runs.running import Running

MARGIN = 1.2
NOTABLE_SHARE_UNSENT = 0.1


def congestion(running: Running, rounds: float) -> tuple[float | None, list[str]]:
    """Return a period in seconds that would be long enough, and a warning. If the period is fine, return neither."""
    schedule = running.schedule
    network = running.network
    exchanges = network.inboxes.topics
    turns = {"sync": 1, "sequential": network.topology.nodes}.get(schedule.mode, 0)
    if only_reacts(running.nodes[0].program.kind):
        turns = 0
    delay = (network.latency + network.jitter) * turns * exchanges
    compute = 0.0 if schedule.mode == "barrier" else max(schedule.compute)  # a barrier waits for slow nodes
    # What needs the time → the least period that holds it, and a comfortable one.
    needs = {
        "the link's delay": (delay, MARGIN * delay),
        "computing": (compute * exchanges, MARGIN * compute * exchanges),
    }
    if isinstance(network, SharedMedium):
        least, good = network.arbiter.period_needed()
        needs["the medium"] = (least / (rounds + 1), good / (rounds + 1))
    cause = max(needs, key=lambda name: needs[name][0])
    if needs[cause][0] <= schedule.period:
        return None, []
    suggested = _rounded_up(max(good for _, good in needs.values()))
    return suggested, [
        f"The period of {schedule.period:g} s is too short for {cause}, so messages are late or lost. "
        f"Try schedule.period = {suggested:g}."
    ]


def unsent_warnings(network: Network, exchanges: int) -> list[str]:
    """Warn if many sends failed. `exchanges` counts those of two-way ranging beside the protocol's messages."""
    sends = sum(network.ledger.messages) + exchanges
    unsent = network.unsent()
    if sum(unsent.values()) <= NOTABLE_SHARE_UNSENT * sends:
        return []
    noun = "messages and exchanges" if exchanges else "messages"
    causes = ", ".join(f"{count:,} {cause}" for cause, count in unsent.items())
    return [f"Many sends were given up or never made, of {sends:,} {noun}: {causes}."]


def _rounded_up(seconds: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return float(f"{math.ceil(seconds / unit) * unit:.2g}")
