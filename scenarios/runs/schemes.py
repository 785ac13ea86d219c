"""Installs a ranging scheme on every node: what each is told, and the mailbox that runs it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netsim.clocks import Clocks
from netsim.mac.tdma import Tdma
from netsim.mac.turn_slots import time_stamp_bytes
from netsim.medium.packets import frame_sizes
from netsim.streams import stream
from nodes.mailbox import Surroundings
from nodes.program import Program
from nodes.scheme import RangingScheme, SchemeBriefing
from nodes.scheme_mailbox import SchemeHost, SchemeMailbox
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.tracks import TrackInstance


def has_turn_slots(setup: Setup) -> bool:
    """Whether each moving node gets a slot that holds its whole turn at ranging."""
    return setup.posed == "tracks" and setup.settings.ranging.method is not None and setup.mac.kind is Tdma


class FrameTimes:
    """How long frames last on the scenario's link, and how much they hold."""

    def __init__(self, setup: Setup, clocks: Clocks) -> None:
        self.phy = setup.phy() if setup.phy else None
        header = time_stamp_bytes(setup.mac.parameters.resync, clocks) if setup.mac.kind is Tdma else 0
        self.overhead = frame_sizes(0, 127, header)[0]
        self.payload = self.phy.largest_frame - self.overhead if self.phy else math.inf

    def airtime(self, payload: int) -> float:
        """Return the seconds on the air of a frame that holds so many bytes."""
        return self.phy.airtime(self.overhead + payload) if self.phy else 0.0


class Installation:
    """The scheme's program for each node, and for the server if it has one.

    Making it runs each program's `setup`, which refuses the settings that do not suit the scheme.
    """

    def __init__(self, setup: Setup, instance: Instance, clocks: Clocks) -> None:
        assert setup.scheme is not None
        kind = setup.scheme.kind
        parameters = setup.scheme.parameters
        briefings = list(_briefings(setup, instance, clocks))
        for briefing in briefings:  # or the scheme and the protocol of a node would draw the same numbers
            briefing.rng = stream(setup.settings.seed, "ranging scheme", briefing.address)
        names = instance.layout.ids
        self.programs = [Program(name, kind, parameters, each) for name, each in zip(names, briefings, strict=True)]
        self.server = None
        if kind.Server is not None:
            briefing = replace(briefings[0], address=RangingScheme.SERVER, is_anchor=False, position=None)
            briefing.rng = stream(setup.settings.seed, "ranging server")
            self.server = Program("server", kind.Server, parameters, briefing)

    def turn_lengths(self) -> np.ndarray:
        """Return the seconds for which each node needs the air in a turn."""
        return np.array([program.guarded(0.0, _turn_length, program.protocol) for program in self.programs])

    def connect(self, around: Surroundings, host: SchemeHost) -> None:
        """Give the host a mailbox for each program. None is open yet."""
        around = replace(around, mailboxes=host.mailboxes)
        host.mailboxes += [SchemeMailbox(around, program, host) for program in self.programs]
        if self.server:
            host.server = SchemeMailbox(around, self.server, host)

    def warnings(self) -> list[str]:
        """Return what the programs want the user to read."""
        programs = [*self.programs, self.server] if self.server else self.programs
        return list(dict.fromkeys(warning for program in programs for warning in program.protocol.warnings))


def _turn_length(scheme: RangingScheme) -> float:
    seconds = float(scheme.turn_length())
    if not 0 <= seconds < math.inf:
        raise ValueError(f"turn_length() gave {seconds}. Return 0 or more seconds.")
    return seconds


def _briefings(setup: Setup, instance: Instance, clocks: Clocks) -> Iterator[SchemeBriefing]:
    settings = setup.settings
    layout = instance.layout
    frames = FrameTimes(setup, clocks)
    moving = isinstance(instance, TrackInstance)
    anchors = {}
    if moving:
        positions = instance.trajectories.at(0.0)[layout.is_anchor]
        positions.flags.writeable = False  # all nodes share it
        anchors = dict(zip(np.flatnonzero(layout.is_anchor).tolist(), positions, strict=True))
    periods = np.full(len(layout.ids), settings.schedule.period)
    if settings.schedule.mode == "async" and not has_turn_slots(setup):
        periods = layout.setting("period", settings.schedule.period)
    for address, is_anchor in enumerate(layout.is_anchor.tolist()):
        yield SchemeBriefing(
            address=address,
            is_anchor=is_anchor,
            dimensions=layout.dimensions,
            position=layout.positions[address].copy() if is_anchor else None,
            start=None,
            height=None,
            neighbours=np.zeros(0, np.int64) if moving else instance.trajectories.neighbours(address, 0.0),
            ranges=np.zeros(0),
            sigma=settings.ranging.simulated_sigma,
            network_size=len(layout.ids),
            seed=settings.seed,
            moving=moving,
            anchors=anchors,
            radius=settings.network.radius or math.inf,
            nearest=settings.measure.nearest if moving else None,
            period=float(periods[address]),
            reply=settings.ranging.reply,
            delay=settings.link.latency + settings.link.jitter,
            airtime=frames.airtime,
            frame_payload=frames.payload,
            drift=clocks.tolerance,
            wander=1e-9 * settings.clock.wander,
            stamp_noise=settings.radio.stamp_noise,
            may_sleep=moving and settings.measure.sleep and not is_anchor,
            delayed_receive=settings.radio.delayed_receive,
        )
