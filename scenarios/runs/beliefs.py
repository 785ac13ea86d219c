"""The beliefs that moving nodes held at sampled times, and their errors."""

import math

import numpy as np
from scipy.linalg import orthogonal_procrustes

from netsim.compiling import kernel
from nodes.measurements.model import wrapped
from nodes.measurements.state import StateLayout
from nodes.protocol import ProtocolError
from nodes.tracker import Belief
from scenarios.world.tracks import Tracked

INTERVAL = 0.25  # seconds between samples
FEWEST_SAMPLES = 100
MOST_SAMPLES = 2_000
MOST_BELIEFS = 1_000_000  # samples × nodes
GOLDEN = (math.sqrt(5) - 1) / 2
X, Y, Z, HEADING = range(4)
NO_COVARIANCE = np.zeros((0, 0))
IN_STATE, IN_POSE, IN_JUDGED = range(3)  # the columns of a table of entries


def _entries_of(layout: StateLayout, size: int, judged: list[int]) -> np.ndarray:
    """Return a row for each part of a pose that a state of this size holds, with its index in each array.

    Of a state of the protocol's own design only x and y are known, and z if it has three entries in 3-D.
    """
    in_state = {X: 0, Y: 1}
    if layout.height is not None and size in (3, layout.size):
        in_state[Z] = layout.height
    if layout.heading is not None and size == layout.size:
        in_state[HEADING] = layout.heading
    return np.array([(index, part, judged.index(part)) for part, index in in_state.items()])


@kernel
def _keep(
    poses: np.ndarray,
    covariances: np.ndarray,
    sample: int,
    column: int,
    entries: np.ndarray,
    state: np.ndarray,
    covariance: np.ndarray,
) -> bool:
    """Copy the pose out of a belief, with as much of its covariance as there is. Return whether it is finite."""
    is_finite = True
    for row in range(len(entries)):
        first = entries[row, IN_STATE]
        poses[sample, column, entries[row, IN_POSE]] = state[first]
        is_finite &= math.isfinite(state[first]) or entries[row, IN_POSE] == HEADING
        for other_row in range(len(entries)):
            second = entries[other_row, IN_STATE]
            if first < covariance.shape[0] and second < covariance.shape[1]:
                value = covariance[first, second]
                covariances[sample, column, entries[row, IN_JUDGED], entries[other_row, IN_JUDGED]] = value
    return is_finite


