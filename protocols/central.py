"""The interface of a centralized estimator, which is handed all measurements at once."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.model import Model

CENTRALIZED = (
    "This solver is centralized, so the link, the clocks and the faults do not affect it. "
    "The cost of collecting its measurements is not simulated."
)


class SolverError(Exception):
    """Raise this in `Solver.solve` when the solver cannot handle the problem.

    The user sees the message as an input error, so it should say what is wrong and what to do about it. An example is
    `SolverError("This solver takes up to 200 nodes. Use admm for larger networks.")`.
    """


@dataclass(frozen=True)
class RangeData:
    """The input of a `Solver` for static nodes that measure ranges.

    It holds everything that the nodes were given or measured, and no true position of an unknown node.
    Row i of `positions` and of `free` belongs to node i.

    Attributes:
        positions: The known coordinates in metres, with shape (nodes, dimensions). They are the anchors' positions,
            the known heights and the start values. Every other entry is NaN.
        free: A Boolean array of the same shape, which is true for each coordinate that is to be estimated.
        pairs: The two nodes of each measured range, as row numbers of `positions`, with shape (ranges, 2).
        ranges: The measured range of each pair, in metres.
        sigma: The stated standard deviation of the range noise, in metres.
    """

    positions: np.ndarray
    free: np.ndarray
    pairs: np.ndarray
    ranges: np.ndarray
    sigma: float


class Solver(Model):
    """The base class of centralized estimators, which get all measurements at once.

    Write a subclass that implements `solve`, and choose it with `protocol.name`, like a protocol. A solver sends no
    messages, so it shows what accuracy is possible, and says nothing about communication cost.

    Args:
        parameters: The validated keys of the scenario's `[protocol]` section. To declare keys, give the subclass an
            inner class `Parameters` that derives from `netsim.Parameters`.

    Attributes:
        problem: The kind of problem that the solver takes. With the default, `"ranges"`, `solve` gets a `RangeData`.
        divergence_hint: The advice that the user sees if the estimates diverge.
        parameters: The argument of the same name.
        warnings: Sentences for the user. Append to this list in `solve`, and they appear among the result's warnings.

    Example:
        This solver puts every unknown node at the centre of the anchors.

        ```python
        import numpy as np
        import netsim

        class Centroid(netsim.Solver):
            def solve(self, data):
                is_anchor = ~data.free.any(axis=1)
                centre = data.positions[is_anchor].mean(axis=0)
                return np.where(data.free, centre, data.positions)
        ```
    """

    problem: ClassVar[str] = "ranges"
    divergence_hint: ClassVar[str] = "Check the ranges, and try better start values."

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters
        self.warnings: list[str] = []

    @abstractmethod
    def solve(self, data: Any) -> np.ndarray:
        """Estimate the positions of all nodes.

        Args:
            data: Everything that the nodes were given or measured. For the problem `"ranges"` it is a `RangeData`.

        Returns:
            The estimates in metres. For a `RangeData` they have the shape of `data.positions`, so the anchors have
            rows too. NaN in the row of a node that can be localized counts as divergence.

        Raises:
            SolverError: The solver cannot handle this problem.
        """
