"""The interface that a protocol implements, and everything that it is allowed to know."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from netsim.compiling import kernel
from netsim.inboxes import FIRST_STEP, FRESH, HELD_STEP
from netsim.model import Model
from netsim.streams import stream

ANY_PROBLEM = "any"


class ProtocolError(Exception):
    """A protocol raised an exception, or returned something that cannot be sent."""


@dataclass
class Briefing:
    """What one node was given or has measured. Row k of `neighbours`, `ranges` and `Heard` is one neighbour."""

    address: int
    is_anchor: bool
    dimensions: int
    position: np.ndarray | None  # an anchor's own
    start: np.ndarray | None  # a guess, where the scenario gives one
    height: float | None  # the node's own z, where heights are known
    neighbours: np.ndarray  # their addresses, in rising order
    ranges: np.ndarray  # to each neighbour, in metres; read them at each update, as a fault may change them
    sigma: float  # the stated standard deviation of a range, or 0
    network_size: int
    seed: int

    @cached_property
    def free_dimensions(self) -> int:
        """How many of the leading coordinates are to be estimated."""
        return self.dimensions - (self.height is not None)

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "protocol", self.address)

    def _after_crash(self) -> "Briefing":
        """What the node is told when it restarts."""
        return self

    def _complete_for_agent(self) -> None:
        """Fill in the fields that an `Agent` expects in every kind of problem."""


class Heard:
    """The newest message from each neighbour. It is overwritten as messages arrive: copy what you keep."""

    __slots__ = ("_any", "_exchanges", "_stamps", "_step", "exchange", "values")

    def __init__(self, values: np.ndarray, stamps: np.ndarray, exchange: int, exchanges: int) -> None:
        self.values = values  # a row for each neighbour; NaN past a message's end, and where there is none
        self.exchange = exchange  # which of the round's updates this is, from 0
        self._stamps = stamps
        self._exchanges = exchanges
        self._step = 0
        self._any = True  # False only where nothing can be fresh

    @property
    def round(self) -> int:
        """The round that this node is in, from 1."""
        return -(-self._step // self._exchanges)

    @property
    def rounds(self) -> np.ndarray:
        """The round that each neighbour was in when it was last heard."""
        return -(-self._stamps[:, HELD_STEP] // self._exchanges)

    @property
    def first_rounds(self) -> np.ndarray:
        """The round that each neighbour was in when it was first heard."""
        return -(-self._stamps[:, FIRST_STEP] // self._exchanges)

    @property
    def known(self) -> np.ndarray:
        """Which neighbours have ever been heard."""
        return ~np.isnan(self.values[:, 0])

    @property
    def fresh(self) -> np.ndarray:
        """Which neighbours have been heard since the last update."""
        return self._stamps[:, FRESH] > 0


@dataclass(slots=True)
class Message:
    """For what a bare array, which is broadcast as floats, cannot say."""

    values: np.ndarray  # with `to`, one row for each addressee
    to: np.ndarray | None = None  # rows of `Heard`: each gets a message of its own
    integers: int = 0  # how many of the leading values are sent as 16-bit whole numbers


Outgoing: TypeAlias = np.ndarray | Message | None


@kernel
def fit_16_bits(rows: np.ndarray, count: int) -> bool:
    """Whether each row begins with `count` such integers. Otherwise a protocol could send any number for two bytes."""
    if not 0 <= count <= rows.shape[1]:
        return False
    for row in range(len(rows)):
        for k in range(count):
            if not (-(2**15) <= rows[row, k] < 2**16 and rows[row, k] == math.floor(rows[row, k])):
                return False
    return True


class Protocol(Model):
    """One node's part in an algorithm. Anchors run it too."""

    problem: ClassVar[str] = "ranges"
    divergence_hint: ClassVar[str] = "Try a smaller step or better start values."
    _limitation: ClassVar[str] = ""  # why it may end far from the best fit, however long it runs
    _variants: ClassVar[dict[str, type]] = {}  # what its name stands for in other problems
    exchanges: int = 1  # updates in a round; each reads what the neighbours' previous one sent

    def __init__(self, node: Briefing, parameters: Any) -> None:
        self.node = node
        self.parameters = parameters
        given = node.position if node.is_anchor else node.start
        self.estimate: np.ndarray | None = None if given is None else given.copy()
        self.warnings: list[str] = []
        self.setup()

    def setup(self) -> None:
        """Make the node's state. Runs at the start, and again when the node restarts."""

    def message_size(self) -> int:
        """How many numbers the longest message holds."""
        return self.node.dimensions

    def announce(self) -> Outgoing:
        """Round 0. The neighbours' first update reads it."""
        return self.estimate

    @abstractmethod
    def update(self, heard: Heard) -> Outgoing:
        """Improve `self.estimate`, and return what to send; None stays silent."""

    def conclude(self, heard: Heard) -> None:
        """Use the answers to the last update, for a protocol whose round ends on receiving."""
