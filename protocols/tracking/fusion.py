"""What all the filters share: a node's state, and how it finds itself at first."""

import math
from collections import Counter, deque

import numpy as np
from scipy.special import chdtri

from nodes.measurements.sighting import Sighting
from nodes.measurements.state import StateLayout
from nodes.tracker import Belief, TrackBriefing

GATES = [0.0, *chdtri(np.arange(1, 200), 1e-3)]  # χ² by the number of readings: 13.8 for two
RECENT = 2.0  # seconds, within which sightings make a first fix
WALKING = 2.0  # m/s, the doubt about a velocity that nothing has shown yet
LOST_AFTER = 25  # sightings of anchors that the gate refuses in a row
STARTS = 8


def pose_of(node: TrackBriefing, state: np.ndarray) -> np.ndarray:
    """x, y, z and the heading."""
    return node.dynamics.layout.pose(state, node.height or 0.0)


def in_state(slope: np.ndarray, layout: StateLayout, observer: bool = True) -> np.ndarray:
    """A sighting's slope in the state of its observer, or of the node that was seen."""
    found = np.zeros((len(slope), layout.size))
    found[:, :2] = slope[:, :2] if observer else -slope[:, :2]
    if observer and layout.heading is not None:
        found[:, layout.heading] = slope[:, 2]
    return found


def passes(innovation: np.ndarray, inverse_spread: np.ndarray) -> bool:
    return bool(innovation @ inverse_spread @ innovation <= GATES[len(innovation)])


def symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


class Finder:
    """Fixes a node that has no state, or has lost itself, from its latest sightings of anchors."""

    def __init__(self, node: TrackBriefing) -> None:
        self.node = node
        self.has_heading = node.dynamics.layout.heading is not None
        self.recent: deque[Sighting] = deque(maxlen=16)
        self.refused, self.tried = 0, -math.inf
        self.lately: deque[bool] = deque(maxlen=12)
        self.verdicts = Counter[bool]()

    def lost(self, sighting: Sighting, accepted: bool) -> bool:
        """Without odometry, a node that crosses a row of anchors may follow its mirror image, which that row
        accepts."""
        self.verdicts[accepted] += 1
        self.refused = 0 if accepted else self.refused + 1
        if self.has_heading:
            return self.refused >= LOST_AFTER
        self.recent.append(sighting)
        self.lately.append(accepted)
        return self.lately.count(False) > 1

    def doubts(self) -> list[str]:
        if self.verdicts[False] < max(LOST_AFTER, self.verdicts.total() / 5):
            return []
        return [
            "A node refused over a fifth of its readings of anchors, as they fit far worse than the stated noise "
            "allows. Do not trust its path: check the noise, the anchors' positions and ranging.offset."
        ]

    def fix(self, sighting: Sighting) -> Belief | None:
        if not (self.recent and self.recent[-1] is sighting):
            self.recent.append(sighting)
        seen = list(
            {(each.other, each.kinds): each for each in self.recent if each.time > sighting.time - RECENT}.values()
        )
        if len({each.other for each in seen}) < 2 or sum(len(each.kinds) for each in seen) < 3:
            return None
        if sighting.time < self.tried + RECENT / 4 and len(seen) > 4:
            return None
        self.tried, anchors = sighting.time, np.array([each.anchor for each in seen])[:, :2]
        turns, reach = np.arange(STARTS) * 2 * np.pi / STARTS, np.ptp(anchors, axis=0).max() / 2 + 0.1
        starts = np.column_stack(
            [anchors.mean(axis=0) + reach * np.column_stack([np.cos(turns), np.sin(turns)]), -turns]
        )
        fits = sorted((self._fit(seen, start, sighting.time) for start in starts), key=lambda fit: fit[0])
        cost, pose, covariance = fits[0]
        rival = any(
            fit[0] < cost + 9 and math.dist(fit[1][:2], pose[:2]) > 3 * covariance[:2, :2].trace() ** 0.5
            for fit in fits
        )
        if rival or cost > GATES[min(199, sum(len(each.kinds) for each in seen))]:
            return None
        self.refused = 0
        self.lately.clear()
        if self.has_heading:
            return Belief(pose, covariance, sighting.time)
        whole = WALKING**2 * np.eye(4)
        whole[:2, :2] = covariance[:2, :2]
        return Belief(np.array([*pose[:2], 0.0, 0.0]), whole, sighting.time)

    def _fit(self, seen: list[Sighting], pose: np.ndarray, now: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Levenberg-Marquardt on x, y and the heading. An older sighting counts for less, as the node has moved."""
        heading, best, damping = self.has_heading, None, 1e-3
        vague = np.diag([1e-8, 1e-8, 1 / np.pi**2])
        for _ in range(15):
            own = pose_of(self.node, pose)
            parts = [each.linearized(self.node.models, own, np.asarray(each.anchor)) for each in seen]
            ages = np.repeat([now - each.time for each in seen], [len(each.kinds) for each in seen])
            innovation, slope, variance = map(np.concatenate, zip(*parts, strict=True))
            slope[:, 2] *= heading
            weights = 1 / (variance + (WALKING * ages / 2) ** 2 * (slope[:, :2] ** 2).sum(axis=1))
            here = (
                float(weights @ innovation**2),
                pose,
                slope.T * weights @ slope + vague,
                slope.T * weights @ innovation,
            )
            if best and 0 <= best[0] - here[0] < 1e-3:
                break
            best, damping = (here, damping / 5) if best is None or here[0] < best[0] else (best, 10 * damping)
            pose = best[1] + np.linalg.solve(best[2] + damping * best[2].trace() * np.eye(3), best[3])
        assert best is not None
        return best[0], best[1], np.linalg.inv(best[2])
