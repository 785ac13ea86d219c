"""The global solver that the distributed ones are compared with."""

import numpy as np
from scipy import sparse

from protocols.central import RangeData, Solver, SolverError
from protocols.least_squares import levenberg_marquardt, pair_jacobian
from protocols.survey.consensus import SQUARED_COST

ITERATIONS = 500  # as in the paper


class SurveyLm(Solver, name="survey-lm"):
    """Centralized: Levenberg-Marquardt on the squared-range cost, from the guesses."""

    def solve(self, data: RangeData) -> np.ndarray:
        self.warnings.append(SQUARED_COST)
        positions = data.positions.copy()
        free = data.free
        pairs = data.pairs
        lacking = int((np.isnan(positions) & free).any(axis=1).sum())
        if lacking:
            raise SolverError(
                f"survey-lm starts from a guess of every position, and lacks {lacking:,}. "
                "Give guesses as x0,y0 in the nodes file, or simulate them with network.start_error."
            )

        def model(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
            positions[free] = x
            offsets = positions[pairs[:, 0]] - positions[pairs[:, 1]]
            residuals = (offsets**2).sum(axis=1) - data.ranges**2
            return residuals, pair_jacobian(pairs, 2 * offsets, free)

        positions[free] = levenberg_marquardt(model, positions[free], ITERATIONS)
        return positions
