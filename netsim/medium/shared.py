"""A network whose frames share the air: queues, fragments, acknowledgements and retransmissions."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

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
from netsim.medium.energy import Duty, Meter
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
    """

    phy: Phy
    draw: Draw
    capture: bool = True
    ack_retries: int | None = 3
    queue: int = 256
    replace: bool = True
    every_step: bool = False
    fades: Sequence[Fade] = ()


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

    def doze(self, node: int, asleep: bool) -> None:
        self.meter.doze(node, asleep, self.uptime()[node])
        self.air.radios[node, SLEEPING] = asleep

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
        duty = self.arbiter.duty(uptime - self.meter.dozed(uptime))
        return self.ledger.energy + self.meter.joules(uptime, duty, receiving)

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
        self.ledger.unsent[cause] += 1
        if self.events:
            addressee = self._addressee(packet.kind, packet.links, packet.envelope)
            self.events.gave_up(self.env.now, sender, addressee, packet.envelope.label or packet.kind, cause)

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
        air = self.air
        ledger = self.ledger
        phy = self.phy
        began = self.env.now
        airtime, data_time, bits = self.times(size)
        listeners, snr = air.reach.rows[sender]
        arriving = snr.astype(float)
        for fade in self.hardware.fades:
            arriving *= fade(sender, listeners, began)
        if self.arbiter.sleeps:
            asleep = self.arbiter.asleep(listeners, arriving, airtime)
            air.radios[listeners, SLEEPING] = asleep | self.meter.dozing[listeners]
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
        published = self._account_for(sender, kind, links, size, airtime)
        yield Timeout(self.env, airtime)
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

    def _account_for(self, sender: int, kind: str, links: np.ndarray, size: int, airtime: float) -> Frame | None:
        """Put a frame that begins now under its label. If there are subscribers, publish it and return it."""
        sending = self._sending[sender]
        if sending is None or sending.packet.kind != kind:  # such as an acknowledgement or a token
            sending = None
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
