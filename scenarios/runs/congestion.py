"""Says when the period is too short for the link, the medium or the processors, and suggests one."""

import math

from netsim.medium.shared import SharedMedium
from netsim.network import Network
from scenarios.schema.settings import Settings

MARGIN = 1.2
NOTABLE_SHARE_UNSENT = 0.1


def congestion(
    settings: Settings, network: Network, rounds: float, compute: float, unscheduled: bool
) -> tuple[float | None, list[str]]:
    """A period that would do, where the one given does not, and warnings."""
    schedule, link, exchanges = settings.schedule, settings.link, network.inboxes.topics
    turns = {"sync": 1, "sequential": network.topology.nodes, "async": 0, "barrier": 0}[schedule.mode] * (
        not unscheduled
    )
    delay = (link.latency + link.jitter) * turns * exchanges
    compute *= schedule.mode != "barrier"  # which waits for slow nodes
    # What needs the time → the least period that holds it, and a comfortable one.
    needs = {
        "the link's delay": (delay, MARGIN * delay),
        "computing": (compute * exchanges, MARGIN * compute * exchanges),
    }
    if isinstance(network, SharedMedium):
        least, good = network.arbiter.period_needed()
        needs["the medium"] = (least / (rounds + 1), good / (rounds + 1))
    cause = max(needs, key=lambda name: needs[name][0])
    suggested, warnings = None, []
    if needs[cause][0] > schedule.period:
        suggested = _rounded_up(max(good for _, good in needs.values()))
        warnings.append(
            f"The period of {schedule.period:g} s is too short for {cause}, so messages are late or lost. "
            f"Try schedule.period = {suggested:g}."
        )
    return suggested, warnings + unsent_warnings(network, sum(network.ledger.messages))


def unsent_warnings(network: Network, sends: int, noun: str = "messages") -> list[str]:
    if sum((unsent := network.unsent()).values()) <= NOTABLE_SHARE_UNSENT * sends:
        return []
    causes = ", ".join(f"{count:,} {cause}" for cause, count in unsent.items())
    return [f"Many sends were given up or never made, of {sends:,} {noun}: {causes}."]


def _rounded_up(seconds: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return float(f"{math.ceil(seconds / unit) * unit:.2g}")
