"""A tree that carries each node's record to its root, and the root's answers back. All times are in periods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nodes import Reactive
from protocols.collect.courier import After, Courier
from protocols.collect.messages import ACK, ASK, DATA, JOIN, NO_TREE, Data, Item, Join, TreeId, kind_of, pack_ask

WAIT_FOR_JOINS = 2  # for children to say that they have joined
WAIT_FOR_REPORTS = 12  # for their records
WAIT_FOR_BATCH = 2  # for more late records, so that they share a message
REMIND_AFTER = 40  # without an answer; the wait doubles each time
CHANGE_PARENT_AFTER = 10  # unacknowledged attempts
GIVE_UP_AFTER = 60  # unacknowledged attempts
MOST_EPOCHS = 20
ANY_DEPTH = 2**15


class Tree(ABC):
    """One node's part in a collection tree. A subclass says what is collected, and how the root solves it.

    Any node can start a tree. A tree of a later epoch takes over from an earlier one and, within one epoch, the tree
    with the lower root does. A node whose parents have all gone quiet starts the next epoch, which recovers from a dead
    relay and a dead root alike. Neighbours are named by their rows of `node.neighbours`.

    Args:
        radio: The protocol that sends the messages.
        after: Sets a timer, in periods.
        patience: The periods without a new record, after which the root solves with those that it has.
        max_depth: How many hops from the root the tree may reach.
    """

    def __init__(self, radio: Reactive, after: After, patience: float, max_depth: int = ANY_DEPTH) -> None:
        self.radio = radio
        self.node = radio.node
        self.after = after
        self.patience = patience
        self.max_depth = max_depth
        self.courier = Courier(radio, after, lambda: (self.id, self.depth), self._on_unacknowledged)
        self.id = NO_TREE
        self.depth = 0  # hops from the root
        self.join_broadcasts = 1  # how many times the node says that it has joined
        self.trees_joined = 0  # a timer is void once this has changed
        self._reset()

    @abstractmethod
    def record(self) -> Item:
        """Return what this node reports to the root."""

    @abstractmethod
    def solve(self, records: dict[int, Item]) -> list[Item]:
        """At the root, return an answer for each record. The records are keyed by address, in rising order."""

    @abstractmethod
    def accept(self, answer: Item) -> None:
        """Use the root's answer for this node."""

    def become_root(self) -> None:
        """Start a tree of the next epoch."""
        self._join(TreeId(self.id.epoch + 1, -self.node.address), depth=0)

    def ask(self) -> None:
        """Ask the neighbours to say which tree they are in."""
        values, integer_count = pack_ask()
        self.radio.send(values, integers=integer_count)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Handle a message from the neighbour in row `sender`."""
        if self.neighbour_depths.get(sender, math.inf) < self.depth:  # a possible parent is still alive
            self.upward_failures = 0
        kind = kind_of(values)
        if kind == JOIN:
            self._on_join(sender, Join.unpack(values))
        elif kind == ASK and self.id != NO_TREE:
            self._repeat_join_soon()
        elif kind in (DATA, ACK):
            data = self.courier.receive(sender, values)
            if data is None:
                return
            if data.receipt.up:
                self._on_records(sender, data)
            elif data.tree == self.id:
                self._pass_down(data.items)

    def _reset(self) -> None:
        """Forget everything that belongs to one tree."""
        self.parent: int | None = None
        self.neighbour_depths: dict[int, int] = {}  # of those that are known to be in this tree
        self.awaited_children: set[int] = set()  # those that have not reported
        self.routes: dict[int, int] = {}  # for each address, the child that passed its record up
        self.records: dict[int, Item] = {}  # all of them at the root; elsewhere, those not yet passed up
        self.answers: dict[int, Item] = {}  # at the root
        self.upward_failures = 0  # attempts since a possible parent was last heard
        self.joins_heard = 0
        self.records_version = 0  # at the root, this rises whenever a record is new
        self.announced = False  # whether the node has chosen its parent and said so
        self.children_known = False
        self.batch_scheduled = False
        self.answered = False

    def _later(self, periods: float, action: Callable[..., None], *arguments: Any) -> None:
        """Set a timer that does nothing if the node has joined another tree by then."""
        trees_joined = self.trees_joined

        def act_in_same_tree() -> None:
            if trees_joined == self.trees_joined:
                action(*arguments)

        self.after(periods, act_in_same_tree)

    # Building the tree

    def _join(self, tree: TreeId, depth: int) -> None:
        self.courier.cancel_all()
        self._reset()
        self.id = tree
        self.depth = depth
        self.trees_joined += 1
        self._later(self.node.rng.uniform(0.3, 0.6), self._announce, self.join_broadcasts)
        self._later(REMIND_AFTER + 4 * depth, self._remind, 1)

    def _on_join(self, sender: int, join: Join) -> None:
        if join.tree > self.id and join.depth < self.max_depth:
            self._join(join.tree, join.depth + 1)
        if join.tree == self.id:
            self.neighbour_depths[sender] = join.depth
            self.joins_heard += 1
            if not self.announced:
                self.depth = min(self.depth, join.depth + 1)
            if join.parent == self.node.address and sender not in self.routes.values():
                self.awaited_children.add(sender)
        elif join.tree < self.id and self.announced:  # the sender has missed the newer tree
            self._repeat_join_soon()

    def _possible_parents(self) -> list[int]:
        """Return the neighbours that are fewer hops from the root, ordered by their hops and then by their range."""
        rows = [row for row, depth in self.neighbour_depths.items() if depth < self.depth]
        return sorted(rows, key=lambda row: (self.neighbour_depths[row], np.nan_to_num(self.node.ranges[row]), row))

    def _announce(self, broadcasts_left: int) -> None:
        """Say that the node has joined. The first time, it also chooses its parent and makes its own record."""
        if not self.announced:
            self.announced = True
            parents = self._possible_parents()
            self.parent = parents[0] if parents else None
            self._store([self.record()])
            self._later(WAIT_FOR_JOINS, self._stop_waiting_for_joins)
        self._broadcast_join()
        if broadcasts_left > 1:
            self._later(self.node.rng.uniform(1, 3), self._announce, broadcasts_left - 1)

    def _broadcast_join(self) -> None:
        if len(self.node.neighbours):
            parent = self.node.address if self.parent is None else self.node.neighbours[self.parent]
            values, integer_count = Join(self.id, self.depth, parent).pack()
            self.radio.send(values, integers=integer_count)

    def _repeat_join_soon(self) -> None:
        self._later(self.node.rng.uniform(0, 2), self._repeat_join, self.joins_heard)

    def _repeat_join(self, joins_heard: int) -> None:
        """Say again that the node has joined, unless a neighbour has done so in the meantime."""
        if self.announced and self.joins_heard == joins_heard:
            self._broadcast_join()

    def _stop_waiting_for_joins(self) -> None:
        self.children_known = True
        self._later(WAIT_FOR_REPORTS if self.awaited_children else 0, self._pass_up)

    # Records up, and answers down

    def _on_records(self, sender: int, data: Data) -> None:
        if data.tree < self.id:  # the sender has missed the newer tree
            self._broadcast_join()
            return
        if data.tree > self.id or data.depth <= self.depth:  # this node has restarted, and lost its place in the tree
            self.id = data.tree
            self._start_next_epoch()
            return
        for item in data.items:
            self.routes[item.address] = sender
        was_last_child = self.awaited_children == {sender}
        self.awaited_children.discard(sender)
        self._store(data.items)
        if self.children_known and not self.awaited_children and not self.batch_scheduled:
            self.batch_scheduled = True
            self._later(0 if was_last_child else WAIT_FOR_BATCH, self._pass_up)

    def _store(self, items: list[Item]) -> None:
        """Keep records. At the root, a new one also sets the timer for solving."""
        # Records are compared as text, because NaN is not equal to itself.
        any_new = any(repr(self.records.get(item.address)) != repr(item) for item in items)
        self.records |= {item.address: item for item in items}
        if self.depth > 0:
            return
        if any_new:
            self.records_version += 1
            complete = len(self.records) == self.node.network_size or not len(self.node.neighbours)
            self._later(0 if complete else self.patience, self._solve, self.records_version)
        else:  # a reminder from nodes whose answers were lost
            self._pass_down([self.answers[item.address] for item in items if item.address in self.answers])

    def _pass_up(self) -> None:
        self.batch_scheduled = False
        self.awaited_children.clear()
        if self.parent is not None and self.records:
            items = list(self.records.values())
            self.records = {}
            self.courier.carry(self.parent, up=True, items=items)

    def _solve(self, records_version: int) -> None:
        """Solve and send the answers, unless a new record has come since this timer was set."""
        if records_version == self.records_version:
            answers = self.solve(dict(sorted(self.records.items())))
            self.answers = {item.address: item for item in answers}
            self._pass_down(list(self.answers.values()))

    def _pass_down(self, answers: list[Item]) -> None:
        by_child: dict[int, list[Item]] = {}
        for item in answers:
            if item.address == self.node.address:
                self.answered = True
                self.accept(item)
            elif item.address in self.routes:
                by_child.setdefault(self.routes[item.address], []).append(item)
        for child, items in by_child.items():
            self.courier.carry(child, up=False, items=items)

    # Recovering from failures

    def _remind(self, count: int) -> None:
        """Send the node's record again, because a relay may have died with the record or with the answer."""
        if not self.answered and self.parent is not None:
            self.courier.carry(self.parent, up=True, items=[self.record()])
            self._later(REMIND_AFTER * min(2**count, 16), self._remind, count + 1)

    def _on_unacknowledged(self, row: int, up: bool, attempts: int) -> None:
        """Give up on a silent child. Replace a silent parent or, if none answers, start a new tree."""
        if not up:
            if attempts >= GIVE_UP_AFTER:
                self.courier.cancel(row, up)
            return
        self.upward_failures += 1
        if self.upward_failures >= GIVE_UP_AFTER:
            self.courier.cancel(row, up)
            self._start_next_epoch()
        elif attempts >= CHANGE_PARENT_AFTER:
            self._replace_parent(row)

    def _replace_parent(self, silent_parent: int) -> None:
        """Send the unacknowledged records to the next possible parent, if there is another."""
        parents = self._possible_parents()
        if len(parents) < 2:
            return
        if silent_parent in parents:
            self.parent = parents[(parents.index(silent_parent) + 1) % len(parents)]
        else:
            self.parent = parents[0]
        items = self.courier.cancel(silent_parent, up=True)
        self.courier.carry(self.parent, up=True, items=items)

    def _start_next_epoch(self) -> None:
        if self.id.epoch < MOST_EPOCHS:
            self.become_root()
