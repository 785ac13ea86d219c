"""netsim from Python: `netsim.run("sensors-los", {"link.loss": 0.2}).rmse`. Only the names in `__all__` are public.

Each is imported on first use, so that `import netsim` does not wait for Numba. Editors read `__init__.pyi`.
"""

from typing import Any

from netsim.installation import imported

__version__ = "0.5.0"

_HOMES = {
    "netsim.alternatives": ["Alternatives"],
    "netsim.channel.model": ["Channel", "LiveLinks", "Scene"],
    "netsim.mac.arbiter": ["Arbiter"],
    "netsim.motion.model": ["Motion"],
    "netsim.paths": ["Paths"],
    "netsim.phy.layer": ["Draw", "Phy", "Radio"],
    "nodes": [
        "Agent", "Belief", "Briefing", "Heard", "Measurement", "Message", "Outgoing", "Parameters", "Protocol",
        "Reactive", "Search", "Sighting", "Tdoa", "Timer", "Tracker", "compiled",
        "RangingScheme", "Received", "TICK", "TICK_METRES", "leaving_stamp", "ticks_between",
    ],
    "protocols": ["BUILT_IN"],
    "protocols.central": ["RangeData", "Solver", "SolverError"],
    "scenarios": [
        "InputError", "Result", "RunError", "Scenario", "Sweep", "check", "check_arbiter", "check_channel",
        "check_measurement", "check_motion", "check_phy", "check_protocol", "check_solver", "compare", "cost",
        "from_arrays", "from_graph", "load", "run", "scale", "stress", "sweep",
    ],
}  # fmt: skip
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    return imported(__name__, name, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
