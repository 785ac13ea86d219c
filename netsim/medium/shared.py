"""A network whose frames share the air: queues, fragments, acknowledgements and retransmissions."""

import math
from collections import Counter
from functools import partial

import numpy as np
from simpy import Timeout

from netsim.compiling import kernel
from netsim.inboxes import enqueue, has_room
from netsim.ledger import Delay
from netsim.links import RECEIVER, ROW, uniform
from netsim.medium.access import Access, Steps
from netsim.medium.delays import add_delay, no_delays, summarized
from netsim.medium.hardware import Hardware
from netsim.medium.packets import Packet, Sending, SendQueue, frame_sizes
from netsim.medium.reach import Reach
from netsim.medium.transceivers import Transceivers
from netsim.network import PLAIN, Arrival, Envelope, Parts
from netsim.phy.layer import ACK_BYTES


class SharedMedium(Transceivers):
    """A network in which frames take time and interfere, and an arbitration scheme says when each node may send.

    Attributes:
        queues: Each node's packets that wait for the air.
        frames_wanted: The frames that each node has queued, whether or not the medium carried them.
        airtime_wanted: The seconds on the air that each node has asked for, likewise.
        everyone: Each node's links.
    """

    def __init__(self, parts: Parts, hardware: Hardware, reach: Reach) -> None:
        super().__init__(parts, hardware, reach)
        nodes = self.topology.nodes
        replace = hardware.replace and not hardware.every_step
        self.queues = [
            SendQueue(self.env, hardware.queue, replace, partial(self.give_up, node)) for node in range(nodes)
        ]
        self.frames_wanted = [0] * nodes
        self.airtime_wanted = [0.0] * nodes
        self._links = np.arange(self.topology.links)
        self.everyone = np.split(self._links, self.topology.first[1:-1])
        self._delays = no_delays()
        self._sizes: dict[int, list[int]] = {}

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

    def backlog(self, node: int) -> int:
        return len(self.queues[node].waiting) + (self._sending[node] is not None)

    def frame_payload(self) -> float:
        return self.phy.largest_frame - self._frames(0)[0]

    def set_down(self, node: int, down: bool) -> None:
        super().set_down(node, down)
        if down:
            self.queues[node].clear("node_down")

    def unsent(self) -> dict[str, int]:
        still_queued = sum(len(queue.waiting) for queue in self.queues)
        return dict(self.ledger.unsent + Counter(still_queued=still_queued))

    def note_delay(self, seconds: float) -> None:
        add_delay(self._delays, seconds)

    def delay(self) -> Delay | None:
        return summarized(self._delays)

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
