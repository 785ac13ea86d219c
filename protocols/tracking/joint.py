"""One filter over all nodes: the reference for those that move."""

from dataclasses import dataclass

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, TrackBriefing
from protocols.central import Solver, SolverError
from protocols.tracking.fusion import Finder, in_state, passes, pose_of

MOST_NODES = 150  # that move


@dataclass(frozen=True)
class TrackData:
    """All that the nodes were given or measured, on one clock."""

    nodes: dict[int, TrackBriefing]  # those that move, by address
    sightings: list[tuple[int, Sighting]]  # each with its observer, in order of time
    times: np.ndarray  # at which beliefs are wanted


class JointEkf(Solver, name="joint-ekf"):
    """Centralized: one extended Kalman filter over all nodes, with every sighting as it is made."""

    problem = "tracks"

    def solve(self, data: TrackData) -> list[dict[int, Belief]]:  # type: ignore[override]
        if len(data.nodes) > MOST_NODES:
            raise SolverError(f"joint-ekf is dense, and takes up to {MOST_NODES} moving nodes. Use fewer.")
        self.nodes, self.finders = data.nodes, {address: Finder(node) for address, node in data.nodes.items()}
        ends = np.cumsum([0, *(node.dynamics.size for node in data.nodes.values())]).tolist()
        self.rows = dict(zip(data.nodes, map(slice, ends, ends[1:]), strict=False))
        self.state, self.covariance = np.zeros(ends[-1]), np.zeros((ends[-1], ends[-1]))
        self.time: dict[int, float] = {}  # to which each node that has a state has been carried
        self.fixed_at: dict[int, float] = {}
        for address, node in data.nodes.items():
            if node.initial:
                self._begin(address, node.initial, 0.0)
        beliefs, done = [], 0
        for time in data.times.tolist():
            while done < len(data.sightings) and data.sightings[done][1].time <= time:
                self._sight(*data.sightings[done])
                done += 1
            beliefs.append({address: self._belief(address, time) for address in self.time})
        return beliefs

    def _begin(self, address: int, belief: Belief, time: float) -> None:
        rows = self.rows[address]
        self.covariance[rows] = self.covariance[:, rows] = 0
        self.state[rows], self.covariance[rows, rows] = belief.state, belief.covariance
        self.time[address] = self.fixed_at[address] = time

    def _belief(self, address: int, time: float) -> Belief:
        rows = self.rows[address]
        state, slope, added = self.nodes[address].dynamics.step(self.state[rows], self.time[address], time)
        return Belief(state, slope @ self.covariance[rows, rows] @ slope.T + added, self.fixed_at[address])

    def _pose(self, address: int, time: float) -> np.ndarray:
        rows, node = self.rows[address], self.nodes[address]
        if time > self.time[address]:
            self.state[rows], slope, added = node.dynamics.step(self.state[rows], self.time[address], time)
            self.covariance[rows] = slope @ self.covariance[rows]
            self.covariance[:, rows] = self.covariance[:, rows] @ slope.T
            self.covariance[rows, rows] += added
            self.time[address] = time
        return pose_of(node, self.state[rows])

    def _sight(self, observer: int, sighting: Sighting) -> None:
        ends = [observer] if sighting.anchor is not None else [observer, sighting.other]
        accepted = all(end in self.time for end in ends) and self._correct(ends, sighting)
        finder = self.finders[observer]
        lost = sighting.anchor is not None and (observer not in self.time or finder.lost(sighting, accepted))
        if lost and (found := finder.fix(sighting)):
            self._begin(observer, found, sighting.time)

    def _correct(self, ends: list[int], sighting: Sighting) -> bool:
        poses = [self._pose(end, sighting.time) for end in ends]
        other = poses[1] if sighting.anchor is None else sighting.anchor
        innovation, slope, variance = sighting.linearized(self.nodes[ends[0]].models, poses[0], other)
        parts = [(self.rows[end], in_state(slope, self.nodes[end].dynamics.layout, end == ends[0])) for end in ends]
        shared = np.sum([self.covariance[:, rows] @ part.T for rows, part in parts], axis=0)
        inverse = np.linalg.inv(np.diag(variance) + sum(part @ shared[rows] for rows, part in parts))
        if not passes(innovation, inverse):
            return False
        root = shared @ np.linalg.cholesky((inverse + inverse.T) / 2)  # so that the covariance stays symmetric
        self.state += shared @ inverse @ innovation
        self.covariance -= root @ root.T
        self.fixed_at |= dict.fromkeys(ends, sighting.time)
        return True
