"""Solves for the steps of a least-squares fit, by the method that costs least on the network at hand."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from protocols.cholesky import Cholesky
from protocols.dissection import Dissection, dissection_of

FEW_ENTRIES = 40_000  # of JᵀJ; up to here SciPy's LU is the fastest, because it spends no time in Python
# The cost of a factorization, in units of what one entry of JᵀJ costs in one iteration of conjugate gradients.
COST_PER_ENTRY = 100.0  # of JᵀJ, for reordering it and building the fronts
COST_PER_OPERATION = 0.1
# The residuals at which conjugate gradients stop.
EXACT = 1e-10  # of the fit's first gradient. The step is then as good as that of a factorization.
ROUGH = 1e-3  # of the present gradient
MOST_ROUGH_ITERATIONS = 1000


class StepSolver:
    """Solves the damped normal equations (JᵀJ + λI) step = Jᵀr, for one step of a fit after another.

    Conjugate gradients are fastest where anchors are everywhere, and in networks that are dense or fill a volume.
    A factorization is fastest in corridors and with few anchors. Its cost can be predicted, and theirs cannot. So they
    are tried first, and are given up for good once they have cost as much as a factorization would.

    Args:
        is_rough: Whether an approximate step will do. Conjugate gradients then find every step.

    Attributes:
        gradient: Jᵀr, as of the latest `linearize`.
    """

    def __init__(self, is_rough: bool) -> None:
        self._is_rough = is_rough
        self._iterates = True
        self._most_iterations = 0
        self._exact_residual = 0.0

    def linearize(self, residuals: np.ndarray, jacobian: Any) -> None:
        """Take the residuals r and their Jacobian J, which is sparse or a plain array, for the steps that follow."""
        self._jacobian = jacobian
        self._normal = jacobian.T @ jacobian
        self.gradient = jacobian.T @ residuals

    def step(self, damping: float) -> np.ndarray:
        """Return the step to subtract from the unknowns. `damping` is λ, relative to the mean diagonal entry of JᵀJ."""
        ridge = damping * self._normal.diagonal().mean()
        size = len(self.gradient)
        if isinstance(self._normal, np.ndarray):
            return np.linalg.solve(self._normal + ridge * np.eye(size), self.gradient)
        damped = self._normal.tocsc() + ridge * sparse.identity(size, format="csc")
        if self._normal.nnz <= FEW_ENTRIES:
            return splu(damped, permc_spec="MMD_AT_PLUS_A").solve(self.gradient)
        damped = damped.T  # the same matrix, stored by rows
        if self._is_rough:
            step, _ = cg(damped, self.gradient, rtol=ROUGH, maxiter=MOST_ROUGH_ITERATIONS, M=_jacobi(damped))
            return step
        if self._iterates:
            step, failed = self._iterate(damped)
            if not failed:
                return step
            self._iterates = False
        try:
            return Cholesky(damped, self._dissection()).solve(self.gradient)
        except np.linalg.LinAlgError:  # the ridge was lost in rounding. The fit rejects this step, and damps more.
            return np.full(size, np.nan)

    def _iterate(self, damped: sparse.csr_array) -> tuple[np.ndarray, int]:
        """Return the step from conjugate gradients, and a flag that is not 0 if they were given up."""
        gradient_size = float(np.linalg.norm(self.gradient))
        if not self._most_iterations:  # this is the first step
            self._most_iterations = _iterations_worth(self._dissection())
            self._exact_residual = EXACT * gradient_size
        residual = min(ROUGH * gradient_size, self._exact_residual)
        return cg(damped, self.gradient, rtol=0.0, atol=residual, maxiter=self._most_iterations, M=_jacobi(damped))

    def _dissection(self) -> Dissection:
        return dissection_of(sparse.csr_array(self._jacobian))


def _jacobi(matrix: sparse.csr_array) -> sparse.dia_array:
    """Return the preconditioner that divides by a matrix's diagonal."""
    return sparse.diags_array(1 / matrix.diagonal())


def _iterations_worth(dissection: Dissection) -> int:
    """Return how many iterations of conjugate gradients cost as much as one factorization."""
    return int(COST_PER_ENTRY + COST_PER_OPERATION * dissection.operations / dissection.matrix_entries)
