"""The second way to write a protocol: by what it does when a message arrives, or a timer runs out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nodes.protocol import Heard, Outgoing, Protocol, ProtocolError


@dataclass(slots=True)
class Timer:
    """What `Reactive.after` returns."""

    cancelled: bool = False

    def cancel(self) -> None:
        """Keep the timer's action from being called."""
        self.cancelled = True


class EventDriven(Protocol):
    """What the protocols share that get every message as an event: a radio and a clock of their own."""

    _post: Any = None  # the node's mailbox, once the node has started
    _may_update: ClassVar[bool] = False

    @property
    def now(self) -> float:
        """Seconds on the node's own clock."""
        return self._posted.now()

    @property
    def period(self) -> float:
        """The node's `schedule.period`. Set timers in multiples of it, so that they can be made to suit the link."""
        return self._posted.period

    @property
    def backlog(self) -> int:
        """How many of the node's own messages still wait for the air."""
        return self._posted.network.backlog(self.node.address)

    @property
    def frame_payload(self) -> float:
        """The bytes that one frame holds; a longer message is lost with any of its fragments."""
        return self._posted.network.frame_payload()

    def announce(self) -> Outgoing:
        return None

    def update(self, heard: Heard) -> Outgoing:
        return None

    @property
    def _posted(self) -> Any:
        if self._post is None:
            first = "on_start" if isinstance(self, Reactive) else "run"
            raise ProtocolError(f"it has no radio or clock in setup(). Move that to {first}().")
        return self._post


class Reactive(EventDriven):
    """Sleeps until a message or a timer. One that defines `update` as well is also woken by the schedule."""

    _may_update = True

    def on_start(self) -> None:
        """When the node's clock starts, and again after a restart. From here on it can send."""

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """For each message from `send`, in order of arrival. `sender` is a row of `node.neighbours`."""

    def send(self, values: ArrayLike, to: int | None = None, integers: int = 0) -> None:
        """Any number of values, to one row of `node.neighbours` or to all. The first `integers` go as 16 bits each."""
        self._posted.send(values, to, integers)

    def after(self, seconds: float, action: Callable[..., Any], *arguments: Any) -> Timer:
        """Calls `action(*arguments)` once, by the node's own clock. A crash cancels it."""
        return self._posted.after(seconds, lambda: action(*arguments))


def only_reacts(kind: type) -> bool:
    """Whether a protocol has no `update` for the schedule to call."""
    return issubclass(kind, EventDriven) and (kind.update is EventDriven.update or not kind._may_update)
