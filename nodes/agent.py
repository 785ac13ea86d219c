"""One node's protocol, and the blame for what goes wrong in it."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.compiling import kernel
from netsim.errors import own_line
from nodes.protocol import Briefing, Protocol, ProtocolError


@kernel
def whole(rows: np.ndarray, count: int) -> bool:
    """Or a protocol could send any number for two bytes."""
    if not 0 <= count <= rows.shape[1]:
        return False
    for row in range(len(rows)):
        for k in range(count):
            if not (-(2**15) <= rows[row, k] < 2**16 and rows[row, k] == math.floor(rows[row, k])):
                return False
    return True


class Agent:
    """Builds one node's protocol, and says where it failed."""

    def __init__(self, name: str, kind: type[Protocol], parameters: Any, briefing: Briefing) -> None:
        self.name = name
        self.kind = kind
        self.parameters = parameters
        self.briefing = briefing
        self.reset(0.0)

    def reset(self, now: float) -> None:
        self.protocol: Protocol = self.guarded(now, self.kind, self.briefing, self.parameters)

    def guarded(self, now: float, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise self.failure(now, error) from error

    def failure(self, now: float, error: Exception) -> Exception:
        if isinstance(error, MemoryError):  # whoever asks last is not to blame
            return MemoryError()
        where = own_line(error, getattr(sys.modules.get(self.kind.__module__), "__file__", None))
        problem = error if isinstance(error, ProtocolError) else f"{type(error).__name__}: {error}"
        return ProtocolError(
            f"{self.kind.__name__} failed on node {self.name} at {now:.6g} s of simulated time: {problem}{where}"
        )
