"""Puts into words what a study's runs had to do to succeed."""

from netsim.errors import counted
from scenarios.runs.objective import Tracking
from scenarios.schema.setup import DEFAULTS
from scenarios.studies.periods import Target
from scenarios.studies.study import Study


def target_of(study: Study, cell: int) -> str | None:
    """The error that a cell's runs are to reach or hold, if they have a target."""
    keys = [key for key in Tracking.target_keys if study.setting(cell, key)]
    if not keys:
        return None
    key = next((key for key in keys if key in study.cells[cell]), keys[0])  # a varied one replaces the scenario's
    value = study.setting(cell, key)
    if key == "stop.target_ratio":
        kind = "robust" if study.setting(cell, "stop.reference") == "robust" else "centralized"
        return f"{value:g} × the {kind} reference's RMSE"
    return str(Target(value, "rmse" if key == "stop.target_rmse" else "p95_all_time"))


def goal(study: Study, cell: int, settle: str = "settle") -> str:
    """What a cell's runs are to do to converge, from the verb on."""
    if target := target_of(study, cell):
        return f"reach {target}"
    tolerance = study.setting(cell, "stop.tolerance")
    return f"{settle} (move by less than {tolerance:.3g} m, whatever the error)" if tolerance else settle


def budget(study: Study, cell: int) -> str:
    """The limit on a configuration's rounds, such as "300 rounds"."""
    return counted(study.setting(cell, "stop.rounds") or DEFAULTS["stop.rounds"], "round")


def criterion(study: Study) -> str:
    """What success meant, as the rest of a sentence."""
    meanings = set()
    for cell in range(len(study.cells)):
        if target := target_of(study, cell):
            meanings.add(study.objective.criterion.format(target=target, budget=budget(study, cell)))
        else:
            meanings.add(f"{goal(study, cell, 'settled')} within {budget(study, cell)}")
    return meanings.pop() if len(meanings) == 1 else succeeded(study)


def succeeded(study: Study) -> str:
    """What a successful run did, such as "converged"."""
    with_target, without_target = study.objective.success
    return with_target if study.has_target else without_target
