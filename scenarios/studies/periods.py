"""Reads a cost study of moving nodes: which update period is the cheapest that holds a target?"""

import math
from typing import NamedTuple

from scenarios.runs.objective import Tracking
from scenarios.studies.names import by_candidate
from scenarios.studies.study import Study

REQUIRED_SHARE = 0.8  # of the runs, which must hold a target for a period to be short enough
DEFAULT_TARGETS = (1.25, 2.5)  # times the error at the scenario's own period


class Target(NamedTuple):
    """A limit in metres on a column of the trials, which is "rmse" or "p95_all_time"."""

    metres: float
    column: str = "rmse"

    def __str__(self) -> str:
        quantity = "an RMSE" if self.column == "rmse" else "a 95th percentile"
        return f"{quantity} of {self.metres:g} m"


def targets_to_hold(study: Study) -> list[Target]:
    """The targets of a study. There are none if the error that they are multiples of is unknown."""
    question = study.header["question"]
    if "p95" in question:
        return [Target(question["p95"], "p95_all_time")]
    if question["rmses"]:
        return [Target(rmse) for rmse in question["rmses"]]
    if question["ratios"]:
        reference = study.estimate(question["own"], "reference_rmse").value
        targets = [float(f"{ratio * reference:.3g}") for ratio in question["ratios"]]
    else:
        worst = max(study.estimate(cells[question["own"]], "rmse").value for cells in by_candidate(study).values())
        targets = [float(f"{factor * worst:.2g}") for factor in DEFAULT_TARGETS]
    return [Target(target) for target in targets if math.isfinite(target)]


def share_holding(study: Study, cell: int, target: Target) -> float:
    """The share of a configuration's runs that hold `target`."""
    held = Tracking.holds(target.metres, study.values(cell, target.column), study.values(cell, "availability"))
    return float(held.mean()) if len(held) else 0.0


def cheapest_period(study: Study, cells: list[int], target: Target) -> int | None:
    """The configuration that holds `target` with the fewest frames. Of equally cheap periods, it is the longest."""
    sufficient = [cell for cell in reversed(cells) if share_holding(study, cell, target) >= REQUIRED_SHARE]
    return min(sufficient, key=lambda cell: study.estimate(cell, "frames_a_second").value, default=None)
