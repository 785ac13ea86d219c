"""`stop.quiet`: a rule by which any protocol's node stops sending, from nothing but what it holds itself."""

import math
from typing import Any

import numpy as np

from nodes.protocol import Message, Outgoing


class Quiet:
    """Holds messages back while a node's estimate stays near the estimate at its last message.

    Args:
        threshold: The change, in metres, from which a message is sent.
        least_sends: The number of messages that are sent at first, whatever they say.
        topics: The number of exchanges in a round.
        watches_messages: Whether to compare messages instead of estimates. An anchor needs this, because it never moves
            but may relay values that do.
    """

    def __init__(self, threshold: float, least_sends: int, topics: int, watches_messages: bool) -> None:
        self.threshold = threshold
        self.least_sends = least_sends
        self.watches_messages = watches_messages
        self._last_sent: list[Any] = [None] * topics
        self._owed = [least_sends] * topics
        self.calls_left = 0  # after a restart

    def call_out(self) -> None:
        """After a restart the node calls its neighbours a few times, as they may have nothing more to say."""
        self.calls_left = self.least_sends
        self.introduce()

    def must_call(self, topic: int) -> bool:
        """Whether one of those calls goes out with this step."""
        if not self.calls_left or topic != 0:
            return False
        self.calls_left -= 1
        return True

    def introduce(self) -> None:
        """Send a few messages whatever they say, so that under loss every neighbour still gets one."""
        self._owed = [self.least_sends] * len(self._owed)

    def allows(self, outgoing: Outgoing, estimate: np.ndarray | None, topic: int) -> bool:
        """Return whether a message may be sent. If so, later messages are compared with this one."""
        if outgoing is None or estimate is None:
            return True
        # A list is far quicker to compare than an array, which matters to a node that is silent for long.
        current = _reals(outgoing) if self.watches_messages else np.asarray(estimate, float).tolist()
        if not self._owed[topic] and self._change(self._last_sent[topic], current) < self.threshold:
            return False
        self._last_sent[topic] = current
        self._owed[topic] = max(0, self._owed[topic] - 1)
        return True

    def _change(self, previous: Any, current: Any) -> float:
        """Return how far two estimates or two messages are apart. It is infinite if they cannot be compared."""
        if previous is None:
            return math.inf
        if not self.watches_messages:
            return math.dist(current, previous) if len(current) == len(previous) else math.inf
        return float(np.abs(current - previous).max(initial=0.0)) if current.shape == previous.shape else math.inf


def _reals(outgoing: np.ndarray | Message) -> np.ndarray:
    """Return the values of a message without its leading integers, and with 0 in place of NaN."""
    message = outgoing if isinstance(outgoing, Message) else Message(outgoing)
    values = np.atleast_1d(np.array(message.values, float))
    reals = values[..., message.integers :]
    return reals if np.isfinite(reals).all() else np.nan_to_num(reals)  # the test is ten times as fast
