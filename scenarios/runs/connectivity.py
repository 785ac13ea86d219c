"""Who reaches whom, and how strongly: once and for all, or anew as the nodes move."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.channel.measured import MeasuredLinks
from netsim.channel.model import Channel, Scene
from netsim.compiling import compiled
from netsim.errors import SettingError
from netsim.medium.reach import ChangingReach, Reach
from netsim.network import Network
from netsim.paths import Paths
from netsim.phy.layer import Light, Radio
from scenarios.runs.schemes import has_turn_slots
from scenarios.runs.signals import Signals
from scenarios.schema import limits
from scenarios.schema.catalogue import CHANNEL, MAC
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance

NOMINAL = 1e3  # the SNR that arbitration schemes plan with, on every link between moving nodes
MOST_ROWS_KEPT = 500  # senders whose signals are kept until the next step
SHORTEST_STEP = 0.1  # seconds for which a recording's signals are kept


class Connectivity:
    """Who hears whom among static nodes. Links and signals are tables, which the compiled code reads directly."""

    network: Network

    def __init__(self, signals: Signals | None) -> None:
        self.signals = signals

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


def with_needed_links(setup: Setup, instance: TrackInstance) -> TrackInstance:
    """Return the instance, with a link between every two nodes if one of the scenario's models may look at them all.

    Otherwise only nodes that meet have a link, which changes no result.
    """
    plans_for_all = setup.mac.name in ("tdma", "token") and not has_turn_slots(setup)
    if len(instance.layout.ids) > limits.FULLY_LINKED_NODES:
        if plans_for_all:
            raise SettingError(
                "link.mac",
                f"{setup.mac.name} gives each moving node a turn of its own, and takes up to "
                f"{limits.FULLY_LINKED_NODES:,} nodes. Use fewer, or choose csma or aloha.",
            )
        return instance
    has_users_model = setup.mac.name not in MAC.built_in or any(
        choice.name not in CHANNEL.built_in for choice in setup.channel
    )
    has_trace = any(choice.kind is MeasuredLinks for choice in setup.channel)
    cuts_links = any(fault.kind in ("outage", "partition") for fault in setup.settings.faults)
    needs_all = plans_for_all or has_users_model or has_trace or cuts_links or instance.room
    return instance.fully_linked if needs_all and instance.paths.radius else instance


class MovingConnectivity(Connectivity):
    """Who hears whom among moving nodes. Every two that ever meet have a link, but few are in range at a time."""

    def __init__(
        self, signals: Signals | None, instance: TrackInstance, scene: Scene, channel: Sequence[Channel]
    ) -> None:
        super().__init__(signals)
        self.instance = instance
        self.topology = instance.topology
        self.scene = scene
        self.channel = channel
        owner = self.topology.owner
        peer = self.topology.peer
        listens = ~instance.passive
        is_anchor = instance.layout.is_anchor
        self._may_carry = listens[peer] & (is_anchor[owner] | is_anchor[peer] | instance.cooperate)  # for each link
        self._all_carry = self._may_carry.all()
        self._lossy = [
            model for model in channel if type(model).loss is not Channel.loss and model._loss_follows_motion
        ]
        self._step = instance.paths.step if instance.simulated else SHORTEST_STEP
        self._index = -1
        self._horizon = float(instance.paths.radius or np.inf)
        if signals and isinstance(signals.phy, Radio):
            self._horizon = max(self._horizon, signals.horizon_within_limit(signals.phy))
        self._room = instance.room if signals and signals.phy.needs_light else None
        if self._room:
            between_units = listens[owner] & listens[peer]
            self._lines = self._room.lines_between(owner[between_units], peer[between_units])
        self._rows: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by sender, for one step

    def reach(self) -> Reach:
        topology = self.topology
        nominal = np.full(topology.links, NOMINAL, np.float32)
        return ChangingReach(topology.first.tolist(), topology.peer.astype(np.int32), nominal, self._signal_of)

    def attach(self, network: Network) -> None:
        self.network = network

    def links_in_range(self, node: int) -> np.ndarray:
        self._catch_up()
        links = self.instance.paths.links_in_range(node, self.network.env.now)
        if not self._all_carry:
            links = links[self._may_carry[links]]
        if self._room:  # light reaches only those in view
            _, snr = self._signal_of(node)
            links = links[snr[links - self.topology.first[node]] > 0]
        return links

    def _catch_up(self) -> None:
        """Bring the channel models and the losses to the present. That waits for a frame, so silence costs nothing."""
        if not (self.signals or self._lossy):
            return
        index = int(self.network.env.now / self._step)
        if index == self._index:
            return
        self._index = index
        self._rows.clear()
        positions = self.scene.positions
        middle = min((index + 0.5) * self._step, self.instance.duration)
        positions[:] = self.instance.paths.at(middle)[:, : positions.shape[1]]
        for model in self.channel:
            model.moved()
        if self._room:
            self._watts = self._lines.received(positions)
        if self._lossy:
            owner = self.topology.owner
            peer = self.topology.peer
            lengths = np.linalg.norm(positions[owner] - positions[peer], axis=1)
            links = np.flatnonzero(lengths <= self._horizon)
            for model in self._lossy:
                self.network.links.set_loss(model, links, model.loss(Paths(owner[links], peer[links], lengths[links])))

    def _signal_of(self, sender: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the sender's listeners, beginning with the peers of its links, and its present SNR at each."""
        self._catch_up()
        if sender not in self._rows:
            if len(self._rows) >= MOST_ROWS_KEPT:
                self._rows.clear()
            self._rows[sender] = self._worked_out(sender)
        return self._rows[sender]

    def _worked_out(self, sender: int) -> tuple[np.ndarray, np.ndarray]:
        assert self.signals is not None
        peers = self.topology.peer[self.topology.of(sender)]
        listeners, places, lengths = _listeners(self.scene.positions, sender, peers, self._horizon)
        paths = Paths(np.full(len(places), sender), listeners[places].astype(np.int64), lengths)
        snr = np.zeros(len(listeners))
        if len(paths):
            snr[places] = self.signals.phy.snr(self.signals.gain(paths), self._light_on(paths))
        return listeners, snr

    def _light_on(self, paths: Paths) -> Light | None:
        if self._room is None:
            return None
        return self._room.strongest(paths, [(self._lines, self._watts)])


@compiled
def _listeners(
    positions: np.ndarray, sender: int, peers: np.ndarray, horizon: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a sender's listeners: its `peers`, and then the other nodes within `horizon` metres.

    For those within the horizon, in order of address, it also returns their places in that list and their distances.
    Up to the limit on moving nodes, this one pass costs less than a search in a tree, which each step would rebuild.
    """
    listeners = np.empty(len(positions), np.int32)
    places = np.empty(len(positions), np.int64)
    lengths = np.empty(len(positions))
    listed = len(peers)
    peers_seen = 0
    reached = 0
    for node in range(len(positions)):
        square = 0.0
        for axis in range(positions.shape[1]):
            square += (positions[node, axis] - positions[sender, axis]) ** 2
        is_reached = square <= horizon * horizon and node != sender
        if peers_seen < len(peers) and peers[peers_seen] == node:
            place = peers_seen
            peers_seen += 1
        elif is_reached:
            place = listed
            listed += 1
        else:
            continue
        listeners[place] = node
        if is_reached:
            places[reached] = place
            lengths[reached] = math.sqrt(square)
            reached += 1
    return listeners[:listed].copy(), places[:reached], lengths[:reached]
