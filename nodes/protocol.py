"""The interface that a protocol implements, and everything that it is allowed to know."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from netsim import labels
from netsim.compiling import kernel
from netsim.inboxes import FIRST_STEP, FRESH, HELD_STEP
from netsim.model import Model
from netsim.streams import stream

ANY_PROBLEM = "any"
MOST_LABELS = 200
LONGEST_LABEL = 60  # characters


class ProtocolError(Exception):
    """A protocol raised an exception, or returned something that cannot be sent."""


def as_numbers(values: Any, copy: bool = False) -> np.ndarray:
    """Return a message's values as an array of floats, or raise a `ProtocolError` that says how to fix them."""
    try:
        return np.array(values, float) if copy else np.asarray(values, float)
    except (TypeError, ValueError):
        raise ProtocolError(
            f"it sent a {type(values).__name__} that is not a flat list of numbers. "
            "Join the parts into one array, as in np.append(position, variance)."
        ) from None


def check_label(label: Any, used: Collection[str]) -> None:
    """Raise a `ProtocolError` unless a message may carry this label. `used` holds the run's labels so far."""
    if isinstance(label, str) and label in labels.RESERVED:
        raise ProtocolError(f"it used the label {label!r}, under which netsim counts its own frames. Choose another.")
    if isinstance(label, str) and label in used:
        return
    if not (isinstance(label, str) and 0 < len(label) <= LONGEST_LABEL and label.isprintable()):
        raise ProtocolError(f"it used the label {label!r:.70}. Give one line of 1 to {LONGEST_LABEL} characters.")
    if len(used) >= MOST_LABELS:
        raise ProtocolError(f"it used more than {MOST_LABELS} labels, such as {label!r}. Use one per kind of message.")


@dataclass
class Briefing:
    """Everything that one node was given or has measured. A protocol finds it in `self.node`.

    Row k of `neighbours`, of `ranges` and of the arrays in `Heard` belongs to the same neighbour.

    Attributes:
        address: The node's number in the network, from 0.
        is_anchor: Whether the node knows its own position.
        dimensions: The number of coordinates in a position.
        position: An anchor's own position, in metres. It is None for other nodes.
        start: An initial guess of the position in metres, or None if the scenario gives none.
        height: The node's own z in metres, or None unless heights are known.
        neighbours: The neighbours' addresses, in rising order.
        ranges: The measured range to each neighbour, in metres. Read it at each update, as a fault may change it.
        sigma: The stated standard deviation of a range in metres, or 0 if none is stated.
        network_size: The number of nodes in the network.
        seed: The run's seed. Use `rng` to draw random numbers.
    """

    address: int
    is_anchor: bool
    dimensions: int
    position: np.ndarray | None
    start: np.ndarray | None
    height: float | None
    neighbours: np.ndarray
    ranges: np.ndarray
    sigma: float
    network_size: int
    seed: int

    @cached_property
    def free_dimensions(self) -> int:
        """The number of leading coordinates that are to be estimated. A known height is not among them."""
        return self.dimensions if self.height is None else self.dimensions - 1

    @cached_property
    def rng(self) -> np.random.Generator:
        """This node's own random number generator, which the run's seed fixes."""
        return stream(self.seed, "protocol", self.address)

    def _after_crash(self) -> "Briefing":
        """What the node is told when it restarts."""
        return self

    def _complete_for_agent(self) -> None:
        """Fill in the fields that an `Agent` expects in every kind of problem."""


class Heard:
    """The newest message from each neighbour, which `Protocol.update` receives.

    Row k of each array belongs to `node.neighbours[k]`. The values are overwritten as messages arrive, so copy whatever
    you want to keep.

    Attributes:
        values: A read-only array with one row per neighbour. It is NaN past the end of a message, and in the row of a
            neighbour that has not been heard.
        exchange: The number of this update within its round, from 0.

    Example:
        ```python
        positions = heard.values[heard.known]
        ranges = self.node.ranges[heard.known]
        ```
    """

    __slots__ = ("_any", "_exchanges", "_stamps", "_step", "exchange", "values")

    def __init__(self, values: np.ndarray, stamps: np.ndarray, exchange: int, exchanges: int) -> None:
        self.values = values
        self.exchange = exchange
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
        """A boolean for each neighbour, which says whether it has ever been heard."""
        return ~np.isnan(self.values[:, 0])

    @property
    def fresh(self) -> np.ndarray:
        """A boolean for each neighbour, which says whether it has been heard since the last update."""
        return self._stamps[:, FRESH] > 0


