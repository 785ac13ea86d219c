"""Nodes that move: their true paths, what each is told, and what it reads on its way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nodes.measurements.model import Measurement
from nodes.measurements.odometry import Dynamics
from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, TrackBriefing
from scenarios.schema.moving import MeasureSettings
from scenarios.world.instance import Instance
from scenarios.world.whereabouts import Vicinity, Whereabouts


@dataclass(eq=False)
class TrackInstance(Instance):
    """Any two nodes may meet, so every two are a pair. Nothing is measured once and for all, or fitted."""

    problem = "tracks"
    whereabouts: Whereabouts
    duration: float
    radius: float | None
    cooperate: bool
    measure: MeasureSettings
    models: list[Measurement]
    dynamics: dict[int, Dynamics]  # of each node that moves
    initial: dict[int, Belief]  # of those that are told one
    log: list[tuple[int, Sighting]] | None = None  # what was recorded, each with its observer, in order of time
    owners: np.ndarray | None = None  # the observer and the other, where each model is one pair's own, as for light

    @property
    def passive(self) -> np.ndarray:
        return self.layout.is_anchor & (self.owners is not None)

    @cached_property
    def solvable(self) -> np.ndarray:
        return self.estimating

    @cached_property
    def scored(self) -> np.ndarray:
        return np.isin(np.arange(len(self.layout.ids)), self.whereabouts.movers[self.whereabouts.known.any(axis=0)])

    @property
    def has_truth(self) -> bool:
        return bool(self.scored.any())

    def degrees(self) -> np.ndarray:
        """How many nodes each ever reads or is read by or, in a simulation, has in range at the start."""
        if self.log is None:
            vicinity = Vicinity(self.whereabouts, self.radius)
            return np.array([len(vicinity.of(node, 0.0)) for node in range(len(self.layout.ids))])
        met = {(min(node, sighting.other), max(node, sighting.other)) for node, sighting in self.log}
        return np.bincount(np.array(list(met), int).ravel(), minlength=len(self.layout.ids))

    def without_truth(self) -> Self:
        return replace(self, whereabouts=replace(self.whereabouts, known=self.whereabouts.known & False))

    def briefing(self, node: int, seed: int) -> TrackBriefing:
        dimensions, is_anchor, still = (
            self.layout.dimensions,
            bool(self.layout.is_anchor[node]),
            self.whereabouts.still[node],
        )
        return TrackBriefing(
            node,
            is_anchor,
            dimensions,
            still[:dimensions].copy() if is_anchor else None,
            None,
            float(still[2]) if dimensions == 3 else None,
            np.zeros(0, np.int64),
            np.zeros(0),
            0.0,
            len(self.layout.ids),
            seed,
            self.models,
            self.dynamics.get(node, next(iter(self.dynamics.values()))),
            self.initial.get(node),
        )

    def chosen(self, vicinity: Vicinity, node: int, time: float) -> np.ndarray:
        """Whom a node measures now: anchors first, and the nearest first."""
        near = vicinity.of(node, time)
        near = near[np.argsort(((vicinity.places(near, time) - vicinity.places(node, time)) ** 2).sum(axis=1))]
        anchors, most = self.layout.is_anchor[near], self.measure.nearest
        return np.concatenate([near[anchors][:most], near[~anchors][: most if self.cooperate else 0]])

    def look(
        self, vicinity: Vicinity, node: int, others: np.ndarray, time: float, rng: np.random.Generator
    ) -> list[Sighting]:
        there, heading = vicinity.places(others, time), vicinity.heading(node, time)
        here = np.broadcast_to(vicinity.places(node, time), there.shape)
        kinds = np.arange(len(self.models)) if self.owners is None else np.flatnonzero(self.owners[:, 0] == node)
        values = np.full((len(others), len(kinds)), np.nan)
        for column, kind in enumerate(kinds.tolist()):
            rows: Any = slice(None) if self.owners is None else others == self.owners[kind, 1]
            values[rows, column] = self.models[kind].read(here[rows], there[rows], heading, self.walls, rng)
        return self.sightings(np.full(len(others), time), others, kinds, values)

    def sightings(self, times: np.ndarray, others: np.ndarray, kinds: np.ndarray, values: np.ndarray) -> list[Sighting]:
        """One for each row of `values` that has any."""
        found, named = [], kinds.tolist()
        for time, other, row in zip(times.tolist(), others.tolist(), values.tolist(), strict=True):
            if read := [(kind, value) for kind, value in zip(named, row, strict=True) if value == value]:
                found.append(Sighting(time, other, self._anchors[other], *zip(*read, strict=True)))
        return found

    @cached_property
    def _anchors(self) -> list[np.ndarray | None]:
        still = self.whereabouts.still.copy()
        still.flags.writeable = False  # all nodes share it
        return [place if fixed else None for place, fixed in zip(still, self.layout.is_anchor, strict=True)]

    def gathered(self) -> dict[int, TrackBriefing]:
        return {node: self.briefing(node, 0) for node in self.dynamics}

    @property
    def ends(self) -> np.ndarray:
        return self.pairs[:0]

    def fit_from(self, start: np.ndarray, cutoffs: np.ndarray | None = None) -> np.ndarray:
        return start

    def residuals(self, estimates: np.ndarray) -> np.ndarray:
        return np.zeros(0)

    @property
    def stated_noise(self) -> None:
        return None

    def _bounds(self) -> np.ndarray:
        return np.full(len(self.layout.ids), np.nan)
