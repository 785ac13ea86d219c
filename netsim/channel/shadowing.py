"""Log-normal shadowing."""

import numpy as np
from pydantic import Field

from netsim import model
from netsim.channel.path_loss import RadioChannel
from netsim.paths import Paths
from netsim.streams import stream


class Shadowing(RadioChannel, name="shadowing"):
    """Each pair's fixed departure from the path loss."""

    class Parameters(model.Parameters):
        shadowing: float = Field(default=0.0, ge=0, le=50)
        """The standard deviation, in dB, of each pair's fixed departure from the path loss."""

    def gain(self, paths: Paths) -> np.ndarray:
        draws = stream(self.scene.seed, "shadowing").standard_normal(len(paths) // 2)
        return self.parameters.shadowing * draws[paths.pairs]
