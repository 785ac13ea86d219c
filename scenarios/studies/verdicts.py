"""Who wins, decided on paired trials. The words for it are in `reports`."""

from collections.abc import Sequence

import numpy as np

from scenarios.studies.statistics import Estimate, median_difference, rate_difference
from scenarios.studies.study import RATES, Study


def difference(study: Study, cell: int, baseline: int, name: str) -> Estimate:
    ours, theirs = study.paired(cell, baseline, RATES.get(name, name))
    return rate_difference(ours > 0, theirs > 0) if name in RATES else median_difference(ours, theirs)


def surely_lower(study: Study, first: int, second: int, name: str) -> int | None:
    """The one of the two cells that has less of `name`, if the interval of their difference leaves out 0."""
    found = difference(study, first, second, name)
    return first if found.high < 0 else second if found.low > 0 else None


def covers_less(study: Study, cell: int, other: int) -> bool:
    """An error or a cost over fewer nodes is no match for one over more."""
    ours, theirs = (study.estimate(each, study.objective.coverage).value for each in (cell, other))
    return ours < theirs - study.objective.coverage_margin


def leaders(study: Study, cells: Sequence[int], cost: str) -> list[int]:
    """Those that got there at all and that no other surely beats, the cheapest first."""
    arriving = [cell for cell in cells if np.isfinite(study.values(cell, cost)).any()]
    unbeaten = [
        cell
        for cell in arriving
        if not any(surely_lower(study, other, cell, cost) == other for other in arriving if other != cell)
    ]
    return sorted(unbeaten or arriving, key=lambda cell: study.estimate(cell, cost).value)
