"""Assembles the network that a scenario describes."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from netsim.channel.model import Channel, LiveLinks, Scene
from netsim.clocks import Clocks
from netsim.errors import counted
from netsim.events import Publisher
from netsim.ideal import IdealNetwork
from netsim.inboxes import Inboxes
from netsim.ledger import Ledger
from netsim.links import Links
from netsim.mac.arbiter import Traffic
from netsim.mac.turn_slots import TurnSlots
from netsim.medium.hardware import Hardware
from netsim.medium.shared import SharedMedium
from netsim.network import Network, Parts
from netsim.paths import Paths
from netsim.phy.layer import Phy, Radio
from netsim.phy.modulation import MODULATIONS, bit_error_rate
from netsim.published_inboxes import PublishedInboxes
from netsim.quantizer import Quantizer
from netsim.streams import stream
from netsim.topology import Topology
from scenarios.diagnosis.fits import places_of
from scenarios.inputs.k7_file import read_k7
from scenarios.runs.connectivity import Connectivity, MovingConnectivity, with_needed_links
from scenarios.runs.schemes import has_turn_slots
from scenarios.runs.signals import Signals
from scenarios.runs.turn_plan import planned_turns
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.light import LightInstance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import TrackInstance

RANGING_PHASES = ("ranging", "tracking")  # those in which `ranging.method` puts exchanges on the air
TYPICAL_FRAME = 30  # bytes
HOPELESS = 0.01  # a link is too weak if such a frame arrives with a lower probability than this


class Site:
    """What all phases of a run share: the channel, the reach of the signals, the clocks and the cost ledger.

    Args:
        setup: The scenario's settings and models.
        instance: The problem. If walls make some pairs too weak to range, `self.instance` lacks those pairs.
        events: Where to publish what happens, if the run has subscribers.
    """

    def __init__(self, setup: Setup, instance: Instance, events: Publisher | None = None) -> None:
        self.settings = setup.settings
        self.mac = replace(setup.mac, kind=TurnSlots) if has_turn_slots(setup) else setup.mac
        if isinstance(instance, TrackInstance):
            instance = with_needed_links(setup, instance)
        self.instance = instance
        self.ledger = Ledger(instance.topology.nodes, events)
        self.now = 0.0  # when the present phase began
        self._env = simpy.Environment()
        phy: Phy | None = setup.phy() if setup.phy else None
        layout = instance.layout
        links = self._paths(instance.topology)
        positions = places_of(instance) if isinstance(phy, Radio) else layout.positions
        scene = Scene(layout.ids, positions.copy(), links, phy, self.settings.seed, _tables(setup, instance))
        self.channel: list[Channel] = [choice(scene) for choice in setup.channel]
        self.warnings = [warning for model in self.channel for warning in model.warnings]
        if phy is not None:
            self.warnings += phy.warnings
        self.hardware = None if phy is None else self._hardware(phy)
        self.signals = None if phy is None else self._signals(phy, scene)
        self.connectivity = self._connectivity(scene)
        self.turns = planned_turns(setup, self.instance, self.clocks())

    def without_loss(self) -> "Site":
        """Return a fresh copy with the same signal strengths, but with no channel model that loses frames."""
        twin = copy(self)
        twin.channel = []
        twin.warnings = []
        twin.connectivity = copy(self.connectivity)
        twin.ledger = Ledger(self.instance.topology.nodes)
        twin.now = 0.0
        return twin

    def move_on(self, network: Network) -> None:
        """End the phase that ran on this network. The next phase begins at the present time."""
        network.hand_over()
        self.now = network.env.now

    def time(self) -> float:
        """The true time, in seconds."""
        return self._env.now

    def clocks(self) -> Clocks:
        """Return the nodes' clocks. Every phase gets the same random draws."""
        clock = self.settings.clock
        rng = stream(self.settings.seed, "clocks")
        return Clocks.drawn(self.instance.topology.nodes, self.now, clock.offset, clock.drift, rng)

    def network(
        self, phase: str, topology: Topology, topics: int, width: int, payload: int, every_step: bool = False
    ) -> Network:
        """Build the network for one phase of the run.

        Args:
            phase: The name of the phase, which also names its random streams.
            topology: The links that the phase uses.
            topics: The number of exchanges in a round.
            width: The most numbers that a message holds.
            payload: The most bytes that a frame's slot must hold.
            every_step: Whether nodes wait for the message of every step, so that no queue may replace one.
        """
        link = self.settings.link
        self._env = simpy.Environment(self.now)
        inboxes = PublishedInboxes if self.ledger.events else Inboxes
        parts = Parts(
            env=self._env,
            topology=topology,
            links=Links(topology, stream(self.settings.seed, f"{phase} links")),
            ledger=self.ledger,
            inboxes=inboxes(topology, self.ledger, topics, width, link.inbox),
            latency=link.latency,
            jitter=link.jitter,
            float_bytes=link.float_bits // 8,
            quantizer=self._quantizer(),
        )
        for model in self.channel:
            model.start(LiveLinks(parts.env, self._paths(topology), parts.links, model))
        network: Network
        if self.hardware is None:
            network = IdealNetwork(parts)
        else:
            network = self._medium(parts, replace(self.hardware, every_step=every_step), phase, payload)
        for node in np.flatnonzero(self.instance.passive).tolist():
            network.set_down(node, True)
        self.connectivity.attach(network)
        return network

    def _quantizer(self) -> Quantizer | None:
        link = self.settings.link
        if link.quantize is None:
            return None
        return Quantizer(link.quantize, link.float_bits // 8, stream(self.settings.seed, "quantize"))

    def _connectivity(self, scene: Scene) -> Connectivity:
        instance = self.instance
        if not isinstance(instance, TrackInstance):
            if self.signals:
                self._check_weak_links(self.signals)
            return Connectivity(self.signals)
        lacks_truth = instance.estimating & ~instance.scored
        if self.signals and lacks_truth.any():
            self.warnings.append(
                f"There is no true path of {instance.layout.names(lacks_truth)}, so their signals are those of a node "
                "at the centre of the anchors. This affects which frames are delivered."
            )
        return MovingConnectivity(self.signals, instance, scene, self.channel)

    def _paths(self, topology: Topology) -> Paths:
        """Return the signal paths of a topology that has all of the instance's links, or some of them."""
        whole = self.instance.topology
        links = slice(None) if topology is whole else whole.find(topology.owner, topology.peer)
        return Paths(topology.owner, topology.peer, self.instance.lengths[whole.pair[links]])

    def _medium(self, parts: Parts, hardware: Hardware, phase: str, payload: int) -> SharedMedium:
        window = self.settings.schedule.period / parts.inboxes.topics
        ranging = phase in RANGING_PHASES and self.settings.ranging.method is not None
        medium = SharedMedium(parts, hardware, self.connectivity.reach())
        rng = stream(self.settings.seed, f"{phase} access")
        medium.start(self.mac(medium, Traffic(window, payload, ranging, self.turns), self.clocks(), rng))
        if phase == self.instance.stream_prefix:
            self.warnings += medium.arbiter.warnings
        return medium

    def _hardware(self, phy: Phy) -> Hardware:
        link = self.settings.link
        radio = self.settings.radio
        power_settings = {
            "preamble": radio.sending_watts,
            "sending": radio.sending_watts,
            "listening": radio.listening_watts,
            "receiving": radio.listening_watts,
            "idle": radio.idle_watts,
            "sleeping": radio.sleeping_watts,
            "waking": radio.waking_watts,
            "wake_time": radio.wake_time,
        }
        overrides = {state: value for state, value in power_settings.items() if value is not None}
        return Hardware(
            phy=phy,
            draw=replace(phy.draw, **overrides),
            capture=radio.capture,
            delayed_receive=radio.delayed_receive,
            ack_retries=link.ack_retries if link.ack else None,
            queue=link.queue,
            replace=link.replace,
            fades=[model.fade for model in self.channel if type(model).fade is not Channel.fade],
        )

    def _signals(self, phy: Phy, scene: Scene) -> Signals:
        instance = self.instance
        layout = instance.layout
        light = instance.link_light() if phy.needs_light and isinstance(instance, LightInstance) else None
        extra_power = np.zeros(len(scene.ids))
        if isinstance(phy, Radio):
            if not scene._tables.get("link.trace"):
                extra_power = layout.setting("power", phy.parameters.power) - phy.parameters.power
            lacks_position = np.isnan(scene.positions).any(axis=1) & ~instance.passive
            if lacks_position.any():
                self.warnings.append(
                    f"No position is known or can be fitted for {layout.names(lacks_position)}, so their signals meet "
                    "no wall and interfere only with their neighbours. This affects which frames are delivered."
                )
        return Signals(
            phy=phy,
            channel=self.channel,
            links=scene.links,
            positions=scene.positions,
            extra_power=extra_power,
            light=light,
            warnings=self.warnings,
        )

    def _check_weak_links(self, signals: Signals) -> None:
        """Warn of links that can hardly carry a frame, and remove the simulated ranges that walls make impossible."""
        instance = self.instance
        topology = instance.topology
        weak = signals.link_snr < least_usable_snr(signals.phy)
        if instance.walls and isinstance(instance, RangeInstance) and instance.simulated:
            starts, stops = instance.layout.positions[instance.pairs.T]
            crosses_wall = np.zeros(len(instance.pairs), bool)
            crosses_wall[instance.walls.crossings(starts, stops)[0]] = True
            weak_either_way = np.bincount(topology.pair, weak, len(instance.pairs)) > 0
            blocked = crosses_wall & weak_either_way
            if blocked.any():  # otherwise the reference would use ranges that no radio could have measured
                self.instance = instance.without_pairs(blocked)
                weak = weak & ~blocked[topology.pair]
                self.warnings.append(
                    f"Walls leave {blocked.sum():,} of {counted(len(blocked), 'pair')} too weak to range. "
                    "They are left out."
                )
        weak_count = int((weak & np.isfinite(signals.link_gain)).sum())  # a model that cuts a path says so itself
        if weak_count:
            advice = "Raise radio.power, or lower the rate."
            if signals.phy.needs_light:
                advice = "Their LEDs are dim or out of view."
            self.warnings.append(
                f"{weak_count:,} of {counted(topology.links, 'link')} are too weak to carry a frame. {advice}"
            )


def least_usable_snr(phy: Phy, chance: float = HOPELESS) -> float:
    """Return the signal-to-noise ratio (not in dB) at which a typical frame has this chance to arrive."""
    modulation = MODULATIONS.index(phy.modulation)
    snrs = np.geomspace(0.1, 100, 300)
    success_rates = [(1 - bit_error_rate(modulation, snr)) ** phy.bits(TYPICAL_FRAME) for snr in snrs]
    return float(snrs[np.searchsorted(success_rates, chance)])


def _tables(setup: Setup, instance: Instance) -> dict[str, Any]:
    """Read the files that the channel models need, because those models know nothing of files."""
    link = setup.settings.link.model_dump()
    trace = read_k7(setup.files[link["trace"]], link["trace_channel"]) if link["trace"] else None
    return {"link.trace": trace, "network.walls": instance.walls}
