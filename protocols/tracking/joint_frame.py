"""How the centralized filter starts and holds a relative frame, where a swarm has no anchors."""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.shape import ShapeFit, only_distances, rigid_members

CHECK_EVERY = 1.0  # seconds
PATIENCE = 4  # turns of one node, for which a check waits for the others
ASTRAY = 0.1  # the share of a node's observations that the gate must reject for the shape to be fitted anew


class JointFrame:
    """Gathers the latest observations between nodes, and fits their shape when a node is new or has gone astray."""

    def __init__(self, nodes: dict[int, TrackBriefing]) -> None:
        self.nodes = nodes
        self.node = next(iter(nodes.values()))  # all have the same models
        self.dimensions = self.node.dynamics.layout.dimensions
        self.rng = np.random.default_rng(0)  # for start values
        self.sightings: dict[tuple[int, int], Sighting] = {}  # since the last check
        self.repeats = Counter[tuple[int, int]]()  # how often each was made since then
        self.observers: set[int] = set()
        self.observed = Counter[int]()  # the observations that each node took part in
        self.rejected = Counter[int]()
        self.last_check = -math.inf  # seconds

    def is_due(self, observer: int, sighting: Sighting) -> bool:
        """Say whether it is time for `check`. That is once the nodes have all had a turn, or one has had many."""
        if sighting.time < self.last_check + CHECK_EVERY or not self.repeats[observer, sighting.other]:
            return False
        all_have_measured = len(self.observers) == len(self.observed)
        return all_have_measured or self.repeats[observer, sighting.other] >= PATIENCE

    def note(self, observer: int, sighting: Sighting, accepted: bool) -> None:
        """Record an observation, and whether the filter could use it."""
        self.sightings[observer, sighting.other] = sighting
        self.repeats[observer, sighting.other] += 1
        self.observers.add(observer)
        for address in (observer, sighting.other):
            self.observed[address] += 1
            self.rejected[address] += not accepted

    def check(self, states: dict[int, np.ndarray], time: float) -> dict[int, Belief]:
        """Return a belief for each node that is to start anew. `states` are those of the localized nodes at `time`."""
        astray = {address for address, count in self.observed.items() if self.rejected[address] > ASTRAY * count}
        members = rigid_members(self.sightings, self.dimensions) if astray else []
        restarts = {}
        if astray.intersection(members):
            restarts = self._refitted(members, states, time)
        self.last_check = time
        for record in (self.sightings, self.repeats, self.observers, self.observed, self.rejected):
            record.clear()
        return restarts

    def fix_frame(self, state: np.ndarray, covariance: np.ndarray, rows: list[slice]) -> None:
        """Take the uncertainty of the frame itself out of the joint covariance, in place.

        No measurement limits it, and once it is large the linearized updates distort the shape. `rows` are those of
        the localized nodes.
        """
        entries = np.array([np.arange(part.start, part.stop) for part in rows])
        positions, velocities = np.split(entries, 2, axis=1)
        # Each column is a way to change the state that no measurement would notice.
        changes = []
        for axis_entries in entries.T:
            shift = np.zeros(len(state))
            shift[axis_entries] = 1
            changes.append(shift)
        measures = list(changes)  # for each change, how much of it an error holds
        for first, second in combinations(range(self.dimensions), 2) if only_distances(self.node) else ():
            turn = np.zeros(len(state))
            for vectors in (positions, velocities):
                centred = state[vectors] - state[vectors].mean(axis=0)
                turn[vectors[:, first]] = -centred[:, second]
                turn[vectors[:, second]] = centred[:, first]
            changes.append(turn)
            measures.append(turn * np.isin(np.arange(len(state)), positions))
        basis = np.array(changes).T
        amounts = np.linalg.pinv(np.array(measures) @ basis) @ np.array(measures)
        covariance -= basis @ (amounts @ covariance)
        covariance -= (covariance @ amounts.T) @ basis.T
        covariance[:] = (covariance + covariance.T) / 2

    def _refitted(self, members: list[int], states: dict[int, np.ndarray], time: float) -> dict[int, Belief]:
        """Fit the shape, and return beliefs for the members that are new or are far from their place in it."""
        heights = {address: self.nodes[address].height or 0.0 for address in members}
        fit = ShapeFit(self.node, self.sightings, heights)
        estimates = {}
        for address, state in states.items():
            state_then, _, _ = self.nodes[address].dynamics.step(state, time, fit.time)
            estimates[address] = state_then[: self.dimensions]
        shape = fit.solve(self.rng, estimates)
        starts = {address: shape.start_for(self.nodes[address], estimates.get(address)) for address in members}
        return {address: belief for address, belief in starts.items() if belief is not None}
