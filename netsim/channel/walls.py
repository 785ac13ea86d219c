"""What the building does to a signal."""

import numpy as np

from netsim.channel.model import Channel
from netsim.paths import Paths
from netsim.phy.layer import Radio


class Walls(Channel, name="walls"):
    """Each wall of `network.walls` weakens radio waves, and all but glass block light."""

    _implied_by = "network.walls"

    def gain(self, paths: Paths) -> np.ndarray | float:
        plan = self.scene._tables["network.walls"]
        phy = self.scene.phy
        starts = self.scene.positions[paths.senders]
        stops = self.scene.positions[paths.receivers]
        if isinstance(phy, Radio):
            return -plan.summed(starts, stops, plan.loss(phy.frequency))
        return np.where(plan.blocks_light(starts, stops), -np.inf, 0.0)
