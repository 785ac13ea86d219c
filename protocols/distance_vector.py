"""Our formulations of DV-hop and DV-distance, after Niculescu and Nath, "Ad Hoc Positioning System"."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from pydantic import Field

import nodes
from nodes import Reactive, Timer
from protocols import node_fit
from protocols.geometry import multilaterate

ASK_AFTER, ASKS = 8, 8  # periods without word of an anchor, doubling each time
WORTH_TELLING = 0.98  # a path must shrink to this share of its length to count as news


class Entry(NamedTuple):
    path: float  # hops or metres
    position: np.ndarray
    version: int = 0  # of the anchor's scale
    scale: float = 0.0  # its metres a hop


class DistanceVector(Reactive):
    """Each node passes on its shortest paths to the nearest anchors, and multilaterates from them."""

    class Parameters(nodes.Parameters):
        anchors: int = Field(default=8, ge=1, le=1000)
        """How many of the nearest anchors a node keeps a path to."""
        repeats: int = Field(default=1, ge=0, le=100)
        """How often a node repeats its last table, in case that was lost."""

    @abstractmethod
    def hop(self, sender: int) -> float: ...

    @abstractmethod
    def packed(self) -> tuple[list[float], list[float]]:
        """The table's whole numbers, and its others."""

    @abstractmethod
    def unpacked(self, values: np.ndarray) -> dict[int, Entry]: ...

    def lengths(self) -> np.ndarray | None:
        return np.array([entry.path for entry in self.table.values()])

    def setup(self) -> None:
        node = self.node
        self.table: dict[int, Entry] = {} if node.position is None else {node.address: Entry(0.0, node.position)}
        self.due: Timer | None = None
        self.news = False

    def on_start(self) -> None:
        if self.table:
            self.soon()
        self.after(ASK_AFTER * self.period, self.ask, 0)

    def ask(self, asked: int) -> None:
        """A node that came up late, or missed it all, sends an empty message."""
        if len(self.table) <= self.node.is_anchor and asked < ASKS and len(self.node.neighbours):
            self.send([])
            self.after(ASK_AFTER * 2**asked * self.period, self.ask, asked + 1)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        before = dict(self.table)
        for anchor, offered in self.unpacked(values).items():
            held = self.table.get(anchor, Entry(math.inf, offered.position))
            path = offered.path + self.hop(sender)
            newer = offered if offered.version > held.version else held
            self.table[anchor] = newer._replace(path=path if path < WORTH_TELLING * held.path else held.path)
        nearest = sorted(self.table, key=lambda anchor: (self.table[anchor].path, anchor))
        self.table = {anchor: self.table[anchor] for anchor in nearest[: self.parameters.anchors]}
        if self.table and (not len(values) or self.state(before) != self.state(self.table)):
            self.soon()

    def state(self, table: dict[int, Entry]) -> object:
        """What is news when it changes."""
        return {anchor: entry.path for anchor, entry in table.items()}

    def soon(self) -> None:
        """It waits a little, so that one message carries the news of several."""
        if not self.news:
            self.news = True
            self.plan(self.node.rng.uniform(0.5, 1), self.parameters.repeats)

    def plan(self, periods: float, repeats: int) -> None:
        if self.due:
            self.due.cancel()
        self.due = self.after(periods * self.period, self.speak, repeats)

    def speak(self, repeats: int) -> None:
        if self.news:
            self.place()
        self.news = False
        integers, reals = self.packed()
        self.send([*integers, *reals], integers=len(integers))
        if repeats:
            self.plan(self.node.rng.uniform(2, 4), repeats - 1)

    def place(self) -> None:
        node = self.node
        if not node.is_anchor and (lengths := self.lengths()) is not None:
            centres = np.array([entry.position for entry in self.table.values()])
            sides = multilaterate(centres, lengths, node.height)
            side = sides[0] if node.start is None else min(sides, key=lambda point: math.dist(point, node.start))  # type: ignore[arg-type]
            self.estimate = node_fit.descend(side, centres, lengths, math.inf, node.free_dimensions, 30)


class DvDistance(DistanceVector, name="dv-distance"):
    """Floods sums of ranges from the anchors, and multilaterates from the shortest."""

    def hop(self, sender: int) -> float:
        return float(self.node.ranges[sender])

    def packed(self) -> tuple[list[float], list[float]]:
        return [*self.table], [value for entry in self.table.values() for value in (entry.path, *entry.position)]

    def unpacked(self, values: np.ndarray) -> dict[int, Entry]:
        count = len(values) // (2 + self.node.dimensions)
        rows = values[count:].reshape(count, 1 + self.node.dimensions)
        return {int(anchor): Entry(row[0], row[1:]) for anchor, row in zip(values, rows, strict=False)}


class DvHop(DistanceVector, name="dv-hop"):
    """Floods hop counts from the anchors, and then each anchor's mean metres a hop. It uses no ranges."""

    def hop(self, sender: int) -> float:
        return 1.0

    def packed(self) -> tuple[list[float], list[float]]:
        whole = [value for anchor, entry in self.table.items() for value in (anchor, entry.path, entry.version)]
        return whole, [value for entry in self.table.values() for value in (entry.scale, *entry.position)]

    def unpacked(self, values: np.ndarray) -> dict[int, Entry]:
        count = len(values) // (4 + self.node.dimensions)
        whole = values[: 3 * count].reshape(count, 3).astype(int).tolist()
        rows = values[3 * count :].reshape(count, 1 + self.node.dimensions)
        return {a: Entry(hops, row[1:], version, row[0]) for (a, hops, version), row in zip(whole, rows, strict=True)}

    def state(self, table: dict[int, Entry]) -> object:
        return super().state(table), [entry.version for entry in table.values()][:1]

    def place(self) -> None:
        own, entries = self.table.get(self.node.address), self.table.values()
        if own and len(entries) > 1:
            scale = sum(math.dist(own.position, entry.position) for entry in entries) / sum(e.path for e in entries)
            self.table[self.node.address] = own._replace(version=own.version + (scale != own.scale), scale=scale)
        super().place()

    def lengths(self) -> np.ndarray | None:
        """By the scale of the nearest anchor that has one."""
        scale = next((entry.scale for entry in self.table.values() if entry.version), None)
        return None if scale is None else scale * np.array([entry.path for entry in self.table.values()])
