from netsim.errors import InputError, RunError
from scenarios.api.checking import check
from scenarios.api.conformance import (
    check_arbiter,
    check_channel,
    check_measurement,
    check_motion,
    check_phy,
    check_protocol,
    check_solver,
)
from scenarios.api.result import Result
from scenarios.api.single import run
from scenarios.api.studies import compare, cost, scale, stress, sweep
from scenarios.api.sweep import Sweep
from scenarios.inputs.from_python import from_arrays, from_graph
from scenarios.schema.scenario import Scenario, load

__all__ = [
    "InputError", "Result", "RunError", "Scenario", "Sweep", "check", "check_arbiter", "check_channel",
    "check_measurement", "check_motion", "check_phy", "check_protocol", "check_solver", "compare", "cost",
    "from_arrays", "from_graph", "load", "run", "scale", "stress", "sweep",
]  # fmt: skip
