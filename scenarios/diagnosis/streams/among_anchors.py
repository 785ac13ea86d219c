"""Compares a node's measurements of the anchors with each other, which needs no true path."""

import numpy as np

from scenarios.diagnosis.streams.against_paths import OfMeasurements, Reference, bend_in
from scenarios.diagnosis.streams.comparison import ALWAYS, Fit, Period, in_period, typical_size
from scenarios.diagnosis.streams.models import Noise, in_order_of_kind, is_to_anchor
from scenarios.world.streams import HEADING, TIME, Streams, Values, X, Y, Z

ROUNDS_PER_WINDOW = 3  # how often a node measures each anchor in one window
SHORTEST_WINDOW = 0.5  # seconds
LONGEST_WINDOW = 2.0
MOST_VALUES = 24  # of one window
WINDOWS_PER_BLOCK = 8  # they follow each other, so that odometry can be compared with them
MOST_WINDOWS = 80
LEAST_BLOCKS = 5
SPEED_SIGMA = 5.0  # m/s, or rad/s for the heading
ACCELERATION_SIGMA = 1.5  # m/s², or rad/s²
# The starts that are tried lie on circles about the anchors' centre. These are their radii, in sizes of the site.
START_RADII = (0.2, 0.45, 0.8, 1.6, 4.0, 12.0)
START_DIRECTIONS = 8


