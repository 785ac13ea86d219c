"""Decides which configuration wins, on paired trials. The sentences that say so are in `reports`."""

from collections.abc import Sequence

import numpy as np

from scenarios.studies.statistics import Estimate, median_difference, rate_difference
from scenarios.studies.study import RATES, Study


def difference(study: Study, cell: int, baseline: int, name: str) -> Estimate:
    """The paired difference in the column `name`, as `cell` minus `baseline`, with its 95 % interval."""
    values, baseline_values = study.paired(cell, baseline, RATES.get(name, name))
    if name in RATES:
        return rate_difference(values > 0, baseline_values > 0)
    return median_difference(values, baseline_values)


def surely_lower(study: Study, first: int, second: int, name: str) -> int | None:
    """The configuration that has less of `name`, or None if the interval of their difference includes 0."""
    gap = difference(study, first, second, name)
    if gap.high < 0:
        return first
    if gap.low > 0:
        return second
    return None


def covers_less(study: Study, cell: int, other: int) -> bool:
    """Whether `cell` has estimates for clearly fewer nodes, or less time, so that its figures are not comparable."""
    objective = study.objective
    coverage = study.estimate(cell, objective.coverage).value
    other_coverage = study.estimate(other, objective.coverage).value
    return coverage < other_coverage - objective.coverage_margin


def leaders(study: Study, cells: Sequence[int], cost: str) -> list[int]:
    """The configurations that succeeded at least once and that no other is shown to beat, the cheapest first."""
    successful = [cell for cell in cells if np.isfinite(study.values(cell, cost)).any()]
    unbeaten = [
        cell
        for cell in successful
        if not any(surely_lower(study, other, cell, cost) == other for other in successful if other != cell)
    ]
    return sorted(unbeaten or successful, key=lambda cell: study.estimate(cell, cost).value)
