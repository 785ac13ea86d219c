"""The distributed solvers. They share the consensus phase, and differ in what they hold and how they step."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Search
from protocols.geometry import borrowed_start
from protocols.shortening import Shortening, ShorteningParameters
from protocols.survey import steps
from protocols.survey.vectors import ESTIMATED, FIXED, HEADER, Vector, empty_vector, in_step, mix, pack, senders

SQUARED_COST = (
    "The survey protocols minimize the error of squared ranges, which weights long links more. "
    "That optimum can be worse than the reference, which fits plain ranges."
)
GUARDED = (
    "Messages were missing or nodes out of step, so nodes shortened protocol.step where it overshot. "
    "Set protocol.guard = false for the paper's constant step, which may then diverge."
)


class ConsensusParameters(ShorteningParameters):
    """The scenario keys that all survey protocols have."""

    consensus_steps: int = Field(default=1, ge=1, le=100)
    """How often the vectors are sent and mixed after each step."""


class Consensus(Shortening):
    """The base of the survey protocols.

    In each round a node mixes the vectors that it heard, takes one step, and broadcasts its vector. Fixed anchors do
    the same, but their own positions never move.
    """

    sends_integers = True
    divergence_hint = "Check the ranges and their unit, and try better start values."

    def setup(self) -> None:
        self.exchanges = self.parameters.consensus_steps
        self.placed = False
        self.guarding = False  # whether the node shortens steps that overshoot; see Ncsg
        self.unguarded = False  # whether its last step may have overshot
        self.warnings.append(SQUARED_COST)

    def held(self) -> np.ndarray:
        """The addresses of the positions that this node keeps, in rising order."""
        return np.union1d(self.node.neighbours, [self.node.address])

    @abstractmethod
    def descend(self) -> None:
        """Take one step on the node's own cost."""

    # Both are made late, so that a network too large for `csg` is refused before it fills the memory.
    @cached_property
    def vector(self) -> Vector:
        return empty_vector(self.node, self.held())

    @cached_property
    def outbox(self) -> np.ndarray:
        return np.empty(self.message_size())

    def message_size(self) -> int:
        return HEADER + self.node.dimensions + (len(self.held()) - 1) * (1 + self.node.free_dimensions)

    def announce(self) -> Outgoing:
        return self._message() if self._enter_own_position() else None

    def update(self, heard: Heard) -> Outgoing:
        if self.estimate is None:
            self.estimate = borrowed_start(self.node, heard, senders(heard.values, self.node.dimensions))
        if not self._mix(heard.values, heard.fresh):
            return None
        if heard.exchange == 0:
            self.descend()
        return self._message()

    def conclude(self, heard: Heard) -> None:
        self._mix(heard.values, heard.fresh)

    def _enter_own_position(self) -> bool:
        """Enter the node's own position in its vector, once it has one."""
        if self.estimate is not None and (self.node.is_anchor or not self.placed):
            vector = self.vector
            vector.positions[vector.own] = self.estimate
            vector.status[vector.own] = FIXED if self.node.is_anchor else ESTIMATED
            self.placed = True
        return self.placed

    def _mix(self, messages: np.ndarray, fresh: np.ndarray) -> bool:
        """Mix the messages into the vector, and return whether the node has a position.

        The estimate is the mixed value, because a step alone overshoots toward the node's own links.
        """
        if self._enter_own_position():
            vector = self.vector
            disagreement = mix(vector, messages, fresh, self.guarding)
            if not math.isnan(disagreement):
                self._log_values(disagreement=disagreement)
            if not self.node.is_anchor:
                self.estimate = vector.positions[vector.own].copy()
        return self.placed

    def _message(self) -> Message:
        length, integers = pack(self.vector, self.unguarded, self.outbox)
        return Message(self.outbox[:length], integers=integers)


class Ncsg(Consensus, name="ncsg"):
    """Consensus on the positions of a node and its neighbours, with a constant gradient step."""

    divergence_hint = (
        "Lower protocol.step, which must shrink with the degree and the square of the ranges, "
        "or use ncsg-tbls, which finds its own step."
    )

    before_step: tuple[np.ndarray, np.ndarray]

    class Parameters(ConsensusParameters):
        step: Annotated[float, Search(1e-6, 1e-2, log=True)] = Field(default=0.001, gt=0)
        """The gradient step α, in 1/m². The default suits up to 8 links of 10 to 15 m."""
        guard: bool = Field(default=True)
        """Once a message is lost or nodes are out of step, a step that overshoots is halved, up to four times."""

    def update(self, heard: Heard) -> Outgoing:
        watching = self.parameters.guard and not self.guarding and heard.exchange == 0
        if watching and not in_step(heard.values, heard.rounds, heard.round - 1):
            self._begin_guarding()
        return super().update(heard)

    def _begin_guarding(self) -> None:
        """Take back the last step, and from now on mix no vector that holds an unguarded step.

        The paper's step overshoots a node's own minimum, and only complete, simultaneous mixing cancels that.
        """
        if self.unguarded:
            positions, status = self.before_step
            self.vector.positions[:] = positions
            self.vector.status[:] = status
        self.guarding = True
        self.unguarded = False

    def descend(self) -> None:
        if not self.guarding:
            self.before_step = self.vector.positions.copy(), self.vector.status.copy()
            self.unguarded = True
            steps.gradient_step(self.vector, self.ranges(), self.parameters.step)
            return
        shortened = steps.guarded_step(self.vector, self.ranges(), self.parameters.step)
        if shortened and GUARDED not in self.warnings:
            self.warnings.append(GUARDED)


class Csg(Ncsg, name="csg"):
    """Consensus on the positions of the whole network, with a constant gradient step."""

    def held(self) -> np.ndarray:
        return np.arange(self.node.network_size)


class NcsgBls(Consensus, name="ncsg-bls"):
    """`ncsg` with a backtracking line search, which starts from the largest step each round."""

    class Parameters(ConsensusParameters):
        step: Annotated[float, Search(1e-4, 1, log=True)] = Field(default=0.01, gt=0, le=1e6)
        """The largest gradient step α₀, in 1/m²."""

    def descend(self) -> None:
        steps.armijo_step(self.vector, self.ranges(), self.parameters.step, self.parameters.step)


class NcsgTbls(NcsgBls, name="ncsg-tbls"):
    """`ncsg` with a two-way line search, which starts from the last step and may grow it."""

    def setup(self) -> None:
        super().setup()
        self.step: float = self.parameters.step

    def descend(self) -> None:
        self.step = steps.armijo_step(self.vector, self.ranges(), self.step, self.parameters.step)


class Nclm(Consensus, name="nclm"):
    """Consensus on the positions of a node and its neighbours, with Levenberg-Marquardt steps."""

    class Parameters(ConsensusParameters):
        damping: float = Field(default=1.0, ge=steps.LEAST_DAMPING, le=steps.MOST_DAMPING)
        """The first damping λ of Levenberg-Marquardt. Each node then adapts its own."""
        floor: Annotated[float, Search(0.01, 1, log=True)] = Field(default=0.1, ge=1e-12, le=1)
        """The least element of diag GᵀG, where G is the Jacobian, as a share of the sum over a position's coordinates.
        Raise it to 1 if the estimates drift, as they do on irregular layouts."""

    def setup(self) -> None:
        super().setup()
        self.damping: float = self.parameters.damping

    def descend(self) -> None:
        self.damping = steps.marquardt_step(self.vector, self.ranges(), self.damping, self.parameters.floor)
