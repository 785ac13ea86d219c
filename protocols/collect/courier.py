"""Reliable delivery to a neighbour: each message is repeated until it is acknowledged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nodes import Reactive
from protocols.collect.messages import ACK, DATA_HEADER_BYTES, Data, Item, Receipt, TreeId, kind_of

FRAMES_PER_MESSAGE = 3  # at most, where frames are short, because one lost fragment loses the whole message
NUMBER_WRAP = 2**16

After = Callable[..., Any]  # sets a timer, given a delay in periods, an action and the action's arguments


@dataclass
class Queue:
    """The items for one neighbour, in one direction of the tree."""

    waiting: dict[int, Item] = field(default_factory=dict)  # the newest for each address
    in_flight: list[Item] = field(default_factory=list)  # in the message that awaits its acknowledgement
    number: int = -1  # of that message
    attempts: int = 0


class Courier:
    """Carries items to neighbours, with one message at a time in flight for each neighbour and direction.

    In its methods, `row` is a row of `node.neighbours`, and `up` is True for items that travel toward the root.

    Args:
        radio: The protocol that sends the messages.
        after: Sets a timer.
        tree_and_depth: Returns the node's present tree and depth, which go with each message.
        on_unacknowledged: Is called before each repeat, with `row`, `up` and the number of attempts so far.
    """

    def __init__(
        self,
        radio: Reactive,
        after: After,
        tree_and_depth: Callable[[], tuple[TreeId, int]],
        on_unacknowledged: Callable[[int, bool, int], None],
    ) -> None:
        self.radio = radio
        self.after = after
        self.tree_and_depth = tree_and_depth
        self.on_unacknowledged = on_unacknowledged
        self.queues: dict[tuple[int, bool], Queue] = {}
        self.last_received: dict[tuple[int, bool], int] = {}  # message numbers, to recognize a repeat
        # The first number is random, so that a node does not use its last number again after a restart.
        self.number = int(radio.node.rng.integers(NUMBER_WRAP))

    def carry(self, row: int, up: bool, items: list[Item]) -> None:
        """Queue items for a neighbour. Each replaces any item for the same address that is still waiting."""
        queue = self.queues.setdefault((row, up), Queue())
        queue.waiting |= {item.address: item for item in items}
        if not queue.in_flight:
            self._send_next(row, up)

    def cancel(self, row: int, up: bool) -> list[Item]:
        """Stop sending to a neighbour, and return the items that it has not acknowledged."""
        queue = self.queues.pop((row, up), Queue())
        return [*queue.in_flight, *queue.waiting.values()]

    def cancel_all(self) -> None:
        """Stop sending to every neighbour."""
        self.queues.clear()

    def receive(self, sender: int, values: np.ndarray) -> Data | None:
        """Handle a DATA or ACK message. Return the data, unless the message is an ACK or a repeat."""
        receipt = Receipt.unpack(values)
        if kind_of(values) == ACK:
            if self._awaiting(sender, receipt) is not None:
                self._send_next(sender, receipt.up)
            return None
        ack, integer_count = receipt.pack_ack()
        self.radio.send(ack, sender, integer_count)
        if self.last_received.get((sender, receipt.up)) == receipt.number:
            return None
        self.last_received[sender, receipt.up] = receipt.number
        return Data.unpack(values)

    def _awaiting(self, row: int, receipt: Receipt) -> Queue | None:
        """Return the queue in which this message still awaits its acknowledgement, if there is one."""
        queue = self.queues.get((row, receipt.up))
        if queue is not None and queue.in_flight and queue.number == receipt.number:
            return queue
        return None

    def _send_next(self, row: int, up: bool) -> None:
        """Send as many waiting items as fit in a message. The first one goes even if it is too long."""
        queue = self.queues[row, up]
        queue.in_flight = []
        queue.attempts = 0
        bytes_left = FRAMES_PER_MESSAGE * self.radio.frame_payload - DATA_HEADER_BYTES
        for item in list(queue.waiting.values()):
            bytes_left -= item.most_bytes
            if bytes_left < 0 and queue.in_flight:
                break
            queue.in_flight.append(queue.waiting.pop(item.address))
        if queue.in_flight:
            self.number = (self.number + 1) % NUMBER_WRAP
            queue.number = self.number
            self._attempt(row, Receipt(queue.number, up))

    def _attempt(self, row: int, receipt: Receipt) -> None:
        """Send a message unless it has been acknowledged, and try again about one period later."""
        queue = self._awaiting(row, receipt)
        if queue is None:
            return
        if not queue.attempts:
            self._transmit(row, receipt, queue)
        elif not self.radio.backlog:  # otherwise the last attempt may still be waiting for the channel
            self.on_unacknowledged(row, receipt.up, queue.attempts)
            if self.queues.get((row, receipt.up)) is not queue:  # the tree has given up on this neighbour
                return
            self._transmit(row, receipt, queue)
        self.after(self.radio.node.rng.uniform(0.7, 1.3), self._attempt, row, receipt)

    def _transmit(self, row: int, receipt: Receipt, queue: Queue) -> None:
        tree, depth = self.tree_and_depth()
        values, integer_count = Data(receipt, tree, depth, queue.in_flight).pack()
        self.radio.send(values, row, integer_count)
        queue.attempts += 1
