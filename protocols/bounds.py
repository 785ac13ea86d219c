"""The Cramér-Rao bound: the lowest error that an unbiased estimator can have.

It is exact wherever the information matrix can be factorized at a reasonable cost, which holds for flat networks of any
size. In a large network that fills a volume, it is estimated from random samples.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from protocols.cholesky import Cholesky
from protocols.dissection import Dissection, dissection_of
from protocols.least_squares import directions, pair_jacobian

RIDGE = 1e-12  # relative; makes a singular information matrix invertible, with huge variances where it is
UNBOUNDED = 1e-4 / RIDGE  # a relative variance above this comes from the ridge, and counts as infinite

# A factorization is affordable if it meets one of the first two limits, and fits in memory.
FEW_OPERATIONS = 1e11
MOST_OPERATIONS_PER_ENTRY = 30_000  # of the information matrix; with more, sampling is clearly faster
MOST_FACTOR_ENTRIES = 250_000_000  # which take 2 GB

SAMPLES = 32
SAMPLING_ERROR = (2 * SAMPLES) ** -0.5  # the largest relative standard error of an estimated bound
MOST_ITERATIONS = 3_000  # of conjugate gradients


def range_bounds(truth: np.ndarray, free: np.ndarray, pairs: np.ndarray, information: np.ndarray | None) -> np.ndarray:
    """Return each node's Cramér-Rao bound in metres, for range measurements.

    Args:
        truth: The true positions, in metres.
        free: Which coordinates are estimated.
        pairs: The two nodes of each range.
        information: The Fisher information of each range, which is 1/σ² for Gaussian noise. None gives bounds of NaN.
    """
    if information is None:
        return np.full(len(truth), np.nan)
    _, unit_vectors = directions(truth, pairs)
    whitened_gradients = unit_vectors * np.sqrt(information)[:, None]
    return node_bounds(pair_jacobian(pairs, whitened_gradients, free), free)


def tdoa_bounds(positions: np.ndarray, anchors: np.ndarray, variances: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the Cramér-Rao bound in metres of a tag at each position, for time differences of arrival.

    Each anchor's path has one independent Gaussian error, so differences that share an anchor are correlated. The
    bound does not depend on which anchor the differences are taken against. It is infinite where they fix no position.

    Args:
        positions: A row for each position of the tag, in metres.
        anchors: A row for each anchor, in metres, with as many coordinates as the positions have.
        variances: The variance of each path in square metres, with a column for each anchor. It may have a row for
            each position. It is infinite where the tag does not hear that anchor.
        dimensions: How many of the tag's coordinates are unknown, counted from x.
    """
    offsets = positions[:, None] - anchors
    lengths = np.linalg.norm(offsets, axis=-1, keepdims=True)
    unit_vectors = (offsets / np.maximum(lengths, 1e-12))[..., :dimensions]
    weights = np.broadcast_to(1 / variances, offsets.shape[:2])[..., None]
    total_weights = weights.sum(axis=1, keepdims=True)
    # The unknown time of sending takes away the information along the mean direction.
    means = (weights * unit_vectors).sum(axis=1, keepdims=True) / np.maximum(total_weights, 1e-300)
    centred = unit_vectors - means
    eigenvalues = np.linalg.eigvalsh(np.einsum("pai,paj->pij", weights * centred, centred))
    is_fixed = eigenvalues[:, 0] > 1e-12 * total_weights[:, 0, 0]
    bounds = np.full(len(positions), np.inf)
    bounds[is_fixed] = np.sqrt((1 / eigenvalues[is_fixed]).sum(axis=1))
    return bounds


def node_bounds(jacobian: sparse.csr_array, free: np.ndarray) -> np.ndarray:
    """Return each node's Cramér-Rao bound in metres, from the Jacobian of the whitened measurements.

    A bound is infinite where the measurements do not fix the node. If the bounds `are_estimated`, and the estimate does
    not converge, they are NaN.
    """
    information = sparse.csr_array(jacobian.T @ jacobian)
    variances = np.zeros(free.shape)
    if not information.diagonal().any():
        variances[free] = np.inf
    elif are_estimated(jacobian):
        variances[free] = _sampled_variances(information, jacobian)
    else:
        variances[free] = _exact_variances(information, dissection_of(jacobian))
    return np.sqrt(variances.sum(axis=1))