class AmongAnchors(OfMeasurements):
    """Fits a short arc of constant acceleration to each node's measurements in each of many short windows of time.

    The positions have the shape (windows, 3, axes), and hold each axis's value and its first two derivatives. The axes
    are x and y, then z if heights change, and then the heading if bearings depend on it.
    """

    def __init__(self, streams: Streams, noise: Noise, period: Period = ALWAYS) -> None:
        values = streams.values
        usable = is_to_anchor(values, streams.is_anchor) & ~np.isnan(values.value) & in_period(values.time, period)
        self.length = float(np.clip(ROUNDS_PER_WINDOW * noise.interval, SHORTEST_WINDOW, LONGEST_WINDOW))
        self.largest_shift = self.length
        self.dimensions = 3 if noise.models.heights_change else 2
        values = in_order_of_kind(_sampled(values[usable], self.length, self.dimensions))
        super().__init__(streams, values, noise)

        _, first_rows, self.window = np.unique(_window_keys(values, self.length), True, True)
        self.nodes = values.node[first_rows]
        self.counts = np.bincount(self.window)
        self.times = np.bincount(self.window, values.time) / self.counts
        self.slot = _ranks(self.window)
        self._turns = np.isin(values.node, list(streams.odometry)) & self.models.is_angle[values.kind]
        self.axes = list(range(self.dimensions)) + ([3] if self._turns.any() else [])
        self.unknown_count = 2 * len(self.axes) * len(self.nodes)  # the prior holds about a third of them

        anchors = streams.places[np.unique(values.other)]
        self.size = max(float(np.ptp(anchors, axis=0).max()), 1.0) if len(anchors) else 1.0
        self._prior = np.repeat([0.0, SPEED_SIGMA**-2, ACCELERATION_SIGMA**-2], len(self.axes))
        self._damping = np.diag(self._prior + (3 * self.size) ** -2)

    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        values = streams.values
        own = self._poses(streams, positions)
        predicted = self.models.predicted(values, streams.places, own, streams.places[values.other])
        return self.models.differences(values, predicted) / self.deviations(values)

    def prior_cost(self, positions: np.ndarray) -> float:
        return float((positions.reshape(len(positions), len(self._prior)) ** 2).sum(axis=0) @ self._prior)

    def fitted_points(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        return positions[:, 0, :2]

    def start(self, streams: Streams, earlier: np.ndarray | None) -> np.ndarray:
        positions = self._best_of_starts(streams)
        if earlier is None:
            return positions
        costs = [self._by_window(self.costs(self.residuals(streams, choice))) for choice in (positions, earlier)]
        return np.where((costs[0] < costs[1])[:, None, None], positions, earlier)

    def absorbed(
        self, streams: Streams, positions: np.ndarray, weights: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        jacobian, weighted, normal = self._linearized(streams, positions, weights)
        pulls = weighted @ self._padded(columns)
        pulls[..., 0] += self._prior * positions.reshape(pulls.shape[:2])
        changes = np.linalg.solve(normal, pulls)
        rest = columns - (jacobian @ changes)[self.window, self.slot]
        # One window with poor geometry must not spoil the step of all the others.
        lengths = np.abs(changes[:, : self.dimensions, 0]).max(axis=1)
        limits = self.size + np.abs(positions[:, 0, :2] - streams.places[self.labels.other[0], :2]).max(axis=1)
        changes /= np.maximum(3 * lengths / limits, 1.0)[:, None, None]
        return rest, changes.reshape(*positions.shape, -1)

    def fitted_paths(self, fit: Fit, in_plane: bool = False) -> tuple[dict[int, np.ndarray], Reference]:
        """Return paths through the trustworthy windows, and their accuracy, which may be that in the plane only."""
        normal = self._linearized(self.sample, fit.positions, self.weights(fit.residuals))[2]
        variances = np.linalg.inv(normal).diagonal(axis1=1, axis2=2)
        sigmas = np.sqrt(variances[:, : 2 if in_plane else self.dimensions].max(axis=1))
        fits_well = self._by_window(self.costs(fit.residuals)) < 2.5 * self.counts
        has_spare_links = _link_counts(self.labels, self.window) > len(self.axes)
        rows = np.full((len(self.nodes), Z + 1), np.nan)
        rows[:, TIME] = self.times
        rows[:, np.array([X, Y, Z, HEADING])[self.axes]] = fit.positions[:, 0]
        rows[self._by_window(self._turns) == 0, HEADING] = np.nan
        paths = {}
        path_sigmas = {}
        for node in np.unique(self.nodes).tolist():
            kept = (self.nodes == node) & fits_well & has_spare_links
            kept &= sigmas < 2 * typical_size(sigmas[kept])
            if kept.sum() > 1:
                paths[node] = rows[kept][np.argsort(self.times[kept])]
                path_sigmas[node] = float(np.hypot(np.quantile(sigmas[kept], 0.75), bend_in(self.length) / 2))
        reference = Reference(path_sigmas, dict.fromkeys(paths, 2.5 * self.length), is_fitted=True)
        return paths, reference

    def _basis(self, streams: Streams) -> np.ndarray:
        basis = np.ones((len(self.window), 3))
        basis[:, 1] = streams.values.time - self.times[self.window]
        basis[:, 2] = basis[:, 1] ** 2 / 2
        return basis

    def _poses(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        """Return the x, y, z and heading of the node that measures, for each value."""
        poses = np.zeros((len(self.window), 4))
        poses[:, 2] = streams.places[self.labels.node, 2]
        poses[:, self.axes] = np.einsum("ro,roa->ra", self._basis(streams), positions[self.window])
        poses[:, 3] *= self._turns
        return poses

    def _linearized(
        self, streams: Streams, positions: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each window's Jacobian, its weighted transpose, and their damped product."""
        values = streams.values
        own = self._poses(streams, positions)
        gradients = self.models.gradients(values, streams.places, own, streams.places[values.other])
        gradients[:, 3] *= self._turns
        gradients = -gradients[:, self.axes] / self.deviations(values)[:, None]
        jacobian = self._padded((self._basis(streams)[:, :, None] * gradients[:, None]).reshape(len(values), -1))
        weighted = (jacobian * self._padded(weights[:, None])).mT
        normal = weighted @ jacobian
        ridge = 1e-10 * np.einsum("wkk->w", normal)[:, None, None] * np.eye(len(self._prior))
        return jacobian, weighted, normal + ridge + self._damping

    def _padded(self, columns: np.ndarray) -> np.ndarray:
        """Arrange rows by window, in the shape (windows, values, columns)."""
        padded = np.zeros((len(self.nodes), self.counts.max(), columns.shape[1]))
        padded[self.window, self.slot] = columns
        return padded

    def _by_window(self, numbers: np.ndarray) -> np.ndarray:
        return np.bincount(self.window, numbers, len(self.nodes))

    def _best_of_starts(self, streams: Streams) -> np.ndarray:
        """Put each window at rest, at the one of a fixed set of points that fits it best."""
        values = streams.values
        points = _start_points(streams.places[np.unique(values.other)], self.dimensions)
        # Rows of one link have the same prediction at a point, so it is computed once.
        _, first_rows, link = np.unique(values.links(), True, True)
        links = values[first_rows]
        own = np.zeros((len(points), len(links), 4))
        own[..., 2] = streams.places[links.node, 2]
        own[..., : self.dimensions] = points[:, None]
        predicted = self.models.predicted(links, streams.places, own, streams.places[links.other])
        differences = self.models.differences(values, predicted[:, link]).T
        differences[np.isnan(differences)] = 0.0
        headings = np.zeros((len(self.nodes), len(points)))
        if self._turns.any():
            directions = np.exp(-1j * differences) * self._turns[:, None]
            headings = np.angle(self._padded(directions.imag).sum(1) * 1j + self._padded(directions.real).sum(1))
            turned = np.angle(directions * np.exp(-1j * headings[self.window]))
            differences = np.where(self._turns[:, None], turned, differences)
        best = self._padded(np.abs(differences) / self.noise[:, None]).sum(axis=1).argmin(axis=1)
        positions = np.zeros((len(self.nodes), 3, len(self.axes)))
        positions[:, 0, -1] = headings[np.arange(len(best)), best]
        positions[:, 0, : self.dimensions] = points[best]
        return positions


def _start_points(anchors: np.ndarray, dimensions: int) -> np.ndarray:
    centre = anchors.mean(axis=0)
    size = max(float(np.linalg.norm(np.ptp(anchors, axis=0))) / 2, 1.0)
    turns = (np.arange(START_DIRECTIONS) + 0.4 * np.arange(len(START_RADII))[:, None] + 0.1) / START_DIRECTIONS
    ring = (size * np.array(START_RADII)[:, None] * np.exp(2j * np.pi * turns)).ravel()
    points = centre[:2] + np.column_stack([ring.real, ring.imag])
    if dimensions == 2:
        return points
    # Anchors usually hang above the nodes, and in their plane the gradient of the height vanishes.
    return np.column_stack([points, np.full(len(points), centre[2] - 0.7)])


def _window_keys(values: Values, length: float) -> np.ndarray:
    return np.floor(values.time / length + 1e-6).astype(np.int64) * (values.node.max(initial=0) + 1) + values.node


def _ranks(groups: np.ndarray) -> np.ndarray:
    """Number the entries of each group from 0, in their order."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
    return ranks


def _link_counts(values: Values, window: np.ndarray) -> np.ndarray:
    """Return how many different links each window has."""
    link = np.unique(values.links(), return_inverse=True)[1]
    first_rows = np.unique(window * (link.max(initial=0) + 1) + link, return_index=True)[1]
    return np.bincount(window[first_rows])


def _sampled(values: Values, length: float, dimensions: int) -> Values:
    """Keep blocks of consecutive windows that are spread over the recording, and a bounded number of values of each."""
    if not len(values):
        return values
    steps = np.floor(values.time / length + 1e-6)
    blocks = (steps - steps.min()) // WINDOWS_PER_BLOCK
    present = np.unique(blocks)
    wanted = max(MOST_WINDOWS // (WINDOWS_PER_BLOCK * len(np.unique(values.node))), LEAST_BLOCKS)
    if len(present) > wanted:
        values = values[np.isin(blocks, present[np.linspace(0, len(present) - 1, wanted).round().astype(int)])]
    shuffled = np.random.default_rng(0).permutation(len(values))
    values = values[np.sort(shuffled[_ranks(_window_keys(values, length)[shuffled]) < MOST_VALUES])]
    window = np.unique(_window_keys(values, length), return_inverse=True)[1]
    return values[_link_counts(values, window)[window] >= dimensions]
