"""Steps on a node's own cost ½Σg², where g = ‖xᵢ − xⱼ‖² − d² on each of its links, with Jacobian G.

A move has a row for each neighbour and a last row for the node. It is subtracted from the positions.
"""

import numpy as np

from nodes import compiled
from protocols.geometry import solve_in_place
from protocols.survey.vectors import AWAITED, ESTIMATED, Vector

MOST_HALVINGS = 60
GUARD_HALVINGS = 4  # few, so that a constant step that is far too long still shows as one
LEAST_DAMPING = 1e-6
MOST_DAMPING = 1e12


@compiled
def _linearize(vector: Vector, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each link's row of G at this end, v = 2(xᵢ − xⱼ), and its g. Both are 0 for a neighbour not yet heard."""
    positions = vector.positions
    status = vector.status
    slots = vector.slots
    own = vector.own
    free = vector.free
    jacobian = np.zeros((len(slots), free))
    residuals = np.zeros(len(slots))
    for j in range(len(slots)):
        if status[slots[j]] != AWAITED:
            residuals[j] = -(ranges[j] ** 2)
            for k in range(positions.shape[1]):
                offset = positions[own, k] - positions[slots[j], k]
                residuals[j] += offset**2
                if k < free:
                    jacobian[j, k] = 2 * offset
    return jacobian, residuals


@compiled
def _gradient(vector: Vector, jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return Gᵀg as a move. The rows of fixed anchors are 0."""
    status = vector.status
    slots = vector.slots
    own = vector.own
    free = vector.free
    move = np.zeros((len(slots) + 1, free))
    for j in range(len(slots)):
        for k in range(free):
            if status[slots[j]] == ESTIMATED:
                move[j, k] = -residuals[j] * jacobian[j, k]
            if status[own] == ESTIMATED:
                move[-1, k] += residuals[j] * jacobian[j, k]
    return move


@compiled
def _gain(jacobian: np.ndarray, residuals: np.ndarray, move: np.ndarray, step: float) -> float:
    """Return how far a move lowers the cost. A difference of two costs would be lost in rounding near a minimum."""
    gain = 0.0
    for j in range(len(residuals)):
        change = 0.0
        for k in range(jacobian.shape[1]):
            shift = step * (move[-1, k] - move[j, k])
            change += shift * (shift - jacobian[j, k])
        gain -= change * (residuals[j] + change / 2)
    return gain


@compiled
def _apply(vector: Vector, move: np.ndarray, step: float) -> None:
    positions = vector.positions
    slots = vector.slots
    own = vector.own
    free = vector.free
    for k in range(free):
        positions[own, k] -= step * move[-1, k]
        for j in range(len(slots)):
            positions[slots[j], k] -= step * move[j, k]


@compiled
def gradient_step(vector: Vector, ranges: np.ndarray, step: float) -> None:
    """Take the gradient step u = x − α·Gᵀg in place. `step` is α, in 1/m²."""
    jacobian, residuals = _linearize(vector, ranges)
    _apply(vector, _gradient(vector, jacobian, residuals), step)


@compiled
def guarded_step(vector: Vector, ranges: np.ndarray, step: float) -> bool:
    """Take a gradient step, with α halved up to GUARD_HALVINGS times to meet Armijo's condition.

    Returns:
        Whether α was halved.
    """
    jacobian, residuals = _linearize(vector, ranges)
    move = _gradient(vector, jacobian, residuals)
    required_gain = (move**2).sum() / 2
    trial = step
    for _ in range(GUARD_HALVINGS):
        if _gain(jacobian, residuals, move, trial) >= trial * required_gain:
            break
        trial /= 2
    _apply(vector, move, trial)
    return trial < step


@compiled
def armijo_step(vector: Vector, ranges: np.ndarray, step: float, largest: float) -> float:
    """Take a gradient step with a line search, and return the step length α that it used.

    α starts at `step`, and is halved until the cost falls by ½α‖Gᵀg‖². It is then doubled, up to `largest`, for as
    long as that still holds.
    """
    jacobian, residuals = _linearize(vector, ranges)
    move = _gradient(vector, jacobian, residuals)
    required_gain = (move**2).sum() / 2
    for halvings in range(MOST_HALVINGS):
        trial = step / 2.0**halvings
        if _gain(jacobian, residuals, move, trial) >= trial * required_gain:
            while 2 * trial <= largest and _gain(jacobian, residuals, move, 2 * trial) >= 2 * trial * required_gain:
                trial *= 2
            _apply(vector, move, trial)
            return trial
    return step


@compiled
def _floored_diagonal(jacobian: np.ndarray, floor: float) -> np.ndarray:
    """Return diag GᵀG, shaped like a move. No element is under `floor` times the sum of its row, and none is 0."""
    diagonal = np.zeros((len(jacobian) + 1, jacobian.shape[1]))
    for j in range(len(jacobian)):
        for k in range(jacobian.shape[1]):
            diagonal[j, k] = jacobian[j, k] ** 2
            diagonal[-1, k] += diagonal[j, k]
    for j in range(len(diagonal)):
        least = floor * diagonal[j].sum() or 1.0
        for k in range(jacobian.shape[1]):
            diagonal[j, k] = max(diagonal[j, k], least)
    return diagonal


@compiled
def _damped_move(
    vector: Vector, jacobian: np.ndarray, residuals: np.ndarray, diagonal: np.ndarray, damping: float
) -> np.ndarray:
    """Return the move (GᵀG + λD)⁻¹Gᵀg, in a time that is linear in the node's degree.

    Each neighbour is on one link only, so GᵀG is an arrowhead matrix. Eliminating neighbour j leaves its link the
    weight w = 1/(1 + vᵀ(λDⱼ)⁻¹v) in the node's own equations.
    """
    status = vector.status
    slots = vector.slots
    own = vector.own
    free = vector.free
    move = np.zeros(diagonal.shape)
    weights = np.ones(len(slots))
    system = np.zeros((free, free + 1))  # the node's own equations, as [A | b]
    for j in range(len(slots)):
        if status[slots[j]] == ESTIMATED:
            compliance = 0.0
            for k in range(free):
                move[j, k] = -jacobian[j, k] / (damping * diagonal[j, k])
                compliance -= jacobian[j, k] * move[j, k]
            weights[j] = 1 / (1 + compliance)
        for row in range(free):
            system[row, free] += weights[j] * jacobian[j, row] * residuals[j]
            for k in range(free):
                system[row, k] += weights[j] * jacobian[j, row] * jacobian[j, k]
    if status[own] == ESTIMATED:
        for k in range(free):
            system[k, k] += damping * diagonal[-1, k]
        solve_in_place(system)
        for k in range(free):
            move[-1, k] = system[k, free]
    for j in range(len(slots)):
        remaining = residuals[j]
        for k in range(free):
            remaining -= jacobian[j, k] * move[-1, k]
        for k in range(free):
            move[j, k] *= weights[j] * remaining
    return move


@compiled
def marquardt_step(vector: Vector, ranges: np.ndarray, damping: float, floor: float) -> float:
    """Take the step u = x − (GᵀG + λ·diag GᵀG)⁻¹Gᵀg in place, and return the damping λ for the next step.

    λ starts at `damping` and grows tenfold until the cost falls. The next step starts at a tenth of that.
    """
    jacobian, residuals = _linearize(vector, ranges)
    diagonal = _floored_diagonal(jacobian, floor)
    trial = damping
    while trial <= MOST_DAMPING:
        move = _damped_move(vector, jacobian, residuals, diagonal, trial)
        if _gain(jacobian, residuals, move, 1.0) >= 0:
            _apply(vector, move, 1.0)
            return max(trial / 10, LEAST_DAMPING)
        trial *= 10
    return damping
