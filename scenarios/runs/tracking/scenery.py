"""The site of nodes that move, whose signals and losses follow their positions."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from netsim.channel.model import Channel
from netsim.medium.reach import Reach
from netsim.medium.shared import Hardware, SharedMedium
from netsim.network import Network, Parts
from netsim.paths import Paths
from netsim.phy.layer import Phy, Radio
from netsim.trace import Trace
from scenarios.runs.site import Site
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance

NOMINAL = 1e3  # the SNR at which every node is listed as reaching every other; each frame's is a factor on it
SHORTEST_STEP = 0.1  # seconds for which a recording's signals are kept


class MovingSite(Site):
    instance: TrackInstance

    def __init__(self, setup: Setup, instance: TrackInstance, trace: Trace | None = None) -> None:
        own = replace(instance, layout=replace(instance.layout, positions=instance.layout.positions.copy()))
        vars(own)["topology"] = instance.topology
        super().__init__(setup, own, trace)
        self._lossy = [model for model in self.channel if type(model).loss is not Channel.loss]
        self._step, self._index = instance.whereabouts.step if instance.simulated else SHORTEST_STEP, -1
        self._horizon = instance.radius
        if self.hardware and isinstance(self.hardware.phy, Radio):
            self._horizon = max(self.signals.horizon(self.hardware.phy), instance.radius or np.inf)
        if self.hardware and (untold := instance.estimating & ~instance.scored).any():
            self.warnings.append(
                f"There is no true path of {instance.layout.names(untold)}, so their signals are those of a node "
                "amid the anchors. That moves delivery."
            )

    def follow(self, network: Network) -> None:
        """To the present moment. Called before anything is sent, so that a silent network costs nothing."""
        if not (self.hardware or self._lossy) or (index := int(network.env.now / self._step)) == self._index:
            return
        self._index, positions = index, self.instance.layout.positions  # which the channel models' scene holds
        positions[:] = self.instance.whereabouts.at(min((index + 0.5) * self._step, self.instance.duration))[
            :, : positions.shape[1]
        ]
        for model in self.channel:
            model.moved()
        nodes, pairs = len(positions), KDTree(positions).query_pairs(self._horizon or np.inf, output_type="ndarray")
        senders, receivers = np.divmod(np.sort(np.concatenate([pairs @ [nodes, 1], pairs @ [1, nodes]])), nodes)
        paths = Paths(senders, receivers, np.linalg.norm(positions[senders] - positions[receivers], axis=1))
        self._columns = receivers - (receivers > senders)
        for model in self._lossy:
            network.links.set_loss(model, senders * (nodes - 1) + self._columns, model.loss(paths))
        if self.hardware:
            self._first = senders.searchsorted(np.arange(nodes + 1))
            self._snr = self.hardware.phy.snr(self.signals.gain(paths), None) / NOMINAL

    def _medium(self, parts: Parts, hardware: Hardware, phase: str, payload: int) -> SharedMedium:
        def strength(sender: int, listeners: np.ndarray, _time: float) -> np.ndarray:
            self.follow(medium)
            factors, own = np.zeros(len(listeners)), slice(*self._first[sender : sender + 2])
            factors[self._columns[own]] = self._snr[own]
            return factors

        medium = super()._medium(parts, replace(hardware, fades=[strength, *hardware.fades]), phase, payload)
        return medium

    def _reach(self) -> Reach:
        topology = self.instance.topology
        return Reach.of(topology.nodes, [(topology.owner, topology.peer, np.full(topology.links, NOMINAL))])

    def _weak_links(self, phy: Phy) -> None:
        """Most pairs are too far apart at any one time, and that is no fault."""
