"""What a run asked of its nodes: the busiest one's load, the delay of messages, and the life of the batteries."""

from typing import Any

import numpy as np

from netsim.ledger import DELIVERED
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from scenarios.runs.findings import Lifetime, Load
from scenarios.schema.settings import Settings
from scenarios.world.instance import Instance

HOUR, DAY = 3600.0, 86_400.0


def usage_of(settings: Settings, instance: Instance, network: Network, began: float) -> dict[str, Any]:
    """Keys of the result. `began` is when the protocol did, after any ranging."""
    ledger, ids = network.ledger, instance.layout.ids
    node = int(np.argmax(ledger.bytes))
    sent = ledger.messages[node], ledger.frames[node], ledger.bytes[node]
    found: dict[str, Any] = {
        "busiest": Load(ids[node], *sent, int(ledger.receptions[node, DELIVERED])) if ledger.frames[node] else None,
        "delay": network.delay(),
    }
    batteries = instance.layout.setting("battery", settings.radio.battery or np.inf)
    if isinstance(network, SharedMedium):
        uptime = network.uptime() + began * ~instance.passive
        joules = network.energy_by_state().sum(axis=1)
        if len(drained := np.flatnonzero(np.isfinite(batteries) & (uptime > 0) & (joules > 0))):
            days = batteries[drained] * HOUR / (joules[drained] / uptime[drained]) / DAY
            found["lifetime"] = Lifetime(float(days.min()), float(np.median(days)), ids[drained[days.argmin()]])
    return found
