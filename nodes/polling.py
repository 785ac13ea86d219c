"""Whom a moving node polls for two-way ranging. It chooses from what it was told, has measured and has heard."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodes.tracker import FORGET_AFTER, Belief

LOST_AFTER = 3  # turns in which no anchor answers, after which a node doubts its position and searches
SEARCH_EFFORT = 4  # a node that is searching makes up to so many polls for each range that it wants


class LastRange(NamedTuple):
    """The latest range to another moving node."""

    metres: float
    time: float  # by the node's clock


NEVER_MEASURED = LastRange(math.inf, -math.inf)


class Poller:
    """A node is told the map of the anchors and the radius. It learns of other moving nodes from their hello frames.

    Args:
        anchors: Their addresses.
        positions: Their x and y, in metres.
        radius: How far the node can range, in metres.
        most: How many anchors it measures in a turn, and how many other nodes. None sets no limit.
    """

    def __init__(self, anchors: np.ndarray, positions: np.ndarray, radius: float, most: int | None) -> None:
        self.anchors: list[int] = anchors.tolist()
        self.positions = positions
        self.radius = radius
        self.most = most
        self.peers: dict[int, LastRange] = {}
        self._answers: dict[int, float] = {}  # the range to each anchor that answered in the latest turn
        self._polled: set[int] = set()
        self._silent_turns = 0
        self._next_to_search = 0

    def targets(self, belief: Belief | None, now: float) -> Iterator[int]:
        """The addresses to poll in this turn. Report each outcome to `note` before asking for the next."""
        earlier_answers = self._answers
        self._answers = {}
        self._polled = set()
        if belief is not None and self._silent_turns < LOST_AFTER and np.isfinite(belief.state[:2]).all():
            variance = 0.0 if belief.covariance is None else abs(np.trace(belief.covariance[:2, :2]))
            yield from self._anchors_near(belief.state[:2], 2 * math.sqrt(variance))[: self.most]
            self._silent_turns = self._silent_turns + 1 if self._polled and not self._answers else 0
        else:
            yield from self._search(earlier_answers)
            self._silent_turns = 0
        yield from self._peers_to_poll(now)

    def note(self, address: int, metres: float | None, now: float) -> None:
        """The outcome of a poll. A moving node that does not answer is forgotten until it is heard again."""
        self._polled.add(address)
        if address not in self.peers:
            if metres is not None and address in self.anchors:
                self._answers[address] = metres
        elif metres is None:
            del self.peers[address]
        else:
            self.peers[address] = LastRange(metres, now)

    def hear(self, address: int) -> None:
        """Another moving node has said hello."""
        self.peers.setdefault(address, NEVER_MEASURED)

    def _anchors_near(self, place: np.ndarray, margin: float) -> list[int]:
        """Those that may be in range of a node within `margin` metres of `place`, the nearest first."""
        distances = np.linalg.norm(self.positions - place, axis=1)
        order = np.argsort(distances, kind="stable")
        return [self.anchors[row] for row in order[distances[order] <= self.radius + margin]]

    def _search(self, earlier_answers: dict[int, float]) -> Iterator[int]:
        """With no position, go through the anchors until one answers, and then poll those around it."""
        wanted = self.most or len(self.anchors)
        for _ in range(min(SEARCH_EFFORT * wanted, len(self.anchors))):
            if len(self._answers) == wanted:
                return
            answers = self._answers if self._polled else earlier_answers
            if answers:
                nearest = min(answers, key=answers.__getitem__)
                candidates = self._anchors_near(self.positions[self.anchors.index(nearest)], answers[nearest])
            else:
                candidates = self.anchors[self._next_to_search :] + self.anchors[: self._next_to_search]
                self._next_to_search = (self._next_to_search + 1) % len(self.anchors)
            untried = [anchor for anchor in candidates if anchor not in self._polled]
            if not untried:
                return
            if len(self._answers) == wanted - 1:  # the same ones again might leave it lost, as when they are in a row
                untried.sort(key=lambda anchor: anchor in earlier_answers)
            yield untried[0]

    def _peers_to_poll(self, now: float) -> list[int]:
        """The nearest by their last ranges. The last place goes to one whose range is unknown or out of date."""
        ranked = sorted(self.peers, key=lambda peer: self.peers[peer].metres)
        chosen = ranked[: self.most]
        others = ranked[len(chosen) :]
        if others:
            stalest = min(others, key=lambda peer: self.peers[peer].time)
            if self.peers[stalest].time < now - FORGET_AFTER:
                chosen[-1] = stalest
        return chosen
