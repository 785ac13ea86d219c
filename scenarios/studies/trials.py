"""The work that one worker does: it runs some configurations of one trial, and reduces each to a row."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from netsim.ledger import Cost
from scenarios.runs.objective import Tracking, objective_of, objective_of_result
from scenarios.runs.result_fields import Findings
from scenarios.runs.revisions import revisions
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of
from scenarios.schema.packing import without_folders
from scenarios.schema.scenario import Scenario, attachments, setup_of
from scenarios.studies.failure_causes import fate
from scenarios.world.instance import Instance

COSTS = [field.name for field in fields(Cost)]
AS_IN_THE_RESULT = (
    "rmse", "reference_rmse", "crlb", "spread", "converged", "diverged", "target", "placed", "misfit", "robust_rmse",
    "rmse_to_converge", "held_briefly", "solved_centrally",
)  # fmt: skip
USAGE = {  # by column: the key of the result, and the field of that key
    "busiest_frames": ("busiest", "frames"),
    "busiest_bytes": ("busiest", "bytes"),
    "delay_mean": ("delay", "mean"),
    "delay_p95": ("delay", "p95"),
    "lifetime_first": ("lifetime", "first"),
    "lifetime_median": ("lifetime", "median"),
}
TRACKING = Tracking.own_columns
DRAWN = ("curve", "errors", "replay", "cost_by_label")  # JSON for figures and tables other than trials.csv
QUANTILES = 40  # that are kept of the distribution of a run's errors
Row = dict[str, Any]


class Task(NamedTuple):
    """One configuration of a job."""

    cell: int
    scenario: Scenario
    longer_rounds: int | None  # the rounds with which a failed run is repeated


@dataclass(frozen=True)
class Job:
    """Some configurations of one trial. They share an instance, so the centralized reference is solved once."""

    trial: int
    seed: int
    tasks: list[Task]
    played: Sequence[int] = ()  # the cells whose replay is kept


def run_job(job: Job) -> list[Row]:
    """Runs each configuration of a job, and returns one row of the store for each. An error goes into its row."""
    rows = []
    instance = None
    outcome = None
    simulated_key = None
    with one_thread():
        for cell, variant, longer_rounds in job.tasks:
            row: Row = {"cell": cell, "trial": job.trial, "seed": job.seed}
            try:
                scenario = variant.replace({"seed": job.seed})
                instance = instance or instance_of(scenario)
                key = simulation_key(scenario)
                if outcome is None or key != simulated_key:
                    outcome = outcome_of(scenario, instance)
                    simulated_key = key
                result = findings_of(scenario, outcome, diagnosed=job.trial == 0)
                row |= _row(result)
                row["revisions"] = json.dumps(revisions(setup_of(scenario)))
                if cell in job.played:
                    row["replay"] = json.dumps(objective_of(setup_of(scenario)).replay(outcome, result))
                if longer_rounds and not result.converged:
                    row |= _with_more_rounds(result, scenario.replace({"stop.rounds": longer_rounds}), instance)
            except MemoryError:  # the machine's failure, which must not count against a candidate
                raise
            except Exception as error:  # one trial's failure is a result, and the others go on
                problem = without_folders(f"{type(error).__name__}: {error}", attachments(variant))
                row |= {
                    "converged": False,
                    "diverged": False,
                    "placed": 0.0,
                    "error": problem.replace(variant.name, os.path.basename(variant.name)),
                }
            rows.append(row)
    return rows


def simulation_key(scenario: Scenario) -> str:
    """Agents do not know the target, so cells that differ only in that share one simulation."""
    stop = setup_of(scenario).settings.stop
    return json.dumps(scenario.to_dict() | {"stop": [stop.rounds, stop.quiet, stop.least_sends]})


def _row(result: Findings) -> Row:
    to_converge = asdict(result.to_converge) if result.to_converge else {}
    to_silence = asdict(result.to_silence) if result.to_silence else {}
    return {
        **{key: getattr(result, key) for key in AS_IN_THE_RESULT},
        **{f"{name}_to_silence": value for name, value in to_silence.items()},
        "silent": result.to_silence is not None,
        "doubtful": len(result.doubtful),
        **{f"{name}_to_converge": value for name, value in to_converge.items()},
        **{f"total_{name}": value for name, value in asdict(result.total).items()},
        **_recovery(result),
        **{column: getattr(getattr(result, key), part, None) for column, (key, part) in USAGE.items()},
        **objective_of_result(result).trial_columns(result),
        "errors": json.dumps(_errors(result)),
        "cost_by_label": json.dumps({label: asdict(cost) for label, cost in result.cost_by_label.items()}),
        "nodes": len(result.estimates),
        "unplaced": len(result.unplaced),
        "offered": result.receptions.offered,
        "delivered": result.receptions.delivered,
        "warnings": "\n".join(result.warnings),
    }


def _errors(result: Findings) -> list[float | None]:
    """Evenly spaced quantiles, over nodes or over nodes and time. What has a truth but no estimate is null."""
    estimates, truth = objective_of_result(result).positions(result)
    offsets = estimates - truth
    offsets[..., 2:] = np.nan_to_num(offsets[..., 2:])  # a true path may have no z
    distances = np.linalg.norm(offsets, axis=-1)
    errors = np.nan_to_num(distances, nan=np.inf, posinf=np.inf)[~np.isnan(truth[..., 0])]
    if not len(errors):
        return []
    quantiles = np.quantile(errors, (np.arange(QUANTILES) + 0.5) / QUANTILES, method="inverted_cdf")
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in quantiles]


def _with_more_rounds(first: Findings, scenario: Scenario, instance: Instance) -> Row:
    longer = first if first.diverged else findings_of(scenario, outcome_of(scenario, instance))
    return {
        "fate": fate(longer),
        "longer_rounds": scenario["stop.rounds"],
        "longer_rmse": longer.rmse,
        "longer_frames": longer.to_converge and longer.to_converge.frames,
    }


def _recovery(result: Findings) -> Row:
    """The cost of recovering from the last fault."""
    cost = result.recovery[-1].to_recover if result.recovery else None
    return {"time_to_recover": cost.time, "messages_to_recover": cost.messages} if cost else {}
