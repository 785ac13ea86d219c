"""The interface of a kind of measurement. Filters, references and bounds all use what it defines."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.model import Model

SHORTEST = 1e-12  # metres, the length of an offset of zero
NUDGE = 1e-6  # the step of finite differences, in metres or radians


def wrapped(angles: Any) -> Any:
    """Return the angles, in radians, wrapped into the interval from −π to π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Measurement(Model):
    """A kind of measurement: one number that an observer measures of another node, such as a range or a bearing.

    A subclass defines `predict` and `noise`. The simulator, the filters, the centralized references and the Cramér-Rao
    bounds then all use that one model.

    In every method, `offsets` are vectors from the observer to the other node, in metres, with the coordinates on the
    last axis. `headings` are the observer's headings, in radians.

    Attributes:
        column: The heading of this measurement's column in a table of measurements.
        is_angle: Whether the value is an angle in radians, so that differences wrap around.
        parameters: The validated values of the class's `Parameters`.

    Example:
        ```python
        class OffsetAlongX(netsim.Measurement):
            column = "offset_x"

            def predict(self, offsets, headings):
                return offsets[..., 0]

            def noise(self, predicted):
                return 0.1
        ```
    """

    column: ClassVar[str] = ""
    is_angle: ClassVar[bool] = False

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters

    @abstractmethod
    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        """Return the value that would be measured without noise, for each offset."""

    @abstractmethod
    def noise(self, predicted: Any) -> Any:
        """Return the standard deviation of a measurement whose noiseless value is `predicted`, in the same unit."""

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        """Return the derivatives of `predict`. By default they come from central finite differences.

        Returns:
            The derivative with respect to the offset, in the shape of `offsets`, and the derivative with respect to the
                heading.
        """

        def derivative(move: Any, turn: float) -> Any:
            ahead = self.predict(offsets + move, headings + turn)
            behind = self.predict(offsets - move, headings - turn)
            return self.difference(ahead, behind) / (2 * NUDGE)

        moves = NUDGE * np.eye(offsets.shape[-1])
        by_offset = np.stack([derivative(move, 0.0) for move in moves], axis=-1)
        by_heading = derivative(0.0, NUDGE)
        return by_offset, by_heading

    def difference(self, first: Any, second: Any) -> Any:
        """Return `first` minus `second`. A difference of angles is wrapped to lie between −π and π."""
        return wrapped(first - second) if self.is_angle else first - second

    def simulate(self, offsets: np.ndarray, headings: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw a noisy measurement for each offset. By default the noise is Gaussian. NaN means no measurement."""
        predicted = self.predict(offsets, headings)
        return predicted + self.noise(predicted) * rng.standard_normal(np.shape(predicted))

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        """Return what the walls on each path add to a simulated measurement, or NaN where they prevent it.

        Args:
            walls: The floor plan.
            starts: The observer's position for each path, in metres.
            stops: The other node's position for each path, in metres.
            rng: The source of any random effect. If it is None, return the mean effect.
        """
        return 0.0

    def read(
        self, starts: np.ndarray, stops: np.ndarray, heading: float, walls: FloorPlan | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate the measurement from each of `starts` to each of `stops`, with noise and the effect of walls."""
        values = self.simulate(stops - starts, heading, rng)
        return values if walls is None else values + self.behind(walls, starts, stops, rng)

    def _held_by(self, observers: np.ndarray | int) -> "Measurement":
        """Return this model with the noise of these observers, where nodes differ in their noise."""
        return self

    def _toward(self, others: np.ndarray | int) -> "Measurement":
        """After `_held_by`, return the model that also includes the noise of the nodes that are measured."""
        return self


def lengths_of(offsets: np.ndarray) -> Any:
    """Return the length of each offset. It is never exactly 0, because Jacobians divide by it."""
    return np.sqrt((offsets * offsets).sum(axis=-1) + SHORTEST**2)
