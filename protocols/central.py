"""The interface of a centralized estimator, which is handed all measurements at once."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.model import Model

CENTRALIZED = (
    "This solver is centralized: the link, clocks and faults do not touch it, and its costs of 0 mean nothing."
)


class SolverError(Exception):
    """The solver cannot take this problem. The message says why, and what to do."""


@dataclass(frozen=True)
class RangeData:
    """All that the nodes were given or measured, and so nothing of the truth."""

    positions: np.ndarray  # anchors' positions, known heights and start values; NaN elsewhere
    free: np.ndarray  # which of those coordinates are to be estimated
    pairs: np.ndarray
    ranges: np.ndarray
    sigma: float


class Solver(Model):
    """Chosen by `protocol.name` like a protocol. It sends nothing, so it is a yardstick for accuracy alone."""

    problem: ClassVar[str] = "ranges"
    divergence_hint: ClassVar[str] = "Check the ranges, and try better start values."

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters
        self.warnings: list[str] = []

    @abstractmethod
    def solve(self, data: Any) -> np.ndarray:
        """An estimate for each node, from what the instance's `gathered` returns."""
