"""When a `frugal` node places itself, moves and speaks.

Times are counted in the node's own wake-ups, and lengths in its own estimate of the noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Reactive, compiled
from protocols import node_fit as fit
from protocols.frugal import paths
from protocols.frugal.neighbourhood import COUNT_WRAP, POSITION, UNPLACED, Neighbourhood, follow
from protocols.frugal.patch import Patch
from protocols.geometry import multilaterate
from protocols.shortening import Shortening, ShorteningParameters

QUIET = 12  # wake-ups without news of an anchor, after which the flood counts as over
PATIENCE = 3 * QUIET  # for anchors or neighbours that may never come
TABLE_SENDS = 2  # a table that has changed rides on this many messages, and on more under loss
LONGEST_REPEAT = 500
PRESUMED_DEAD = 30  # turns for which a neighbour that was moving may be silent
MOST_MOMENTUM = 2.0
JUMP = 2.0  # a step longer than this is no part of a drift, and is taken as it is
OVERTAKEN = 0.12  # the share of messages that may be replaced unread, and so seem lost where none is
SETTLED = 8  # turns without a move
MISFIT = 4.5  # stated standard deviations, on one range
RIVAL_GAIN = 0.6  # another local minimum must have under this share of the cost
STEPS: Any = np.int64(3)
NO_DRAWS = np.empty((0, 3))


@compiled
def _best_place(
    x: np.ndarray, others: np.ndarray, ranges: np.ndarray, cutoff: float, free: int, noise: float, draws: np.ndarray
) -> tuple[np.ndarray, bool, float, float]:
    """The nearest minimum or, to undo a flip, a clearly better one across the neighbours.

    With whether it is the second, how far off it is, and the noise that it shows.
    """
    best, jumped, square = fit.descend(x, others, ranges, cutoff, free, STEPS), False, 0.0
    if len(draws):
        rival = fit.rival(best, others, ranges, cutoff, free, draws)
        if fit.cost(rival, others, ranges, cutoff) < RIVAL_GAIN * fit.cost(best, others, ranges, cutoff) - noise**2:
            best, jumped = rival, True
    for k in range(len(x)):
        square += (best[k] - x[k]) ** 2
    return best, jumped, math.sqrt(square), fit.scatter(best, others, ranges, cutoff, free)


class Gait(NamedTuple):
    """Stale neighbours call for shorter steps, and lost messages for more of them."""

    hurry: float  # on the spacing and the threshold
    overshoot: float
    momentum: float
    move_lasts: float  # turns for which a neighbour's move counts
    first_repeat: float  # turns
    repeat_growth: float
    most_steps: int  # after which a node that still moves calls for a patch


CLEAN, LOSSY = Gait(1.0, 1.55, 0.3, 2, 7, 5, 45), Gait(0.6, 1.25, 0.35, 4, 2, 2.5, 35)


class Frugal(Reactive, Shortening, name="frugal"):
    """Starts from flooded path lengths, refines robustly with shared momentum, and falls silent when done."""

    revision = 2
    divergence_hint = "Check the ranges and their unit with `netsim check`."

    class Parameters(ShorteningParameters):
        spacing: int = Field(default=5, ge=1, le=1000)
        """A node's turn comes about once in this many wake-ups, so that it has heard its neighbours in between."""
        threshold: float = Field(default=0.012, gt=0)
        """A node speaks only if it would move by more than this many standard deviations of the noise."""
        cutoff: float = Field(default=3.5, ge=1)
        """A range that is too long by more than this many standard deviations is discounted as NLOS."""
        anchors: int = Field(default=6, ge=1, le=100)
        """How many of the nearest anchors a node keeps a path to."""
        patch: int = Field(default=500, ge=0, le=10**6)
        """About how many nodes may be solved at one of them, if they misfit or will not settle. 0 never does."""

    def setup(self) -> None:
        node = self.node
        self.around = Neighbourhood(node, self.parameters.anchors)
        self.woken = self.sent = self.flooded_at = self.placed_at = self.stepped_at = self.anchors_used = 0
        self.placed = node.is_anchor
        self.has_news = self.moving = False
        self.table_sends = 0
        self.turn = float(node.rng.integers(1, self.parameters.spacing + 1))
        self.repeat_at = self.repeat_gap = 1.0 if node.is_anchor else float(QUIET)
        self.noise = 0.0
        self.move, self.drift, self.trust = np.zeros(node.dimensions), np.zeros(node.dimensions), 1.0
        self.steps = self.moved_at = 0
        self.patch = Patch(self, self.parameters.patch, self._settle_at)
        self.solved_for: bytes | None = None  # the ranges, while the estimate is a patch's
        self.checked, self.gait = False, CLEAN

    def message_size(self) -> int:
        return POSITION + 2 * self.node.dimensions + self.around.table.size

    def announce(self) -> Outgoing:
        """Only one that comes up late need say that it has no position."""
        return self._message() if self.node.is_anchor or self.now > 0 else None

    def on_message(self, sender: int, values: np.ndarray) -> None:
        self.patch.calls = 1 + self.around.repeats_needed()
        self.patch.on_message(sender, values)

    def update(self, heard: Heard) -> Outgoing:
        self.woken += 1
        self.patch.wake(self.woken)
        if not heard._any and self.woken < self.turn:
            return None
        news, asked = self.around.listen(heard, self.woken)
        if news == paths.NEW_ANCHOR or (news and not self.placed):
            self.flooded_at, self.has_news, self.table_sends = (
                self.woken,
                True,
                TABLE_SENDS + self.around.repeats_needed(),
            )
        if asked and self.placed and self.woken - self.placed_at > PATIENCE:  # a neighbour has joined or restarted
            self.has_news, self.table_sends = True, TABLE_SENDS + 2
        if self.woken < self.turn:
            return None
        if self.solved_for is not None and self.solved_for != self.node.ranges.tobytes():
            self.solved_for, self.moving = None, True
        if self.patch.waiting:
            return None
        if not self.node.is_anchor and self.solved_for is None:
            if self.anchors_used <= self.node.free_dimensions:
                self._place()
            if self.placed and (self.moving or self.around.last_heard > self.stepped_at):
                self._refine(heard.values)
            if self.placed and self.patch.unused and self.parameters.patch and self._needs_a_patch(heard.values):
                self.patch.calls = 1 + self.around.repeats_needed()
                self.patch.found()
        return self._speak()

    def _needs_a_patch(self, messages: np.ndarray) -> bool:
        """One node cannot tell a fold from NLOS, and no step of its own undoes a fold that its neighbours share."""
        if self.steps >= self.gait.most_steps:
            return True
        if self.checked or not self.stepped_at or self.woken - self.moved_at < SETTLED * self.parameters.spacing:
            return False
        self.checked = True
        others = messages[:, POSITION : POSITION + self.node.dimensions]
        excess = self.node.ranges - np.linalg.norm(others - self.estimate, axis=1)
        sigma = max(self.node.sigma, 1e-3 * self.around.length)
        return bool((np.abs(excess) > MISFIT * sigma).any())

    def _settle_at(self, place: np.ndarray) -> None:
        """It stays there, since steps among neighbours that have yet to hear of the patch would undo it."""
        self.estimate, self.solved_for = place, self.node.ranges.tobytes()
        self.placed = self.has_news = True
        self.move, self.moving, self.noise = np.zeros(len(place)), False, self.noise or self.node.sigma

    def _speak(self) -> Outgoing:
        """News goes out now, and is repeated at growing gaps in case it was lost, as in Trickle."""
        if not self.has_news and self.woken < self.repeat_at:
            return None
        gait = self.gait = LOSSY if self.around.lost_for_each_received > OVERTAKEN else CLEAN
        spacing, later = gait.hurry * self.parameters.spacing, gait.repeat_growth * self.repeat_gap
        self.repeat_gap = gait.first_repeat * spacing if self.has_news else min(later, LONGEST_REPEAT)
        self.has_news = False
        turn_jitter, repeat_jitter = 0.75 + 0.5 * self.node.rng.random(), 0.75 + 0.5 * self.node.rng.random()
        self.turn, self.repeat_at = (
            self.woken + spacing * turn_jitter - 0.5,
            self.woken + self.repeat_gap * repeat_jitter,
        )
        return self._message()

    def _message(self) -> Message:
        self.sent += 1
        x = self.estimate if self.placed else None
        values = [self.sent % COUNT_WRAP, self.noise if self.placed else UNPLACED]
        values += [math.nan] * 2 * self.node.dimensions if x is None else [*x.tolist(), *self.move.tolist()]
        if self.table_sends or self.node.is_anchor or not self.placed:
            self.table_sends = max(0, self.table_sends - 1)
            values += self.around.anchors().ravel().tolist()
        return Message(np.array(values), integers=1)

    def _place(self) -> None:
        """From the paths to the anchors. With too few of them it waits longer, and places itself again if more come."""
        if self.woken - self.flooded_at < QUIET:
            return
        node, anchors = self.node, self.around.anchors()
        wait = QUIET if len(anchors) > node.free_dimensions else PATIENCE
        if self.woken - self.flooded_at < wait or (self.placed and len(anchors) == self.anchors_used):
            return
        lengths, centres = anchors[:, 0].copy(), anchors[:, 1:].copy()
        if node.start is not None and self._fits(node.start, centres, lengths):
            self.estimate = node.start.copy()
        elif len(anchors):
            sides = multilaterate(centres, lengths, node.height)
            side = sides[0] if node.start is None else min(sides, key=lambda point: np.linalg.norm(point - node.start))
            self.estimate = fit.descend(side, centres, lengths, math.inf, node.free_dimensions, 8)
        else:
            return
        self.placed = self.has_news = self.moving = True
        self.anchors_used, self.placed_at, self.stepped_at = len(anchors), self.woken, 0

    def _fits(self, guess: np.ndarray, centres: np.ndarray, lengths: np.ndarray) -> bool:
        """Paths wind, so a guess that roughly agrees with them is the better start."""
        misses = np.abs(np.linalg.norm(centres - guess, axis=1) - lengths)
        return bool((misses <= 0.2 * lengths + 0.5 * self.around.length).all())

    def _refine(self, messages: np.ndarray) -> None:
        x, spacing = self.estimate, self.parameters.spacing
        assert x is not None
        noise, count = self.around.survey(messages, self.woken - PRESUMED_DEAD * spacing)
        node, others = self.node, self.around.places
        if not count or (count < 0.8 * len(others) and self.woken - self.placed_at < PATIENCE):
            return
        first, self.stepped_at = not self.stepped_at, self.woken
        draws = node.rng.random((2, 3)) if count > node.free_dimensions else NO_DRAWS
        cutoff = self.parameters.cutoff * max(noise, node.sigma)  # the neighbours' estimate may be too low by chance
        best, jumped, size, seen = _best_place(x, others, self.ranges(), cutoff, node.free_dimensions, noise, draws)
        own_noise = noise if math.isnan(seen) else 0.3 * noise + 0.7 * seen
        self.moving = (
            size > self.gait.hurry * self.parameters.threshold * noise or abs(own_noise - self.noise) > 0.25 * noise
        )
        self.move = np.zeros(len(x))
        if not self.moving:
            return
        if first or jumped or size > JUMP * noise:
            self.estimate = best
        else:
            self.move = self.gait.overshoot * (best - x) + self._momentum(messages)
            self.estimate = x + self.move
        self.noise, self.has_news = own_noise, True
        self.steps, self.moved_at, self.checked = self.steps + 1, self.woken, False

    def _momentum(self, messages: np.ndarray) -> np.ndarray:
        """The slow errors are those that a whole region shares, so a node follows its neighbours' mean move.

        Loss leaves them looking further back than they are, and takes more momentum to offset. When the drift
        turns round, it has overshot, and is trusted less for a while.
        """
        since = self.woken - self.gait.move_lasts * self.parameters.spacing
        turned = follow(messages, self.around.log, float(since), self.node.free_dimensions, self.drift)
        self.trust = 0.6 * self.trust if turned else min(1.0, 1.1 * self.trust)
        return (
            self.trust * min(self.gait.momentum + 1.1 * self.around.lost_for_each_received, MOST_MOMENTUM) * self.drift
        )