def unbounded_nodes(jacobian: sparse.csr_array, free: np.ndarray) -> np.ndarray:
    """Return a mask of the nodes whose bound is infinite. Unlike the bounds themselves, this needs no samples."""
    if not are_estimated(jacobian):
        return np.isinf(node_bounds(jacobian, free))
    unbounded = np.zeros(free.shape, bool)
    unbounded[free] = _in_null_space(sparse.csr_array(jacobian.T @ jacobian))
    return np.asarray(unbounded.any(axis=1))


def are_estimated(jacobian: sparse.csr_array) -> bool:
    """Tell whether exact bounds would cost too much. That depends only on where the Jacobian has entries."""
    if jacobian.shape[1] ** 3 / 3 <= FEW_OPERATIONS:  # even as a dense matrix
        return False
    dissection = dissection_of(jacobian)
    most_operations = max(FEW_OPERATIONS, MOST_OPERATIONS_PER_ENTRY * dissection.matrix_entries)
    return dissection.operations > most_operations or dissection.factor_entries > MOST_FACTOR_ENTRIES


def _exact_variances(information: sparse.csr_array, dissection: Dissection) -> np.ndarray:
    """Return the diagonal of the inverse of an information matrix, with infinity where it is singular."""
    diagonal = information.diagonal()
    scale = diagonal.mean()
    if not np.isfinite(scale):
        return np.full(len(diagonal), np.nan)
    relative = information / scale
    try:
        factor = Cholesky(relative + RIDGE * sparse.eye_array(len(diagonal)), dissection)
    except np.linalg.LinAlgError:  # the ridge was lost in the rounding of entries that are far above the mean
        factor = Cholesky(relative + RIDGE * sparse.diags_array(np.maximum(diagonal / scale, 1.0)), dissection)
    variances = np.abs(factor.inverse_diagonal())
    return np.where(variances > UNBOUNDED, np.inf, variances / scale)


def _sampled_variances(information: sparse.csr_array, jacobian: sparse.csr_array) -> np.ndarray:
    """Estimate what `_exact_variances` returns, without bias, from the errors of linear fits to random noise.

    An unknown's variance has two parts. The part that it would have if all the others were known is exact, and only
    the part that their errors pass on to it is sampled.
    """
    rng = np.random.default_rng(0)  # the same network always gets the same estimate
    gradients = np.column_stack([jacobian.T @ rng.standard_normal(jacobian.shape[0]) for _ in range(SAMPLES)])
    errors = _solved(information, gradients, tolerance=1e-6)
    own_variances = _inverse_of_diagonal(information)
    passed_on = errors - own_variances[:, None] * gradients
    variances = own_variances + np.mean(passed_on**2, axis=1)
    return np.where(_in_null_space(information), np.inf, variances)


def _in_null_space(information: sparse.csr_array) -> np.ndarray:
    """Mark the unknowns that can change without changing any measurement.

    A random displacement is recovered from its effect on the measurements. What is not recovered has no effect.
    """
    displacements = np.random.default_rng(1).standard_normal((information.shape[0], 2))  # one may miss by chance
    recovered = _solved(information, information @ displacements, tolerance=1e-11)
    return np.abs(displacements - recovered).max(axis=1) > 1e-3


def _solved(information: sparse.csr_array, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve for each column of `right_sides` by conjugate gradients, to a relative residual. A failure gives NaN.

    The columns are solved as one system, so that each iteration reads the matrix only once.
    """
    shape = right_sides.shape
    stacked = LinearOperator(
        (right_sides.size, right_sides.size), lambda x: (information @ x.reshape(shape)).ravel(), dtype=float
    )
    preconditioner = sparse.diags_array(np.repeat(_inverse_of_diagonal(information), shape[1]))
    solutions, failed = cg(stacked, right_sides.ravel(), rtol=tolerance, maxiter=MOST_ITERATIONS, M=preconditioner)
    return np.full(shape, np.nan) if failed else solutions.reshape(shape)


def _inverse_of_diagonal(information: sparse.csr_array) -> np.ndarray:
    """Return one over each entry of the diagonal, or 0 for an unknown that nothing measures."""
    diagonal = information.diagonal()
    return 1 / np.where(diagonal > 0, diagonal, np.inf)
