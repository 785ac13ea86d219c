from netsim.channel.model import Channel, LiveLinks, Scene
from netsim.mac.arbiter import Arbiter
from netsim.paths import Paths
from netsim.phy.layer import Draw, Phy, Radio
from nodes import Briefing, Heard, Message, Outgoing, Parameters, Protocol, Reactive, Timer, compiled
from protocols import BUILT_IN
from protocols.central import RangeData, Solver, SolverError
from scenarios import (
    InputError,
    Result,
    RunError,
    Scenario,
    Sweep,
    check,
    check_arbiter,
    check_channel,
    check_phy,
    check_protocol,
    check_solver,
    compare,
    cost,
    from_arrays,
    from_graph,
    load,
    run,
    scale,
    stress,
    sweep,
)

__version__: str
__all__ = [
    "BUILT_IN", "Arbiter", "Briefing", "Channel", "Draw", "Heard", "InputError", "LiveLinks", "Message", "Outgoing",
    "Parameters", "Paths", "Phy", "Protocol", "Radio", "RangeData", "Reactive", "Result", "RunError", "Scenario",
    "Scene", "Solver", "SolverError", "Sweep", "Timer", "check", "check_arbiter", "check_channel", "check_phy",
    "check_protocol", "check_solver",
    "compare", "compiled", "cost", "from_arrays", "from_graph", "load", "run", "scale", "stress", "sweep",
]  # fmt: skip
