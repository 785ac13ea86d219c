"""The interface of a kind of measurement. Filters, references and bounds all use what it defines."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.model import Model

NUDGE = 1e-6


def wrapped(angles: Any) -> Any:
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Measurement(Model):
    """One number that an observer reads of another node.

    `offsets` run from the observer to the other, with the coordinates last, and `headings` are the observer's.
    """

    column: ClassVar[str] = ""  # its heading in a table of readings
    is_angle: ClassVar[bool] = False

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters

    @abstractmethod
    def predict(self, offsets: np.ndarray, headings: Any) -> Any: ...

    @abstractmethod
    def noise(self, predicted: Any) -> Any:
        """Its standard deviation."""

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        """The prediction's slope in the offset, and in the heading. By default, from finite differences."""

        def slope(move: Any, turn: float) -> Any:
            ahead, behind = self.predict(offsets + move, headings + turn), self.predict(offsets - move, headings - turn)
            return self.difference(ahead, behind) / (2 * NUDGE)

        return np.stack([slope(move, 0.0) for move in NUDGE * np.eye(offsets.shape[-1])], axis=-1), slope(0.0, NUDGE)

    def difference(self, first: Any, second: Any) -> Any:
        return wrapped(first - second) if self.is_angle else first - second

    def simulate(self, offsets: np.ndarray, headings: Any, rng: np.random.Generator) -> np.ndarray:
        predicted = self.predict(offsets, headings)
        return predicted + self.noise(predicted) * rng.standard_normal(np.shape(predicted))

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        """What the walls on each way add to a simulated reading, or NaN where they leave none. With no `rng`, the
        mean."""
        return 0.0

    def read(
        self, starts: np.ndarray, stops: np.ndarray, heading: float, walls: FloorPlan | None, rng: np.random.Generator
    ) -> np.ndarray:
        values = self.simulate(stops - starts, heading, rng)
        return values if walls is None else values + self.behind(walls, starts, stops, rng)

    def _held_by(self, observers: np.ndarray | int) -> "Measurement":
        """The same with the noise of these nodes, where nodes differ."""
        return self

    def _toward(self, others: np.ndarray | int) -> "Measurement":
        """After `_held_by`: with the noise of the nodes that are measured as well."""
        return self


def lengths_of(offsets: np.ndarray) -> Any:
    """Never quite 0, as slopes divide by it."""
    return np.sqrt((offsets * offsets).sum(axis=-1) + 1e-24)
