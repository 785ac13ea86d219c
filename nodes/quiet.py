"""`stop.quiet`: a rule by which any protocol's node stops sending, from nothing but what it holds itself."""

import math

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
        self._last_sent: list[np.ndarray | None] = [None] * topics
        self._owed = [least_sends] * topics
        self._calls_left = 0

    def call_out(self) -> None:
        """After a restart the node calls its neighbours a few times, as they may have nothing more to say."""
        self._calls_left = self.least_sends
        self.introduce()

    def must_call(self, topic: int) -> bool:
        """Whether one of those calls goes out with this step."""
        if not self._calls_left or topic != 0:
            return False
        self._calls_left -= 1
        return True

    def introduce(self) -> None:
        """Send a few messages whatever they say, so that under loss every neighbour still gets one."""
        self._owed = [self.least_sends] * len(self._owed)

    def allows(self, outgoing: Outgoing, estimate: np.ndarray | None, topic: int) -> bool:
        """Return whether a message may be sent. If so, later messages are compared with this one."""
        if outgoing is None or estimate is None:
            return True
        current = _reals(outgoing) if self.watches_messages else np.array(estimate, float)
        previous = self._last_sent[topic]
        if not self._owed[topic] and previous is not None and previous.shape == current.shape:
            if self.watches_messages:
                change = np.abs(current - previous).max(initial=0.0)
            else:
                change = math.dist(current, previous)
            if change < self.threshold:
                return False
        self._last_sent[topic] = current
        self._owed[topic] = max(0, self._owed[topic] - 1)
        return True


def _reals(outgoing: np.ndarray | Message) -> np.ndarray:
    """Return the values of a message without its leading integers, and with 0 in place of NaN."""
    message = outgoing if isinstance(outgoing, Message) else Message(outgoing)
    values = np.atleast_1d(np.array(message.values, float))
    return np.nan_to_num(values[..., message.integers :])
