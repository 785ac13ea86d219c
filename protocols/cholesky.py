"""A sparse Cholesky factorization, which solves linear systems and gives the diagonal of the inverse.

The method is multifrontal: nearly all the arithmetic is on dense blocks, where BLAS is fast. SciPy has no sparse
Cholesky factorization, and its sparse LU cannot give the inverse's diagonal.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from nodes import kernel
from protocols.dissection import Dissection, Front


class Cholesky:
    """The factor L of a positive definite matrix A = L Lᵀ.

    Args:
        matrix: The matrix A.
        dissection: An order of elimination for its pattern.

    Raises:
        numpy.linalg.LinAlgError: The matrix is not positive definite.
    """

    def __init__(self, matrix: sparse.sparray, dissection: Dissection) -> None:
        self._order = dissection.order
        self._fronts = dissection.fronts
        self._triangles: list[np.ndarray] = []  # for each front, L in its own rows and columns
        self._couplings: list[np.ndarray] = []  # and Lᵀ in its own rows and its border's columns
        ordered = dissection.reordered(matrix)
        complements: dict[int, np.ndarray] = {}  # the Schur complements that wait for their parents
        for number, front in enumerate(self._fronts):
            dense = _own_rows(ordered, front)
            for child in front.children:
                _add_at(dense, front.rows_of(self._fronts[child].border), complements.pop(child))
            size = front.size
            triangle, failed = lapack.dpotrf(dense[:size, :size], lower=True)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            coupling = blas.dtrsm(1.0, triangle, dense[:size, size:], lower=True)
            complements[number] = dense[size:, size:] - coupling.T @ coupling
            self._triangles.append(triangle)
            self._couplings.append(coupling)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Return the vector x for which A x is `right_side`."""
        x = right_side[self._order]
        blocks = list(zip(self._fronts, self._triangles, self._couplings, strict=True))
        for front, triangle, coupling in blocks:
            x[front.own] = blas.dtrsv(triangle, x[front.own], lower=True)
            x[front.border] -= coupling.T @ x[front.own]
        for front, triangle, coupling in reversed(blocks):
            x[front.own] = blas.dtrsv(triangle, x[front.own] - coupling @ x[front.border], lower=True, trans=True)
        return self._in_first_order(x)

    def inverse_diagonal(self) -> np.ndarray:
        """Return the diagonal of A⁻¹, without forming all of it.

        A front's block of the inverse follows from its border's block, which is part of its parent's. So the fronts are
        visited from the last to the first. This takes about twice the operations of the factorization.
        """
        diagonal = np.empty(len(self._order))
        border_blocks: dict[int, np.ndarray] = {}
        for number, front in reversed(list(enumerate(self._fronts))):
            triangle = self._triangles[number]
            border_block = border_blocks.pop(number, np.empty((0, 0)))
            gain = blas.dtrsm(1.0, triangle, self._couplings[number], lower=True, trans_a=True)
            cross_block = -gain @ border_block
            lower_half, _ = lapack.dpotri(triangle, lower=True)
            diagonal[front.own] = lower_half.diagonal() - np.einsum("ij,ij->i", cross_block, gain)
            if not front.children:
                continue
            own_block = lower_half + np.tril(lower_half, -1).T - cross_block @ gain.T
            inverse = np.block([[own_block, cross_block], [cross_block.T, border_block]])
            for child in front.children:
                rows = front.rows_of(self._fronts[child].border)
                border_blocks[child] = inverse[np.ix_(rows, rows)]
        return self._in_first_order(diagonal)

    def _in_first_order(self, values: np.ndarray) -> np.ndarray:
        restored = np.empty_like(values)
        restored[self._order] = values
        return restored


def _own_rows(ordered: sparse.csr_array, front: Front) -> np.ndarray:
    """Return a front's dense matrix, in which only the rows of its own unknowns are filled in."""
    row_starts = ordered.indptr[front.own.start : front.own.stop + 1]
    entries = slice(row_starts[0], row_starts[-1])
    rows = np.repeat(np.arange(front.size), np.diff(row_starts))
    columns = ordered.indices[entries]
    remaining = columns >= front.own.start  # the earlier unknowns have been eliminated
    width = front.size + len(front.border)
    dense = np.zeros((width, width))
    dense[rows[remaining], front.rows_of(columns[remaining])] = ordered.data[entries][remaining]
    return dense


@kernel
def _add_at(matrix: np.ndarray, places: np.ndarray, block: np.ndarray) -> None:
    """Add a block to the rows and columns `places` of a matrix."""
    for row in range(len(places)):
        for column in range(len(places)):
            matrix[places[row], places[column]] += block[row, column]
