"""`stop.quiet`: a rule by which any protocol's node stops sending, from nothing but what it holds itself."""

import math

import numpy as np

from nodes.protocol import Message, Outgoing


class Quiet:
    """Holds a message back while the estimate is within `threshold` metres of where it was when the last one went."""

    def __init__(self, threshold: float, least_sends: int, topics: int, watches_messages: bool) -> None:
        self.threshold = threshold
        self.least_sends = least_sends
        self.watches_messages = watches_messages  # for an anchor, which never moves but may relay what does
        self._told: list[np.ndarray | None] = [None] * topics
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
        if outgoing is None or estimate is None:
            return True
        now = _reals(outgoing) if self.watches_messages else np.array(estimate, float)
        told = self._told[topic]
        if not self._owed[topic] and told is not None and told.shape == now.shape:
            moved = np.abs(now - told).max(initial=0.0) if self.watches_messages else math.dist(now, told)
            if moved < self.threshold:
                return False
        self._told[topic], self._owed[topic] = now, max(0, self._owed[topic] - 1)
        return True


def _reals(outgoing: np.ndarray | Message) -> np.ndarray:
    message = outgoing if isinstance(outgoing, Message) else Message(outgoing)
    return np.nan_to_num(np.atleast_1d(np.array(message.values, float))[..., message.integers :])
