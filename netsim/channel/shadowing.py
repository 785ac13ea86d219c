"""Log-normal shadowing, for each pair alone or correlated in space."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.channel.path_loss import RadioChannel
from netsim.compiling import compiled
from netsim.paths import Paths

WAVES = 256


class Shadowing(RadioChannel, name="shadowing"):
    """Each pair's fixed departure from the path loss."""

    revision = 2

    class Parameters(model.Parameters):
        shadowing: float = Field(default=0.0, ge=0, le=50)
        """The standard deviation, in dB, of each pair's fixed departure from the path loss."""
        shadowing_distance: float | None = Field(default=None, gt=0, le=1e12)
        """Moving one end of a path by this many metres leaves a correlation of 1/e. Unset, pairs are independent."""

        @model_validator(mode="after")
        def _something_to_correlate(self) -> Self:
            if self.shadowing_distance and "shadowing" not in self.model_fields_set:
                raise ValueError("shadowing_distance: needs radio.shadowing as well. Set it, as to 5 dB.")
            return self

    def setup(self) -> None:
        self.headroom = 2 * self.parameters.shadowing
        # Waves whose numbers are Cauchy-distributed sum to a field whose correlation falls exponentially.
        shape = (2, self.scene.positions.shape[1], WAVES)
        self._numbers = self.rng.standard_normal(shape) / self.rng.standard_normal((2, 1, WAVES))
        self._phases = self.rng.uniform(0, 2 * np.pi, (2, 1, WAVES))
        self.moved()

    def moved(self) -> None:
        if distance := self.parameters.shadowing_distance:
            places = np.nan_to_num(self.scene.positions) / distance
            self._waves = np.exp(1j * (places @ self._numbers + self._phases)).astype(np.complex64)

    def gain(self, paths: Paths) -> np.ndarray:
        given, draws = self.parameters, self.pair_normals(paths)
        if given.shadowing_distance:
            apart = np.linalg.norm(self.scene.positions[paths.senders] - self.scene.positions[paths.receivers], axis=1)
            # A path and its reverse are summed, and are themselves correlated where the path is short.
            field = _summed(self._waves[0], self._waves[1], paths.senders, paths.receivers)
            draws = np.where(np.isnan(apart), draws, field / np.sqrt(1 + np.exp(-2 * apart / given.shadowing_distance)))
        return given.shadowing * draws


@compiled
def _summed(first: np.ndarray, second: np.ndarray, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(senders))
    for path in range(len(senders)):
        a, b = senders[path], receivers[path]
        for wave in range(WAVES):
            sums[path] += (first[a, wave] * second[b, wave]).real + (first[b, wave] * second[a, wave]).real
    return sums / math.sqrt(WAVES)
