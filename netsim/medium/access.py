"""What a shared medium asks of an arbitration scheme."""

from collections.abc import Callable, Generator
from typing import Any, Protocol

import numpy as np

from netsim.medium.energy import Duty
from netsim.medium.packets import Packet

Steps = Generator[Any, Any, Any]  # yields SimPy events, and what `Transceivers.wait` returns
Accept = Callable[[np.ndarray, float], None]  # told the links that received a frame, and when it was sent


class Access(Protocol):
    """What the medium asks of an arbitration scheme. `Arbiter` implements and documents each member."""

    backoff: float
    header: int
    sleeps: bool
    _settled_at: float
    warnings: list[str]

    def serve(self, node: int) -> Steps: ...
    def access(self, node: int, attempt: int, urgent: bool) -> Steps: ...
    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps: ...
    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray: ...
    def gap(self, size: int) -> float: ...
    def ack_delay(self, size: int) -> float: ...
    def patience(self) -> float: ...
    def duty(self, uptime: np.ndarray) -> Duty: ...
    def period_needed(self) -> tuple[float, float]: ...
