"""Fits the shape of a swarm that has no anchors, from what its nodes have measured of each other."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components, shortest_path

from nodes.measurements.range import Range
from nodes.measurements.sighting import Sighting
from nodes.measurements.strength import SignalStrength
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.fusion import GATES, WALKING, belief_at_pose
from protocols.tracking.observations import linearize

STARTS = 8  # that are tried, unless one fits as well as the noise allows
STEPS = 30  # of Levenberg-Marquardt
SETTLED = 1e-2  # a fall of the cost after which a fit stops
OUTLIER = GATES[1]  # the χ² of one measurement, beyond which its cost grows only as a logarithm

TOO_FEW_LINKS = (
    "With no anchors, a node has a position only if it measures three others, or four in 3-D, that do so too. Some "
    "never did. Raise network.radius, and keep network.cooperate true."
)

# The newest observation for each observer and observed node, by their addresses.
Sightings = Mapping[tuple[int, int], Sighting]


class Shape(NamedTuple):
    """The positions of some nodes, in a frame of their own."""

    members: list[int]  # addresses, in rising order
    positions: np.ndarray  # a row for each member, with the coordinates that are estimated
    sigma: float  # about the error of a coordinate, in metres
    time: float  # at which it held, in seconds

    def start_for(self, node: TrackBriefing, estimate: np.ndarray | None) -> Belief | None:
        """Return a belief for a member to start from, unless its `estimate` for that time agrees with the shape."""
        if node.address not in self.members:
            return None
        position = self.positions[self.members.index(node.address)]
        if estimate is not None and math.dist(estimate, position) < 2 * self.sigma:
            return None
        pose = np.zeros(4)
        pose[: len(position)] = position
        return belief_at_pose(node.dynamics.layout, pose, self.sigma**2 * np.eye(4), self.time)


class Link(NamedTuple):
    """An observation between two members, which are given by their rows."""

    observer: int
    observed: int
    sighting: Sighting


class NormalEquations(NamedTuple):
    """The robust least-squares problem, linearized at some positions."""

    cost: float
    positions: np.ndarray
    matrix: np.ndarray
    right_side: np.ndarray


def rigid_members(sightings: Sightings, dimensions: int) -> list[int]:
    """Return the largest group in which each node has links to one more node than it has coordinates.

    That is necessary for a single shape, though not sufficient. In a group too small for it, all must be linked.
    """
    addresses = np.unique(list(sightings))
    linked = np.zeros((len(addresses), len(addresses)), bool)
    observers, observed = addresses.searchsorted(list(sightings)).T
    linked[observers, observed] = linked[observed, observers] = True
    rows = _largest_component(linked, np.arange(len(addresses)))
    fewest_links = min(dimensions + 1, len(rows) - 1)
    while len(rows):
        has_enough = linked[np.ix_(rows, rows)].sum(axis=1) >= fewest_links
        if has_enough.all():
            return addresses[_largest_component(linked, rows)].tolist()
        rows = rows[has_enough]
    return []


def _largest_component(linked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    _, labels = connected_components(linked[np.ix_(rows, rows)])
    return rows[labels == np.bincount(labels).argmax()]


def only_distances(node: TrackBriefing) -> bool:
    """Say whether the node measures nothing that would change if the swarm were turned."""
    return all(isinstance(model, Range | SignalStrength) for model in node.models)


class ShapeFit:
    """Finds the positions of a group of nodes by robust least squares, from several starts."""

    def __init__(self, node: TrackBriefing, sightings: Sightings, heights: Mapping[int, float]) -> None:
        """Set up the problem.

        Args:
            node: A briefing that holds the measurement models.
            sightings: What the nodes have measured. Those of nodes that are not in `heights` are left out.
            heights: The z of each member in metres, by its address. It is not used where heights are estimated.
        """
        self.node = node
        self.dimensions = node.dynamics.layout.dimensions
        self.members = sorted(heights)
        self.heights = [heights[address] for address in self.members]
        rows = {address: row for row, address in enumerate(self.members)}
        self.links = [
            Link(rows[observer], rows[observed], sighting)
            for (observer, observed), sighting in sightings.items()
            if observer in rows and observed in rows
        ]
        self.time = float(np.mean([link.sighting.time for link in self.links]))

    def solve(self, rng: np.random.Generator, estimates: Mapping[int, np.ndarray]) -> Shape:
        """Return the best shape that is found.

        `estimates` are the positions that some members hold for `time`, by address. Their shape is kept unless another
        fits clearly better, and the result is in their frame.
        """
        measurement_count = sum(len(link.sighting.values) for link in self.links)
        redundancy = max(1, measurement_count - self.dimensions * (len(self.members) - 2))
        known_rows = [row for row, address in enumerate(self.members) if address in estimates]
        known = np.array([estimates[self.members[row]] for row in known_rows])
        scaled = self._scaled()
        size = scaled.std() + 0.1
        best = self._refined(known) if len(known) == len(self.members) else None
        for attempt in range(STARTS):
            if best is not None and best.cost <= redundancy and attempt:
                break
            # Bearings need the right orientation, and the scatter helps a flipped region to unfold.
            rotation, _ = np.linalg.qr(rng.standard_normal((self.dimensions, self.dimensions)))
            rotation[0] *= (-1) ** attempt
            scatter = rng.normal(0, size * attempt / STARTS, scaled.shape)
            rough = self._refined(scaled @ rotation + scatter, least_variance=(size / 30) ** 2)
            fit = self._refined(rough.positions)
            if best is None or fit.cost < best.cost - OUTLIER:
                best = fit
        assert best is not None
        positions = self._moved_onto(best.positions, known_rows, known) if known_rows else best.positions
        # The weakest direction of a typical member, with all the others held fixed.
        blocks = best.matrix.reshape(len(self.members), self.dimensions, len(self.members), self.dimensions)
        precisions = np.linalg.eigvalsh(np.einsum("iaib->iab", blocks))
        variance = max(1.0, best.cost / redundancy) / max(np.median(precisions[:, 0]), 1 / size**2)
        return Shape(self.members, positions, 2 * math.sqrt(variance), self.time)

    def _moved_onto(self, positions: np.ndarray, rows: list[int], targets: np.ndarray) -> np.ndarray:
        """Shift the positions so that these rows fit the targets, and turn them if the measurements allow it."""
        centred = positions - positions[rows].mean(axis=0)
        target_centre = targets.mean(axis=0)
        if only_distances(self.node):
            rotation, _ = orthogonal_procrustes(centred[rows], targets - target_centre)
            centred = centred @ rotation
        return centred + target_centre

    def _scaled(self) -> np.ndarray:
        """Return positions by multidimensional scaling. A detour replaces a range that is missing or longer."""
        count = len(self.members)
        ranges = np.zeros((count, count))
        for observer, observed, sighting in self.links:
            measured = zip(sighting.kinds, sighting.values, strict=True)
            distance = next((value for kind, value in measured if isinstance(self.node.models[kind], Range)), 1.0)
            climb = self.heights[observer] - self.heights[observed] if self.dimensions == 2 else 0.0
            ranges[observer, observed] = math.sqrt(max(distance**2 - climb**2, 1e-6))
        distances = shortest_path(ranges, directed=False)
        centring = np.eye(count) - 1 / count
        eigenvalues, eigenvectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
        axes = min(count, self.dimensions)
        positions = np.zeros((count, self.dimensions))
        positions[:, :axes] = eigenvectors[:, -axes:] * np.sqrt(np.abs(eigenvalues[-axes:]))
        return positions

    def _refined(self, positions: np.ndarray, least_variance: float = 0.0) -> NormalEquations:
        """Run Levenberg-Marquardt. The damping also holds the frame, which no measurement fixes.

        From a poor start every measurement would look like an outlier, which a `least_variance` in m² prevents.
        """
        best = self._linearized(positions, least_variance)
        damping = 1e-3
        for _ in range(STEPS):
            damped = best.matrix + damping * best.matrix.diagonal().mean() * np.eye(positions.size)
            step = np.linalg.solve(damped, best.right_side).reshape(positions.shape)
            trial = self._linearized(best.positions + step, least_variance)
            gain = best.cost - trial.cost
            if gain > 0:
                best = trial
            damping = max(damping / 5, 1e-6) if gain > 0 else damping * 10
            if 0 <= gain < SETTLED:
                break
        return best

    def _linearized(self, positions: np.ndarray, least_variance: float) -> NormalEquations:
        """An observation that is far from the shape's time gets less weight, because the nodes have moved."""
        count, dimensions = positions.shape
        poses = np.zeros((count, 4))
        poses[:, 2] = self.heights
        poses[:, :dimensions] = positions
        parts = [linearize(self.node, link.sighting, poses[link.observer], poses[link.observed]) for link in self.links]
        innovations = np.concatenate([innovation for innovation, _, _ in parts])
        jacobians = np.concatenate([jacobian for _, jacobian, _ in parts])[:, :dimensions]
        variances = np.concatenate([noise.diagonal() for _, _, noise in parts])
        links = [link for link in self.links for _ in link.sighting.values]
        moved = WALKING / 2 * np.array([link.sighting.time - self.time for link in links])
        variances = variances + (moved**2 + least_variance) * (jacobians**2).sum(axis=1)

        # This is the Cauchy loss, and the weights that go with it.
        ratios = 1 + innovations**2 / variances / OUTLIER
        weights = 1 / variances / ratios
        blocks = weights[:, None, None] * jacobians[:, :, None] * jacobians[:, None, :]
        pulls = (weights * innovations)[:, None] * jacobians
        observers = [link.observer for link in links]
        observed = [link.observed for link in links]
        matrix = np.zeros((count, count, dimensions, dimensions))
        right_side = np.zeros((count, dimensions))
        for own, other, sign in ((observers, observed, 1), (observed, observers, -1)):
            np.add.at(matrix, (own, own), blocks)
            np.add.at(matrix, (own, other), -blocks)
            np.add.at(right_side, own, sign * pulls)
        square = matrix.transpose(0, 2, 1, 3).reshape(positions.size, positions.size)
        return NormalEquations(OUTLIER * np.log(ratios).sum(), positions, square, right_side.ravel())


def why_no_frame(node: TrackBriefing) -> str:
    """Return why a node cannot take part in a relative frame, or an empty text if it can."""
    if node.dynamics.layout.heading is None:
        return ""
    return (
        "With no anchors, nodes that have odometry need their start poses, and none is given. Give the true paths a "
        "heading, or leave the odometry out of recording.path."
    )
