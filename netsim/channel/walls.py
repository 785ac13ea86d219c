"""What the building does to a signal."""

import numpy as np

from netsim.channel.model import Channel
from netsim.paths import Paths
from netsim.phy.layer import Radio


class Walls(Channel, name="walls"):
    """Each wall of `network.walls` weakens radio waves, and all but glass block light."""

    _implied_by = "network.walls"

    def setup(self) -> None:
        self._plan = self.scene._tables["network.walls"]
        phy = self.scene.phy
        self._losses = self._plan.loss(phy.frequency) if isinstance(phy, Radio) else None

    def gain(self, paths: Paths) -> np.ndarray | float:
        starts = self.scene.positions[paths.senders]
        stops = self.scene.positions[paths.receivers]
        if self._losses is not None:
            return -self._plan.summed(starts, stops, self._losses)
        return np.where(self._plan.blocks_light(starts, stops), -np.inf, 0.0)
