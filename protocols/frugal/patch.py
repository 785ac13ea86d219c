"""`frugal`'s last resort: a patch of the network that still misfits, or will not settle, is solved at one node."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from nodes import Reactive
from protocols.central_fit import central_fit
from protocols.collect import records
from protocols.collect.courier import Item
from protocols.collect.tree import NO_TREE, Tree

PATIENCE = 20  # wake-ups without a new record
LONGEST_WAIT = 250  # wake-ups, after which a node goes on without an answer


class Patch(Tree):
    """It keeps time by the node's wake-ups, as under a barrier no other time may pass.

    Those at its rim keep their places, and so hold it in the frame of the rest.
    """

    def __init__(self, radio: Reactive, most_nodes: int, settle_at: Callable[[np.ndarray], None]) -> None:
        node = radio.node
        hops = 2**15 if node.network_size <= most_nodes else int(math.sqrt(2 * most_nodes / max(len(node.ranges), 6)))
        super().__init__(radio, self._after, PATIENCE, hops)
        self.settle_at = settle_at
        self.now = self.joined_at = 0
        self._due: list[tuple[float, int, Callable[..., Any], tuple[Any, ...]]] = []
        self._order = count()

    @property
    def unused(self) -> bool:
        return self.name == NO_TREE

    @property
    def waiting(self) -> bool:
        return not (self.name == NO_TREE or self.answered) and self.now - self.joined_at < LONGEST_WAIT

    def wake(self, now: int) -> None:
        self.now, self.joined_at = now, now if self.name == NO_TREE else self.joined_at
        while self._due and self._due[0][0] <= now:
            _, _, action, arguments = heapq.heappop(self._due)
            action(*arguments)

    def _after(self, wakeups: float, action: Callable[..., Any], *arguments: Any) -> None:
        heapq.heappush(self._due, (self.now + wakeups, next(self._order), action, arguments))

    def record(self) -> Item:
        estimate = self.radio.estimate
        return records.range_record(
            self.node, estimate, self.node.is_anchor or (self.depth >= self.hops and estimate is not None)
        )

    def solve(self, held: records.Records) -> list[Item]:
        fixed = sum(item.whole[0] == records.FIXED for item in held.values())
        if (
            fixed <= self.node.free_dimensions and len(held) < self.node.network_size
        ):  # it could turn or flip as a whole
            return [Item(address, [], []) for address in held]
        return records.answers(self.node, held, central_fit)

    def take(self, answer: Item) -> None:
        if answer.reals:
            self.settle_at(np.array(answer.reals))
