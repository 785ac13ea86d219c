"""Assembles the network that a scenario describes."""

from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from netsim.channel.model import Channel, LiveLinks, Scene
from netsim.clocks import Clocks
from netsim.errors import SettingError, counted
from netsim.ideal import IdealNetwork
from netsim.inboxes import Inboxes
from netsim.ledger import Ledger
from netsim.links import Links
from netsim.mac.arbiter import Traffic
from netsim.medium.air import WEAKEST, Air
from netsim.medium.shared import Hardware, SharedMedium
from netsim.network import Network, Parts
from netsim.paths import Paths
from netsim.phy.layer import Phy
from netsim.streams import stream
from netsim.topology import Topology
from netsim.trace import Trace
from scenarios.inputs.k7_file import read_k7
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.layouts import pairs_within
from scenarios.world.light import LightInstance


class Site:
    """What stays the same from ranging to the protocol: the channel, the signals' reach, the clocks and the ledger."""

    def __init__(self, setup: Setup, instance: Instance, trace: Trace | None = None) -> None:
        self.settings = setup.settings
        self.mac = setup.mac
        self.instance = instance
        self.trace = trace
        self.ledger = Ledger(instance.topology.nodes)
        self.now = 0.0
        phy: Phy | None = setup.phy() if setup.phy else None
        layout, links = instance.layout, self._paths(instance.topology)
        scene = Scene(layout.ids, layout.positions, links, phy, self.settings.seed, _tables(setup))
        self.channel: list[Channel] = [choice(scene) for choice in setup.channel]
        self.warnings = [warning for model in self.channel for warning in model.warnings]
        self.hardware = None if phy is None else self._hardware(phy)
        if phy is not None:
            self.reach, self.snr = self._signals(phy)

    def clocks(self) -> Clocks:
        clock, rng = self.settings.clock, stream(self.settings.seed, "clocks")
        return Clocks.drawn(self.instance.topology.nodes, self.now, clock.offset, clock.drift, rng)

    def network(self, phase: str, topology: Topology, topics: int, width: int, payload: int) -> Network:
        """`payload` is the most bytes that a frame's slot must hold, and `phase` names the random streams."""
        link, seed = self.settings.link, self.settings.seed
        parts = Parts(
            simpy.Environment(self.now), topology, Links(topology, stream(seed, f"{phase} links")), self.ledger,
            Inboxes(topology, self.ledger, topics, width, link.inbox),
            link.latency, link.jitter, link.float_bits // 8, self.trace,
        )  # fmt: skip
        for model in self.channel:
            model.start(LiveLinks(parts.env, self._paths(topology), parts.links, model))
        network = IdealNetwork(parts) if self.hardware is None else self._medium(parts, self.hardware, phase, payload)
        for node in np.flatnonzero(self.instance.passive).tolist():
            network.set_down(node, True)
        return network

    def _paths(self, topology: Topology) -> Paths:
        """For the instance's links, or some of them."""
        whole = self.instance.topology
        links = slice(None) if topology is whole else whole.find(topology.owner, topology.peer)
        return Paths(topology, self.instance.lengths[whole.pair[links]])

    def _medium(self, parts: Parts, hardware: Hardware, phase: str, payload: int) -> SharedMedium:
        traffic = Traffic(self.settings.schedule.period / parts.inboxes.topics, payload)
        medium = SharedMedium(parts, hardware, Air(parts.topology, self.reach, self.snr))
        medium.start(self.mac(medium, traffic, self.clocks(), stream(self.settings.seed, f"{phase} access")))
        return medium

    def _hardware(self, phy: Phy) -> Hardware:
        link, radio = self.settings.link, self.settings.radio
        watts = {"idle": radio.idle_watts, "preamble": radio.sending_watts, "sending": radio.sending_watts}
        watts |= {"listening": radio.listening_watts, "receiving": radio.listening_watts}
        draw = replace(phy.draw, **{state: value for state, value in watts.items() if value is not None})
        return Hardware(phy, draw, radio.capture, link.ack_retries if link.ack else None, link.queue, link.replace)

    def _signals(self, phy: Phy) -> tuple[Topology, np.ndarray]:
        """The paths along which signals travel, and the SNR on each."""
        instance, topology = self.instance, self.instance.topology
        reach, lengths = self._reach(getattr(phy.parameters, "interference_radius", None))
        paths = Paths(reach, lengths[reach.pair])
        gain: Any = sum((model.gain(paths) for model in self.channel), np.zeros(len(paths)))
        if np.shape(gain) != (len(paths),) or not np.all(gain < np.inf):
            raise SettingError("channel.name", "gain() must give a number of dB under ∞ for each path. Mend it.")
        snr = phy.snr(gain, instance.link_light() if phy.needs_light and isinstance(instance, LightInstance) else None)
        weak = (snr < WEAKEST) & np.isfinite(gain)  # a model that cuts a path says so itself
        if count := int(weak[reach.find(topology.owner, topology.peer)].sum()):
            mend = "They are dim or out of view." if phy.needs_light else "Raise radio.power, or lower the rate."
            self.warnings.append(
                f"{count:,} of {counted(topology.links, 'link')} are too weak to carry a frame. {mend}"
            )
        return reach, snr

    def _reach(self, radius: float | None) -> tuple[Topology, np.ndarray]:
        """The neighbours and all within `radius`, with each pair's distance."""
        instance, layout, key = self.instance, self.instance.layout, "radio.interference_radius"
        if not radius:
            return instance.topology, instance.lengths
        if not layout.has_position.all():
            raise SettingError(key, f"needs true positions, which {layout.names(~layout.has_position)} lack.")
        near = pairs_within(layout.positions, radius, key)
        others = near[instance.topology.find(*near.T) < 0]
        reach = Topology(len(layout.ids), np.concatenate([instance.pairs, others]))
        return reach, np.concatenate([instance.lengths, layout.distances(others)])


def _tables(setup: Setup) -> dict[str, Any]:
    """What the channel models' files hold, as those models know nothing of files."""
    link = setup.settings.link.model_dump()
    return {"link.trace": read_k7(setup.files[link["trace"]], link["trace_channel"])} if link["trace"] else {}
