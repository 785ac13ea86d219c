"""Log-normal shadowing, for each pair alone or correlated in space."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.channel.path_loss import RadioChannel
from netsim.compiling import compiled
from netsim.paths import Paths

WAVES = 256  # plane waves, whose sum is the correlated field


class Shadowing(RadioChannel, name="shadowing"):
    """Log-normal shadowing, which gives each pair of nodes a fixed departure from the path loss."""

    revision = 2

    class Parameters(model.Parameters):
        shadowing: float = Field(default=0.0, ge=0, le=50)
        """The standard deviation, in dB, of each pair's fixed departure from the path loss."""
        shadowing_distance: float | None = Field(default=None, gt=0, le=1e12)
        """The distance in metres by which one end of a path must move for the correlation to fall to 1/e. Without it,
        pairs are independent."""

        @model_validator(mode="after")
        def _something_to_correlate(self) -> Self:
            if self.shadowing_distance and "shadowing" not in self.model_fields_set:
                raise ValueError("shadowing_distance: needs radio.shadowing as well. Set it, as to 5 dB.")
            return self

    def setup(self) -> None:
        self.headroom = 2 * self.parameters.shadowing
        # Plane waves whose wave numbers are Cauchy-distributed sum to a field whose correlation falls exponentially.
        shape = (2, self.scene.positions.shape[1], WAVES)
        self._numbers = self.rng.standard_normal(shape) / self.rng.standard_normal((2, 1, WAVES))
        self._phases = self.rng.uniform(0, 2 * np.pi, (2, 1, WAVES))
        self.moved()

    def moved(self) -> None:
        distance = self.parameters.shadowing_distance
        if distance:
            places = np.nan_to_num(self.scene.positions) / distance
            self._waves = np.exp(1j * (places @ self._numbers + self._phases)).astype(np.complex64)

    def gain(self, paths: Paths) -> np.ndarray:
        draws = self.pair_normals(paths)
        distance = self.parameters.shadowing_distance
        if distance:
            positions = self.scene.positions
            lengths = np.linalg.norm(positions[paths.senders] - positions[paths.receivers], axis=1)
            # A path and its reverse are summed, and are themselves correlated where the path is short.
            field = _summed(self._waves[0], self._waves[1], paths.senders, paths.receivers)
            correlated = field / np.sqrt(1 + np.exp(-2 * lengths / distance))
            draws = np.where(np.isnan(lengths), draws, correlated)
        return self.parameters.shadowing * draws


@compiled
def _summed(first: np.ndarray, second: np.ndarray, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Sum the waves over each path and its reverse. `first` and `second` hold each node's waves as either end."""
    sums = np.zeros(len(senders))
    for path in range(len(senders)):
        sender = senders[path]
        receiver = receivers[path]
        for wave in range(WAVES):
            forward = (first[sender, wave] * second[receiver, wave]).real
            reverse = (first[receiver, wave] * second[sender, wave]).real
            sums[path] += forward + reverse
    return sums / math.sqrt(WAVES)
