"""The wire formats of the collection tree, which `collect` and the patches of `frugal` share.

The first number of a message says what kind it is. Each function that packs one returns its values, and how many of
them are sent as integers.
"""

from typing import NamedTuple

import numpy as np

DATA = 0  # items for a parent or a child
ACK = 1  # acknowledges one DATA message
JOIN = 2  # a broadcast that says where the sender stands in a tree
ASK = 3  # asks the neighbours to repeat their JOIN

DATA_HEADER_SIZE = 7  # integers before the items
DATA_HEADER_BYTES = 32  # the room that is left for headers when items are fitted into a message

Packed = tuple[list[float], int]


class TreeId(NamedTuple):
    """Identifies a tree. The greater id takes over: that of a later epoch or, within one epoch, of the lower root."""

    epoch: int
    minus_root: int  # the root's address, negated so that ids compare in this order


NO_TREE = TreeId(0, 0)


class Item(NamedTuple):
    """One node's record on its way to the root, or the answer on its way back."""

    address: int
    integers: list[int]
    reals: list[float]

    @property
    def most_bytes(self) -> int:
        """The room that the item needs in a message, with 2 bytes for an integer and 8 for a real."""
        return 6 + 2 * len(self.integers) + 8 * len(self.reals)


class Join(NamedTuple):
    """Says that the sender is in a tree."""

    tree: TreeId
    depth: int  # hops from the root
    parent: int  # an address; the sender's own if it has no parent

    def pack(self) -> Packed:
        """Return the message, which holds only integers."""
        values: list[float] = [JOIN, self.tree.epoch, -self.tree.minus_root, self.depth, self.parent]
        return values, len(values)

    @classmethod
    def unpack(cls, values: np.ndarray) -> "Join":
        """Read a JOIN message."""
        _, epoch, root, depth, parent = values.astype(int).tolist()
        return cls(TreeId(epoch, -root), depth, parent)


class Receipt(NamedTuple):
    """Identifies a DATA message. It follows the kind both in that message and in its ACK."""

    number: int
    up: bool  # whether the data travel toward the root

    def pack_ack(self) -> Packed:
        """Return the ACK message."""
        return [ACK, self.number, self.up], 3

    @classmethod
    def unpack(cls, values: np.ndarray) -> "Receipt":
        """Read the receipt of a DATA or ACK message."""
        return cls(int(values[1]), bool(values[2]))


class Data(NamedTuple):
    """Items for one neighbour.

    After the header come three integers for each item: its address, and its counts of integers and of reals. Then come
    the integers of all items, and last their reals.
    """

    receipt: Receipt
    tree: TreeId
    depth: int  # the sender's hops from the root
    items: list[Item]

    def pack(self) -> Packed:
        """Return the message."""
        integers = [DATA, *self.receipt, len(self.items), self.tree.epoch, -self.tree.minus_root, self.depth]
        for item in self.items:
            integers += (item.address, len(item.integers), len(item.reals))
        reals = []
        for item in self.items:
            integers += item.integers
            reals += item.reals
        return [*integers, *reals], len(integers)

    @classmethod
    def unpack(cls, values: np.ndarray) -> "Data":
        """Read a DATA message."""
        _, number, up, item_count, epoch, root, depth = values[:DATA_HEADER_SIZE].astype(int).tolist()
        next_integer = DATA_HEADER_SIZE + 3 * item_count
        contents = values[DATA_HEADER_SIZE:next_integer].astype(int).reshape(-1, 3).tolist()
        next_real = next_integer + sum(integer_count for _, integer_count, _ in contents)
        items = []
        for address, integer_count, real_count in contents:
            integers = values[next_integer : next_integer + integer_count].astype(int).tolist()
            reals = values[next_real : next_real + real_count].tolist()
            items.append(Item(address, integers, reals))
            next_integer += integer_count
            next_real += real_count
        return cls(Receipt(number, bool(up)), TreeId(epoch, -root), depth, items)


def kind_of(values: np.ndarray) -> int:
    """Return the kind of a message: DATA, ACK, JOIN or ASK."""
    return int(values[0])


def pack_ask() -> Packed:
    """Return the ASK message."""
    return [ASK], 1
