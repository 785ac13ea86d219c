"""The devices, what they measure and when they wake. The names here are all that a protocol needs."""

from netsim.compiling import compiled
from netsim.model import Parameters
from nodes.protocol import Briefing, Heard, Message, Outgoing, Protocol
from nodes.reactive import Reactive, Timer

__all__ = ["Briefing", "Heard", "Message", "Outgoing", "Parameters", "Protocol", "Reactive", "Timer", "compiled"]
