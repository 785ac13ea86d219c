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
