"""Whom a moving node polls for two-way ranging. It chooses from what it was told, has measured and has heard."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from nodes.anchor_choice import choose_anchors
from nodes.measurements.state import POSITION, StateLayout
from nodes.tracker import FORGET_AFTER, Belief

LOST_AFTER = 3  # turns in which no anchor answers, after which a node doubts its position and searches
SEARCH_EFFORT = 4  # a node that is searching makes up to so many polls for each range that it wants
BY_CHANCE = 0.01  # an anchor counts as silent once its run of missed polls is less likely than this
ASSUMED_POLLS = 10  # before it knows better, a node assumes that one in so many polls is lost
LONGEST_REST = 16  # turns between two tries of a silent anchor
GOLDEN = (math.sqrt(5) - 1) / 2


class LastRange(NamedTuple):
    """The latest range to another moving node."""

    metres: float
    time: float  # by the node's clock


NEVER_MEASURED = LastRange(math.inf, -math.inf)


class Rest(NamedTuple):
    """The time for which a silent anchor is left alone, in turns."""

    length: int
    end: int


class Silences:
    """Tells anchors that are dead or out of reach from those whose frames were only lost.

    The more polls a node loses to anchors that answer again, the more misses in a row it needs to give one up.

    Attributes:
        resting: The silent anchors, by address. Each further miss doubles the rest, and an answer ends it.
    """

    def __init__(self) -> None:
        self.resting: dict[int, Rest] = {}
        self._misses = Counter[int]()  # in a row, up to when the anchor was given up
        self._lost = 1
        self._polls = ASSUMED_POLLS

    def answered(self, anchor: int) -> None:
        """The anchor is alive, so its latest misses were losses."""
        self.resting.pop(anchor, None)
        misses = self._misses.pop(anchor, 0)
        self._lost += misses
        self._polls += misses + 1

    def missed(self, anchor: int, turn: int) -> None:
        """The anchor did not answer in the turn with this number."""
        if anchor in self.resting:
            length = min(2 * self.resting[anchor].length, LONGEST_REST)
            self.resting[anchor] = Rest(length, turn + length)
            return
        self._misses[anchor] += 1
        misses = self._misses[anchor]
        # Where many frames are lost, the other anchors' open misses show it before any of them answers again.
        open_misses = sum(count for other, count in self._misses.items() if other not in self.resting) - misses
        loss = (self._lost + open_misses) / (self._polls + open_misses)
        if misses > 1 and loss**misses < BY_CHANCE:
            self.resting[anchor] = Rest(2, turn + 2)


class AnchorMap:
    """The map of the anchors that every moving node is told. They share one, as it may be large.

    Args:
        anchors: Their addresses.
        positions: Their x and y, or x, y and z, in metres.
    """

    def __init__(self, anchors: np.ndarray, positions: np.ndarray) -> None:
        self.anchors: list[int] = anchors.tolist()
        self.positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        self.rows = {anchor: row for row, anchor in enumerate(self.anchors)}
        # Neighbours in the map often stand side by side, so a search goes through it in long strides.
        self.tour = [self.anchors[row] for row in np.argsort(np.arange(len(anchors)) * GOLDEN % 1)]


class Poller:
    """A node is told the map of the anchors and the radius. It learns of other moving nodes from their hello frames.

    A turn starts with `targets` or with `choose`. The outcome of each poll is then reported to `note`.

    Args:
        anchor_map: Where the anchors are.
        radius: How far the node can range, in metres.
        most: How many anchors it measures in a turn, and how many other nodes. None sets no limit.
        layout: That of the node's state, which says whether its height is estimated.
        height: The node's height in metres, if it is not estimated.
        by_geometry: Whether the nearest anchors give way to others if they stand in a row or a plane.
    """

    def __init__(
        self,
        anchor_map: AnchorMap,
        radius: float,
        most: int | None,
        *,
        layout: StateLayout = POSITION,
        height: float = 0.0,
        by_geometry: bool = True,
    ) -> None:
        self.anchors = anchor_map.anchors
        self.positions = anchor_map.positions
        self.radius = radius
        self.most = most
        self.layout = layout
        self.height = height
        self.by_geometry = by_geometry
        self.peers: dict[int, LastRange] = {}
        self._rows = anchor_map.rows
        self._silences = Silences()
        self._turn = 0
        self._last_retry = -1  # the latest turn in which a silent anchor was tried
        self._answers: dict[int, float] = {}  # the range to each anchor that answered in this turn
        self._earlier_answers: dict[int, float] = {}  # and in the turn before
        self._polled: set[int] = set()  # the anchors, in this turn
        self._silent_turns = 0
        self._searching = False
        self._searched_in_vain: set[int] = set()
        self._tour = anchor_map.tour

    def choose(self, belief: Belief | None, now: float) -> list[int]:
        """Start a turn, and return all the anchors to poll in it. They are no more than `most`."""
        self._start_turn(belief)
        if belief is None or self._searching:
            return self._search_plan(self._earlier_answers)
        return self._around(belief)

    def targets(self, belief: Belief | None, now: float) -> Iterator[int]:
        """Start a turn, and yield the anchors and peers to poll. Report each outcome before asking for the next."""
        self._start_turn(belief)
        yield from self._search() if belief is None or self._searching else self._around(belief)
        yield from self.peers_to_poll(now)

    def note(self, address: int, metres: float | None, now: float) -> None:
        """The outcome of a poll. A moving node that does not answer is forgotten until it is heard again."""
        if address in self._rows:
            self._note_anchor(address, metres)
        elif metres is None:
            self.peers.pop(address, None)
        elif address in self.peers:
            self.peers[address] = LastRange(metres, now)

    def hear(self, address: int) -> None:
        """Another moving node has said hello."""
        self.peers.setdefault(address, NEVER_MEASURED)

    def peers_to_poll(self, now: float) -> list[int]:
        """The nearest by their last ranges. The last place goes to one whose range is unknown or out of date."""
        ranked = sorted(self.peers, key=lambda peer: self.peers[peer].metres)
        chosen = ranked[: self.most]
        others = ranked[len(chosen) :]
        if others:
            stalest = min(others, key=lambda peer: self.peers[peer].time)
            if self.peers[stalest].time < now - FORGET_AFTER:
                chosen[-1] = stalest
        return chosen

    def _note_anchor(self, anchor: int, metres: float | None) -> None:
        self._polled.add(anchor)
        if metres is not None:
            self._answers[anchor] = metres
            self._silences.answered(anchor)
        elif self._searching:  # most of these polls go out of range, which says nothing about the anchor
            self._searched_in_vain.add(anchor)
        else:
            self._silences.missed(anchor, self._turn)

    def _start_turn(self, belief: Belief | None) -> None:
        if self._answers:
            self._silent_turns = 0
        elif self._polled:
            self._silent_turns += 1
        self._turn += 1
        self._earlier_answers = self._answers
        self._answers = {}
        self._polled = set()
        has_position = belief is not None and np.isfinite(belief.state[: self.layout.dimensions]).all()
        self._searching = not has_position or self._silent_turns >= LOST_AFTER
        if not self._searching:
            self._searched_in_vain.clear()

    def _around(self, belief: Belief) -> list[int]:
        """The best anchors for this belief. Now and then a silent one takes the last place, as it may be back."""
        place = np.array([belief.state[0], belief.state[1], self.height], float)
        if self.layout.height is not None:
            is_known = len(belief.state) == self.layout.size  # of a state of another design, only x and y are
            place[2] = belief.state[self.layout.height] if is_known else self.positions[:, 2].mean()
        variance = 0.0 if belief.covariance is None else abs(belief.covariance[0, 0] + belief.covariance[1, 1])
        margin = 2 * math.sqrt(variance)
        resting = self._silences.resting
        chosen = self._best(place, margin, set(resting))
        if not resting:
            return chosen
        wished = self._best(place, margin, set())
        if not chosen:
            return wished
        due = [anchor for anchor in wished if anchor in resting and resting[anchor].end <= self._turn]
        if not due or self._last_retry == self._turn - 1:
            return chosen
        self._last_retry = self._turn
        if len(chosen) == self.most:
            stand_ins = [anchor for anchor in chosen if anchor not in wished]
            chosen.remove(stand_ins[-1])
        return [*chosen, min(due, key=lambda anchor: resting[anchor].end)]

    def _best(self, place: np.ndarray, margin: float, left_out: set[int]) -> list[int]:
        """Choose among those that may be in range of a node within `margin` metres of `place`."""
        offsets = self.positions - place
        distances = np.sqrt((offsets * offsets).sum(axis=1))
        is_candidate = distances <= self.radius + margin
        for anchor in left_out:
            is_candidate[self._rows[anchor]] = False
        [rows] = is_candidate.nonzero()
        positions = self.positions[rows, : self.layout.dimensions]
        chosen = choose_anchors(positions, distances[rows], self.most, self.by_geometry)
        return [self.anchors[row] for row in rows[chosen].tolist()]

    def _search(self) -> Iterator[int]:
        """With no position, go through the anchors until one answers, and then poll those around it."""
        wanted = self.most or len(self.anchors)
        plan = self._search_plan(self._earlier_answers)
        for _ in range(min(SEARCH_EFFORT * wanted, len(self.anchors))):
            if len(self._answers) == wanted:
                return
            untried = [anchor for anchor in plan if anchor not in self._polled]
            if not untried or (self._answers and not self._earlier_answers):
                plan = self._search_plan(self._answers)
                untried = [anchor for anchor in plan if anchor not in self._polled]
            if not untried:
                return
            yield untried[0]

    def _search_plan(self, answers: dict[int, float]) -> list[int]:
        """The anchors around those that gave these ranges or, with none to go by, the next ones of the tour."""
        if answers and (plan := self._around_answers(answers)):
            # A filter takes its first fix from the first few ranges, so one that is there for its geometry comes early.
            plan.insert(self.layout.dimensions, plan.pop())
            return plan
        if len(self._searched_in_vain) == len(self.anchors):
            self._searched_in_vain &= self._polled
        untried = (anchor for anchor in self._tour if anchor not in self._searched_in_vain)
        return list(islice(untried, self.most))

    def _around_answers(self, answers: dict[int, float]) -> list[int]:
        answering = self.positions[[self._rows[anchor] for anchor in answers]]
        ranges = np.array(list(answers.values()))
        place = np.average(answering, axis=0, weights=1 / (ranges + 1))
        margin = float((ranges + np.linalg.norm(answering - place, axis=1)).min())
        plan = self._best(place, margin, self._searched_in_vain)
        if not set(plan) <= self._earlier_answers.keys():
            return plan
        # These gave no position, so the last of them makes way.
        if len(plan) == self.most:
            other_plan = self._best(place, margin, self._searched_in_vain | {plan[-1]})
            if len(other_plan) == self.most:
                self._searched_in_vain.add(plan[-1])
                return other_plan
        self._searched_in_vain &= self._polled  # no other is left, so start anew
        return self._best(place, margin, self._searched_in_vain)
