"""A network whose frames share the air: queues, fragments, acknowledgements and retransmissions."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import simpy
from simpy import Timeout

from netsim import labels
from netsim.compiling import kernel
from netsim.events import Frame, Loss
from netsim.inboxes import enqueue, has_room
from netsim.ledger import CAUSES, DELIVERED, LOSS, Delay
from netsim.links import RECEIVER, ROW, uniform
from netsim.medium import air as signals
from netsim.medium.air import DOWN, DROP_CAUSE, RECEIVING_TIME, SLEEPING, Air
from netsim.medium.delays import add_delay, no_delays, summarized
from netsim.medium.energy import BACKING_OFF, DOZING, IDLING, Duty, Meter
from netsim.medium.packets import Packet, Sending, SendQueue, frame_sizes
from netsim.medium.reach import Reach
from netsim.network import PLAIN, Arrival, Envelope, Network, Parts
from netsim.phy.layer import ACK_BYTES, Draw, Phy

Steps = Generator[simpy.Event, Any, Any]
Accept = Callable[[np.ndarray, float], None]  # told the links that received a frame, and when it was sent
Fade = Callable[[int, np.ndarray, float], np.ndarray]  # a sender, its listeners and the time → factors on the power


class Access(Protocol):
    """What the medium asks of an arbitration scheme. `Arbiter` implements and documents each member."""

    backoff: float
    header: int
    sleeps: bool
    _settled_at: float
    warnings: list[str]

    def serve(self, node: int) -> Steps: ...
    def access(self, node: int, attempt: int, urgent: bool) -> Steps: ...
    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps: ...
    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray: ...
    def gap(self, size: int) -> float: ...
    def ack_delay(self, size: int) -> float: ...
    def patience(self) -> float: ...
    def duty(self, uptime: np.ndarray) -> Duty: ...
    def period_needed(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Hardware:
    """The transceiver that every node has.

    Attributes:
        phy: The physical layer.
        draw: The power drawn in each state.
        capture: Whether a frame may survive a noticeable interferer.
        ack_retries: How often a frame without an acknowledgement is sent again. None turns acknowledgements off.
        queue: The largest number of packets that can wait at one node.
        replace: Whether a newer message replaces a waiting one for the same addressees.
        every_step: Whether the receivers wait for the message of every step. No message is then replaced, whatever
            `replace` says, and no repeat is queued for a message that is still waiting.
        fades: The `fade` methods of the channel models.
        delayed_receive: Whether a node turns its receiver off while it knows that no frame for it is due.
    """

    phy: Phy
    draw: Draw
    capture: bool = True
    ack_retries: int | None = 3
    queue: int = 256
    replace: bool = True
    every_step: bool = False
    fades: Sequence[Fade] = ()
    delayed_receive: bool = False


class OnAir(NamedTuple):
    """A frame between its beginning and its end.

    Attributes:
        signal: The arguments with which both `begin` and `end` start.
        size: Its size, in bytes.
        offered: The receptions that it has added to those under way.
        published: Its description, if frames are published.
    """

    signal: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]
    size: int
    offered: int
    published: Frame | None


class SharedMedium(Network):
    """A network in which frames take time and interfere, and an arbitration scheme says when each node may send."""

    arbiter: Access

    def __init__(self, parts: Parts, hardware: Hardware, reach: Reach) -> None:
        super().__init__(parts)
        nodes = self.topology.nodes
        self.hardware = hardware
        self.phy = hardware.phy
        self.air = Air(self.topology, reach, self.phy)
        self.meter = Meter(nodes, hardware.draw)
        replace = hardware.replace and not hardware.every_step
        self.queues = [
            SendQueue(self.env, hardware.queue, replace, partial(self.give_up, node)) for node in range(nodes)
        ]
        self.busy_until = [0.0] * nodes  # with a frame of its own, or an acknowledgement that it owes
        self.idles_in_backoff = [False] * nodes
        self.frames_wanted = [0] * nodes  # what the nodes asked for, whether or not the medium carried it
        self.airtime_wanted = [0.0] * nodes
        self._links = np.arange(self.topology.links)
        self.everyone = np.split(self._links, self.topology.first[1:-1])  # each node's links
        self._sending: list[Sending | None] = [None] * nodes
        self._ended: dict[int, Frame] = {}  # each node's last frame that has ended, if frames are published
        self._received = np.empty(self.topology.degree.max(initial=0), np.int64)
        self._delays = no_delays()
        self._sizes: dict[int, list[int]] = {}
        self._times: dict[int, tuple[float, float, int]] = {}

    def start(self, arbiter: Access) -> None:
        """Start one process for each node, which sends its packets under this arbitration scheme."""
        self.arbiter = arbiter
        for node in range(self.topology.nodes):
            self.env.process(arbiter.serve(node))

    def broadcast(
        self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0, label: str | None = None
    ) -> None:
        frames = self._frames(self.payload_bytes(values, integers))
        # A copy, because the protocol goes on changing its own values.
        values = self.rounded(values, integers, sender, step).astype(float)
        packet = Packet("broadcast", self.everyone[sender], frames, values, topic, step)
        if label is not None or self.events:
            packet.envelope = Envelope(label, values)
        self._submit(sender, packet, subject=(topic, -1))

    def unicast(
        self,
        sender: int,
        links: np.ndarray,
        topic: int,
        step: int,
        rows: np.ndarray,
        integers: int = 0,
        label: str | None = None,
    ) -> None:
        payloads = self.payloads(rows, integers)
        acknowledged = self.hardware.ack_retries is not None
        rows = self.rounded(rows, integers, sender, step).astype(float)
        for k, link in enumerate(links.tolist()):
            if self.hardware.every_step and self.queues[sender].holds(step, link):
                continue
            one_link = self._links[link : link + 1]
            frames = self._frames(payloads[k])
            packet = Packet("unicast", one_link, frames, rows[k], topic, step, acknowledged=acknowledged)
            if label is not None or self.events:
                packet.envelope = Envelope(label, rows[k])
            self._submit(sender, packet, subject=(topic, link))

    def signal(
        self,
        sender: int,
        links: np.ndarray,
        size: int,
        arrival: Arrival,
        kind: str,
        urgent: bool = False,
        envelope: Envelope = PLAIN,
    ) -> None:
        packet = Packet(kind, np.sort(links), self._frames(size), arrival=arrival, urgent=urgent, envelope=envelope)
        self._submit(sender, packet, subject=None)

    def post(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, unicast: bool, envelope: Envelope = PLAIN
    ) -> None:
        kind = "unicast" if unicast else "broadcast"
        acknowledged = unicast and self.hardware.ack_retries is not None
        packet = Packet(kind, links, self._frames(size), arrival=arrival, acknowledged=acknowledged, envelope=envelope)
        self._submit(sender, packet, subject=None)

    def send_now(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, kind: str, envelope: Envelope = PLAIN
    ) -> bool:
        frames = self._frames(size)
        if len(frames) > 1:
            raise ValueError(f"a delayed send holds at most {self.frame_payload()} bytes, not {size}")
        now = self.env.now
        airtime, _, _ = self.times(frames[0])
        self.airtime_wanted[sender] += airtime
        if self.down[sender] or self.busy_until[sender] > now or self.air.is_sending(sender):
            self._count_unsent(sender, kind, links, envelope, "node_down" if self.down[sender] else "radio_busy")
            return False
        packet = Packet(kind, np.sort(links), frames, arrival=arrival, submitted=now, envelope=envelope)
        on_air = self._begin(sender, kind, packet.links, frames[0], None, Sending(packet, 1))
        # A queued frame that is due at the very end of this one must not begin before that end has been handled.
        self.busy_until[sender] = math.nextafter(now + airtime, math.inf)
        end = Timeout(self.env, airtime)
        end.callbacks.append(lambda _: self._accept(packet, 1, {}, self._end(on_air), now))
        return True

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
            yield Timeout(self.env, seconds)
            self._switch(node, BACKING_OFF, False)

    def _switch(self, node: int, reason: int, off: bool) -> None:
        """Add or remove one reason for which a node's receiver is off."""
        now = self.env.now
        uptime = (0.0 if self.down[node] else now) - self._downtime.item(node)
        self.meter.switch(node, reason, off, uptime, now)
        self.air.radios[node, SLEEPING] = self.meter.is_off[node]
        if off and reason != DOZING:  # a node that goes to sleep first reads the frame that it has begun to receive
            self.air.abandon_reception(node)

    def range_bias(self, sender: int, receiver: int) -> float:
        if not self.phy.level_bias:
            return 0.0
        listeners, arriving = self._arriving(sender)
        place = listeners.searchsorted(receiver)
        reached = place < len(listeners) and listeners[place] == receiver
        return self.phy.range_bias(arriving.item(place) if reached else 0.0)

    def backlog(self, node: int) -> int:
        return len(self.queues[node].waiting) + (self._sending[node] is not None)

    def frame_payload(self) -> float:
        return self.phy.largest_frame - self._frames(0)[0]

    def note_delay(self, seconds: float) -> None:
        add_delay(self._delays, seconds)

    def set_down(self, node: int, down: bool) -> None:
        super().set_down(node, down)
        self.air.radios[node, DOWN] = down
        if down:
            self.queues[node].clear("node_down")

    def energy_by_state(self) -> np.ndarray:
        """Return the joules used, with a row for each node and a column for each of the ledger's `STATES`."""
        uptime = self.uptime()
        receiving = self.air.radios[:, RECEIVING_TIME]
        off = self.meter.time_off(uptime, self.env.now)
        duty = self.arbiter.duty(uptime - off.dozed - off.idled)
        return self.ledger.energy + self.meter.joules(uptime, off, duty, receiving)

    def delay(self) -> Delay | None:
        return summarized(self._delays)

    def energy(self) -> float:
        return float(self.energy_by_state().sum())

    def unsent(self) -> dict[str, int]:
        still_queued = sum(len(queue.waiting) for queue in self.queues)
        return dict(self.ledger.unsent + Counter(still_queued=still_queued))

    def hand_over(self) -> None:
        super().hand_over()
        self.ledger.energy = self.energy_by_state()

    def send(self, sender: int, packet: Packet) -> Steps:
        """Send each fragment of a packet in turn. Giving up on one fragment gives up the message.

        The sender must already have won the air for the first frame.
        """
        env = self.env
        arbiter = self.arbiter
        cause = ""
        holding: dict[int, int] = {}  # link → the fragment up to which it has them all
        attempts = 1 + (self.hardware.ack_retries or 0) if packet.acknowledged else 1
        for number, size in enumerate(packet.frames, 1):
            accept = partial(self._accept, packet, number, holding)
            sending = self._sending[sender] = Sending(packet, number)
            for attempt in range(attempts):
                clear = True
                if number > 1 or attempt:
                    clear = yield from arbiter.access(sender, attempt, packet.urgent)
                while self.busy_until[sender] > env.now:
                    yield Timeout(env, self.busy_until[sender] - env.now + self.phy.turnaround)
                if not clear or self.down[sender]:
                    cause = "node_down" if self.down[sender] else "channel_busy"
                    break
                succeeded = yield from arbiter.transmit(sender, packet, size, accept)
                if succeeded:
                    break
                sending.again = "retransmission"
            else:
                cause = "no_ack"
            if cause:
                self.give_up(sender, packet, cause)
                break
            yield Timeout(env, arbiter.gap(size))
        self._sending[sender] = None

    def give_up(self, sender: int, packet: Packet, cause: str) -> None:
        """Count a packet that will not be carried to the end."""
        self._count_unsent(sender, packet.kind, packet.links, packet.envelope, cause)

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
        sending = self._sending[sender]
        if sending is not None and sending.packet.kind != kind:  # such as an acknowledgement or a token
            sending = None
        on_air = self._begin(sender, kind, links, size, tally, sending)
        yield Timeout(self.env, self.times(size)[0])
        return self._end(on_air)

    def _arriving(self, sender: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes that a frame of this sender would reach now, and its signal-to-noise ratio at each."""
        listeners, snr = self.air.reach.rows[sender]
        arriving = snr.astype(float)
        for fade in self.hardware.fades:
            arriving *= fade(sender, listeners, self.env.now)
        return listeners, arriving

    def _begin(
        self, sender: int, kind: str, links: np.ndarray, size: int, tally: np.ndarray | None, sending: Sending | None
    ) -> OnAir:
        """Put a frame on the air, and count it. It belongs to the packet in `sending`, or to none."""
        air = self.air
        ledger = self.ledger
        phy = self.phy
        began = self.env.now
        airtime, data_time, _ = self.times(size)
        listeners, arriving = self._arriving(sender)
        if self.arbiter.sleeps:
            asleep = self.arbiter.asleep(listeners, arriving, airtime)
            air.radios[listeners, SLEEPING] = asleep | self.meter.is_off[listeners]
        if tally is None:
            counts = ledger.receptions
            offered = len(links)
        else:
            counts = tally
            offered = 0
        # The arguments with which both `begin` and `end` start.
        frame = air.radios, air.frames, self.links.table, counts, listeners, arriving, links, sender
        signals.begin(
            *frame, self._first[sender], self._first[sender + 1], began, began + phy.preamble_time, began + airtime,
            air.modulation, phy.by_pieces,
        )  # fmt: skip
        self.busy_until[sender] = max(self.busy_until[sender], began + airtime)
        self.under_way += offered
        ledger.frames[sender] += 1
        ledger.bytes[sender] += size
        ledger.airtime += airtime
        self.meter.sending_time[sender] += airtime
        self.meter.data_time[sender] += data_time
        self.meter.sending_until[sender] = began + airtime
        return OnAir(frame, size, offered, self._account_for(sender, kind, links, size, airtime, sending))

    def _end(self, on_air: OnAir) -> np.ndarray:
        """Take a frame off the air, and return the links that received it."""
        air = self.air
        phy = self.phy
        frame, size, offered, published = on_air
        links, sender = frame[-2:]
        airtime, data_time, bits = self.times(size)
        count = signals.end(
            *frame, self.env.now, airtime, data_time, phy.deaf_time, bits, air.modulation, phy.by_pieces,
            self.hardware.capture, self._received,
        )  # fmt: skip
        received = links if count == len(links) else self._received[:count].copy()
        self.under_way -= offered
        if published:
            self._ended[sender] = published
            if len(received) < offered:
                self._publish_losses(published, links, air.frames[links, DROP_CAUSE])
        return received

    def publish_losses(self, sender: int, links: np.ndarray, causes: np.ndarray) -> None:
        """Publish the links that missed every copy of the sender's frame. `causes` are columns of the ledger."""
        sending = self._sending[sender]
        assert sending is not None and sending.frame is not None
        self._publish_losses(sending.frame, links, causes)

    def _publish_losses(self, frame: Frame, links: np.ndarray, causes: np.ndarray) -> None:
        assert self.events is not None
        outcomes = zip(self.topology.peer[links].tolist(), causes.tolist(), strict=True)
        losses = [Loss(frame, receiver, CAUSES[cause - LOSS]) for receiver, cause in outcomes if cause]
        self.events.lost(self.env.now, losses)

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
            confirmed = self._sending[frame.addressee] if kind == "ack" and frame.addressee is not None else None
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

    def times(self, size: int) -> tuple[float, float, int]:
        """Return a frame's airtime and the part of it that carries data, both in seconds, and its number of bits."""
        if size not in self._times:
            self._times[size] = self.phy.airtime(size), self.phy.data_time(size), self.phy.bits(size)
        return self._times[size]

    def count_delivered(self, links: np.ndarray) -> None:
        """Count one delivered reception on each of these links."""
        _count_delivered(self.links.table, self.ledger.receptions, links)
        if self.events and (frame := self._frame_on(links)):
            for receiver in self.topology.peer[links].tolist():
                self.events.received(self.env.now, frame, receiver)

    def _frames(self, payload: int) -> list[int]:
        if payload not in self._sizes:
            self._sizes[payload] = frame_sizes(payload, self.phy.largest_frame, self.arbiter.header)
        return self._sizes[payload]

    def _submit(self, sender: int, packet: Packet, subject: tuple[int, int] | None) -> None:
        packet.submitted = self.env.now
        self.frames_wanted[sender] += len(packet.frames)
        for size in packet.frames:
            airtime, _, _ = self.times(size)
            ack_wait = self.phy.ack_wait if packet.acknowledged else 0.0
            self.airtime_wanted[sender] += airtime + ack_wait
        self.queues[sender].put(packet, subject)

    def _accept(self, packet: Packet, number: int, holding: dict[int, int], received: np.ndarray, sent: float) -> None:
        """Handle the links that received fragment `number` of a packet, which was sent at the time `sent`.

        A frame that completes a message is counted as delivered when the message is read. Any other is counted now.
        """
        if not len(received):
            return
        completed = received
        if packet.acknowledged or len(packet.frames) > 1:
            advanced = [link for link in received.tolist() if holding.get(link, 0) == number - 1]
            holding.update(dict.fromkeys(advanced, number))
            if number < len(packet.frames) or len(advanced) < len(received):
                completed = np.array(advanced if number == len(packet.frames) else [], np.int64)
        if len(completed) < len(received):
            self.count_delivered(np.setdiff1d(received, completed, assume_unique=True) if len(completed) else received)
        frame = self._frame_on(completed) if self.events else None
        if packet.values is None:
            for link in completed.tolist():
                assert packet.arrival is not None
                self.deliver_signal(link, partial(packet.arrival, link, sent), frame)
            return
        inboxes = self.inboxes
        while not _file(
            self.links.table, inboxes.pool, inboxes.queues, completed, packet.topic * self.topology.nodes,
            packet.step, packet.values, self.env.now + self.latency, self.jitter, self._delays, packet.submitted,
        ):  # fmt: skip
            inboxes.grow()
        if frame:
            inboxes.note_filed(frame, packet.topic, self.topology.peer[completed].tolist())
        if self.on_filing and len(completed):
            self.on_filing(int(self.topology.owner[completed[0]]))

    def acknowledgement(self, received: np.ndarray, size: int) -> Steps:
        """Let the receiver of a frame acknowledge it, without arbitration. Return whether the sender heard that."""
        delay = self.arbiter.ack_delay(size)
        airtime = self.times(ACK_BYTES)[0]
        link = received.item(0) if len(received) else None
        receiver = None if link is None else self.topology.peer.item(link)
        if link is None or receiver is None or self.busy_until[receiver] > self.env.now:
            yield Timeout(self.env, delay + airtime + self.arbiter.patience())
            return False
        self.busy_until[receiver] = self.env.now + delay + 1.001 * airtime
        yield Timeout(self.env, delay)
        if self.down[receiver]:
            return False
        heard = yield from self.radiate(receiver, "ack", self.topology.mirror[link : link + 1], ACK_BYTES)
        self.count_delivered(heard)
        if not len(heard):
            yield Timeout(self.env, self.arbiter.patience())
        return len(heard) > 0


@kernel
def _count_delivered(links: np.ndarray, counts: np.ndarray, chosen: np.ndarray) -> None:
    for link in chosen:
        counts[links[link, RECEIVER], DELIVERED] += 1


@kernel
def _file(
    links: np.ndarray,
    pool: np.ndarray,
    queues: int,
    chosen: np.ndarray,
    first_queue: int,
    step: int,
    values: np.ndarray,
    earliest: float,
    jitter: float,
    delays: np.ndarray,
    submitted: float,
) -> bool:
    """File a message in the inbox of each chosen link. Return False, having filed nothing, if the pool must grow."""
    if not has_room(pool, queues, len(chosen)):
        return False
    for link in chosen:
        arrival = earliest + jitter * uniform(links, link)
        add_delay(delays, arrival - submitted)
        enqueue(pool, queues, first_queue + links[link, RECEIVER], links[link, ROW], step, arrival, values)
    return True
