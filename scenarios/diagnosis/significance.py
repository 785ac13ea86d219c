"""Tests hypotheses against the plain fit of the data, and ranks them. Static networks and recordings share this."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar

from scipy.special import betainc, chdtrc

FALSE_ALARM_RATE = 1.5e-3  # the probability that sound data is blamed, for each kind of hypothesis
POOR_FIT_LEVEL = 0.03  # where something is wrong in any case, less evidence is needed to name its most likely cause
SIMILAR_EVIDENCE = 4.0  # in twice the log-likelihood


class Fitted(Protocol):
    """What the test needs to know of a hypothesis that was fitted to the data."""

    @property
    def cost(self) -> float:
        """The sum of the squared residuals that remain when the fault is corrected."""

    @property
    def unscaled_cost(self) -> float:
        """The cost at the scale of the original data. Otherwise, shrinking the data would be a gain in itself."""

    @property
    def extra_unknowns(self) -> int:
        """How many unknowns the hypothesis adds to the fit."""

    @property
    def alternatives(self) -> float:
        """How many hypotheses of this kind there are. Any of them might fit well by chance."""


AnyFitted = TypeVar("AnyFitted", bound=Fitted)


class HypothesisTest:
    """Compares the fits of hypotheses with the plain fit.

    Args:
        cost: The sum of the squared residuals of the plain fit.
        redundancy: The number of measurements minus the number of unknowns that they can determine.
        cost_floor: A cost that is only rounding, so that exact data supports no hypothesis.
    """

    def __init__(self, cost: float, redundancy: int, cost_floor: float) -> None:
        self.cost = cost
        self.redundancy = redundancy
        self.cost_floor = cost_floor

    def p_value(self, hypothesis: Fitted, sigma: float | None) -> float:
        """Return the probability that noise alone lets some hypothesis of this kind improve the fit as much.

        This is an F test or, where the noise is known, a χ² test. It is multiplied by the number of alternatives
        (the Bonferroni correction), and so it may exceed 1.

        Args:
            hypothesis: The hypothesis to test.
            sigma: The stated standard deviation of a measurement, or None if none is stated.
        """
        cost_ratio = (hypothesis.unscaled_cost + self.cost_floor) / (self.cost + self.cost_floor)
        if cost_ratio >= 1:
            return 1.0
        degrees_of_freedom = self.redundancy - hypothesis.extra_unknowns
        if hypothesis.extra_unknowns:
            probability = betainc(degrees_of_freedom / 2, hypothesis.extra_unknowns / 2, cost_ratio)
        else:
            probability = cost_ratio ** (degrees_of_freedom / 2)
        # The stated noise is used only if the corrected fit is consistent with it.
        if sigma and chdtrc(degrees_of_freedom, hypothesis.cost / sigma**2) > 1e-3:
            improvement = max(self.cost - hypothesis.cost, 0) / sigma**2
            probability = min(probability, chdtrc(max(hypothesis.extra_unknowns, 1), improvement))
        return float(probability * hypothesis.alternatives)

    def evidence(self, hypothesis: Fitted, sigma: float | None) -> float:
        """Return a score for choosing among hypotheses, where higher is better.

        The score is twice the log-likelihood, minus penalties for the number of alternatives and for each extra
        unknown. The arguments are those of `p_value`.
        """
        noise_cost = self.redundancy * (sigma or 0.0) ** 2 / 2
        deviance = self.redundancy * math.log(hypothesis.unscaled_cost + self.cost_floor + noise_cost)
        choice_penalty = 2 * math.log(hypothesis.alternatives)
        improvement = self.cost / (hypothesis.cost + self.cost_floor)
        penalty_per_unknown = max(4.0, math.log(improvement + 1))
        return -deviance - choice_penalty - hypothesis.extra_unknowns * penalty_per_unknown

    def best_first(self, hypotheses: Sequence[AnyFitted], sigma: float | None) -> list[AnyFitted]:
        """Return the hypotheses in order of their `evidence`."""
        return sorted(hypotheses, key=lambda hypothesis: -self.evidence(hypothesis, sigma))

    def is_nearly_as_good(self, other: Fitted, best: Fitted, sigma: float | None) -> bool:
        """Tell whether the data hardly prefers the `best` hypothesis to the `other`."""
        return self.evidence(other, sigma) > self.evidence(best, sigma) - SIMILAR_EVIDENCE
