"""What users touch. `import netsim` offers all of it, and only the names in `__all__` are public."""

from typing import Any

from netsim.installation import imported

_HOMES = {
    "netsim.errors": ["InputError", "RunError"],
    "scenarios.api.checking": ["check"],
    "scenarios.api.conformance": [
        "check_arbiter",
        "check_channel",
        "check_measurement",
        "check_motion",
        "check_phy",
        "check_protocol",
        "check_solver",
    ],
    "scenarios.api.result": ["Result"],
    "scenarios.api.single": ["run"],
    "scenarios.api.studies": ["compare", "cost", "scale", "stress", "sweep"],
    "scenarios.api.sweep": ["Sweep"],
    "scenarios.inputs.from_python": ["from_arrays", "from_graph"],
    "scenarios.schema.scenario": ["Scenario", "load"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `netsim --help` does not wait for Numba."""
    return imported(__name__, name, _HOMES)
