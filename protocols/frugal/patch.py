"""The last resort of `frugal`: a patch of the network that fits badly, or will not settle, is solved at one node."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from nodes import Reactive
from protocols.central import RangeData
from protocols.central_fit import central_fit
from protocols.collect.messages import NO_TREE, Item
from protocols.collect.records import Records, is_fixed, pack_answer, pack_range_record, solve_records, unpack_answer
from protocols.collect.tree import ANY_DEPTH, Tree
from protocols.descent import excesses, total_loss

PATIENCE = 20  # wake-ups without a new record, after which the root solves
CUTOFF = 3.5  # standard deviations, beyond which a long range counts for little
LEAST_GAIN = 1.0  # variances, by which the sum of squares must fall
NORMAL_MEDIAN = 0.6745  # of the size of a standard normal draw
LONGEST_WAIT = 250  # wake-ups, after which a node goes on without an answer


def _fit_if_better(data: RangeData) -> np.ndarray:
    """Return the centralized fit, or NaN if the nodes' own estimates explain the ranges about as well."""
    fit = central_fit(data)
    if np.isnan(data.positions).any():  # some node has no estimate of its own
        return fit
    before = excesses(data.positions, data.pairs, data.ranges)
    after = excesses(fit, data.pairs, data.ranges)
    sigma = data.sigma or np.median(np.abs(after)) / NORMAL_MEDIAN
    gain = total_loss(before, CUTOFF * sigma) - total_loss(after, CUTOFF * sigma)
    return fit if gain > LEAST_GAIN * sigma**2 or not sigma else np.full(fit.shape, np.nan)


class PendingAction(NamedTuple):
    """A timer that counts wake-ups."""

    due: float
    order: int  # breaks ties, so that actions run in the order in which they were set
    action: Callable[..., Any]
    arguments: tuple[Any, ...]


class Patch(Tree):
    """A collection tree of limited depth, whose root runs `central-fit`.

    The nodes at its rim keep their positions, and so hold it in the coordinate frame of the rest of the network. It
    counts time in the node's wake-ups, because under a barrier no other time may pass.

    Args:
        radio: The protocol that sends the messages.
        most_nodes: About how many nodes the patch may have.
        settle_at: Is called with the position that the root gives this node.
    """

    def __init__(self, radio: Reactive, most_nodes: int, settle_at: Callable[[np.ndarray], None]) -> None:
        node = radio.node
        self.holds_everyone = node.network_size <= most_nodes
        if self.holds_everyone:
            max_depth = ANY_DEPTH
        else:  # about degree * depth² / 2 nodes lie within that depth
            degree = max(len(node.ranges), 6)
            max_depth = int(math.sqrt(2 * most_nodes / degree))
        super().__init__(radio, self._after, PATIENCE, max_depth)
        self.settle_at = settle_at
        self.now = 0
        self.joined_at = 0
        self._timers: list[PendingAction] = []  # a heap
        self._order = count()

    @property
    def unused(self) -> bool:
        """Whether the node has never been part of a patch."""
        return self.id == NO_TREE

    @property
    def waiting(self) -> bool:
        """Whether the node is in a patch, and still expects its answer."""
        return self.id != NO_TREE and not self.answered and self.now - self.joined_at < LONGEST_WAIT

    def wake(self, now: int) -> None:
        """Run the timers that are due at wake-up number `now`."""
        self.now = now
        if self.id == NO_TREE:
            self.joined_at = now
        while self._timers and self._timers[0].due <= now:
            timer = heapq.heappop(self._timers)
            timer.action(*timer.arguments)

    def record(self) -> Item:
        """Return the node's ranges and its estimate, which is fixed for an anchor or a node at the rim."""
        estimate = self.radio.estimate
        holds_the_rim = self.depth >= self.max_depth and estimate is not None
        return pack_range_record(self.node, estimate, fixed=self.node.is_anchor or holds_the_rim)

    def solve(self, records: Records) -> list[Item]:
        """Run `central-fit`. The answers are empty if the patch could rotate or flip against the other nodes."""
        fixed_count = sum(is_fixed(record) for record in records.values())
        if fixed_count <= self.node.free_dimensions and len(records) < self.node.network_size:
            return [pack_answer(address, None) for address in records]
        return solve_records(self.node, records, _fit_if_better)

    def accept(self, answer: Item) -> None:
        """Move the node to the position in the answer, if it has one."""
        position = unpack_answer(answer)
        if position is not None:
            self.settle_at(position)

    def _after(self, wakeups: float, action: Callable[..., Any], *arguments: Any) -> None:
        heapq.heappush(self._timers, PendingAction(self.now + wakeups, next(self._order), action, arguments))
