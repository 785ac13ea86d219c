"""When a `frugal` node places itself, moves and speaks.

Times are counted in the node's own wake-ups, and lengths in its own estimate of the noise.
"""

import math

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing
from protocols.frugal import fit, paths
from protocols.frugal.neighbourhood import COUNT_WRAP, POSITION, UNPLACED, Neighbourhood
from protocols.shortening import Shortening, ShorteningParameters

QUIET = 12  # wake-ups without news of an anchor, after which the flood counts as over
PATIENCE = 3 * QUIET  # for anchors or neighbours that may never come
TABLE_SENDS = 4  # a table that has changed rides on this many messages
REPEAT_GROWTH, LONGEST_REPEAT = 3, 500
# In turns: how long a neighbour's move counts, and how long one that was moving may be silent.
MOVE_LASTS, PRESUMED_DEAD = 4, 30
OVERSHOOT, MOMENTUM, MOST_MOMENTUM = 1.25, 0.35, 2.0
JUMP = 2.0  # a step longer than this is no part of a drift, and is taken as it is
RIVAL_GAIN = 0.6  # another local minimum must have under this share of the cost


class Frugal(Shortening, name="frugal"):
    """Starts from flooded path lengths, refines robustly with shared momentum, and falls silent when done."""

    divergence_hint = "Check the ranges and their unit with `netsim check`."

    class Parameters(ShorteningParameters):
        spacing: int = Field(default=3, ge=1, le=1000)
        """A node's turn comes about once in this many wake-ups, so that it has heard its neighbours in between."""
        threshold: float = Field(default=0.003, gt=0)
        """A node speaks only if it would move by more than this many standard deviations of the noise."""
        cutoff: float = Field(default=3.0, ge=1)
        """A range that is too long by more than this many standard deviations is discounted as NLOS."""
        anchors: int = Field(default=6, ge=1, le=100)
        """How many of the nearest anchors a node keeps a path to."""

    def setup(self) -> None:
        node = self.node
        self.around = Neighbourhood(node, self.parameters.anchors)
        self.now = self.sent = self.flooded_at = self.placed_at = self.stepped_at = self.anchors_used = 0
        self.placed = node.is_anchor
        self.has_news = self.moving = False
        self.table_sends = 0
        self.turn = float(node.rng.integers(1, self.parameters.spacing + 1))
        self.repeat_at = self.repeat_gap = 1.0 if node.is_anchor else float(QUIET)
        self.noise = 0.0
        self.move, self.drift, self.trust = np.zeros(node.dimensions), np.zeros(node.dimensions), 1.0

    def message_size(self) -> int:
        return POSITION + 2 * self.node.dimensions + self.around.table.size

    def announce(self) -> Outgoing:
        return self._message()

    def update(self, heard: Heard) -> Outgoing:
        self.now += 1
        news, asked = self.around.listen(heard, self.now)
        if news == paths.NEW_ANCHOR or (news and not self.placed):
            self.flooded_at, self.has_news, self.table_sends = self.now, True, TABLE_SENDS
        if asked and self.placed and self.now - self.placed_at > PATIENCE:  # a neighbour has joined or restarted
            self.has_news, self.table_sends = True, TABLE_SENDS
        if self.now < self.turn:
            return None
        if not self.node.is_anchor:
            if self.anchors_used <= self.node.free_dimensions:
                self._place()
            if self.placed and (self.moving or self.around.last_heard > self.stepped_at):
                self._refine(heard.values)
        return self._speak()

    def _speak(self) -> Outgoing:
        """News goes out now, and is repeated at growing gaps in case it was lost, as in Trickle."""
        spacing = self.parameters.spacing
        if self.has_news:
            self.repeat_gap = 2 * spacing
        elif self.now >= self.repeat_at:
            self.repeat_gap = min(REPEAT_GROWTH * self.repeat_gap, LONGEST_REPEAT)
        else:
            return None
        self.has_news = False
        turn_jitter, repeat_jitter = self.node.rng.uniform(0.75, 1.25, 2)
        self.turn, self.repeat_at = self.now + spacing * turn_jitter - 0.5, self.now + self.repeat_gap * repeat_jitter
        return self._message()

    def _message(self) -> Message:
        self.sent += 1
        head = np.full(POSITION + 2 * self.node.dimensions, np.nan)
        head[:POSITION] = self.sent % COUNT_WRAP, self.noise if self.placed else UNPLACED
        if self.placed and self.estimate is not None:
            head[POSITION:] = *self.estimate, *self.move
        if self.table_sends or self.node.is_anchor or not self.placed:
            self.table_sends = max(0, self.table_sends - 1)
            head = np.append(head, self.around.anchors())
        return Message(head, integers=1)

    def _place(self) -> None:
        """From the paths to the anchors. With too few of them it waits longer, and places itself again if more come."""
        node, anchors = self.node, self.around.anchors()
        wait = QUIET if len(anchors) > node.free_dimensions else PATIENCE
        if self.now - self.flooded_at < wait or (self.placed and len(anchors) == self.anchors_used):
            return
        lengths, centres = anchors[:, 0].copy(), anchors[:, 1:].copy()
        if node.start is not None and self._fits(node.start, centres, lengths):
            self.estimate = node.start.copy()
        elif len(anchors):
            sides = paths.multilaterate(centres, lengths, node.height)
            side = sides[0] if node.start is None else min(sides, key=lambda point: np.linalg.norm(point - node.start))
            self.estimate = fit.descend(side, centres, lengths, math.inf, node.free_dimensions, 8)
        else:
            return
        self.placed = self.has_news = self.moving = True
        self.anchors_used, self.placed_at, self.stepped_at = len(anchors), self.now, 0

    def _fits(self, guess: np.ndarray, centres: np.ndarray, lengths: np.ndarray) -> bool:
        """Paths wind, so a guess that roughly agrees with them is the better start."""
        misses = np.abs(np.linalg.norm(centres - guess, axis=1) - lengths)
        return bool((misses <= 0.2 * lengths + 0.5 * self.around.length).all())

    def _refine(self, messages: np.ndarray) -> None:
        x, spacing = self.estimate, self.parameters.spacing
        assert x is not None
        noise = self.around.noise(messages)
        others = self.around.positions(messages, self.now - PRESUMED_DEAD * spacing, noise)
        count = int((~np.isnan(others[:, 0])).sum())
        if not count or (count < 0.8 * len(others) and self.now - self.placed_at < PATIENCE):
            return
        first, self.stepped_at = not self.stepped_at, self.now
        best, jumped = self._best_place(x, others, count, noise)
        seen = fit.scatter(best, others, self.ranges(), self.parameters.cutoff * noise, self.node.free_dimensions)
        own_noise = noise if math.isnan(seen) else 0.3 * noise + 0.7 * seen
        size = math.dist(best, x)
        self.moving = size > self.parameters.threshold * noise or abs(own_noise - self.noise) > 0.1 * noise
        self.move = np.zeros(len(x))
        if not self.moving:
            return
        if first or jumped or size > JUMP * noise:
            self.estimate = best
        else:
            self.move = OVERSHOOT * (best - x) + self._momentum(messages)
            self.estimate = x + self.move
        self.noise, self.has_news = own_noise, True

    def _best_place(self, x: np.ndarray, others: np.ndarray, count: int, noise: float) -> tuple[np.ndarray, bool]:
        """The nearest minimum or, to undo a flip, a clearly better one across the neighbours."""
        ranges, free, cutoff = self.ranges(), self.node.free_dimensions, self.parameters.cutoff * noise
        best = fit.descend(x, others, ranges, cutoff, free, 3)
        if count > free:
            rival = fit.rival(best, others, ranges, cutoff, free, self.node.rng.random((2, 3)))
            if fit.cost(rival, others, ranges, cutoff) < RIVAL_GAIN * fit.cost(best, others, ranges, cutoff) - noise**2:
                return rival, True
        return best, False

    def _momentum(self, messages: np.ndarray) -> np.ndarray:
        """The slow errors are those that a whole region shares, so a node follows its neighbours' mean move.

        Loss leaves them looking further back than they are, and takes more momentum to offset. When the drift
        turns round, it has overshot, and is trusted less for a while.
        """
        drift = self.around.drift(messages, self.now - MOVE_LASTS * self.parameters.spacing)
        drift[self.node.free_dimensions :] = 0
        self.trust = 0.6 * self.trust if drift @ self.drift < 0 else min(1.0, 1.1 * self.trust)
        self.drift = drift
        return self.trust * min(MOMENTUM + 1.1 * self.around.lost_for_each_received(), MOST_MOMENTUM) * drift
