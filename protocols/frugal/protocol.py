"""When a `frugal` node localizes itself, moves and broadcasts.

A node goes through up to five stages.

1. It floods the lengths of its paths to the nearest anchors.
2. When the flood is over, it multilaterates from those lengths.
3. At each of its turns, it steps toward the best robust fit to its neighbours, and broadcasts if it has moved.
4. If its ranges show that the paths have misled it, all nodes stitch local maps together, and go on from those.
5. As a last resort, if it will not settle or a range still fits badly, it has the patch around it solved at
   one node.

Times are counted in the node's own wake-ups, or in turns, which are about `spacing` wake-ups apart. Lengths are counted
in the node's own estimate of the noise's standard deviation.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Reactive, Search
from protocols.frugal import message, paths
from protocols.frugal.map_messages import RANGE_LIST
from protocols.frugal.neighbourhood import Neighbourhood, update_drift
from protocols.frugal.patch import Patch
from protocols.frugal.steps import CLEAN, LOSSY, best_position, largest_stretch, least_step, nlos_scale
from protocols.frugal.stitching import Stitching
from protocols.shortening import Shortening, ShorteningParameters

FLOOD_OVER_AFTER = 12  # wake-ups without news of an anchor
PATIENCE = 3 * FLOOD_OVER_AFTER  # wake-ups to wait for anchors or neighbours that may never come
TABLE_SENDS = 2  # a table that has changed goes with this many broadcasts, and with more under loss
LONGEST_REPEAT_GAP = 500  # wake-ups
PRESUMED_DEAD_AFTER = 30  # turns for which a neighbour that was moving may be silent
SETTLED_AFTER = 8  # turns without a move
MOST_MOMENTUM = 2.0
MOMENTUM_PER_LOSS = 1.3  # for each broadcast that is lost per one received
JUMP = 2.0  # a step longer than this many standard deviations is no part of a drift, and is taken as it is
LOSSY_ABOVE = 0.12  # a loss ratio this high can come from broadcasts that were replaced unread, with none lost
LARGE_RESIDUAL = 4.5  # stated standard deviations, on one range
STRETCHED_AFTER = 6  # turns of refining, after which a stretched link is taken for a sign of a bad start
LEAST_STRETCH = 0.1  # of the median range
NEW_START = 0.08  # of the median range; a position from the maps that is nearer than this to the estimate is ignored
HOLD = 25  # wake-ups for which a node keeps a new position, while its neighbours get theirs
QUIET_GAP = 45  # wake-ups between the quick repeats of some news and the first slow one
REPEAT_GROWTH = 5
JUMP_REPEATS = 2
LEAST_NOISE = 1e-4  # of the median range; with no stated noise, even a small residual may hide a flip
NO_DRAWS = np.empty((0, 3))


class Frugal(Reactive, Shortening, name="frugal"):
    """Starts from flooded path lengths, refines robustly with shared momentum, and falls silent when done."""

    revision = 3
    sends_integers = True
    divergence_hint = "Check the ranges and their unit with `netsim check`."

    class Parameters(ShorteningParameters):
        spacing: Annotated[int, Search(2, 10)] = Field(default=5, ge=1, le=1000)
        """A node's turn comes about once in this many wake-ups, so that it has heard its neighbours in between."""
        threshold: Annotated[float, Search(0.003, 0.1, log=True)] = Field(default=0.012, gt=0)
        """A node broadcasts only if it would move by more than this many standard deviations of the noise."""
        cutoff: float = Field(default=3.5, ge=1)
        """A range that is too long by more than this many standard deviations is discounted as NLOS."""
        anchors: int = Field(default=6, ge=1, le=100)
        """How many of the nearest anchors a node keeps a path to."""
        patch: int = Field(default=500, ge=0, le=10**6)
        """About how many nodes may be solved centrally at one of them, if their ranges fit badly or they will not
        settle. 0 turns this off."""

    def setup(self) -> None:
        """Set up the node's state. Each attribute that ends in `_at` is the number of a wake-up."""
        node = self.node
        self.around = Neighbourhood(node, self.parameters.anchors)
        self.woken = 0  # the wake-ups so far
        self.rests_until = 0.0  # wake-ups before this one have nothing to do, unless something is heard
        self.gait = CLEAN

        # Broadcasting
        self.sent = 0
        self.has_news = False
        self.table_sends = 0  # how many more broadcasts hold the table
        self.turn = float(node.rng.integers(1, self.parameters.spacing + 1))  # the wake-up of the next turn
        self.repeat_gap = 1.0 if node.is_anchor else float(FLOOD_OVER_AFTER)  # wake-ups
        self.repeat_at = self.repeat_gap
        self.quick_repeats = 0  # that are still to be sent
        self.extra_repeats = 0  # that the next news is to get

        # The first position
        self.placed = node.is_anchor  # whether the node is localized
        self.flooded_at = 0  # the latest news of an anchor
        self.placed_at = 0
        self.anchors_used = 0

        # Refining
        self.moving = False
        self.steps = 0
        self.fresh_steps = 0  # since the latest start, which is the first position or one from the maps
        self.fits = 0  # since the latest start or jump, whether or not the node moved
        self.held_until = 0
        self.stepped_at = 0  # the latest fit, whether or not the node moved; 0 before the first
        self.moved_at = 0
        self.noise = 0.0  # the node's estimate of the standard deviation, in metres
        self.move = np.zeros(node.dimensions)  # its last step, in metres
        self.drift = np.zeros(node.dimensions)  # its neighbours' mean move, in metres
        self.trust = 1.0  # the weight of that drift, up to 1

        # The local maps, and the patch
        self.stitching = Stitching(self, self.around, self._start_anew_at)
        self.patch = Patch(self, self.parameters.patch, self._settle_at)
        self.checked = False  # whether the residuals have been checked since the last move
        self.solved_for: bytes | None = None  # while the estimate comes from a patch, the ranges that it was given

    def message_size(self) -> int:
        """Return the number of values in the longest broadcast."""
        return message.largest_size(self.node.dimensions, self.around.table)

    def announce(self) -> Outgoing:
        """An anchor starts the flood. Another node says that it has no position only if it has come up late."""
        if self.node.is_anchor or self.now > 0:
            return self._message()
        return None

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Pass a message to the stage that it belongs to. The ordinary broadcasts arrive in `update` instead."""
        self.rests_until = 0.0
        if values[0] >= RANGE_LIST:
            self.stitching.on_message(sender, values)
            return
        self.patch.join_broadcasts = 1 + self.around.repeats_needed()
        self.patch.on_message(sender, values)

    def update(self, heard: Heard) -> Outgoing:
        """Read the neighbours' broadcasts. If it is the node's turn, improve the estimate and perhaps broadcast."""
        self.woken += 1
        self.patch.wake(self.woken)
        if self.stitching.started:
            self.stitching.wake(heard.values)
        is_outdated = self.solved_for is not None and self.solved_for != self.node.ranges.tobytes()
        if not heard._any and (self.woken < self.turn or (self.woken < self.rests_until and not is_outdated)):
            return None
        self.rests_until = 0.0

        news, neighbour_needs_table = self.around.listen(heard, self.woken)
        if news == paths.NEW_ANCHOR or (news == paths.SHORTER and not self.placed):
            self.flooded_at = self.woken
            self.has_news = True
            self.table_sends = TABLE_SENDS + self.around.repeats_needed()
        if neighbour_needs_table and self.placed and self.woken - self.placed_at > PATIENCE:
            # The flood is long over, so that neighbour has joined or restarted.
            self.has_news = True
            self.table_sends = TABLE_SENDS + 2
        if self.woken < self.turn:
            return None

        if is_outdated:  # the ranges have changed since the patch was solved
            self.solved_for = None
            self.moving = True
        if self.patch.waiting:
            return None
        if not self.node.is_anchor and self.solved_for is None:
            self._improve_estimate(heard.values)
        outgoing = self._broadcast_if_due()
        if self._is_at_rest():
            self.rests_until = self.repeat_at
        return outgoing

    def _is_at_rest(self) -> bool:
        """Say whether the node has nothing to do before its next repeat, unless it hears something."""
        if self.node.is_anchor or self.solved_for is not None:
            return True
        is_busy = self.moving or self.stitching.active or self.woken < self.held_until
        has_used_all = self.anchors_used > self.node.free_dimensions and self.around.last_heard <= self.stepped_at
        may_need_a_patch = self.patch.unused and self.parameters.patch and not self.checked
        return has_used_all and not is_busy and not may_need_a_patch

    def _improve_estimate(self, messages: np.ndarray) -> None:
        if self.anchors_used <= self.node.free_dimensions:
            self._localize_from_paths()
        if not self.placed:
            return
        if self.stitching.active or self.woken < self.held_until:
            self.steps += 1  # so that the wait does not put off the last resort
            self.turn = self.woken + self.parameters.spacing
            return
        if self.moving or self.around.last_heard > self.stepped_at:
            self._refine(messages)
            if not self.stitching.started and self._is_stretched():
                self.stitching.start()
        if self.patch.unused and self.parameters.patch and self._needs_a_patch(messages):
            self.patch.join_broadcasts = 1 + self.around.repeats_needed()
            self.patch.become_root()

    # The first position

    def _localize_from_paths(self) -> None:
        """Once the flood is over, take a first position from the paths to the anchors.

        With too few anchors the node waits longer, and it does this again if it learns of more.
        """
        quiet_for = self.woken - self.flooded_at
        if quiet_for < FLOOD_OVER_AFTER:
            return
        node = self.node
        table = self.around.known_paths()
        if len(table) <= node.free_dimensions and quiet_for < PATIENCE:
            return
        if self.placed and len(table) == self.anchors_used:
            return

        lengths = table[:, paths.LENGTH].copy()
        anchors = table[:, paths.ANCHOR :].copy()
        if node.start is not None and paths.agrees(node.start, anchors, lengths, self.around.median_range):
            # Paths wind, so a start value that roughly agrees with them is the better position.
            self.estimate = node.start.copy()
        elif len(table):
            self.estimate = paths.fitted_position(node, anchors, lengths)
        else:
            return
        self.placed = True
        self.placed_at = self.woken
        self.anchors_used = len(table)
        self.has_news = True
        self.moving = True
        self.stepped_at = 0

    # Refining

    def _refine(self, messages: np.ndarray) -> None:
        """Fit the node to its neighbours, and step if its position or its estimate of the noise would change enough."""
        node = self.node
        position = self.estimate
        assert position is not None
        silent_since = self.woken - PRESUMED_DEAD_AFTER * self.parameters.spacing
        noise, localized_count = self.around.survey(messages, silent_since)
        neighbours = self.around.positions
        if not localized_count:
            return
        if localized_count < 0.8 * len(neighbours) and self.woken - self.placed_at < PATIENCE:
            return  # more neighbours may be localized soon
        is_first_step = not self.stepped_at
        self.stepped_at = self.woken
        self.fits += 1

        draws = node.rng.random((2, 3)) if localized_count > node.free_dimensions else NO_DRAWS
        cutoff = self.parameters.cutoff * nlos_scale(noise, node.sigma, self.fresh_steps)
        best, flipped, step_length, residual_noise = best_position(
            position, neighbours, self.ranges(), cutoff, node.free_dimensions, noise, draws
        )
        new_noise = noise if math.isnan(residual_noise) else 0.3 * noise + 0.7 * residual_noise
        position_changes = step_length > self.parameters.threshold * noise * least_step(self.gait, self.fits)
        noise_changes = abs(new_noise - self.noise) > 0.25 * noise
        self.moving = position_changes or noise_changes
        self.move = np.zeros(len(position))
        if not self.moving:
            return

        if is_first_step or flipped or step_length > JUMP * noise:
            self.estimate = best
            self.fits = 0
        else:
            self.move = self.gait.over_relaxation * (best - position) + self._momentum(messages)
            self.estimate = position + self.move
        self.noise = new_noise
        self.has_news = True
        self._solved_elsewhere = False
        self.steps += 1
        self.fresh_steps += 1
        self.moved_at = self.woken
        self.checked = False

    def _momentum(self, messages: np.ndarray) -> np.ndarray:
        """Return the part of a step that follows the neighbours' mean move, in metres.

        The errors that shrink slowly are those that a whole region shares, and this speeds them up. Under loss the
        neighbours seem further behind than they are, which takes more momentum to offset. A drift that reverses has
        overshot, so it is trusted less for a while.
        """
        since = self.woken - self.gait.move_lifetime * self.parameters.spacing
        has_reversed = update_drift(messages, self.around.log, float(since), self.node.free_dimensions, self.drift)
        if has_reversed:
            self.trust = self.gait.distrust * self.trust
        else:
            self.trust = min(1.0, 1.1 * self.trust)
        momentum = min(self.gait.momentum + MOMENTUM_PER_LOSS * self.around.loss_ratio, MOST_MOMENTUM)
        return self.trust * momentum * self.drift

    # The local maps

    def _is_stretched(self) -> bool:
        """Say whether some neighbour is still much further away than its range. NLOS cannot explain that.

        Under loss the node waits longer, because it may only have missed that neighbour's moves.
        """
        wait = STRETCHED_AFTER * self.parameters.spacing * (1 + self.around.loss_ratio)
        if self.stepped_at != self.woken or self.woken - self.placed_at < wait:
            return False
        assert self.estimate is not None
        limit = max(LARGE_RESIDUAL * self.node.sigma, LEAST_STRETCH * self.around.median_range)
        return largest_stretch(self.estimate, self.around.positions, self.node.ranges) > limit

    def _start_anew_at(self, coordinates: np.ndarray) -> None:
        """Go on from the position that the maps give, unless the node is about there already."""
        node = self.node
        position = np.append(coordinates, [] if node.height is None else [node.height])
        self.held_until = self.woken + HOLD
        self.rests_until = 0.0
        if self.placed and self.estimate is not None:
            is_new = math.dist(position, self.estimate) >= NEW_START * self.around.median_range
        else:
            is_new = True
        if is_new and self.solved_for is None:
            self._jump_to(position)
            self.fresh_steps = 0
            self.fits = 0

    def _jump_to(self, position: np.ndarray) -> None:
        self.estimate = position
        self.placed = True
        self.rests_until = 0.0
        if self.around.loss_ratio:  # a neighbour that missed this would be pulled far off
            self.extra_repeats = JUMP_REPEATS + self.around.repeats_needed()
        self.anchors_used = max(self.anchors_used, self.node.free_dimensions + 1)  # no path is to move it again
        self.has_news = True
        self.moving = True
        self.move = np.zeros(len(position))
        self.noise = self.noise or self.node.sigma

    # The patch

    def _needs_a_patch(self, messages: np.ndarray) -> bool:
        """Say whether the node has taken too many steps, or has settled with a large residual.

        One node cannot tell a flipped region from NLOS, and no step of its own undoes a flip that its neighbours share.
        """
        if self.patch.holds_everyone and self.moving and self.steps >= self.gait.most_steps:
            return True
        if self.checked or not self.stepped_at:
            return False
        if self.woken - self.moved_at < SETTLED_AFTER * self.parameters.spacing:
            return False
        self.checked = True
        neighbours = message.positions(messages, self.node.dimensions)
        residuals = self.node.ranges - np.linalg.norm(neighbours - self.estimate, axis=1)
        sigma = max(self.node.sigma, LEAST_NOISE * self.around.median_range)
        return bool((np.abs(residuals) > LARGE_RESIDUAL * sigma).any())

    def _settle_at(self, position: np.ndarray) -> None:
        """Take the patch's answer. Steps among neighbours that have yet to get theirs would undo it.

        The answer for the whole network is final. One for a part of it rests on a rim that may still move, so the
        node refines it after a while.
        """
        self._jump_to(position)
        self._solved_elsewhere = self.patch.depth > 0
        if self.patch.holds_everyone:
            self.solved_for = self.node.ranges.tobytes()
            self.moving = False
        else:
            self.held_until = self.woken + HOLD

    # Broadcasting

    def _broadcast_if_due(self) -> Outgoing:
        """Send news now, and repeat it at growing gaps in case it was lost, as the Trickle algorithm does."""
        if not self.has_news and self.woken < self.repeat_at:
            return None
        self.gait = LOSSY if self.around.loss_ratio > LOSSY_ABOVE else CLEAN
        spacing = self.gait.haste * self.parameters.spacing
        if self.has_news:
            self.quick_repeats = max(1, self.around.repeats_needed()) if self.gait is LOSSY else 0
            self.quick_repeats += self.extra_repeats
            self.extra_repeats = 0
        if self.quick_repeats:
            self.quick_repeats -= 1
            self.repeat_gap = spacing
        elif self.has_news or self.repeat_gap == spacing:
            self.repeat_gap = QUIET_GAP
        else:
            self.repeat_gap = min(REPEAT_GROWTH * self.repeat_gap, LONGEST_REPEAT_GAP)
        self.has_news = False
        turn_jitter = 0.75 + 0.5 * self.node.rng.random()
        repeat_jitter = 0.75 + 0.5 * self.node.rng.random()
        self.turn = self.woken + spacing * turn_jitter - 0.5
        self.repeat_at = self.woken + self.repeat_gap * repeat_jitter
        return self._message()

    def _message(self) -> Message:
        self.sent += 1
        table = None
        if self.table_sends or self.node.is_anchor or not self.placed:
            self.table_sends = max(0, self.table_sends - 1)
            table = self.around.known_paths()
        position = self.estimate if self.placed else None
        return message.pack(self.sent, self.noise, position, self.move, table)
