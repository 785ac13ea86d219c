"""The Cramér-Rao bound: the lowest error that an unbiased estimator can have."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from protocols.least_squares import directions, pair_jacobian

RIDGE = 1e-12  # relative; makes a singular information matrix invertible, with huge variances where it is
UNBOUNDED = 1e-4 / RIDGE  # a relative variance above this comes from the ridge, and counts as infinite
MOST_ENTRIES = 60_000_000  # the largest band that is inverted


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


def node_bounds(jacobian: sparse.csr_array, free: np.ndarray) -> np.ndarray:
    """Return each node's Cramér-Rao bound in metres, from the Jacobian of the whitened measurements.

    A bound is infinite where the measurements do not fix the node. It is NaN if the network is too large to compute it.
    """
    information = sparse.csr_array(jacobian.T @ jacobian)
    scale = information.diagonal().mean() if information.nnz else 0.0
    variances = np.zeros(free.shape)
    if scale > 0:
        relative = inverse_diagonal(information / scale + RIDGE * sparse.eye_array(information.shape[0]))
        variances[free] = np.where(relative > UNBOUNDED, np.inf, relative / scale)
    else:
        variances[free] = np.inf
    return np.sqrt(variances.sum(axis=1))


def inverse_diagonal(matrix: sparse.csr_array) -> np.ndarray:
    """Return the diagonal of the inverse of a sparse positive definite matrix, or NaN if the matrix is too large.

    The matrix is reordered into a band, which is block tridiagonal. A forward pass eliminates the blocks, and a
    backward pass finds their covariances, so the whole inverse is never formed.
    """
    size = matrix.shape[0]
    order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)
    band = sparse.csr_array(matrix)[order][:, order]
    entries = band.tocoo()
    width = max(64, int(np.abs(entries.row - entries.col).max()))
    if size * width > MOST_ENTRIES:
        return np.full(size, np.nan)
    blocks = [slice(start, min(start + width, size)) for start in range(0, size, width)]
    inverses: list[np.ndarray] = []  # of the Schur complements
    for k, block in enumerate(blocks):
        complement = band[block, block].toarray()
        if k:
            coupling = band[block, blocks[k - 1]]
            complement -= coupling @ (coupling @ inverses[-1]).T
        inverses.append(np.linalg.inv(complement))
    diagonal = np.empty(size)
    covariance = inverses[-1]
    for k in reversed(range(len(blocks))):
        if k + 1 < len(blocks):
            gain = band[blocks[k + 1], blocks[k]] @ inverses[k]
            covariance = inverses[k] + gain.T @ covariance @ gain
        diagonal[order[blocks[k]]] = np.abs(covariance.diagonal())
    return diagonal
