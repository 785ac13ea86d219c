"""Least squares on ranges by conjugate gradients, which needs no factorization and so grows with the network."""

import math

import numpy as np

from nodes import compiled, kernel


@compiled
def weight(excess: float, cutoff: float) -> float:
    """Return the weight of a range that is longer than its distance by `excess`.

    Up to the cutoff the weight is 1, as in least squares. A blocked path can only make a range longer, so only long
    ranges are discounted.
    """
    return 1.0 if excess <= cutoff else (cutoff / excess) ** 6


@compiled
def loss(excess: float, cutoff: float) -> float:
    """Return the robust loss of one range. Least squares, reweighted by `weight`, minimizes this loss."""
    return excess**2 if excess <= cutoff else cutoff**2 * (1.5 - 0.5 * (cutoff / excess) ** 4)


@compiled
def excesses(x: np.ndarray, pairs: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Return each range minus the distance between its two nodes, which are at the positions `x`."""
    excess = np.empty(len(ranges))
    for link in range(len(ranges)):
        squared_distance = 0.0
        for k in range(x.shape[1]):
            squared_distance += (x[pairs[link, 0], k] - x[pairs[link, 1], k]) ** 2
        excess[link] = ranges[link] - math.sqrt(squared_distance)
    return excess


@kernel
def total_loss(excess: np.ndarray, cutoff: float) -> float:
    """Return the sum of `loss` over all ranges."""
    total = 0.0
    for value in excess:
        total += loss(value, cutoff)
    return total


@compiled
def descended(
    start: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    squeeze: np.ndarray,
    steps: int,
    precision: float,
) -> np.ndarray:
    """Return the positions that Levenberg-Marquardt reaches from `start`. All lengths are in the same unit.

    Args:
        start: The first positions, with a row for each node.
        free: Which coordinates may move.
        pairs: The two nodes of each range.
        ranges: The measured ranges.
        cutoff: The excess above which a range is discounted. Infinity gives plain least squares.
        squeeze: For each axis, the weight of a quadratic penalty that pulls the coordinates toward 0.
        steps: The largest number of steps to try.
        precision: The descent ends when a step lowers the cost by less than this share.
    """
    x = start.copy()
    damping = 1e-3
    excess = excesses(x, pairs, ranges)
    cost = total_loss(excess, cutoff) + _axis_penalty(x, squeeze)
    for _ in range(steps):
        trial = _damped_step(x, free, pairs, ranges, excess, cutoff, squeeze, damping)
        trial_excess = excesses(trial, pairs, ranges)
        trial_cost = total_loss(trial_excess, cutoff) + _axis_penalty(trial, squeeze)
        if not trial_cost < cost:  # NaN is rejected too
            damping *= 10
            if damping > 1e4:
                break
            continue
        gain = cost - trial_cost
        x = trial
        excess = trial_excess
        cost = trial_cost
        damping = max(damping / 5, 1e-9)
        if gain <= precision * cost:
            break
    return x


@kernel
def _axis_penalty(x: np.ndarray, squeeze: np.ndarray) -> float:
    total = 0.0
    for node in range(len(x)):
        for k in range(len(squeeze)):
            total += squeeze[k] * x[node, k] ** 2
    return total


@compiled
def _damped_step(
    x: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    excess: np.ndarray,
    cutoff: float,
    squeeze: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Return the positions after one step. Preconditioned conjugate gradients solve its normal equations.

    It uses plain loops over flat arrays, which compile in a fraction of the time that NumPy's expressions take.
    """
    count = x.size
    width = x.shape[1]
    flat = x.reshape(count)
    jacobian = np.zeros((len(ranges), width))  # each link's weighted gradient at its first node
    work = np.zeros((6, count))  # one allocation serves six vectors
    residual = work[0]  # of the normal equations
    ridge = work[1]
    preconditioner = work[2]  # first the diagonal of the normal matrix, and then its inverse
    step = work[3]
    direction = work[4]
    product = work[5]  # the normal matrix times the direction

    # Build the normal equations.
    for i in range(count):
        residual[i] = -squeeze[i % width] * flat[i]
        ridge[i] = preconditioner[i] = squeeze[i % width] + damping * len(ranges) / len(x)
    for link in range(len(ranges)):
        a = pairs[link, 0]
        b = pairs[link, 1]
        length = ranges[link] - excess[link]
        if not length > 1e-12 * ranges[link]:  # two nodes that coincide give no direction
            continue
        root_weight = math.sqrt(weight(excess[link], cutoff))
        for k in range(width):
            jacobian[link, k] = root_weight * (x[a, k] - x[b, k]) / length
            residual[a * width + k] += jacobian[link, k] * root_weight * excess[link]
            residual[b * width + k] -= jacobian[link, k] * root_weight * excess[link]
            preconditioner[a * width + k] += jacobian[link, k] ** 2
            preconditioner[b * width + k] += jacobian[link, k] ** 2

    # Solve them. A fixed coordinate gets a preconditioner of 0, so it never moves.
    squared_norm = 0.0
    for i in range(count):
        preconditioner[i] = free[i // width, i % width] / preconditioner[i]
        direction[i] = preconditioner[i] * residual[i]
        squared_norm += residual[i] * direction[i]
    initial_norm = squared_norm
    for _ in range(20 + int(4 * math.sqrt(len(x)))):
        if not squared_norm > 1e-6 * initial_norm:
            break
        step_length = squared_norm / _apply_normal_matrix(direction, jacobian, pairs, ridge, product)
        previous_norm = squared_norm
        squared_norm = 0.0
        for i in range(count):
            step[i] += step_length * direction[i]
            residual[i] -= step_length * product[i]
            squared_norm += residual[i] ** 2 * preconditioner[i]
        for i in range(count):
            direction[i] = preconditioner[i] * residual[i] + squared_norm / previous_norm * direction[i]
    moved = x.copy()
    for i in range(count):
        moved[i // width, i % width] += step[i]
    return moved


@kernel
def _apply_normal_matrix(
    direction: np.ndarray, jacobian: np.ndarray, pairs: np.ndarray, ridge: np.ndarray, product: np.ndarray
) -> float:
    """Write the normal matrix times `direction` to `product`, and return the curvature along that direction."""
    width = jacobian.shape[1]
    curvature = 0.0
    for i in range(len(product)):
        product[i] = ridge[i] * direction[i]
    for link in range(len(jacobian)):
        a = pairs[link, 0] * width
        b = pairs[link, 1] * width
        along = 0.0
        for k in range(width):
            along += jacobian[link, k] * (direction[np.uint64(a + k)] - direction[np.uint64(b + k)])
        for k in range(width):  # an unsigned index saves Numba's check for a negative one
            product[np.uint64(a + k)] += along * jacobian[link, k]
            product[np.uint64(b + k)] -= along * jacobian[link, k]
    for i in range(len(product)):
        curvature += direction[i] * product[i]
    return curvature
