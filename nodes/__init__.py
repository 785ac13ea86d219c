"""The devices, what they measure and when they wake. The names here are all that a protocol needs."""

from netsim.compiling import compiled
from netsim.compiling import kernel as kernel  # for the built-in protocols, and not public
from netsim.counters import TICK, TICK_METRES, leaving_stamp, ticks_between
from netsim.model import Parameters
from netsim.search import Search
from nodes.agent import Agent, Received
from nodes.measurements.model import Measurement
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.protocol import Briefing, Heard, Message, Outgoing, Protocol
from nodes.reactive import Reactive, Timer
from nodes.scheme import RangingScheme
from nodes.tracker import Belief, Tracker

__all__ = [
    "TICK",
    "TICK_METRES",
    "Agent",
    "Belief",
    "Briefing",
    "Heard",
    "Measurement",
    "Message",
    "Outgoing",
    "Parameters",
    "Protocol",
    "RangingScheme",
    "Reactive",
    "Received",
    "Search",
    "Sighting",
    "Tdoa",
    "Timer",
    "Tracker",
    "compiled",
    "leaving_stamp",
    "ticks_between",
]  # fmt: skip
