"""Carries items to a neighbour, again and again until it says that it has them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nodes import Reactive

DATA, ACK = 0, 1  # a message's first number; the others are left to the tree
FRAMES_A_MESSAGE = 3  # where frames are short, as one lost fragment loses the message
NUMBERS = 2**16
After = Callable[..., Any]  # periods, an action and its arguments


class Item(NamedTuple):
    """What one node says, or is told."""

    address: int
    whole: list[int]
    reals: list[float]


@dataclass
class Line:
    """To one neighbour, in one direction of the tree."""

    waiting: dict[int, Item] = field(default_factory=dict)  # the newest for each address
    sent: list[Item] = field(default_factory=list)
    number: int = -1
    tries: int = 0


class Courier:
    """One message at a time on each line. `label` is a few whole numbers that go with each."""

    def __init__(
        self, radio: Reactive, after: After, label: Callable[[], list[int]], stuck: Callable[[int, bool, int], None]
    ) -> None:
        self.radio, self.after, self.label, self.stuck = radio, after, label, stuck
        self.lines: dict[tuple[int, bool], Line] = {}
        self.number = int(radio.node.rng.integers(NUMBERS))  # so that a restart does not repeat the last one
        self.last_seen: dict[tuple[int, bool], int] = {}

    def carry(self, row: int, up: bool, items: list[Item]) -> None:
        line = self.lines.setdefault((row, up), Line())
        line.waiting |= {item.address: item for item in items}
        if not line.sent:
            self._next(row, up)

    def take_back(self, row: int, up: bool) -> list[Item]:
        line = self.lines.pop((row, up), Line())
        return [*line.sent, *line.waiting.values()]

    def read(self, sender: int, values: np.ndarray) -> tuple[bool, list[int], list[Item]] | None:
        """The direction, label and items of a message that is new."""
        kind, number, up = int(values[0]), int(values[1]), bool(values[2])
        if kind == ACK:
            if (line := self.lines.get((sender, up))) and line.sent and line.number == number:
                self._next(sender, up)
            return None
        self.radio.send([ACK, number, up], sender, 3)
        if self.last_seen.get((sender, up)) == number:
            return None
        self.last_seen[sender, up] = number
        start = 4 + len(self.label())
        place = start + 3 * int(values[3])
        sizes = values[start:place].astype(int).reshape(-1, 3)
        real, items = place + int(sizes[:, 1].sum()), []
        for address, wholes, reals in sizes.tolist():
            items.append(
                Item(address, values[place : place + wholes].astype(int).tolist(), values[real : real + reals].tolist())
            )
            place, real = place + wholes, real + reals
        return up, values[4:start].astype(int).tolist(), items

    def _next(self, row: int, up: bool) -> None:
        line, room = self.lines[row, up], FRAMES_A_MESSAGE * self.radio.frame_payload - 32
        line.sent, line.tries = [], 0
        for item in list(line.waiting.values()):
            room -= 6 + 2 * len(item.whole) + 8 * len(item.reals)
            if room < 0 and line.sent:
                break
            line.sent.append(line.waiting.pop(item.address))
        if line.sent:
            line.number = self.number = (self.number + 1) % NUMBERS
            self._try(row, up, line.number)

    def _try(self, row: int, up: bool, number: int) -> None:
        line = self.lines.get((row, up))
        if not (line and line.sent and line.number == number):
            return
        if not (line.tries and self.radio.backlog):  # the last try may still be in the queue
            if line.tries:
                self.stuck(row, up, line.tries)
                if self.lines.get((row, up)) is not line:
                    return
            whole = [DATA, number, up, len(line.sent), *self.label()]
            whole += [size for item in line.sent for size in (item.address, len(item.whole), len(item.reals))]
            whole += [value for item in line.sent for value in item.whole]
            self.radio.send([*whole, *(value for item in line.sent for value in item.reals)], row, len(whole))
            line.tries += 1
        self.after(self.radio.node.rng.uniform(0.7, 1.3), self._try, row, up, number)
