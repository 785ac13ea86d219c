"""A network whose frames share the air: queues, fragments, acknowledgements and retransmissions."""

import math
from collections import Counter
from functools import cache, partial

import numpy as np
from simpy import Timeout

from netsim.compiling import direct, direct_with, kernel
from netsim.delivery import Arrival
from netsim.inboxes import enqueue, has_room
from netsim.ledger import Delay
from netsim.links import ANY_LINKS, RECEIVER, ROW, uniform
from netsim.medium.access import Access, Steps
from netsim.medium.delays import add_delay, no_delays, summarized
from netsim.medium.hardware import Hardware
from netsim.medium.packets import Packet, Sending, SendQueue, frame_sizes
from netsim.medium.reach import Reach
from netsim.medium.transceivers import NO_LINKS, Transceivers
from netsim.network import PLAIN, Envelope, Parts
from netsim.phy.layer import ACK_BYTES
from netsim.routine import start_routine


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
        self.note_delay = partial(direct(add_delay, self._delays, 0.0), self._delays)
        self._frames = cache(self._frame_sizes)
        self._ack_wait = self.phy.ack_wait
        self._file = direct_with(
            _file,
            links=self.links.table,
            pool=self.inboxes.pool,
            chosen=ANY_LINKS,
            values=np.zeros(4)[::2],  # of any stride
            delays=self._delays,
        )

    def start(self, arbiter: Access) -> None:
        """Start one process for each node, which sends its packets under this arbitration scheme."""
        self.arbiter = arbiter
        # A user's scheme may hand the medium's generators to processes of its own, which need real events.
        is_built_in = type(arbiter).__module__.startswith("netsim.mac.")
        if is_built_in:
            self.wait = float
        for node in range(self.topology.nodes):
            if is_built_in:
                start_routine(self.env, arbiter.serve(node))
            else:
                self.env.process(arbiter.serve(node))

    def broadcast(
        self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0, label: str | None = None
    ) -> None:
        frames = self._frames(self.payload_bytes(values, integers))
        if not self.exact:
            values = self.rounded(values, integers, sender, step)
        values = values.astype(float)  # a copy, because the protocol goes on changing its own values
        packet = Packet("broadcast", self.everyone[sender], frames, values, topic, step)
        if label is not None or self.events:
            packet.envelope = Envelope(label, values)
        self._submit(sender, packet, (topic, -1))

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
        if not self.exact:
            rows = self.rounded(rows, integers, sender, step)
        rows = rows.astype(float)
        for row, link in enumerate(links.tolist()):
            if self.hardware.every_step and self.queues[sender].holds(step, link):
                continue
            frames = self._frames(payloads[row])
            packet = Packet("unicast", self._links[link : link + 1], frames, rows[row], topic, step)
            packet.acknowledged = self.hardware.ack_retries is not None
            if label is not None or self.events:
                packet.envelope = Envelope(label, packet.values)
            self._submit(sender, packet, (topic, link))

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
        packet = Packet(kind, _in_order(links), self._frames(size), arrival=arrival, urgent=urgent, envelope=envelope)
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
        airtime = self.timing(frames[0]).airtime
        self.airtime_wanted[sender] += airtime
        if self.down[sender] or self.busy_until[sender] > now or self.air.is_sending(sender):
            self._count_unsent(sender, kind, links, envelope, "node_down" if self.down[sender] else "radio_busy")
            return False
        packet = Packet(kind, _in_order(links), frames, arrival=arrival, submitted=now, envelope=envelope)
        on_air = self.begin_frame(sender, kind, packet.links, frames[0], Sending(packet, 1))
        # A queued frame that is due at the very end of this one must not begin before that end has been handled.
        self.busy_until[sender] = math.nextafter(now + airtime, math.inf)
        end = Timeout(self.env, airtime)
        end.callbacks.append(lambda _: self._accept(packet, 1, {}, self.end_frame(on_air), now))
        return True

    def backlog(self, node: int) -> int:
        return len(self.queues[node].waiting) + (self.sending[node] is not None)

    def frame_payload(self) -> float:
        return self.phy.largest_frame - self._frames(0)[0]

    def set_down(self, node: int, down: bool) -> None:
        super().set_down(node, down)
        if down:
            self.queues[node].clear("node_down")

    def unsent(self) -> dict[str, int]:
        still_queued = sum(len(queue.waiting) for queue in self.queues)
        return dict(self.ledger.unsent + Counter(still_queued=still_queued))

    def delay(self) -> Delay | None:
        return summarized(self._delays)

    def _frame_sizes(self, payload: int) -> list[int]:
        return frame_sizes(payload, self.phy.largest_frame, self.arbiter.header)

    def _submit(self, sender: int, packet: Packet, subject: tuple[int, int] | None) -> None:
        packet.submitted = self.env.now
        ack_wait = self._ack_wait if packet.acknowledged else 0.0
        for size in packet.frames:
            self.frames_wanted[sender] += 1
            self.airtime_wanted[sender] += self.timing(size).airtime + ack_wait
        self.queues[sender].put(packet, subject)

    def send(self, sender: int, packet: Packet) -> Steps:
        """Send each fragment of a packet in turn. Giving up on one fragment gives up the message.

        The sender must already have won the air for the first frame.
        """
        arbiter = self.arbiter
        holding: dict[int, int] = {}  # link → the fragment up to which it has them all
        retries = (self.hardware.ack_retries or 0) if packet.acknowledged else 0
        number = 1
        attempt = 0
        sending = self.sending[sender] = Sending(packet, number)
        clear = True
        while True:
            while self.busy_until[sender] > self.env.now:
                yield self.wait(self.busy_until[sender] - self.env.now + self.turnaround)
            if not clear or self.down[sender]:
                self.give_up(sender, packet, "node_down" if self.down[sender] else "channel_busy")
                break
            size = packet.frames[number - 1]
            if (yield from arbiter.transmit(sender, packet, size, partial(self._accept, packet, number, holding))):
                yield self.wait(arbiter.gap(size))
                if number == len(packet.frames):
                    break
                number += 1
                attempt = 0
                sending = self.sending[sender] = Sending(packet, number)
            elif attempt < retries:
                attempt += 1
                sending.again = "retransmission"
            else:
                self.give_up(sender, packet, "no_ack")
                break
            clear = yield from arbiter.access(sender, attempt, packet.urgent)
        self.sending[sender] = None

    def give_up(self, sender: int, packet: Packet, cause: str) -> None:
        """Count a packet that will not be carried to the end."""
        self._count_unsent(sender, packet.kind, packet.links, packet.envelope, cause)

    def acknowledgement(self, received: np.ndarray, size: int) -> Steps:
        """Let the receiver of a frame acknowledge it, without arbitration. Return whether the sender heard that."""
        delay = self.arbiter.ack_delay(size)
        airtime = self.timing(ACK_BYTES).airtime
        now = self.env.now
        link = received.item(0) if len(received) else None
        receiver = None if link is None else self.topology.peer.item(link)
        if link is None or receiver is None or self.busy_until[receiver] > now:
            yield self.wait(delay + airtime + self.arbiter.patience())
            return False
        self.busy_until[receiver] = now + delay + 1.001 * airtime
        yield self.wait(delay)
        if self.down[receiver]:
            return False
        on_air = self.begin_frame(receiver, "ack", self.topology.mirror[link : link + 1], ACK_BYTES, None)
        yield self.wait(airtime)
        heard = self.end_frame(on_air)
        if not len(heard):
            yield self.wait(self.arbiter.patience())
            return False
        self.count_delivered(heard)
        return True

    def _accept(self, packet: Packet, number: int, holding: dict[int, int], received: np.ndarray, sent: float) -> None:
        """Handle the links that received fragment `number` of a packet, which was sent at the time `sent`.

        A frame that completes a message is counted as delivered when the message is read. Any other is counted now.
        """
        if not len(received):
            return
        completed = received
        if packet.acknowledged or len(packet.frames) > 1:
            completed = self._completed(received, number, len(packet.frames), holding)
            if not len(completed):
                return
        frame = self._frame_on(completed) if self.events else None
        if packet.values is None:
            assert packet.arrival is not None
            self.courier.deliver(completed, packet.arrival, sent, frame)
            return
        inboxes = self.inboxes
        first_queue = packet.topic * self.topology.nodes
        earliest = self.env.now + self.latency
        while not self._file(
            self.links.table,
            inboxes.pool,
            inboxes.queues,
            completed,
            first_queue,
            packet.step,
            packet.values,
            earliest,
            self.jitter,
            self._delays,
            packet.submitted,
        ):
            inboxes.grow()
        if frame:
            inboxes.note_filed(frame, packet.topic, self.topology.peer[completed].tolist())
        if self.on_filing:
            self.on_filing(int(self.topology.owner[completed[0]]))

    def _completed(self, received: np.ndarray, number: int, fragments: int, holding: dict[int, int]) -> np.ndarray:
        """Return the links on which fragment `number` completes its message, and count the others as delivered."""
        advanced = []
        for link in received.tolist():
            if holding.get(link, 0) == number - 1:
                holding[link] = number
                advanced.append(link)
        if number < fragments or not advanced:
            self.count_delivered(received)
            return NO_LINKS
        if len(advanced) == len(received):
            return received
        completed = np.array(advanced, np.int64)
        self.count_delivered(np.setdiff1d(received, completed, assume_unique=True))
        return completed


def _in_order(links: np.ndarray) -> np.ndarray:
    """Return a sorted copy, at half the cost of `np.sort`."""
    links = links.copy()
    links.sort()
    return links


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
