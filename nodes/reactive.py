"""The second way to write a protocol: by what it does when a message arrives, or a timer runs out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nodes.protocol import Heard, Outgoing, Protocol, ProtocolError


@dataclass(slots=True)
class Timer:
    """A timer that `Reactive.after` has set, and that can be cancelled."""

    cancelled: bool = False

    def cancel(self) -> None:
        """Keep the timer's action from being called."""
        self.cancelled = True


class EventDriven(Protocol):
    """The base of `Reactive`, `Tracker` and `Agent`, which get each message as an event and have their own clock."""

    _may_update: ClassVar[bool] = False

    @property
    def now(self) -> float:
        """Seconds on the node's own clock."""
        return self._posted.now()

    @property
    def period(self) -> float:
        """The node's `schedule.period`, in seconds. Set timers in multiples of it, so that they can suit the link."""
        return self._posted.period

    @property
    def backlog(self) -> int:
        """How many of the node's own messages still wait for the air."""
        return self._posted.network.backlog(self.node.address)

    @property
    def frame_payload(self) -> float:
        """The bytes that one frame holds. A longer message is fragmented, and is lost if any fragment is lost."""
        return self._posted.network.frame_payload()

    def announce(self) -> Outgoing:
        return None

    def update(self, heard: Heard) -> Outgoing:
        return None

    @cached_property
    def _posted(self) -> Any:
        """The node's mailbox, which sets this attribute when the node starts."""
        first = "on_start" if isinstance(self, Reactive) else "run"
        raise ProtocolError(f"it has no radio or clock in setup(). Move that to {first}().")


class Reactive(EventDriven):
    """A protocol that is written as handlers, which run when a message arrives or a timer runs out.

    Unlike a plain `Protocol`, it sees every message, and can send at any time. If it defines `update` as well, the
    schedule also wakes it in each round.

    Example:
        This protocol floods the number of hops to the nearest anchor.

        ```python
        class Hops(netsim.Reactive):
            def on_start(self):
                self.hops = math.inf
                if self.node.is_anchor:
                    self.hops = 0
                    self.send([0], integers=1)

            def on_message(self, sender, values):
                if values[0] + 1 < self.hops:
                    self.hops = values[0] + 1
                    self.send([self.hops], integers=1)
        ```
    """

    _may_update = True

    def on_start(self) -> None:
        """Handle the start of the node's clock, or a restart. From here on the node can send and set timers."""

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Handle one message that a neighbour passed to `send`. Messages come in order of arrival.

        Args:
            sender: The sender, as a row of `node.neighbours`.
            values: The numbers in the message, as a read-only array.
        """

    def send(self, values: ArrayLike, to: int | None = None, integers: int = 0, label: str | None = None) -> None:
        """Hand a message to the radio, and go on at once.

        Args:
            values: A flat list or array of numbers, of any length.
            to: The addressee, as a row of `node.neighbours` or, in a `Tracker`, as an address. None broadcasts.
            integers: How many of the leading values are whole numbers, to be sent in 16 bits each.
            label: A name under which the result's `cost_by_label` counts this message. It costs no bytes.
        """
        self._posted.send(values, to, integers, label)

    def after(self, seconds: float, action: Callable[..., Any], *arguments: Any) -> Timer:
        """Call `action(*arguments)` once, after so many seconds on the node's own clock.

        Returns:
            A timer that can be cancelled. A crash cancels it too.
        """
        return self._posted.after(seconds, action, arguments)


def only_reacts(kind: type) -> bool:
    """Whether a protocol has no `update` for the schedule to call."""
    return issubclass(kind, EventDriven) and (kind.update is EventDriven.update or not kind._may_update)