@dataclass(slots=True)
class Message:
    """A message for chosen neighbours, or one with whole numbers. `Protocol.update` may return it.

    A plain array is enough for a broadcast of floating-point numbers.

    Attributes:
        values: The numbers to send. With `to`, the array has one row for each addressee.
        to: The addressees, as rows of `Heard`. Each gets a message of its own. None broadcasts one message.
        integers: How many of the leading values are whole numbers, to be sent in 16 bits each.
        label: A name under which the result's `cost_by_label` counts this message. It is not sent, and costs no bytes.

    Example:
        ```python
        return netsim.Message(np.array([hops, x, y]), integers=1)
        ```
    """

    values: np.ndarray
    to: np.ndarray | None = None
    integers: int = 0
    label: str | None = None


Outgoing: TypeAlias = np.ndarray | Message | None


@kernel
def fit_16_bits(rows: np.ndarray, count: int) -> bool:
    """Return whether each row begins with `count` integers that fit 16 bits.

    Without this check, a protocol could send any number for two bytes.
    """
    if not 0 <= count <= rows.shape[1]:
        return False
    for row in range(len(rows)):
        for k in range(count):
            value = rows[row, k]
            if not (-(2**15) <= value < 2**16 and value == math.floor(value)):
                return False
    return True


class Protocol(Model):
    """One node's part in a distributed algorithm. Every node, anchors included, runs its own instance.

    A subclass defines `update`, which the schedule calls in each round. The same class runs under every schedule and on
    every link.

    Attributes:
        node: The node's `Briefing`, which is all that it knows apart from its messages.
        parameters: The validated values of the class's `Parameters`.
        estimate: The node's estimate of its position in metres, or None while it has none. This is what is scored. It
            begins as an anchor's position, or as another node's start value.
        warnings: Sentences that the protocol wants the user to read.
        problem: The kind of problem that the protocol solves.
        exchanges: The number of updates in a round. Each reads what the neighbours' previous update sent.
        sends_integers: Whether its messages may hold integers. With `link.quantize`, time slots are sized by it.
        divergence_hint: The advice that the user gets if a run diverges.

    Example:
        ```python
        class Centroid(netsim.Protocol):
            def update(self, heard):
                if not self.node.is_anchor and heard.known.any():
                    self.estimate = heard.values[heard.known].mean(axis=0)
                return self.estimate
        ```
    """

    problem: ClassVar[str] = "ranges"
    divergence_hint: ClassVar[str] = "Try a smaller step or better start values."
    _limitation: ClassVar[str] = ""  # why it may end far from the best fit, however long it runs
    _why_not_quantized: ClassVar[str] = ""  # why it cannot work under link.quantize, if it cannot
    _solved_elsewhere = False  # whether another node computed the present estimate
    _variants: ClassVar[dict[str, type]] = {}  # what its name stands for in other problems
    _has_ever_logged: ClassVar[bool] = False  # until then, the recorder need not look at each node
    _latest_logged: dict[str, Any] | None = None
    _publish_logged: Callable[[dict[str, Any]], None] | None = None  # set if the run has subscribers
    exchanges: int = 1
    sends_integers: bool = False

    def __init__(self, node: Briefing, parameters: Any) -> None:
        self.node = node
        self.parameters = parameters
        initial = node.position if node.is_anchor else node.start
        self.estimate: np.ndarray | None = None if initial is None else initial.copy()
        self.warnings: list[str] = []
        self.setup()

    def setup(self) -> None:
        """Create the node's state. This runs at the start, and again when the node restarts."""

    def message_size(self) -> int:
        """Return how many numbers the longest message holds. The default is enough for one position."""
        return self.node.dimensions

    def announce(self) -> Outgoing:
        """Return the message of round 0, which the neighbours' first update reads. The default is the estimate."""
        return self.estimate

    @abstractmethod
    def update(self, heard: Heard) -> Outgoing:
        """Improve `self.estimate`, and return what to send.

        Args:
            heard: The newest message from each neighbour.

        Returns:
            A flat array to broadcast, a `Message`, or None to stay silent.
        """

    def conclude(self, heard: Heard) -> None:
        """Use the answers to the last update, for a protocol whose round ends on receiving."""

    def log(self, /, **values: Any) -> None:
        """Record the node's own variables, as in `self.log(residual=0.3)`. Nothing is sent, and no figure changes.

        Each value becomes a `log` event. For single numbers, the result's `logged` also gives the mean over the nodes
        at each sample, even if the run keeps no events.

        Args:
            values: Real numbers, arrays of them, or texts, by name.
        """
        if self._latest_logged is not None:
            self._latest_logged.update(values)
        else:
            self._latest_logged = values
            if not self._has_ever_logged:
                type(self)._has_ever_logged = True
        if self._publish_logged is not None:
            self._publish_logged(values)

    _log_values = log  # for built-in protocols, because a user's subclass may have a `log` of its own
