"""The ideal link: frames take no airtime and never collide, but are lost and delayed as configured."""

import numpy as np

from netsim import labels
from netsim.compiling import direct, direct_with, kernel
from netsim.delivery import Arrival
from netsim.events import Frame, Loss
from netsim.inboxes import enqueue, has_room
from netsim.ledger import CAUSES, LOSS, MESSAGES_READ, OFFERED, OUTAGE, Delay
from netsim.links import ANY_LINKS, RECEIVER, ROW, cause_of_loss, uniform
from netsim.network import MESSAGE_HEADER, PLAIN, Envelope, Network, Parts

FRAME_HEADER = 4 + MESSAGE_HEADER  # bytes: 16-bit source and destination, then the message's own header
FLOAT = np.dtype(float)


class IdealNetwork(Network):
    """A network without airtime or collisions, in which compiled code files each message in the receivers' inboxes."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._survivors = np.zeros(self.topology.degree.max(initial=0), np.int64)
        self._offer = direct(_offer, self.links.table, self.ledger.receptions, ANY_LINKS, 0.0, self._survivors)
        self._fan_out = direct_with(
            _fan_out,
            links=self.links.table,
            counts=self.ledger.receptions,
            pool=self.inboxes.pool,
            values=np.zeros(4)[::2],  # so that the machine code accepts an array with any stride
        )
        self._published_losses = {column: self.ledger.receptions[:, column].tolist() for column in (LOSS, OUTAGE)}

    def broadcast(
        self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0, label: str | None = None
    ) -> None:
        ledger = self.ledger
        inboxes = self.inboxes
        first = self._first[sender]
        last = self._first[sender + 1]
        earliest = self.env.now + self.latency
        if self.exact and not integers and values.dtype is FLOAT:
            size = FRAME_HEADER + len(values) * self.float_bytes
        else:
            size = FRAME_HEADER + self.payload_bytes(values, integers)
            values = self.rounded(values, integers, sender, step).astype(float, copy=False)
        fan_out = self._fan_out  # Python calls a local name faster than an attribute that is no method
        while not fan_out(
            self.links.table,
            ledger.receptions,
            inboxes.pool,
            inboxes.queues,
            first,
            last,
            topic,
            step,
            values,
            earliest,
            self.jitter,
        ):
            inboxes.grow()
        ledger.frames[sender] += 1
        ledger.bytes[sender] += size
        if self.on_filing:
            self.on_filing(sender)
        if label is not None:
            ledger.label_frames(label, 1, size)
        if self.events is not None:
            links = np.arange(first, last)
            frame = self._new_frame(sender, "broadcast", links, size, Envelope(label, values))
            self._publish([(frame, links)], topic)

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
        ledger = self.ledger
        inboxes = self.inboxes
        sizes = [FRAME_HEADER + payload for payload in self.payloads(rows, integers)]
        rows = self.rounded(rows, integers, sender, step)
        earliest = self.env.now + self.latency
        while not _send_each(
            self.links.table,
            ledger.receptions,
            inboxes.pool,
            inboxes.queues,
            links,
            topic,
            step,
            rows,
            earliest,
            self.jitter,
        ):
            inboxes.grow()
        ledger.frames[sender] += len(links)
        ledger.bytes[sender] += sum(sizes)
        if self.on_filing:
            self.on_filing(sender)
        if label is not None:
            ledger.label_frames(label, len(links), sum(sizes))
        if self.events is not None:
            frames = []
            for link, size, values in zip(links[:, None], sizes, rows, strict=True):
                frame = self._new_frame(sender, "unicast", link, size, Envelope(label, values))
                frames.append((frame, link))
            self._publish(frames, topic)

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
        ledger = self.ledger
        now = self.env.now
        ledger.frames[sender] += 1
        ledger.bytes[sender] += FRAME_HEADER + size
        if label := envelope.label or labels.OF_KIND.get(kind):
            ledger.label_frames(label, 1, FRAME_HEADER + size)
        count = self._offer(self.links.table, ledger.receptions, links, now + self.latency, self._survivors)
        frame = None
        if self.events:
            frame = self._new_frame(sender, kind, links, FRAME_HEADER + size, envelope)
            self.events.sent(frame)
            causes = [(receiver, self._new_loss(receiver)) for receiver in self.topology.peer[links].tolist()]
            self.events.lost(now, [Loss(frame, receiver, cause) for receiver, cause in causes if cause])
        self.courier.deliver(self._survivors[:count], arrival, now, frame)

    def delay(self) -> Delay | None:
        """Return the statistics of the configured delay distribution, as nothing here waits for the air."""
        if not self.ledger.receptions[:, MESSAGES_READ].any():
            return None
        middle = self.latency + 0.5 * self.jitter
        p95 = self.latency + 0.95 * self.jitter
        return Delay(mean=middle, median=middle, p95=p95, longest=self.latency + self.jitter)

    def _publish(self, frames: list[tuple[Frame, np.ndarray]], topic: int) -> None:
        """Publish frames that have just been offered, each with its links, and tell the inboxes which were filed."""
        assert self.events is not None
        losses = []
        for frame, links in frames:
            self.events.sent(frame)
            filed = []
            for receiver in self.topology.peer[links].tolist():
                if cause := self._new_loss(receiver):
                    losses.append(Loss(frame, receiver, cause))
                else:
                    filed.append(receiver)
            self.inboxes.note_filed(frame, topic, filed)
        self.events.lost(self.env.now, losses)

    def _new_loss(self, receiver: int) -> str | None:
        """Return the cause of a loss on a link to this node that is counted but not yet published, if there is one.

        The compiled fan-out reports only to the ledger, so that it costs a run without subscribers nothing.
        """
        for column, published in self._published_losses.items():
            if self.ledger.receptions.item(receiver, column) > published[receiver]:
                published[receiver] += 1
                return CAUSES[column - LOSS]
        return None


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
) -> bool:
    """Offer one frame to a run of links, and file its message in the queue of each receiver that gets it.

    Args:
        links: `Links.table`.
        counts: `Ledger.receptions`.
        pool: `Inboxes.pool`.
        queues: The number of queues in the pool.
        first: The first link.
        last: The link after the last.
        topic: The message's topic.
        step: The sender's step.
        values: The message's numbers.
        earliest: The time of arrival without jitter, in seconds.
        jitter: The largest further delay, in seconds.

    Returns:
        False if the pool must grow first. Nothing has then been sent.
    """
    if not has_room(pool, queues, last - first):
        return False
    for link in range(first, last):
        receiver = links[link, RECEIVER]
        counts[receiver, OFFERED] += 1
        cause = cause_of_loss(links, link, earliest)
        # Drawn even for a lost frame, so that runs at different loss rates share their random numbers.
        arrival = earliest + jitter * uniform(links, link)
        if cause:
            counts[receiver, cause] += 1
        else:
            queue = topic * len(counts) + receiver
            enqueue(pool, queues, queue, row=links[link, ROW], step=step, arrival=arrival, values=values)
    return True


@kernel
def _offer(links: np.ndarray, counts: np.ndarray, chosen: np.ndarray, earliest: float, survivors: np.ndarray) -> int:
    """Offer a signal to the chosen links. Fill `survivors` with those that do not lose it, and return their number."""
    count = 0
    for link in chosen:
        receiver = links[link, RECEIVER]
        counts[receiver, OFFERED] += 1
        cause = cause_of_loss(links, link, earliest)
        if cause:
            counts[receiver, cause] += 1
        else:
            survivors[count] = link
            count += 1
    return count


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
) -> bool:
    """Send row k of `rows` on link `chosen[k]`. The other arguments and the result are those of `_fan_out`."""
    if not has_room(pool, queues, len(chosen) + 2):  # the margin lets each single send pass its own check
        return False
    for k, link in enumerate(chosen):
        _fan_out(
            links,
            counts,
            pool,
            queues,
            first=link,
            last=link + 1,
            topic=topic,
            step=step,
            values=rows[k],
            earliest=earliest,
            jitter=jitter,
        )
    return True
