"""`--tune`: chooses each candidate's parameters, with equal budgets, on seeds that the study does not score.

The tuning trials are an ordinary sweep, stored in a subfolder of the study. So they resume, and run on a cluster.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError
from netsim.streams import stream
from scenarios.runs.objective import objective_of
from scenarios.runs.output_folder import STUDY_STORE, OutputFolder
from scenarios.runs.runner import instance_of
from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.overrides import typed
from scenarios.schema.scenario import setup_of
from scenarios.studies.candidate_settings import is_of_candidate
from scenarios.studies.plan import Cell, Plan
from scenarios.studies.search_points import Axis, Point, axes_of, search_points
from scenarios.studies.study import Study
from scenarios.studies.sweeps import OUTPUTS, Execution, execute

FOLDER = "tuning"  # inside the study's folder


class Budget(NamedTuple):
    """What each candidate may spend on tuning."""

    points: int = 20  # sets of parameter values, including the defaults
    trials: int = 5  # for each point and condition
    conditions: int = 3  # of the candidate's configurations, evenly spaced from the first


class Candidate(NamedTuple):
    """One candidate, and what is tried for it."""

    label: str
    settings: Cell  # what tells its configurations from those of other candidates
    conditions: list[Cell]  # the configurations in which it is tuned
    axes: dict[str, Axis]
    fixed: list[str]  # the parameters that have a search range, but that the user has set
    points: list[Point]  # the defaults first; empty if there is nothing to tune


def tuned_plan(plan: Plan, execution: Execution) -> Plan:
    """The same study, with the parameters that tuning chooses for each candidate."""
    out = execution.get("out")
    if out is not None:
        _refuse_taken_folder(Path(out))
        execution = {**execution, "out": Path(out, FOLDER)}
    budget = Budget()
    choices = choose(plan, _candidate_keys(plan), budget, execution)
    flags = [*plan.question["flags"], "--tune"]
    question = plan.question | {"flags": flags, "tuned": choices, "tuning_budget": budget._asdict()}
    return replace(plan, cells=plan.given_cells, question=question)


def choose(plan: Plan, keys: Sequence[str], budget: Budget, execution: Execution) -> list[dict[str, Any]]:
    """Runs the tuning trials, and returns a record of each candidate's choice, which can be stored as JSON.

    Args:
        plan: The study whose candidates are tuned.
        keys: The scenario keys whose values tell the candidates apart.
        budget: What each candidate may spend.
        execution: Where the tuning trials run, and the folder in which they are stored.
    """
    _refuse_unscored(plan)
    candidates = _candidates(plan, keys, budget)
    cells: list[Cell] = []
    cells_by_point: list[list[range]] = []  # for each candidate and point, its configurations among `cells`
    for candidate in candidates:
        cells_by_point.append([])
        for point in candidate.points:
            parameters = {f"{PROTOCOL.section}.{name}": value for name, value in point.items()}
            cells_by_point[-1].append(range(len(cells), len(cells) + len(candidate.conditions)))
            cells += [condition | parameters for condition in candidate.conditions]
    if not cells:
        return [_record(candidate) for candidate in candidates]

    seed = int(stream(plan.scenario["seed"], "tuning").integers(10**14))
    study = execute(Plan(plan.scenario.replace({"seed": seed}), cells), budget.trials, **execution)
    records = []
    for candidate, groups in zip(candidates, cells_by_point, strict=True):
        record = _record(candidate)
        if groups:
            best = best_point(study, groups)
            record |= _choice(candidate, best)
            record["succeeded"] = bool(_pooled(study, groups[best], "converged").any())
            record["errors"] = sum(int(study.of(cell)["error"].notna().sum()) for group in groups for cell in group)
        records.append(record)
    return records


def best_point(study: Study, groups: Sequence[Sequence[int]]) -> int:
    """The index of the group of configurations with the best score. Of equals, the first wins.

    A group that localizes fewer nodes than another cannot win, so that leaving nodes out does not pay. For static
    nodes, the most successes win, then the fewest frames, and then the lowest error. For moving nodes, the lowest
    error wins. One diverged run makes the mean error infinite.
    """
    objective = study.objective

    def coverage(cells: Sequence[int]) -> float:
        has_result = np.isfinite(_pooled(study, cells, "rmse"))
        return float(_pooled(study, cells, objective.coverage)[has_result].mean()) if has_result.any() else 0.0

    coverages = [coverage(cells) for cells in groups]

    def rank(index: int) -> tuple[float, ...]:
        covers_less = coverages[index] < max(coverages) - objective.coverage_margin
        scores = _pooled(study, groups[index], objective.score)
        is_reached = np.isfinite(scores)
        error = _pooled(study, groups[index], "rmse").mean()
        return covers_less, -is_reached.sum(), scores[is_reached].sum(), error

    return min(range(len(groups)), key=rank)


def _pooled(study: Study, cells: Sequence[int], column: str) -> np.ndarray:
    return np.concatenate([study.values(cell, column) for cell in cells])


def _candidate_keys(plan: Plan) -> list[str]:
    """A comparison's candidates are the values of its first key. In other studies, every varied key counts."""
    if plan.question["kind"] != "compare":
        return list(plan.vary)
    if not plan.vary:
        return ["schedule.mode", "schedule.wake"]
    first, *others = plan.vary
    return [first, *(key for key in others if key.partition(".")[0] == PROTOCOL.section)]


