"""The ideal link: frames take no airtime and never collide, but are lost and delayed as configured."""

from functools import partial

import numpy as np

from netsim.compiling import direct, kernel
from netsim.inboxes import enqueue, has_room
from netsim.ledger import MESSAGES_READ, OFFERED, Delay
from netsim.links import RECEIVER, ROW, cause_of_loss, uniform
from netsim.network import MESSAGE_HEADER, Arrival, Network, Parts
from netsim.trace import Trace

FRAME_HEADER = 4 + MESSAGE_HEADER  # bytes: 16-bit source and destination, then the message's own header
POOL_FULL, FLOAT = -1, np.dtype(float)


class IdealNetwork(Network):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        tables = self.links.table, self.ledger.receptions, self.inboxes.pool
        self._fan_out = direct(_fan_out, *tables, 0, 0, 0, 0, 0, np.zeros(4)[::2], 0.0, 0.0)  # with any stride

    def broadcast(self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0) -> None:
        ledger, inboxes = self.ledger, self.inboxes
        first, last = self._first[sender], self._first[sender + 1]
        earliest = self.env.now + self.latency
        if self.float_bytes != 8 or values.dtype is not FLOAT:
            values = self.rounded(values, integers).astype(float)
        while (lost := self._fan_out(
            self.links.table, ledger.receptions, inboxes.pool, inboxes.queues,
            first, last, topic, step, values, earliest, self.jitter,
        )) == POOL_FULL:  # fmt: skip
            inboxes.grow()
        size = FRAME_HEADER + (
            self.payload_bytes(len(values), integers) if integers else len(values) * self.float_bytes
        )
        ledger.frames[sender] += 1
        ledger.bytes[sender] += size
        if self.on_filing:
            self.on_filing(sender)
        if self.trace:
            self._record(self.trace, sender, "broadcast", 1, size, last - first, lost)

    def unicast(
        self, sender: int, links: np.ndarray, topic: int, step: int, rows: np.ndarray, integers: int = 0
    ) -> None:
        ledger, inboxes = self.ledger, self.inboxes
        while (lost := _send_each(
            self.links.table, ledger.receptions, inboxes.pool, inboxes.queues,
            links, topic, step, self.rounded(rows, integers), self.env.now + self.latency, self.jitter,
        )) == POOL_FULL:  # fmt: skip
            inboxes.grow()
        size = FRAME_HEADER + self.payload_bytes(rows.shape[1], integers)
        ledger.frames[sender] += len(links)
        ledger.bytes[sender] += len(links) * size
        if self.on_filing:
            self.on_filing(sender)
        if self.trace:
            self._record(self.trace, sender, "unicast", len(links), size, 1, lost)

    def signal(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, kind: str, urgent: bool = False
    ) -> None:
        table, counts, lost = self.links.table, self.ledger.receptions, 0
        self.ledger.frames[sender] += 1
        self.ledger.bytes[sender] += FRAME_HEADER + size
        for link in links.tolist():
            counts[table[link, RECEIVER], OFFERED] += 1
            if cause := cause_of_loss(table, link, self.env.now + self.latency):
                counts[table[link, RECEIVER], cause] += 1
                lost += 1
            else:
                self.deliver_signal(link, partial(arrival, link, self.env.now))
        if self.trace:
            self._record(self.trace, sender, kind, 1, FRAME_HEADER + size, len(links), lost)

    def delay(self) -> Delay | None:
        """That of the link's own law, as nothing here waits for the air."""
        if not self.ledger.receptions[:, MESSAGES_READ].any():
            return None
        return Delay(*(self.latency + share * self.jitter for share in (0.5, 0.5, 0.95, 1.0)))

    def _record(self, trace: Trace, sender: int, kind: str, frames: int, size: int, addressees: int, lost: int) -> None:
        for _ in range(frames):
            trace.frame(sender, kind, self.env.now, 0.0, size, addressees)
        if lost:
            trace.loss(sender, self.env.now, lost)


@kernel
def _fan_out(
    links: np.ndarray,
    counts: np.ndarray,
    pool: np.ndarray,
    queues: int,
    first: int,
    last: int,
    topic: int,
    step: int,
    values: np.ndarray,
    earliest: float,
    jitter: float,
) -> int:
    """Offer one frame to a run of links, and return how many lost it."""
    if not has_room(pool, queues, last - first):
        return POOL_FULL
    lost = 0
    for link in range(first, last):
        receiver = links[link, RECEIVER]
        counts[receiver, OFFERED] += 1
        cause = cause_of_loss(links, link, earliest)
        # Drawn even for a lost frame, so that runs at different loss rates share their random numbers.
        arrival = earliest + jitter * uniform(links, link)
        if cause:
            counts[receiver, cause] += 1
            lost += 1
        else:
            enqueue(pool, queues, topic * len(counts) + receiver, links[link, ROW], step, arrival, values)
    return lost


@kernel
def _send_each(
    links: np.ndarray,
    counts: np.ndarray,
    pool: np.ndarray,
    queues: int,
    chosen: np.ndarray,
    topic: int,
    step: int,
    rows: np.ndarray,
    earliest: float,
    jitter: float,
) -> int:
    if not has_room(pool, queues, len(chosen) + 2):  # the margin lets each single send pass its own check
        return POOL_FULL
    lost = 0
    for k, link in enumerate(chosen):
        lost += _fan_out(links, counts, pool, queues, link, link + 1, topic, step, rows[k], earliest, jitter)
    return lost
