"""Assembles the network that a scenario describes."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from netsim.channel.model import Channel, LiveLinks, Scene
from netsim.clocks import Clocks
from netsim.errors import counted
from netsim.ideal import IdealNetwork
from netsim.inboxes import Inboxes
from netsim.ledger import Ledger
from netsim.links import Links
from netsim.mac.arbiter import Traffic
from netsim.medium.shared import Hardware, SharedMedium
from netsim.network import Network, Parts
from netsim.paths import Paths
from netsim.phy.layer import Phy, Radio
from netsim.phy.modulation import MODULATIONS, bit_error_rate
from netsim.streams import stream
from netsim.topology import Topology
from netsim.trace import Trace
from scenarios.diagnosis.fits import places_of
from scenarios.inputs.k7_file import read_k7
from scenarios.runs.connectivity import Connectivity, MovingConnectivity
from scenarios.runs.signals import Signals
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.light import LightInstance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import TrackInstance

RANGING_PHASES = ("ranging", "tracking")  # those in which `ranging.method` puts exchanges on the air
TYPICAL_FRAME = 30  # bytes
HOPELESS = 0.01  # such a frame's chance


class Site:
    """What stays the same from ranging to the protocol: the channel, the signals' reach, the clocks and the ledger."""

    def __init__(self, setup: Setup, instance: Instance, trace: Trace | None = None) -> None:
        self.settings = setup.settings
        self.mac = setup.mac
        self.instance = instance
        self.trace = trace
        self.ledger = Ledger(instance.topology.nodes)
        self.now = 0.0  # when the present phase began
        self._env = simpy.Environment()
        phy: Phy | None = setup.phy() if setup.phy else None
        layout, links = instance.layout, self._paths(instance.topology)
        positions = places_of(instance) if isinstance(phy, Radio) else layout.positions
        scene = Scene(layout.ids, positions.copy(), links, phy, self.settings.seed, _tables(setup, instance))
        self.channel: list[Channel] = [choice(scene) for choice in setup.channel]
        self.warnings = [warning for model in self.channel for warning in model.warnings]
        self.hardware = None if phy is None else self._hardware(phy)
        self.signals = None if phy is None else self._signals(phy, scene)
        self.connectivity = self._connectivity(scene)

    def without_loss(self) -> "Site":
        """Anew, with the same signals, but with nothing else that loses frames."""
        twin = copy(self)
        twin.channel, twin.warnings, twin.trace = [], [], None
        twin.connectivity = copy(self.connectivity)
        twin.ledger, twin.now = Ledger(self.instance.topology.nodes), 0.0
        return twin

    def move_on(self, network: Network) -> None:
        """From one phase to the next."""
        network.hand_over()
        self.now = network.env.now

    def time(self) -> float:
        """The true time, in seconds."""
        return self._env.now

    def clocks(self) -> Clocks:
        clock, rng = self.settings.clock, stream(self.settings.seed, "clocks")
        return Clocks.drawn(self.instance.topology.nodes, self.now, clock.offset, clock.drift, rng)

    def network(self, phase: str, topology: Topology, topics: int, width: int, payload: int) -> Network:
        """`payload` is the most bytes that a frame's slot must hold, and `phase` names the random streams."""
        link, seed = self.settings.link, self.settings.seed
        self._env = simpy.Environment(self.now)
        parts = Parts(
            self._env, topology, Links(topology, stream(seed, f"{phase} links")), self.ledger,
            Inboxes(topology, self.ledger, topics, width, link.inbox),
            link.latency, link.jitter, link.float_bits // 8, self.trace,
        )  # fmt: skip
        for model in self.channel:
            model.start(LiveLinks(parts.env, self._paths(topology), parts.links, model))
        network = IdealNetwork(parts) if self.hardware is None else self._medium(parts, self.hardware, phase, payload)
        for node in np.flatnonzero(self.instance.passive).tolist():
            network.set_down(node, True)
        self.connectivity.attach(network)
        return network

    def _connectivity(self, scene: Scene) -> Connectivity:
        instance = self.instance
        if not isinstance(instance, TrackInstance):
            if self.signals:
                self._weak_links(self.signals)
            return Connectivity(self.signals)
        if self.signals and (untold := instance.estimating & ~instance.scored).any():
            self.warnings.append(
                f"There is no true path of {instance.layout.names(untold)}, so their signals are those of a node "
                "amid the anchors. That moves delivery."
            )
        return MovingConnectivity(self.signals, instance, scene, self.channel)

    def _paths(self, topology: Topology) -> Paths:
        """For the instance's links, or some of them."""
        whole = self.instance.topology
        links = slice(None) if topology is whole else whole.find(topology.owner, topology.peer)
        return Paths(topology.owner, topology.peer, self.instance.lengths[whole.pair[links]])

    def _medium(self, parts: Parts, hardware: Hardware, phase: str, payload: int) -> SharedMedium:
        window = self.settings.schedule.period / parts.inboxes.topics
        ranging = phase in RANGING_PHASES and self.settings.ranging.method is not None
        hardware = replace(hardware, fades=[*self.connectivity.fades, *hardware.fades])
        medium = SharedMedium(parts, hardware, self.connectivity.reach())
        rng = stream(self.settings.seed, f"{phase} access")
        medium.start(self.mac(medium, Traffic(window, payload, ranging), self.clocks(), rng))
        if phase == self.instance.stream_prefix:
            self.warnings += medium.arbiter.warnings
        return medium

    def _hardware(self, phy: Phy) -> Hardware:
        link, radio = self.settings.link, self.settings.radio
        given = {
            "preamble": radio.sending_watts, "sending": radio.sending_watts, "listening": radio.listening_watts,
            "receiving": radio.listening_watts, "idle": radio.idle_watts, "sleeping": radio.sleeping_watts,
            "waking": radio.waking_watts, "wake_time": radio.wake_time,
        }  # fmt: skip
        draw = replace(phy.draw, **{state: value for state, value in given.items() if value is not None})
        fades = [model.fade for model in self.channel if type(model).fade is not Channel.fade]
        retries = link.ack_retries if link.ack else None
        return Hardware(phy, draw, radio.capture, retries, link.queue, link.replace, fades)

    def _signals(self, phy: Phy, scene: Scene) -> Signals:
        instance, layout, louder = self.instance, self.instance.layout, np.zeros(len(scene.ids))
        light = instance.link_light() if phy.needs_light and isinstance(instance, LightInstance) else None
        if isinstance(phy, Radio):
            if not scene._tables.get("link.trace"):
                louder = layout.setting("power", phy.parameters.power) - phy.parameters.power
            if (unknown := np.isnan(scene.positions).any(axis=1) & ~instance.passive).any():
                self.warnings.append(
                    f"No position is known or can be fitted for {layout.names(unknown)}, so they meet no wall and "
                    "interfere with their neighbours alone. That moves delivery."
                )
        return Signals(phy, self.channel, scene.links, scene.positions, louder, light, self.warnings)

    def _weak_links(self, signals: Signals) -> None:
        phy = signals.phy
        instance, topology, modulation = self.instance, self.instance.topology, MODULATIONS.index(phy.modulation)
        snrs = np.geomspace(0.1, 100, 300)
        chances = [(1 - bit_error_rate(modulation, snr)) ** phy.bits(TYPICAL_FRAME) for snr in snrs]
        weak = signals.link_snr < snrs[np.searchsorted(chances, HOPELESS)]
        if instance.walls and isinstance(instance, RangeInstance) and instance.simulated:
            dead = np.zeros(len(instance.pairs), bool)
            dead[instance.walls.crossings(*instance.layout.positions[instance.pairs.T])[0]] = True
            dead &= np.bincount(topology.pair, weak, len(dead)) > 0
            if dead.any():  # or the reference would use ranges that no radio could have measured
                self.instance, weak = instance.without_pairs(dead), weak & ~dead[topology.pair]
                self.warnings.append(
                    f"Walls leave {dead.sum():,} of {counted(len(dead), 'pair')} too weak to range. They are left out."
                )
        if count := int((weak & np.isfinite(signals.link_gain)).sum()):  # a model that cuts a path says so itself
            mend = "They are dim or out of view." if phy.needs_light else "Raise radio.power, or lower the rate."
            self.warnings.append(
                f"{count:,} of {counted(topology.links, 'link')} are too weak to carry a frame. {mend}"
            )


def _tables(setup: Setup, instance: Instance) -> dict[str, Any]:
    """What the channel models' files hold, as those models know nothing of files."""
    link = setup.settings.link.model_dump()
    trace = read_k7(setup.files[link["trace"]], link["trace_channel"]) if link["trace"] else None
    return {"link.trace": trace, "network.walls": instance.walls}
