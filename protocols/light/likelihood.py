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
WALL = 1e3  # that penalty, in standard deviations per metre
MOST_JOINT = 4  # units; random starts for more than these hardly ever put all of them near the global minimum
SWEEPS = 3
ITERATIONS = 40


@dataclass(frozen=True)
class LightData:
    """The input of a centralized solver for light. It holds what the units were given or measured, and no truth."""

    positions: np.ndarray  # of the ceiling LEDs, and known heights; NaN elsewhere
    free: np.ndarray  # which of those coordinates are to be estimated
    lines: Sightlines
    readings: np.ndarray  # the received power on each line, in watts
    sigmas: np.ndarray  # the standard deviation of each; only their ratios matter
    box: np.ndarray  # the room's lowest and highest corner
    seed: int

    def part(self, units: np.ndarray, placed: np.ndarray) -> "LightData":
        """Return the problem in which only `units` move.

        It keeps the measurements that join them to each other, or to the nodes that the mask `placed` marks.
        """
        moving = np.isin(np.arange(len(self.free)), units)
        ends = self.lines.ends
        rows = moving[ends].any(axis=1) & (moving | placed)[ends].all(axis=1)
        free = self.free & moving[:, None]
        return replace(self, free=free, lines=self.lines[rows], readings=self.readings[rows], sigmas=self.sigmas[rows])

    @property
    def limits(self) -> np.ndarray:
        """The least and the greatest value of each free coordinate."""
        return self.box[:, np.nonzero(self.free)[1]]

    def whitened(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals and their gradients, divided by σ, for one set of positions or a stack of them."""
        power, gradients = self.lines.model(positions)
        return (power - self.readings) / self.sigmas, gradients / self.sigmas[:, None]


def fixable(fixed: np.ndarray, lines: Sightlines) -> np.ndarray:
    """Return a mask of the nodes that can be localized, including those that the mask `fixed` marks.

    Light goes one way, so a unit must measure a ceiling LED, or the LED of a unit that can be localized.
    """
    localizable = fixed.copy()
    receiver, sender = lines.ends.T
    while True:
        reached = localizable[sender] & ~localizable[receiver]
        if not reached.any():
            return localizable
        localizable[receiver[reached]] = True


def weighting(sigmas: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Return the standard deviations for a fit, in watts. If all are equal, they get a size to suit its tolerances."""
    if len(np.unique(sigmas)) > 1:
        return sigmas
    return np.full(len(sigmas), 0.01 * np.abs(readings).max(initial=0.0) or 1.0)


def light_bounds(truth: np.ndarray, free: np.ndarray, lines: Sightlines, sigmas: np.ndarray) -> np.ndarray:
    """Return each node's Cramér-Rao bound in metres, under Gaussian noise of `sigmas` watts."""
    _, gradients = lines.model(truth)
    return node_bounds(pair_jacobian(lines.ends, gradients / sigmas[:, None], free), free)


def fit_light(start: np.ndarray, data: LightData) -> np.ndarray:
    """Return the positions at the local minimum that lies downhill of `start`, inside the room."""
    positions = start.copy()
    low, high = data.limits
    ends = data.lines.ends

    def model(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        positions[data.free] = x
        residuals, gradients = data.whitened(positions)
        return residuals, pair_jacobian(ends, gradients, data.free)

    def walled(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        residuals, jacobian = model(x)
        beyond = x - np.clip(x, low, high)
        walls = sparse.diags_array(WALL * (beyond != 0))
        return np.append(residuals, WALL * beyond), sparse.vstack([jacobian, walls], format="csr")

    x = np.clip(start[data.free], low, high)
    if len(x) <= MOST_DENSE:
        fit = scipy.optimize.least_squares(
            lambda x: model(x)[0], x, jac=lambda x: model(x)[1].toarray(), bounds=(low, high), gtol=1e-12
        )
        x = fit.x
    else:
        x = np.clip(levenberg_marquardt(walled, x), low, high)
    positions[data.free] = x
    return positions


def best_of_starts(positions: np.ndarray, data: LightData, starts: int, rng: np.random.Generator) -> np.ndarray:
    """Return the best positions that Levenberg-Marquardt reaches from `starts` random points in the room.

    All starts are processed at once, along the first axis. That is far faster than calling SciPy for each.
    """
    low, high = data.limits
    node, axis = np.nonzero(data.free)
    # For each measurement and unknown: +1 if the unknown is the receiver's, −1 if it is the sender's, and otherwise 0.
    signs = (data.lines.ends[:, :1] == node) * 1.0 - (data.lines.ends[:, 1:] == node)
    stack = np.repeat(positions[None], starts, axis=0)
    identity = np.eye(len(node))

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stack[:, node, axis] = x
        residuals, gradients = data.whitened(stack)
        return residuals, gradients[..., axis] * signs

    x = rng.uniform(low, high, (starts, len(node)))
    damping = np.full(starts, 0.1)
    if not np.isnan(positions[data.free]).any():
        x[0] = positions[data.free]  # so that a further search never loses ground
    residuals, jacobian = evaluate(x)
    for _ in range(ITERATIONS):
        gradient = np.einsum("srk,sr->sk", jacobian, residuals)
        movable = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))  # a wall holds the rest
        normal = jacobian.mT @ jacobian * movable[:, None] * movable[..., None]
        ridge = damping * np.einsum("skk->s", normal) / len(node) + 1e-30
        step = np.linalg.solve(normal + ridge[:, None, None] * identity, (gradient * movable)[..., None])[..., 0]
        trial = np.clip(x - step, low, high)
        trial_residuals, trial_jacobian = evaluate(trial)
        better = (trial_residuals**2).sum(axis=1) < (residuals**2).sum(axis=1)
        x[better] = trial[better]
        residuals[better] = trial_residuals[better]
        jacobian[better] = trial_jacobian[better]
        damping = np.clip(damping * np.where(better, 0.2, 5.0), 1e-10, 1e10)
    stack[:, node, axis] = x
    return stack[np.argmin((residuals**2).sum(axis=1))].copy()


class LightMl(Solver, name="light-ml"):
    """Centralized: the greatest Gaussian likelihood inside the room, from many random starts."""

    problem = "light"
    divergence_hint = "Check the measurements, and the LEDs' powers."

    class Parameters(nodes.Parameters):
        starts: int = Field(default=100, ge=1, le=10_000)
        """How many random points in the room each search starts from."""

    def solve(self, data: LightData) -> np.ndarray:
        """Return all nodes' positions in metres. Small groups of units are searched jointly, others unit by unit."""
        self.rng = np.random.default_rng(data.seed)
        positions = data.positions.copy()
        for group in _groups(data):
            part = data.part(group, ~data.free[:, 0])
            if len(group) <= MOST_JOINT:
                start = best_of_starts(positions, part, self.parameters.starts, self.rng)
                positions = fit_light(start, part)
            else:
                for _ in range(SWEEPS):
                    positions = fit_light(self._unit_by_unit(positions, part, group), part)
        return positions

    def _unit_by_unit(self, positions: np.ndarray, data: LightData, group: np.ndarray) -> np.ndarray:
        """Search for each unit with the others fixed. The one with most measurements to localized nodes goes first."""
        waiting = group.tolist()
        ends = data.lines.ends
        while waiting:
            localized = ~np.isnan(positions).any(axis=1)
            other_end_localized = localized[ends[:, ::-1]]
            support = np.bincount(ends[other_end_localized], minlength=len(localized))
            unit = waiting.pop(int(np.argmax(support[waiting])))
            unit_problem = data.part(np.array([unit]), localized)
            positions = best_of_starts(positions, unit_problem, self.parameters.starts, self.rng)
        return positions


def _groups(data: LightData) -> list[np.ndarray]:
    """Return the groups of units that measurements connect. Each group is a separate problem."""
    moving = data.free[:, 0]
    ends = data.lines.ends[moving[data.lines.ends].all(axis=1)]
    graph = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(moving), len(moving)))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.unique(labels[moving])]
