"""Our formulations of DV-hop and DV-distance, after Niculescu and Nath, "Ad Hoc Positioning System"."""

import math
from abc import abstractmethod
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

import nodes
from nodes import Reactive, Search, Timer
from protocols import node_fit
from protocols.geometry import multilaterate

ASK_AFTER = 8  # periods without word of an anchor; the wait doubles each time
MOST_ASKS = 8
WORTH_TELLING = 0.98  # a path must shrink to this share of its length to count as news


class Entry(NamedTuple):
    """What a node knows about one anchor."""

    path: float  # the length of the shortest known path, in hops or metres
    position: np.ndarray  # metres
    version: int = 0  # of the scale; 0 until the anchor has one
    scale: float = 0.0  # the anchor's mean metres per hop, in DV-hop


class DistanceVector(Reactive):
    """Each node passes on its shortest paths to the nearest anchors, and multilaterates from them.

    A subclass says how long a hop is, and defines the wire format in `packed` and `unpacked`.

    Attributes:
        table: An entry for each of the nearest anchors, by address, the nearest first.
        due: The timer of the next broadcast.
        news: Whether that broadcast is more than a repeat.
    """

    class Parameters(nodes.Parameters):
        anchors: Annotated[int, Search(values=[4, 8, 16])] = Field(default=8, ge=1, le=1000)
        """How many of the nearest anchors a node keeps a path to."""
        repeats: Annotated[int, Search(values=[0, 1, 2])] = Field(default=1, ge=0, le=100)
        """How many times a node repeats its last table, in case that was lost."""

    @abstractmethod
    def hop(self, sender: int) -> float:
        """Return the length that the link to the neighbour in row `sender` adds to a path."""

    @abstractmethod
    def packed(self) -> tuple[list[float], list[float]]:
        """Return the table as the integers and the reals of a message."""

    @abstractmethod
    def unpacked(self, values: np.ndarray) -> dict[int, Entry]:
        """Return the table in a message."""

    def lengths(self) -> np.ndarray | None:
        """Return the estimated distance to each anchor in the table, in metres, or None if these are not known yet."""
        return np.array([entry.path for entry in self.table.values()])

    def setup(self) -> None:
        """Start the table. An anchor's holds the anchor itself, and any other node's is empty."""
        self.table: dict[int, Entry] = {}
        if self.node.position is not None:
            self.table[self.node.address] = Entry(0.0, self.node.position)
        self.due: Timer | None = None
        self.news = False

    def on_start(self) -> None:
        """Start the flood at an anchor, and set the timer for asking."""
        if self.table:
            self.soon()
        self.after(ASK_AFTER * self.period, self.ask, 0)

    def ask(self, asked: int) -> None:
        """Ask for the neighbours' tables with an empty message, if the node came up late or missed the whole flood.

        `asked` is how many times it has asked so far.
        """
        own_entries = 1 if self.node.is_anchor else 0
        if len(self.table) <= own_entries and asked < MOST_ASKS and len(self.node.neighbours):
            self.send([])
            self.after(ASK_AFTER * 2**asked * self.period, self.ask, asked + 1)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Merge a neighbour's table. Broadcast soon if that brings news, or if the neighbour has asked."""
        old_table = dict(self.table)
        for anchor, offered in self.unpacked(values).items():
            known = self.table.get(anchor, Entry(math.inf, offered.position))
            offered_path = offered.path + self.hop(sender)
            path = offered_path if offered_path < WORTH_TELLING * known.path else known.path
            newer = offered if offered.version > known.version else known
            self.table[anchor] = newer._replace(path=path)
        nearest = sorted(self.table, key=lambda anchor: (self.table[anchor].path, anchor))
        self.table = {anchor: self.table[anchor] for anchor in nearest[: self.parameters.anchors]}
        was_asked = len(values) == 0
        if self.table and (was_asked or self.state(old_table) != self.state(self.table)):
            self.soon()

    def state(self, table: dict[int, Entry]) -> object:
        """Return the part of a table in which a change counts as news."""
        return {anchor: entry.path for anchor, entry in table.items()}

    def soon(self) -> None:
        """Broadcast after a short wait, so that one message carries the news from several neighbours."""
        if not self.news:
            self.news = True
            self.plan(self.node.rng.uniform(0.5, 1), self.parameters.repeats)

    def plan(self, periods: float, repeats: int) -> None:
        """Replace the next broadcast by one that comes after `periods`, and is then repeated `repeats` times."""
        if self.due:
            self.due.cancel()
        self.due = self.after(periods * self.period, self.speak, repeats)

    def speak(self, repeats: int) -> None:
        """Update the estimate if there is news, broadcast the table, and plan the `repeats` that remain."""
        if self.news:
            self.place()
        self.news = False
        integers, reals = self.packed()
        self.send([*integers, *reals], integers=len(integers))
        if repeats:
            self.plan(self.node.rng.uniform(2, 4), repeats - 1)

    def place(self) -> None:
        """Multilaterate from the table. Of two mirror images, the one nearer to the start value is used."""
        node = self.node
        if node.is_anchor:
            return
        lengths = self.lengths()
        if lengths is None:
            return
        anchors = np.array([entry.position for entry in self.table.values()])
        candidates = multilaterate(anchors, lengths, node.height)
        start = node.start
        chosen = candidates[0] if start is None else min(candidates, key=lambda point: math.dist(point, start))
        self.estimate = node_fit.descend(chosen, anchors, lengths, math.inf, node.free_dimensions, 30)