def _candidates(plan: Plan, keys: Sequence[str], budget: Budget) -> list[Candidate]:
    candidates: list[Candidate] = []
    for first, cell in enumerate(plan.cells):
        if any(is_of_candidate(cell, candidate.settings) for candidate in candidates):
            continue
        settings = {key: cell[key] for key in keys}
        own = [index for index, other in enumerate(plan.cells) if is_of_candidate(other, settings)]
        count = min(budget.conditions, len(own))
        conditions = [plan.given_cells[own[step * len(own) // count]] for step in range(count)]

        protocol = setup_of(plan.variants[first]).protocol
        declared = axes_of(protocol)
        fixed = [name for name in declared if name in protocol.parameters.model_fields_set]
        axes = {name: axis for name, axis in declared.items() if name not in fixed}
        defaults = {name: getattr(protocol.parameters, name) for name in axes}
        points = search_points(axes, defaults, budget.points) if axes else []
        label = _label(plan, settings, len(candidates)) or protocol.name
        candidates.append(Candidate(label, settings, conditions, axes, fixed, points))
    return candidates


def _label(plan: Plan, settings: Cell, number: int) -> str:
    if "contenders" in plan.question:
        return str(plan.question["contenders"][number])
    parts = []
    for key, value in settings.items():
        text = value if isinstance(value, str) else typed(value)
        parts.append(text if key in (PROTOCOL.key, "schedule.mode") else f"{key}={text}")
    return ", ".join(parts)


def _record(candidate: Candidate) -> dict[str, Any]:
    return {
        "label": candidate.label,
        "candidate": candidate.settings,
        "values": {},
        "fixed": candidate.fixed,
        "points": len(candidate.points),
        "conditions": len(candidate.conditions),
    }


def _choice(candidate: Candidate, best: int) -> dict[str, Any]:
    values = candidate.points[best]
    tried = {name: [point[name] for point in candidate.points] for name in candidate.axes}
    at_edge = [name for name, axis in candidate.axes.items() if axis.is_edge(values[name], tried[name])]
    return {"values": values, "defaults": candidate.points[0], "at_edge": at_edge}


def _refuse_unscored(plan: Plan) -> None:
    """Without a target error, the best score would go to a step so small that the nodes never move."""
    if not instance_of(plan.variants[0]).has_truth:
        raise InputError("--tune needs true positions to judge parameters by. Add them, or leave out --tune.")
    for variant in plan.variants:
        has_target = variant["stop.target_ratio"] or variant["stop.target_rmse"]
        if not (has_target or objective_of(setup_of(variant)).scores_error):
            raise InputError(
                "--tune needs a target error, because nodes that hardly move would settle first. "
                "Set stop.target_ratio or stop.target_rmse."
            )


def _refuse_taken_folder(folder: Path) -> None:
    """Refuses, before any tuning trial, a folder in which the study itself would be refused."""
    if not (folder / STUDY_STORE).exists():
        OutputFolder(folder, advice="Choose another --out.").check(OUTPUTS)
    elif "tuned" not in Study.load(folder).header["question"]:
        raise InputError(
            f"{folder}: holds a study without --tune, and the two are not mixed. "
            "Choose another --out, or leave out --tune."
        )
