"""The nodes' transceivers: single frames on the air, receivers that are off, and the energy that all this costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from netsim import labels
from netsim.compiling import direct_with, kernel
from netsim.events import Frame, Loss
from netsim.ledger import CAUSES, DELIVERED, LOSS
from netsim.links import ANY_LINKS, RECEIVER
from netsim.medium import air as signals
from netsim.medium.access import Access, Steps
from netsim.medium.air import DOWN, DROP_CAUSE, RECEIVING_TIME, SLEEPING, Air
from netsim.medium.energy import BACKING_OFF, DOZING, IDLING, Meter
from netsim.medium.hardware import Hardware
from netsim.medium.packets import Sending
from netsim.medium.reach import Reach
from netsim.network import PLAIN, Network, Parts

NO_LINKS = np.zeros(0, np.int64)


@dataclass(frozen=True, slots=True)
class FrameTiming:
    """What follows from the size of a frame.

    Attributes:
        airtime: Its duration, in seconds.
        data_time: The part of that which carries data, in seconds.
        bits: The number of bits that must all be right.
    """

    airtime: float
    data_time: float
    bits: int


@dataclass(slots=True)
class OnAir:
    """A frame between its beginning and its end.

    Attributes:
        sender: The sender's address.
        links: The links to its addressees.
        began: The time at which it began, in seconds.
        timing: Its duration.
        listeners: The nodes that its signal reaches.
        arriving: Its signal-to-noise ratio at each of them.
        counts: The table in which its receptions are counted.
        published: Its description, if frames are published.
    """

    sender: int
    links: np.ndarray
    began: float
    timing: FrameTiming
    listeners: np.ndarray
    arriving: np.ndarray
    counts: np.ndarray
    published: Frame | None


class Transceivers(Network):
    """The lower half of a shared medium. It puts frames on the air and counts them, and knows nothing of queues.

    Attributes:
        busy_until: For each node, the end of its own frame or of an acknowledgement that it owes, in seconds.
        idles_in_backoff: For each node, whether its receiver is off during its back-offs.
        sending: For each node, how far it is with the packet that it has taken from its queue, if any.
        timing: Returns the `FrameTiming` of a frame of so many bytes.
        wait: Returns what a node's sending process must yield in order to wait for so many seconds.
    """

    arbiter: Access

    def __init__(self, parts: Parts, hardware: Hardware, reach: Reach) -> None:
        super().__init__(parts)
        nodes = self.topology.nodes
        self.hardware = hardware
        self.phy = hardware.phy
        self.air = Air(self.topology, reach, self.phy)
        self.meter = Meter(nodes, hardware.draw)
        self.busy_until = [0.0] * nodes
        self.idles_in_backoff = [False] * nodes
        self.sending: list[Sending | None] = [None] * nodes
        self._ended: dict[int, Frame] = {}  # each node's last frame that has ended, if frames are published
        self._received = np.empty(self.topology.degree.max(initial=0), np.int64)
        self.timing = cache(self._timing)
        self.turnaround = self.phy.turnaround
        self.wait: Callable[[float], Any] = self.env.timeout
        examples = {
            "radios": self.air.radios,
            "frames": self.air.frames,
            "links": self.links.table,
            "counts": self.ledger.receptions,
            "listeners": np.zeros(0, np.int32),
            "arriving": np.zeros(0),
            "addressed": ANY_LINKS,
            "chosen": ANY_LINKS,
            "received": self._received,
        }
        self._count_delivered = direct_with(_count_delivered, **examples)
        self._begin_signal = direct_with(signals.begin, **examples)
        self._end_signal = direct_with(signals.end, **examples)

    def set_down(self, node: int, down: bool) -> None:
        super().set_down(node, down)
        self.air.radios[node, DOWN] = down

    def doze(self, node: int, asleep: bool) -> None:
        # A node that sleeps between its turns expects no frame that it has not asked for.
        self.idles_in_backoff[node] = self.hardware.delayed_receive and not self.arbiter.sleeps
        self._switch(node, DOZING, asleep)

    def idle(self, node: int, idle: bool) -> None:
        self._switch(node, IDLING, idle)

    def idle_through(self, node: int, seconds: float) -> Steps:
        """Wait out a back-off with the receiver off."""
        if seconds:
            self._switch(node, BACKING_OFF, True)
            yield self.wait(seconds)
            self._switch(node, BACKING_OFF, False)

    def _switch(self, node: int, reason: int, off: bool) -> None:
        """Add or remove one reason for which a node's receiver is off."""
        now = self.env.now
        uptime = (0.0 if self.down[node] else now) - self._downtime.item(node)
        self.meter.switch(node, reason, off, uptime, now)
        self.air.radios[node, SLEEPING] = self.meter.is_off[node]
        if off and reason != DOZING:  # a node that goes to sleep first reads the frame that it has begun to receive
            self.air.abandon_reception(node)

    def energy_by_state(self) -> np.ndarray:
        """Return the joules used, with a row for each node and a column for each of the ledger's `STATES`."""
        uptime = self.uptime()
        receiving = self.air.radios[:, RECEIVING_TIME]
        off = self.meter.time_off(uptime, self.env.now)
        duty = self.arbiter.duty(uptime - off.dozed - off.idled)
        return self.ledger.energy + self.meter.joules(uptime, off, duty, receiving)

    def energy(self) -> float:
        return float(self.energy_by_state().sum())

    def hand_over(self) -> None:
        super().hand_over()
        self.ledger.energy = self.energy_by_state()

    def range_bias(self, sender: int, receiver: int) -> float:
        if not self.phy.level_bias:
            return 0.0
        listeners, arriving = self._arriving(sender, self.env.now)
        return self.phy.range_bias(float(arriving[listeners == receiver].sum()))

    def _timing(self, size: int) -> FrameTiming:
        return FrameTiming(self.phy.airtime(size), self.phy.data_time(size), self.phy.bits(size))

    def radiate(self, sender: int, kind: str, links: np.ndarray, size: int, tally: np.ndarray | None = None) -> Steps:
        """Put one frame on the air now, and wait for its end.

        Args:
            sender: The sender's address.
            kind: The frame's purpose, such as "broadcast" or "ack".
            links: The links to its addressees.
            size: Its size, in bytes.
            tally: Where to count the receptions instead of the ledger. The caller must then add them to the ledger.

        Returns:
            The links that received the frame, which the caller must count as delivered.
        """
        sending = self.sending[sender]
        if sending is not None and sending.packet.kind != kind:  # such as a token
            sending = None
        on_air = self.begin_frame(sender, kind, links, size, sending, tally)
        yield self.wait(on_air.timing.airtime)
        return self.end_frame(on_air)

    def _arriving(self, sender: int, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes that a frame of this sender would reach now, and its signal-to-noise ratio at each."""
        listeners, arriving = self.air.reach.from_sender(sender)
        for fade in self.hardware.fades:
            arriving *= fade(sender, listeners, now)
        return listeners, arriving

    def begin_frame(
        self,
        sender: int,
        kind: str,
        links: np.ndarray,
        size: int,
        sending: Sending | None,
        tally: np.ndarray | None = None,
    ) -> OnAir:
        """Put a frame on the air, and count it. Call `end_frame` when its airtime is over.

        The frame belongs to the packet in `sending`, or to none. The other arguments are those of `radiate`.
        """
        air = self.air
        ledger = self.ledger
        meter = self.meter
        timing = self.timing(size)
        airtime = timing.airtime
        began = self.env.now
        ends = began + airtime
        first_link = self._first[sender]
        last_link = self._first[sender + 1]
        listeners, arriving = self._arriving(sender, began)
        if self.arbiter.sleeps:
            signals.cut_outages(air.frames, self.links.table, arriving, first_link, last_link)
            asleep = self.arbiter.asleep(listeners, arriving, airtime)
            air.radios[listeners, SLEEPING] = asleep | meter.is_off[listeners]
        counts = tally
        if counts is None:
            counts = ledger.receptions
            self.on_the_air += len(links)
        self._begin_signal(
            air.radios,
            air.frames,
            self.links.table,
            counts,
            listeners,
            arriving,
            links,
            sender,
            first_link,
            last_link,
            began,
            began + self.phy.preamble_time,
            ends,
            air.modulation,
            self.phy.by_pieces,
        )
        if ends > self.busy_until[sender]:
            self.busy_until[sender] = ends
        ledger.frames[sender] += 1
        ledger.bytes[sender] += size
        ledger.airtime += airtime
        meter.sending_time[sender] += airtime
        meter.data_time[sender] += timing.data_time
        meter.sending_until[sender] = ends
        published = self._account_for(sender, kind, links, size, airtime, sending)
        return OnAir(sender, links, began, timing, listeners, arriving, counts, published)

    def end_frame(self, on_air: OnAir) -> np.ndarray:
        """Take a frame off the air, and return the links that received it. The caller must count them as delivered."""
        air = self.air
        phy = self.phy
        links = on_air.links
        timing = on_air.timing
        ends = on_air.began + timing.airtime
        count = self._end_signal(
            air.radios,
            air.frames,
            self.links.table,
            on_air.counts,
            on_air.listeners,
            on_air.arriving,
            links,
            on_air.sender,
            ends,
            timing.airtime,
            timing.data_time,
            phy.deaf_time,
            timing.bits,
            air.modulation,
            phy.by_pieces,
            self.hardware.capture,
            self._received,
        )
        is_on_ledger = on_air.counts is self.ledger.receptions
        if is_on_ledger:
            self.on_the_air -= len(links)
        if on_air.published:
            self._ended[on_air.sender] = on_air.published
            if is_on_ledger and count < len(links):
                self._publish_losses(on_air.published, links, air.frames[links, DROP_CAUSE])
        if count == len(links):
            return links
        return self._received[:count].copy() if count else NO_LINKS

    def count_delivered(self, links: np.ndarray) -> None:
        """Count one delivered reception on each of these links."""
        self._count_delivered(self.links.table, self.ledger.receptions, links)
        if self.events and (frame := self._frame_on(links)):
            for receiver in self.topology.peer[links].tolist():
                self.events.received(self.env.now, frame, receiver)

    def _account_for(
        self, sender: int, kind: str, links: np.ndarray, size: int, airtime: float, sending: Sending | None
    ) -> Frame | None:
        """Put a frame that begins now under its label. If there are subscribers, publish it and return it."""
        if sending is None:
            label = labels.OF_KIND.get(kind)
        elif sending.again:
            label = labels.OF_AGAIN[sending.again]
        else:
            label = sending.packet.envelope.label or labels.OF_KIND.get(kind)
        if label:
            self.ledger.label_frames(label, 1, size, airtime)
        frame = None
        if self.events:
            frame = self._described(sender, kind, links, size, sending)
            frame.airtime = airtime
            self.events.sent(frame)
        if sending:
            sending.frame = frame
            sending.again = "copy"  # unless `send` begins a retransmission first
        return frame

    def _described(self, sender: int, kind: str, links: np.ndarray, size: int, sending: Sending | None) -> Frame:
        """Describe a frame that belongs to the packet in `sending`, or to none."""
        if sending is None:
            frame = self._new_frame(sender, kind, links, size, PLAIN)
            confirmed = self.sending[frame.addressee] if kind == "ack" and frame.addressee is not None else None
            if confirmed and confirmed.frame:
                frame.sequence = confirmed.frame.sequence
            return frame
        packet = sending.packet
        frame = self._new_frame(sender, kind, packet.links, size, packet.envelope)
        frame.addressees = len(links)  # a copy is offered only to those that still lack the frame
        frame.fragment = sending.fragment
        frame.fragments = len(packet.frames)
        frame.again = sending.again
        if sending.frame:
            frame.sequence = sending.frame.sequence
        return frame

    def _frame_on(self, links: np.ndarray) -> Frame | None:
        """Return the frame that has just ended on these links, or None if there is no link."""
        return self._ended[self.topology.owner.item(links[0])] if len(links) else None

    def publish_losses(self, sender: int, links: np.ndarray, causes: np.ndarray) -> None:
        """Publish the links that missed every copy of the sender's frame. `causes` are columns of the ledger."""
        sending = self.sending[sender]
        assert sending is not None and sending.frame is not None
        self._publish_losses(sending.frame, links, causes)

    def _publish_losses(self, frame: Frame, links: np.ndarray, causes: np.ndarray) -> None:
        assert self.events is not None
        outcomes = zip(self.topology.peer[links].tolist(), causes.tolist(), strict=True)
        losses = [Loss(frame, receiver, CAUSES[cause - LOSS]) for receiver, cause in outcomes if cause]
        self.events.lost(self.env.now, losses)


@kernel
def _count_delivered(links: np.ndarray, counts: np.ndarray, chosen: np.ndarray) -> None:
    for link in chosen:
        counts[links[link, RECEIVER], DELIVERED] += 1
