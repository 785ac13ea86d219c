"""Centralized estimates from light: weighted least squares inside the room, and the Cramér-Rao bound."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from pydantic import Field
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import nodes
from nodes.measurements.light import Sightlines
from protocols.bounds import node_bounds
from protocols.central import Solver
from protocols.least_squares import levenberg_marquardt, pair_jacobian

MOST_DENSE = 40  # unknowns; past it, SciPy's bounded fit is slow, and a penalty stands in for the walls
WALL = 1e3  # that penalty, in sigmas a metre
MOST_JOINT = 4  # units; random starts for more than these hardly ever put all of them in the right valley
SWEEPS = 3
ITERATIONS = 40


@dataclass(frozen=True)
class LightData:
    """All that the units were given or measured, and so nothing of the truth."""

    positions: np.ndarray  # of the ceiling LEDs, and known heights; NaN elsewhere
    free: np.ndarray  # which of those coordinates are to be estimated
    lines: Sightlines
    readings: np.ndarray
    sigmas: np.ndarray  # only their ratios matter
    box: np.ndarray  # the room's lowest and highest corner
    seed: int

    def part(self, units: np.ndarray, placed: np.ndarray) -> "LightData":
        """The problem of moving `units`, with the readings that join them to each other or to `placed` nodes."""
        moving, ends = np.isin(np.arange(len(self.free)), units), self.lines.ends
        rows = moving[ends].any(axis=1) & (moving | placed)[ends].all(axis=1)
        free = self.free & moving[:, None]
        return replace(self, free=free, lines=self.lines[rows], readings=self.readings[rows], sigmas=self.sigmas[rows])

    @property
    def limits(self) -> np.ndarray:
        """The least and the greatest value of each free coordinate."""
        return self.box[:, np.nonzero(self.free)[1]]

    def whitened(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and their gradients, for one set of positions or a stack of them."""
        power, gradients = self.lines.model(positions)
        return (power - self.readings) / self.sigmas, gradients / self.sigmas[:, None]


def fixable(fixed: np.ndarray, lines: Sightlines) -> np.ndarray:
    """Light goes one way: a unit needs a reading of the ceiling, or of a unit that can be placed."""
    placed, (receiver, sender) = fixed.copy(), lines.ends.T
    while (reached := placed[sender] & ~placed[receiver]).any():
        placed[receiver[reached]] = True
    return placed


def weighting(sigmas: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Where all are equal, they get a size that suits the fit's tolerances."""
    if len(np.unique(sigmas)) > 1:
        return sigmas
    return np.full(len(sigmas), 0.01 * np.abs(readings).max(initial=0.0) or 1.0)


def light_bounds(truth: np.ndarray, free: np.ndarray, lines: Sightlines, sigmas: np.ndarray) -> np.ndarray:
    """Each node's bound in metres, under Gaussian noise."""
    return node_bounds(pair_jacobian(lines.ends, lines.model(truth)[1] / sigmas[:, None], free), free)


def fit_light(start: np.ndarray, data: LightData) -> np.ndarray:
    """The local minimum, inside the room, that lies downhill of `start`."""
    positions, (low, high), ends = start.copy(), data.limits, data.lines.ends

    def model(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        positions[data.free] = x
        residuals, gradients = data.whitened(positions)
        return residuals, pair_jacobian(ends, gradients, data.free)

    def walled(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        (residuals, jacobian), beyond = model(x), x - np.clip(x, low, high)
        walls = sparse.diags_array(WALL * (beyond != 0))
        return np.append(residuals, WALL * beyond), sparse.vstack([jacobian, walls], format="csr")

    x = np.clip(start[data.free], low, high)
    if len(x) <= MOST_DENSE:
        x = scipy.optimize.least_squares(
            lambda x: model(x)[0], x, lambda x: model(x)[1].toarray(), (low, high), gtol=1e-12
        ).x
    else:
        x = np.clip(levenberg_marquardt(walled, x), low, high)
    positions[data.free] = x
    return positions


def best_of_starts(positions: np.ndarray, data: LightData, starts: int, rng: np.random.Generator) -> np.ndarray:
    """Levenberg-Marquardt from all the starts at once, which is far faster than SciPy's from each."""
    low, high = data.limits
    node, axis = np.nonzero(data.free)
    signs = (data.lines.ends[:, :1] == node) * 1.0 - (data.lines.ends[:, 1:] == node)
    stack, identity = np.repeat(positions[None], starts, axis=0), np.eye(len(node))

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stack[:, node, axis] = x
        residuals, gradients = data.whitened(stack)
        return residuals, gradients[..., axis] * signs

    x, damping = rng.uniform(low, high, (starts, len(node))), np.full(starts, 0.1)
    if not np.isnan(positions[data.free]).any():
        x[0] = positions[data.free]  # so that a further search never loses ground
    residuals, jacobian = evaluate(x)
    for _ in range(ITERATIONS):
        slope = np.einsum("srk,sr->sk", jacobian, residuals)
        movable = ~((x <= low) & (slope > 0) | (x >= high) & (slope < 0))  # a wall holds the rest
        normal = jacobian.mT @ jacobian * movable[:, None] * movable[..., None]
        ridge = damping * np.einsum("skk->s", normal) / len(node) + 1e-30
        step = np.linalg.solve(normal + ridge[:, None, None] * identity, (slope * movable)[..., None])[..., 0]
        trial = np.clip(x - step, low, high)
        trial_residuals, trial_jacobian = evaluate(trial)
        better = (trial_residuals**2).sum(axis=1) < (residuals**2).sum(axis=1)
        x[better], residuals[better], jacobian[better] = trial[better], trial_residuals[better], trial_jacobian[better]
        damping = np.clip(damping * np.where(better, 0.2, 5.0), 1e-10, 1e10)
    stack[:, node, axis] = x
    return stack[np.argmin((residuals**2).sum(axis=1))].copy()


class LightMl(Solver, name="light-ml"):
    """Centralized: the greatest Gaussian likelihood inside the room, from many random starts."""

    problem = "light"
    divergence_hint = "Check the readings, and the LEDs' powers."

    class Parameters(nodes.Parameters):
        starts: int = Field(default=100, ge=1, le=10_000)
        """How many random points in the room each search starts from."""

    def solve(self, data: LightData) -> np.ndarray:
        self.rng = np.random.default_rng(data.seed)
        positions = data.positions.copy()
        for group in _groups(data):
            part = data.part(group, ~data.free[:, 0])
            if len(group) <= MOST_JOINT:
                positions = fit_light(best_of_starts(positions, part, self.parameters.starts, self.rng), part)
            else:
                for _ in range(SWEEPS):
                    positions = fit_light(self._unit_by_unit(positions, part, group), part)
        return positions

    def _unit_by_unit(self, positions: np.ndarray, data: LightData, group: np.ndarray) -> np.ndarray:
        """Each is searched for with the others held still. The one with most readings of placed nodes goes first."""
        waiting, ends = group.tolist(), data.lines.ends
        while waiting:
            placed = ~np.isnan(positions).any(axis=1)
            support = np.bincount(ends[placed[ends[:, ::-1]]], minlength=len(placed))
            unit = waiting.pop(int(np.argmax(support[waiting])))
            positions = best_of_starts(positions, data.part(np.array([unit]), placed), self.parameters.starts, self.rng)
        return positions


def _groups(data: LightData) -> list[np.ndarray]:
    """The sets of units that readings join. Each is a problem of its own."""
    moving = data.free[:, 0]
    ends = data.lines.ends[moving[data.lines.ends].all(axis=1)]
    graph = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(moving), len(moving)))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.unique(labels[moving])]