class Beliefs:
    """A row for each sample, and a column for each node that estimates. What a node did not hold is NaN.

    Attributes:
        poses: The estimated x, y, z and heading.
        judged: The parts of a pose that some node estimates. The covariances and the NEES are over these.
        aligned: Whether the poses were moved onto the truth, as they were estimated in a relative frame.
    """

    def __init__(self, instance: Tracked) -> None:
        self.nodes: list[int] = np.flatnonzero(instance.estimating).tolist()
        self.layouts = [instance.state_layout(node) for node in self.nodes]
        self.assumed_heights = instance.assumed_heights
        self.judged = [X, Y]
        if any(layout.height is not None for layout in self.layouts):
            self.judged.append(Z)
        if any(layout.heading is not None for layout in self.layouts):
            self.judged.append(HEADING)
        self.times = _sample_times(instance.duration, len(self.nodes))
        shape = (len(self.times), len(self.nodes))
        self.poses = np.full((*shape, 4), np.nan)
        self.covariances = np.full((*shape, len(self.judged), len(self.judged)), np.nan)
        self.ages = np.full(shape, np.nan)
        self.diverged = False
        self.aligned = False
        self._entries: dict[tuple[int, int], np.ndarray] = {}

    def note(self, sample: int, column: int, belief: Belief | None, now: float) -> None:
        """Keep one node's belief. `now` is in seconds on the node's own clock."""
        if belief is None:
            return
        state = np.asarray(belief.state, float)
        if state.ndim != 1 or len(state) < 2:
            raise ProtocolError("its belief's state must be a flat array that begins with x and y.")
        covariance = NO_COVARIANCE if belief.covariance is None else np.asarray(belief.covariance, float)
        if covariance.ndim != 2:
            raise ProtocolError("its belief's covariance must be a square matrix, or None.")
        key = (id(self.layouts[column]), len(state))
        entries = self._entries.get(key)
        if entries is None:
            entries = self._entries[key] = _entries_of(self.layouts[column], len(state), self.judged)
        if not _keep(self.poses, self.covariances, sample, column, entries, state, covariance):
            self.diverged = True
        if belief.fixed_at is not None:
            self.ages[sample, column] = now - belief.fixed_at

    @property
    def positions(self) -> np.ndarray:
        """The x, y and z of each belief, in metres. A z that is not estimated is the height that the node assumes."""
        positions = self.poses[..., :HEADING].copy()
        lacks_z = np.isnan(positions[..., Z]) & ~np.isnan(positions[..., X])
        positions[..., Z] = np.where(lacks_z, self.assumed_heights, positions[..., Z])
        return positions

    def align(self, truth: np.ndarray) -> None:
        """Rotate, reflect and shift the poses of each sample so that they fit the `truth` best.

        A node that is alone with an estimate would fit exactly, so it counts as having none.
        """
        has_heights = Z in self.judged and not (np.isnan(truth[..., Z]) & ~np.isnan(truth[..., X])).any()
        axes = 3 if has_heights else 2
        self.aligned = True
        for poses, covariances, positions, true_poses in zip(
            self.poses, self.covariances, self.positions, truth, strict=True
        ):
            points = positions[:, :axes]
            targets = true_poses[:, :axes]
            in_both = np.isfinite(points + targets).all(axis=1)
            if in_both.sum() < 2:
                poses[in_both] = np.nan
                continue
            centre = points[in_both].mean(axis=0)
            target_centre = targets[in_both].mean(axis=0)
            rotation, _ = orthogonal_procrustes(points[in_both] - centre, targets[in_both] - target_centre)
            poses[:, :axes] = (points - centre) @ rotation + target_centre
            facing = np.column_stack([np.cos(poses[:, HEADING]), np.sin(poses[:, HEADING])]) @ rotation[:2, :2]
            poses[:, HEADING] = np.arctan2(facing[:, Y], facing[:, X])
            covariances[:, :axes, :axes] = rotation.T @ covariances[:, :axes, :axes] @ rotation

    def errors(self, truth: np.ndarray, axes: int = 3) -> np.ndarray:
        """The distance from the true position over the first `axes`, in metres. An unknown true z is left out."""
        offsets = self.positions - truth[..., :HEADING]
        offsets[..., Z] = np.nan_to_num(offsets[..., Z])
        return np.linalg.norm(offsets[..., :axes], axis=-1)

    def nees(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each squared error in units of its covariance, and how many numbers it is over.

        After an alignment it is NaN. The alignment removes the error of the frame, which the covariances include.
        """
        errors = self.poses - truth
        errors[..., HEADING] = wrapped(errors[..., HEADING])
        errors = errors[..., self.judged]
        judged = ~np.isnan(errors + np.diagonal(self.covariances, axis1=-2, axis2=-1)) & (not self.aligned)
        identity = np.eye(len(self.judged))
        covariances = np.where(judged[..., None] & judged[..., None, :], self.covariances, identity) + 1e-18 * identity
        errors = np.where(judged, errors, 0.0)
        squares = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=-1)
        return np.where(judged[..., X], squares, np.nan), judged.sum(axis=-1)


def _sample_times(duration: float, nodes: int) -> np.ndarray:
    """One in each stretch, at no fixed place in it, or they might always fall just after a fix."""
    count = int(np.clip(duration / INTERVAL, FEWEST_SAMPLES, min(MOST_SAMPLES, MOST_BELIEFS // nodes)))
    return duration / count * (np.arange(count) + np.arange(1, count + 1) * GOLDEN % 1)
