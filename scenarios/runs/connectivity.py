"""Who reaches whom, and how strongly: once and for all, or anew as the nodes move."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from netsim.channel.model import Channel, Scene
from netsim.medium.hardware import Fade
from netsim.medium.reach import Reach
from netsim.network import Network
from netsim.paths import Paths
from netsim.phy.layer import Light, Radio
from scenarios.runs.signals import Signals
from scenarios.world.tracks import TrackInstance

NOMINAL = 1e3  # the SNR at which every moving node is listed as reaching every other; each frame's is a factor on it
SHORTEST_STEP = 0.1  # seconds for which a recording's signals are kept


class Connectivity:
    """Who hears whom among static nodes. Links and signals are tables, which the compiled code reads directly."""

    network: Network

    def __init__(self, signals: Signals | None) -> None:
        self.signals = signals
        self.fades: list[Fade] = []

    def reach(self) -> Reach:
        assert self.signals is not None
        return self.signals.reach

    def attach(self, network: Network) -> None:
        """From here on, the links are those of this network."""
        self.network = network
        self._own_links = np.split(np.arange(network.topology.links), network.topology.first[1:-1])

    def links_in_range(self, node: int) -> np.ndarray:
        """The links on which a frame of this node reaches someone now, in order of the receiver's address."""
        return self._own_links[node]


class MovingConnectivity(Connectivity):
    """Who hears whom among moving nodes. Every pair has a link, but few links are in range at a time."""

    def __init__(
        self, signals: Signals | None, instance: TrackInstance, scene: Scene, channel: Sequence[Channel]
    ) -> None:
        super().__init__(signals)
        self.instance = instance
        self.scene = scene
        self.channel = channel
        self.fades = [self._strength]
        self._listens = ~instance.passive
        self._lossy = [
            model for model in channel if type(model).loss is not Channel.loss and model._loss_follows_motion
        ]
        self._step = instance.paths.step if instance.simulated else SHORTEST_STEP
        self._index = -1
        self._horizon = instance.paths.radius or np.inf
        if signals and isinstance(signals.phy, Radio):
            self._horizon = max(self._horizon, signals.horizon(signals.phy))
        self._room = instance.room if signals and signals.phy.needs_light else None
        if self._room:
            between_units = self._listens[scene.links.senders] & self._listens[scene.links.receivers]
            self._lines = self._room.lines_between(
                scene.links.senders[between_units], scene.links.receivers[between_units]
            )

    def reach(self) -> Reach:
        topology = self.instance.topology
        return Reach.of(topology.nodes, [(topology.owner, topology.peer, np.full(topology.links, NOMINAL))])

    def attach(self, network: Network) -> None:
        self.network = network

    def links_in_range(self, node: int) -> np.ndarray:
        self._catch_up()
        instance = self.instance
        near = instance.paths.neighbours(node, self.network.env.now)
        is_anchor = instance.layout.is_anchor
        linked = self._listens[near] & (is_anchor[near] | is_anchor[node] | instance.cooperate)
        if self._room:  # light reaches only those in view, and there is a path to every other node
            linked &= self._snr[self._first_path[node] : self._first_path[node + 1]] > 0
        return self._links(node, near[linked])

    def _links(self, senders: np.ndarray | int, receivers: np.ndarray) -> np.ndarray:
        """A link's number follows from its pair."""
        return senders * (self.network.topology.nodes - 1) + receivers - (receivers > senders)

    def _catch_up(self) -> None:
        """Bring the signals and the losses to the present. That waits for a frame, so silence costs nothing."""
        index = int(self.network.env.now / self._step)
        if index == self._index or not (self.signals or self._lossy):
            return
        self._index = index
        positions = self.scene.positions
        middle = min((index + 0.5) * self._step, self.instance.duration)
        positions[:] = self.instance.paths.at(middle)[:, : positions.shape[1]]
        for model in self.channel:
            model.moved()
        nodes = len(positions)
        pairs = KDTree(positions).query_pairs(self._horizon, output_type="ndarray")
        senders, receivers = np.divmod(np.sort(np.concatenate([pairs @ [nodes, 1], pairs @ [1, nodes]])), nodes)
        paths = Paths(senders, receivers, np.linalg.norm(positions[senders] - positions[receivers], axis=1))
        for model in self._lossy:
            self.network.links.set_loss(model, self._links(senders, receivers), model.loss(paths))
        if self.signals:
            self._first_path = senders.searchsorted(np.arange(nodes + 1))
            self._listeners = receivers - (receivers > senders)  # places in the sender's row of the reach
            self._snr = self.signals.phy.snr(self.signals.gain(paths), self._light_on(paths))

    def _light_on(self, paths: Paths) -> Light | None:
        if self._room is None:
            return None
        return self._room.strongest(paths, [(self._lines, self._lines.received(self.scene.positions))])

    def _strength(self, sender: int, listeners: np.ndarray, _time: float) -> np.ndarray:
        self._catch_up()
        own = slice(*self._first_path[sender : sender + 2])
        factors = np.zeros(len(listeners))
        factors[self._listeners[own]] = self._snr[own] / NOMINAL
        return factors
