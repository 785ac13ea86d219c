"""Reads a cost study of moving nodes: which update period is the cheapest that holds a target?"""

import math

from scenarios.runs.objective import Tracking
from scenarios.studies.names import by_candidate
from scenarios.studies.study import Study

REQUIRED_SHARE = 0.8  # of the runs, which must hold a target for a period to be short enough
DEFAULT_TARGETS = (1.25, 2.5)  # times the error at the scenario's own period


def targets_to_hold(study: Study) -> list[float]:
    """The targets in metres. There are none if the error that they are multiples of is unknown."""
    question = study.header["question"]
    if question["rmses"]:
        return list(question["rmses"])
    if question["ratios"]:
        reference = study.estimate(question["own"], "reference_rmse").value
        targets = [float(f"{ratio * reference:.3g}") for ratio in question["ratios"]]
    else:
        worst = max(study.estimate(cells[question["own"]], "rmse").value for cells in by_candidate(study).values())
        targets = [float(f"{factor * worst:.2g}") for factor in DEFAULT_TARGETS]
    return [target for target in targets if math.isfinite(target)]


def holding(target: float) -> str:
    """The condition of the verdict on a target, which is in metres."""
    return f"an RMSE of {target:g} m"


def share_holding(study: Study, cell: int, target: float) -> float:
    """The share of a configuration's runs that hold an RMSE of `target` metres."""
    held = Tracking.holds(target, study.values(cell, "rmse"), study.values(cell, "availability"))
    return float(held.mean()) if len(held) else 0.0


def cheapest_period(study: Study, cells: list[int], target: float) -> int | None:
    """The configuration that holds `target` with the fewest frames. Of equally cheap periods, it is the longest."""
    sufficient = [cell for cell in reversed(cells) if share_holding(study, cell, target) >= REQUIRED_SHARE]
    return min(sufficient, key=lambda cell: study.estimate(cell, "frames_a_second").value, default=None)
