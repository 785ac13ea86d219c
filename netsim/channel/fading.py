"""Multipath fading, in blocks."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.channel.path_loss import RadioChannel
from netsim.compiling import compiled
from netsim.paths import PAIR_SHIFT
from netsim.streams import keyed_uniform


class Fading(RadioChannel, name="fading"):
    """Each pair's power is drawn anew once every coherence time, about its mean, and is the same both ways."""

    headroom = 5.0  # a Rayleigh fade is higher 4 % of the time

    class Parameters(model.Parameters):
        fading: Literal["rayleigh", "rician"] | None = None
        """Multipath fading, without a direct ray or with one."""
        rician_k: float = Field(default=4.0, ge=0, le=1e6)
        """For `rician`: the power of the direct ray over that of the rest. A ratio, not dB."""
        coherence_time: float = Field(default=0.1, ge=1e-6, le=1e9)
        """Seconds for which a fade lasts."""

        @model_validator(mode="after")
        def _chosen(self) -> Self:
            if self.fading is None:
                raise ValueError('fading: is missing, though fading is asked for. Set it to "rayleigh" or "rician".')
            return self

    def fade(self, sender: int, receivers: np.ndarray, time: float) -> np.ndarray:
        given = self.parameters
        direct = given.rician_k if given.fading == "rician" else 0.0
        return _factors(self.salt, sender, receivers, time / given.coherence_time, direct)


@compiled
def _factors(salt: int, sender: int, receivers: np.ndarray, blocks: float, direct: float) -> np.ndarray:
    factors = np.empty(len(receivers))
    for place, node in enumerate(receivers):
        pair = (min(sender, node) << PAIR_SHIFT) + max(sender, node)
        block = int(blocks + keyed_uniform(salt, pair, 0))  # pairs do not all change at one moment
        power = -math.log(keyed_uniform(salt, pair, 2 * block + 1))
        if direct:
            angle = 2 * math.pi * keyed_uniform(salt, pair, 2 * block + 2)
            power = (direct + power + 2 * math.sqrt(direct * power) * math.cos(angle)) / (direct + 1)
        factors[place] = max(power, 0.0)
    return factors