class DvDistance(DistanceVector, name="dv-distance"):
    """Floods sums of ranges from the anchors, and multilaterates from the shortest."""

    def hop(self, sender: int) -> float:
        """Return the measured range to the neighbour, in metres."""
        return float(self.node.ranges[sender])

    def packed(self) -> tuple[list[float], list[float]]:
        """Return the anchors' addresses as the integers, and the path and position of each as the reals."""
        reals: list[float] = []
        for entry in self.table.values():
            reals += (entry.path, *entry.position)
        return list(self.table), reals

    def unpacked(self, values: np.ndarray) -> dict[int, Entry]:
        """Return the table that `packed` has written."""
        reals_per_entry = 1 + self.node.dimensions
        count = len(values) // (1 + reals_per_entry)
        addresses = values[:count]
        rows = values[count:].reshape(count, reals_per_entry)
        table = {}
        for address, row in zip(addresses, rows, strict=True):
            table[int(address)] = Entry(path=row[0], position=row[1:])
        return table


class DvHop(DistanceVector, name="dv-hop"):
    """Floods hop counts from the anchors, and then each anchor's mean metres per hop. It uses no ranges."""

    def hop(self, sender: int) -> float:
        """Count every link as one hop."""
        return 1.0

    def packed(self) -> tuple[list[float], list[float]]:
        """Return each anchor's address, hops and version as the integers, and its scale and position as the reals."""
        integers: list[float] = []
        reals: list[float] = []
        for address, entry in self.table.items():
            integers += (address, entry.path, entry.version)
            reals += (entry.scale, *entry.position)
        return integers, reals

    def unpacked(self, values: np.ndarray) -> dict[int, Entry]:
        """Return the table that `packed` has written."""
        integers_per_entry = 3
        reals_per_entry = 1 + self.node.dimensions
        count = len(values) // (integers_per_entry + reals_per_entry)
        first_real = integers_per_entry * count
        labels = values[:first_real].reshape(count, integers_per_entry).astype(int).tolist()
        rows = values[first_real:].reshape(count, reals_per_entry)
        table = {}
        for (address, hops, version), row in zip(labels, rows, strict=True):
            table[address] = Entry(path=hops, position=row[1:], version=version, scale=row[0])
        return table

    def state(self, table: dict[int, Entry]) -> object:
        """Count a new scale from the nearest anchor as news too."""
        versions = [entry.version for entry in table.values()]
        return super().state(table), versions[:1]

    def place(self) -> None:
        """At an anchor, compute its metres per hop from the other anchors. At any other node, multilaterate."""
        own_entry = self.table.get(self.node.address)
        if own_entry is not None and len(self.table) > 1:
            metres = sum(math.dist(own_entry.position, entry.position) for entry in self.table.values())
            hops = sum(entry.path for entry in self.table.values())
            scale = metres / hops
            if scale != own_entry.scale:
                self.table[self.node.address] = own_entry._replace(version=own_entry.version + 1, scale=scale)
        super().place()

    def lengths(self) -> np.ndarray | None:
        """Convert hops to metres by the scale of the nearest anchor that has one. Return None if none has."""
        scale = next((entry.scale for entry in self.table.values() if entry.version), None)
        if scale is None:
            return None
        return scale * np.array([entry.path for entry in self.table.values()])
