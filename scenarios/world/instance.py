"""One problem to solve: the truth, the measurements, and what each agent may be told of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from netsim.clocks import Clocks
from netsim.errors import InputError
from netsim.floor_plan import FloorPlan
from netsim.topology import Topology
from nodes import Briefing
from scenarios.inputs.layout import Layout
from scenarios.schema.settings import Settings
from scenarios.world.streams import MeasuredData
from scenarios.world.trajectories import Stationary, Trajectories, in_space


@dataclass(frozen=True)
class Length:
    """How long the protocol runs."""

    seconds: float
    rounds: int
    latest_fault: float  # seconds; a fault must come before this
    key: str  # the setting that determines the length
    can_wait: bool  # whether a round may take as long as a barrier needs


@dataclass(eq=False)
class Instance(ABC):
    """One problem: the nodes, their links and their true positions. Masks and arrays have one entry per node."""

    problem: ClassVar[str]
    stream_prefix: ClassVar[str] = "protocol"  # of the random streams of the protocol's network
    layout: Layout
    pairs: np.ndarray  # a row of two addresses for each pair of nodes that hear each other
    lengths: np.ndarray  # of those pairs, in metres; with measured ranges they are the ranges, and not the truth
    known_heights: bool
    notes: list[str]  # warnings about the inputs
    simulated: bool  # whether the measurements were made from the truth
    walls: FloorPlan | None = field(default=None, kw_only=True)
    measured: MeasuredData | None = field(default=None, kw_only=True)  # of a recording or real light, for diagnosis

    @cached_property
    def topology(self) -> Topology:
        """The graph of the pairs."""
        return Topology(len(self.layout.ids), self.pairs)

    def degrees(self) -> np.ndarray:
        """Return each node's number of neighbours."""
        return self.topology.degree

    @cached_property
    def heights(self) -> np.ndarray | None:
        """Each node's known height in metres, or None if the heights are to be estimated."""
        if not self.known_heights:
            return None
        layout = self.layout
        if layout.dimensions != 3:
            raise InputError("network.known_heights: needs a 3-D network. Give the nodes a z, or remove it.")
        use_guess = ~layout.is_anchor & ~np.isnan(layout.starts[:, 2])
        heights = np.where(use_guess, layout.starts[:, 2], layout.positions[:, 2])
        if np.isnan(heights).any():
            raise InputError(f"network.known_heights: {layout.names(np.isnan(heights))} have no z or z0. Give one.")
        return heights

    def at_known_heights(self, points: np.ndarray) -> np.ndarray:
        """Return a copy of the points, with each z replaced if the heights are known."""
        points = points.copy()
        if self.heights is not None:
            points[:, 2] = self.heights
        return points

    @cached_property
    def fixed(self) -> np.ndarray:
        """The positions that nodes hold from the start, and NaN for the rest."""
        return np.where(self.layout.is_anchor[:, None], self.layout.positions, np.nan)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each node's initial guess in metres, or NaN if it has none."""
        starts = self.at_known_heights(self.layout.starts)
        partial = np.isnan(starts).any(axis=1) & ~np.isnan(starts[:, 0]) & ~self.layout.is_anchor
        if partial.any():
            raise InputError(f"network.nodes: {self.layout.names(partial)} have x0 and y0 but no z0. Give all three.")
        starts[np.isnan(starts[:, 0])] = np.nan
        return starts

    @property
    def estimating(self) -> np.ndarray:
        """The nodes that are meant to reach an estimate."""
        return ~self.layout.is_anchor

    @property
    def passive(self) -> np.ndarray:
        """The nodes that send no messages."""
        return np.zeros(len(self.layout.ids), bool)

    @cached_property
    def solvable(self) -> np.ndarray:
        """The estimating nodes that a chain of pairs joins to an anchor. Errors are taken over these nodes."""
        parts = self.topology.parts()
        return self.estimating & np.isin(parts, parts[self.layout.is_anchor])

    @property
    def cut_off(self) -> np.ndarray:
        """The estimating nodes that are not solvable."""
        return self.estimating & ~self.solvable

    @property
    def goal(self) -> np.ndarray:
        """What each node's estimate should be."""
        return self.layout.positions

    @cached_property
    def scored(self) -> np.ndarray:
        """The solvable nodes whose true position is known."""
        return self.solvable & ~np.isnan(self.goal).any(axis=1)

    @property
    def has_truth(self) -> bool:
        """Whether the true position of every solvable node is known."""
        return bool(self.scored.any() and (self.scored == self.solvable).all())

    @property
    def scale(self) -> float:
        """A typical length in metres, which is the median length of a pair."""
        positive = self.lengths[self.lengths > 0]
        return float(np.median(positive)) if len(positive) else 1.0

    def in_users_frame(self, estimates: np.ndarray) -> np.ndarray:
        """Convert one set of estimates, or a stack of them, from the nodes' coordinate frame to the user's."""
        return estimates

    def truth_beside(self, estimates: np.ndarray) -> np.ndarray:
        """Return the goal in the coordinate frame of these estimates."""
        return self.goal

    def without_truth(self) -> Self:
        """Return the problem without the non-anchors' true positions. Known heights are kept."""
        positions = self.layout.positions.copy()
        unknown_axes = slice(2) if self.known_heights else slice(None)
        positions[~self.layout.is_anchor, unknown_axes] = np.nan
        return replace(self, layout=replace(self.layout, positions=positions))

    @property
    def trajectories(self) -> Trajectories:
        """The nodes' true positions over time."""
        return Stationary(in_space(self.layout.positions), self.topology)

    @property
    def why_no_reference(self) -> str:
        """Why the centralized reference cannot be computed, or an empty text if it can."""
        return ""

    def length(self, settings: Settings) -> Length:
        """Return how long the protocol runs under these settings."""
        rounds = settings.stop.rounds
        period = settings.schedule.period
        return Length(rounds * period, rounds, (rounds + 1) * period, "stop.rounds", can_wait=True)

    def shortened(self, seconds: float) -> Self:
        """Return the problem for a trial of at most so many seconds. Most problems have no duration of their own."""
        return self

    def briefing_on_clock(self, node: int, seed: int, clocks: Clocks, now: Callable[[], float]) -> Briefing:
        """Return the briefing, with any times in it on the node's own clock. `now` gives the true time."""
        return self.briefing(node, seed)

    @abstractmethod
    def briefing(self, node: int, seed: int) -> Briefing:
        """Return all that the node with this address is told at the start."""
