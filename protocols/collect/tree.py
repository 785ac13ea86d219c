"""A tree that carries each node's record to its root, and the root's answers back. Times are in periods."""

import math
from abc import ABC, abstractmethod

import numpy as np

from nodes import Reactive
from protocols.collect.courier import ACK, DATA, After, Courier, Item

JOIN, ASK = 2, 3
NO_TREE = (0, 0)
CHILDREN_JOIN, CHILDREN_REPORT, BATCH = 2, 12, 2  # how long a node waits for each
REMIND_AFTER = 40  # without an answer, doubling each time
OTHER_PARENT, GIVE_UP = 10, 60  # tries
MOST_EPOCHS = 20


class Tree(ABC):
    """Any node can found one. A later epoch takes over from an earlier and, within one, the lower root.

    A node whose parents have all gone quiet founds the next, which mends a dead relay and a dead root alike.
    """

    def __init__(self, radio: Reactive, after: After, patience: float, hops: int = 2**15) -> None:
        self.radio, self.node, self.after = radio, radio.node, after
        self.patience, self.hops = patience, hops
        self.courier = Courier(radio, after, lambda: [self.name[0], -self.name[1], self.depth], self._stuck)
        self.name, self.depth, self.calls = (
            NO_TREE,
            0,
            1,
        )  # the epoch and minus the root; how often it says that it joined
        self.timers = 0  # those set before the count last rose are void
        self._clear()

    @abstractmethod
    def record(self) -> Item: ...

    @abstractmethod
    def solve(self, held: dict[int, Item]) -> list[Item]:
        """At the root: an answer for each."""

    @abstractmethod
    def take(self, answer: Item) -> None: ...

    def found(self) -> None:
        self._join((self.name[0] + 1, -self.node.address), 0)

    def ask(self) -> None:
        self.radio.send([ASK], integers=1)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        if self.depths.get(sender, math.inf) < self.depth:
            self.failures = 0
        if values[0] == JOIN:
            epoch, root, depth, parent = values[1:].astype(int).tolist()
            self._heard_join(sender, (epoch, -root), depth, parent)
        elif values[0] == ASK and self.name != NO_TREE:
            self._later(self.node.rng.uniform(0, 2), self._answer_ask, self.joins_heard)
        elif values[0] in (DATA, ACK) and (new := self.courier.read(sender, values)):
            up, (epoch, root, depth), items = new
            if up:
                self._heard_records(sender, (epoch, -root), depth, items)
            elif (epoch, -root) == self.name:
                self._hand_down(items)

    def _clear(self) -> None:
        self.depths: dict[int, int] = {}  # of the neighbours that are known to be in this tree
        self.awaited: set[int] = set()  # children that have not reported
        self.via: dict[int, int] = {}
        self.held: dict[int, Item] = {}
        self.answers: dict[int, Item] = {}
        self.parent: int | None = None
        self.failures = self.joins_heard = self.arrivals = 0
        self.called = self.listened = self.batching = self.answered = False

    def _later(self, periods: float, action: object, *arguments: object) -> None:
        timers = self.timers
        self.after(periods, lambda: timers == self.timers and action(*arguments))  # type: ignore[operator]

    def _join(self, name: tuple[int, int], depth: int) -> None:
        for line in list(self.courier.lines):
            self.courier.take_back(*line)
        self._clear()
        self.name, self.depth, self.timers = name, depth, self.timers + 1
        self._later(self.node.rng.uniform(0.3, 0.6), self._call, self.calls)
        self._later(REMIND_AFTER + 4 * depth, self._remind, 1)

    def _heard_join(self, sender: int, name: tuple[int, int], depth: int, parent: int) -> None:
        if name > self.name and depth < self.hops:
            self._join(name, depth + 1)
        if name == self.name:
            self.depths[sender], self.joins_heard = depth, self.joins_heard + 1
            self.depth = self.depth if self.called else min(self.depth, depth + 1)
            if parent == self.node.address and sender not in self.via.values():
                self.awaited.add(sender)
        elif name < self.name and self.called:  # it has missed the newer tree
            self._later(self.node.rng.uniform(0, 2), self._answer_ask, self.joins_heard)

    def _parents(self) -> list[int]:
        """The nearest of those closest to the root first."""
        closer = [row for row, depth in self.depths.items() if depth < self.depth]
        return sorted(closer, key=lambda row: (self.depths[row], np.nan_to_num(self.node.ranges[row]), row))

    def _call(self, calls: int) -> None:
        if not self.called:
            self.called, self.parent = True, next(iter(self._parents()), None)
            self._gather([self.record()])
            self._later(CHILDREN_JOIN, self._listened)
        self._say_joined()
        if calls > 1:
            self._later(self.node.rng.uniform(1, 3), self._call, calls - 1)

    def _say_joined(self) -> None:
        if len(self.node.neighbours):
            parent = self.node.address if self.parent is None else self.node.neighbours[self.parent]
            self.radio.send([JOIN, self.name[0], -self.name[1], self.depth, parent], integers=5)

    def _answer_ask(self, joins_heard: int) -> None:
        if self.called and self.joins_heard == joins_heard:  # or another has answered
            self._say_joined()

    def _listened(self) -> None:
        self.listened = True
        self._later(CHILDREN_REPORT if self.awaited else 0, self._pass_up)

    def _heard_records(self, sender: int, name: tuple[int, int], depth: int, items: list[Item]) -> None:
        if name > self.name or (name == self.name and depth <= self.depth):  # it restarted, and lost its place
            self.name = max(name, self.name)
            self._found_anew()
        elif name == self.name:
            self.via |= dict.fromkeys((item.address for item in items), sender)
            last_child = self.awaited == {sender}
            self.awaited.discard(sender)
            self._gather(items)
            if self.listened and not self.awaited and not self.batching:
                self.batching = True
                self._later(0 if last_child else BATCH, self._pass_up)
        else:
            self._say_joined()

    def _gather(self, items: list[Item]) -> None:
        news = [item for item in items if repr(self.held.get(item.address)) != repr(item)]  # NaN is not equal to itself
        self.held |= {item.address: item for item in items}
        if self.depth:
            return
        if news:
            self.arrivals += 1
            whole = len(self.held) == self.node.network_size or not len(self.node.neighbours)
            self._later(0 if whole else self.patience, self._solve, self.arrivals)
        else:  # a reminder
            self._hand_down([self.answers[item.address] for item in items if item.address in self.answers])

    def _pass_up(self) -> None:
        self.batching = False
        self.awaited.clear()
        if self.parent is not None and self.held:
            items, self.held = list(self.held.values()), {}
            self.courier.carry(self.parent, True, items)

    def _solve(self, arrivals: int) -> None:
        if arrivals == self.arrivals:
            self.answers = {item.address: item for item in self.solve(dict(sorted(self.held.items())))}
            self._hand_down(list(self.answers.values()))

    def _hand_down(self, answers: list[Item]) -> None:
        onward: dict[int, list[Item]] = {}
        for item in answers:
            if item.address == self.node.address:
                self.answered = True
                self.take(item)
            elif item.address in self.via:
                onward.setdefault(self.via[item.address], []).append(item)
        for row, items in onward.items():
            self.courier.carry(row, False, items)

    def _remind(self, count: int) -> None:
        """A relay may have died with the record, or with the answer."""
        if not self.answered and self.parent is not None:
            self.courier.carry(self.parent, True, [self.record()])
            self._later(REMIND_AFTER * min(2**count, 16), self._remind, count + 1)

    def _stuck(self, row: int, up: bool, tries: int) -> None:
        self.failures += up
        if not up and tries >= GIVE_UP:
            self.courier.take_back(row, up)
        elif up and self.failures >= GIVE_UP:
            self.courier.take_back(row, up)
            self._found_anew()
        elif up and tries >= OTHER_PARENT and len(parents := self._parents()) > 1:
            self.parent = parents[(parents.index(row) + 1) % len(parents) if row in parents else 0]
            self.courier.carry(self.parent, True, self.courier.take_back(row, up))

    def _found_anew(self) -> None:
        if self.name[0] < MOST_EPOCHS:
            self.found()
