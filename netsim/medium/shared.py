"""A network whose frames share the air: queues, fragments, acknowledgements and retransmissions."""

from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import simpy

from netsim.compiling import compiled
from netsim.inboxes import enqueue, has_room
from netsim.ledger import DELIVERED
from netsim.links import RECEIVER, ROW, uniform
from netsim.medium import air as signals
from netsim.medium.air import DOWN, RECEIVING_TIME, Air
from netsim.medium.packets import Packet, SendQueue, frame_sizes
from netsim.network import Arrival, Network, Parts
from netsim.phy.layer import ACK_BYTES, Draw, Phy
from netsim.phy.modulation import MODULATIONS

Steps = Generator[simpy.Event, Any, Any]


class Access(Protocol):
    """What the medium asks of an arbitration scheme."""

    def serve(self, node: int) -> Steps: ...
    def access(self, node: int, attempt: int, urgent: bool) -> Steps: ...
    def gap(self, size: int) -> float: ...
    def ack_delay(self, size: int) -> float: ...
    def patience(self) -> float: ...
    def listening_share(self) -> np.ndarray | float: ...
    def period_needed(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Hardware:
    phy: Phy
    draw: Draw
    capture: bool = True
    ack_retries: int | None = 3  # None sends unicasts unacknowledged
    queue: int = 256
    replace: bool = True


class SharedMedium(Network):
    arbiter: Access

    def __init__(self, parts: Parts, hardware: Hardware, air: Air) -> None:
        super().__init__(parts)
        nodes = self.topology.nodes
        self.hardware = hardware
        self.phy = hardware.phy
        self.air = air
        self._modulation = MODULATIONS.index(self.phy.modulation)
        self.queues = [SendQueue(self.env, hardware.queue, hardware.replace, self.ledger.unsent) for _ in range(nodes)]
        self.busy_until = [0.0] * nodes  # with a frame of its own, or an acknowledgement that it owes
        self.frames_wanted = [0] * nodes  # what the nodes asked for, whether or not the medium carried it
        self.airtime_wanted = [0.0] * nodes
        self._everyone = [air.path_of_link[self.topology.of(node)] for node in range(nodes)]
        self._times: dict[int, tuple[float, float]] = {}

    def start(self, arbiter: Access) -> None:
        self.arbiter = arbiter
        for node in range(self.topology.nodes):
            self.env.process(arbiter.serve(node))

    def broadcast(self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0) -> None:
        frames = frame_sizes(self.payload_bytes(len(values), integers), self.phy.largest_frame)
        values = self.rounded(values, integers).astype(float)  # a copy: the protocol goes on changing its own
        self._submit(sender, Packet("broadcast", self._everyone[sender], frames, values, topic, step), (topic, -1))

    def unicast(
        self, sender: int, links: np.ndarray, topic: int, step: int, rows: np.ndarray, integers: int = 0
    ) -> None:
        frames = frame_sizes(self.payload_bytes(rows.shape[1], integers), self.phy.largest_frame)
        acknowledged = self.hardware.ack_retries is not None
        for link, values in zip(links.tolist(), self.rounded(rows, integers).astype(float), strict=True):
            path = self.air.path_of_link[link : link + 1]
            self._submit(
                sender, Packet("unicast", path, frames, values, topic, step, None, acknowledged), (topic, link)
            )

    def signal(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, kind: str, urgent: bool = False
    ) -> None:
        frames = frame_sizes(size, self.phy.largest_frame)
        self._submit(sender, Packet(kind, self.air.path_of_link[links], frames, arrival=arrival, urgent=urgent), None)

    def set_down(self, node: int, down: bool) -> None:
        super().set_down(node, down)
        self.air.radios[node, DOWN] = down
        if down:
            self.queues[node].clear("node_down")

    def energy_by_state(self) -> np.ndarray:
        """Joules for each node: sending, listening (receiving included) and idle."""
        ledger, draw = self.ledger, self.hardware.draw
        awake, share = self.uptime(), self.arbiter.listening_share()
        quiet = np.maximum(awake - ledger.sending_time, 0)
        listening = np.clip(share * awake, 0, quiet)
        receiving = ledger.receiving_time + self.air.radios[:, RECEIVING_TIME]
        return np.column_stack(
            [
                ledger.sending_energy,
                listening * draw.listening + receiving * (draw.receiving - draw.listening),
                (quiet - listening) * draw.idle,
            ]
        )

    def energy(self) -> float:
        return float(self.energy_by_state().sum())

    def unsent(self) -> dict[str, int]:
        return dict(self.ledger.unsent + Counter(still_queued=sum(len(queue.waiting) for queue in self.queues)))

    def hand_over(self) -> None:
        self.ledger.receiving_time += self.air.radios[:, RECEIVING_TIME]

    def send(self, sender: int, packet: Packet) -> Steps:
        """Every fragment in turn. Giving up on one gives up the message."""
        holding: Counter[int] = Counter()  # link → fragments received
        attempts = 1 + (self.hardware.ack_retries or 0) if packet.acknowledged else 1
        for number, size in enumerate(packet.frames, 1):
            duplicate = False
            for attempt in range(attempts):
                clear = (number, attempt) == (1, 0) or (yield from self.arbiter.access(sender, attempt, packet.urgent))
                while self.busy_until[sender] > self.env.now:
                    yield self.env.timeout(self.busy_until[sender] - self.env.now + self.phy.turnaround)
                if not clear or self.down[sender]:
                    self.ledger.unsent["node_down" if self.down[sender] else "channel_busy"] += 1
                    return
                sent = self.env.now
                received = yield from self.radiate(sender, packet.kind, packet.paths, size)
                if len(packet.frames) > 1 and not duplicate:
                    holding.update(received.tolist())
                self._accept(packet, received, self._completed(packet, number, received, holding, duplicate), sent)
                duplicate = duplicate or len(received) > 0
                if not packet.acknowledged or (yield from self._acknowledgement(received, size)):
                    break
            else:
                self.ledger.unsent["no_ack"] += 1
                return
            yield self.env.timeout(self.arbiter.gap(size))

    def radiate(self, sender: int, kind: str, paths: np.ndarray, size: int) -> Steps:
        """One frame, now. Returns the links that received it, which the caller must count as delivered."""
        air, ledger, links, began = self.air, self.ledger, self.links.table, self.env.now
        airtime, data_time = self.times(size)
        first, last = air.first[sender], air.first[sender + 1]
        self.busy_until[sender] = max(self.busy_until[sender], began + airtime)
        signals.begin(air.paths, air.radios, links, ledger.receptions, sender, first, last, paths, began + airtime)
        self.under_way += len(paths)
        ledger.frames += 1
        ledger.bytes += size
        ledger.airtime += airtime
        ledger.sending_time[sender] += airtime
        draw = self.hardware.draw
        ledger.sending_energy[sender] += (airtime - data_time) * draw.preamble + data_time * draw.sending
        if self.trace:
            self.trace.frame(sender, kind, began, airtime, size, len(paths))
        yield self.env.timeout(airtime)
        count = signals.end(
            air.paths, air.radios, links, ledger.receptions, air.received, sender, first, last,
            8 * size, data_time, self._modulation, self.hardware.capture, self.env.now,
        )  # fmt: skip
        self.under_way -= len(paths)
        if self.trace and count < len(paths):
            self.trace.loss(sender, self.env.now, len(paths) - count)
        return air.received[:count].copy()

    def times(self, size: int) -> tuple[float, float]:
        """A frame's airtime, and the part of it that carries data."""
        if size not in self._times:
            self._times[size] = self.phy.airtime(size), self.phy.data_time(size)
        return self._times[size]

    def count_delivered(self, links: np.ndarray) -> None:
        self.ledger.receptions[self.links.table[links, RECEIVER], DELIVERED] += 1

    def _submit(self, sender: int, packet: Packet, subject: tuple[int, int] | None) -> None:
        self.frames_wanted[sender] += len(packet.frames)
        for size in packet.frames:
            self.airtime_wanted[sender] += self.times(size)[0] + (self.phy.ack_wait if packet.acknowledged else 0.0)
        self.queues[sender].put(packet, subject)

    def _completed(
        self, packet: Packet, number: int, received: np.ndarray, holding: Counter[int], duplicate: bool
    ) -> np.ndarray:
        """Those of the receivers for which this frame ends a whole message."""
        if duplicate or number < len(packet.frames):
            return received[:0]
        return received if number == 1 else received[[holding[link] == number for link in received.tolist()]]

    def _accept(self, packet: Packet, received: np.ndarray, completed: np.ndarray, sent: float) -> None:
        """A frame that completes a message is counted when that is read; any other, now."""
        if len(completed) < len(received):
            self.count_delivered(np.setdiff1d(received, completed, assume_unique=True) if len(completed) else received)
        if packet.values is None:
            for link in completed.tolist():
                assert packet.arrival is not None
                self.deliver_signal(link, partial(packet.arrival, link, sent))
            return
        inboxes = self.inboxes
        while not _file(
            self.links.table, inboxes.pool, inboxes.queues, completed, packet.topic * self.topology.nodes,
            packet.step, packet.values, self.env.now + self.latency, self.jitter,
        ):  # fmt: skip
            inboxes.grow()
        if self.on_filing and len(completed):
            self.on_filing(int(self.topology.owner[completed[0]]))

    def _acknowledgement(self, received: np.ndarray, size: int) -> Steps:
        """The receiver answers without arbitration. Returns whether the sender heard it in time."""
        delay, airtime = self.arbiter.ack_delay(size), self.times(ACK_BYTES)[0]
        receiver = int(self.topology.peer[received[0]]) if len(received) else None
        if receiver is None or self.busy_until[receiver] > self.env.now:
            yield self.env.timeout(delay + airtime + self.arbiter.patience())
            return False
        self.busy_until[receiver] = self.env.now + delay + 1.001 * airtime
        yield self.env.timeout(delay)
        if self.down[receiver]:
            return False
        heard = yield from self.radiate(
            receiver, "ack", self.air.path_of_link[self.topology.mirror[received]], ACK_BYTES
        )
        self.count_delivered(heard)
        if not len(heard):
            yield self.env.timeout(self.arbiter.patience())
        return len(heard) > 0


@compiled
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
) -> bool:
    if not has_room(pool, queues, len(chosen)):
        return False
    for link in chosen:
        arrival = earliest + jitter * uniform(links, link)
        enqueue(pool, queues, first_queue + links[link, RECEIVER], links[link, ROW], step, arrival, values)
    return True
