"""Multipath fading, in blocks."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.alternatives import Alternatives
from netsim.channel.path_loss import RadioChannel
from netsim.compiling import compiled
from netsim.paths import PAIR_SHIFT
from netsim.streams import keyed_uniform


class Fading(RadioChannel, name="fading"):
    """Block fading: each pair's power is drawn anew once per coherence time, and is the same in both directions."""

    headroom = 5.0  # a Rayleigh fade is higher 4 % of the time

    class Parameters(model.Parameters):
        fading: Literal["rayleigh", "rician"] | None = None
        """The kind of multipath fading. `rayleigh` has no direct ray, and `rician` has one."""
        rician_k: float = Field(default=4.0, ge=0, le=1e6)
        """For `rician`, the power of the direct ray divided by that of all other rays. It is a ratio, not dB."""
        coherence_time: Annotated[float, Alternatives(10, times="radio.coherence_time")] = Field(
            default=0.1, ge=1e-6, le=1e9
        )
        """The time for which one fade lasts, in seconds."""

        @model_validator(mode="after")
        def _chosen(self) -> Self:
            if self.fading is None:
                raise ValueError('fading: is missing, though fading is asked for. Set it to "rayleigh" or "rician".')
            return self

    def fade(self, sender: int, receivers: np.ndarray, time: float) -> np.ndarray:
        parameters = self.parameters
        rician_k = parameters.rician_k if parameters.fading == "rician" else 0.0
        return _factors(self.salt, sender, receivers, time / parameters.coherence_time, rician_k)


@compiled
def _factors(salt: int, sender: int, receivers: np.ndarray, blocks: float, rician_k: float) -> np.ndarray:
    """Return the factor on the power at each receiver, whose mean is 1. `blocks` is the time in coherence times."""
    factors = np.empty(len(receivers))
    for place, node in enumerate(receivers):
        pair = (min(sender, node) << PAIR_SHIFT) + max(sender, node)
        block = int(blocks + keyed_uniform(salt, pair, 0))  # pairs do not all change at one moment
        power = -math.log(keyed_uniform(salt, pair, 2 * block + 1))
        if rician_k:
            angle = 2 * math.pi * keyed_uniform(salt, pair, 2 * block + 2)
            power = (rician_k + power + 2 * math.sqrt(rician_k * power) * math.cos(angle)) / (rician_k + 1)
        factors[place] = max(power, 0.0)
    return factors
