"""Plans `compare`, `cost` and `stress`. Each chooses the configurations of a sweep, and leaves the rest to it.

The arguments of each `plan_` function are those of the public function of that name. Its `execution` says where
the pilot runs are made, if a target has to be found.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from netsim.channel.random_loss import shortest_burst
from netsim.errors import InputError, SettingError
from nodes.protocol import ANY_PROBLEM
from protocols.central import Solver
from scenarios.runs.assessment import DEFAULT_TOLERANCE
from scenarios.runs.objective import Objective, objective_of
from scenarios.runs.runner import instance_of
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Scenario, Source, explained, load, setup_of
from scenarios.studies import store as stores
from scenarios.studies.candidate_settings import variant_of
from scenarios.studies.candidates import schedule_contest
from scenarios.studies.hall_sizes import hall_of, resized_hall, size_key, size_keys
from scenarios.studies.plan import Cell, Plan, base_for, grid
from scenarios.studies.sweeps import Execution, execute

MOST_PLAYED = 4  # candidates in a replay
LOOSER = (1.5, 2.5, 4.0)  # the further targets of `cost`, as multiples of the first
PERIODS = (0.25, 0.5, 1.0, 2.0, 4.0)  # times the scenario's period
LONGER = 4  # times the rounds, for a run that fails
NONE = ("none",)  # the value of a flag that turns its default off
LOSS_KEYS = ("link.loss", "link.burst", "link.burst_time")
LOSSES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


Vary: TypeAlias = Mapping[str, Sequence[Any]]
CostPlan: TypeAlias = tuple[Scenario, list[Cell], dict[str, Any]]  # the base, the cells, and what the report needs


def plan_compare(scenario: Source, vary: Vary | None, overrides: Overrides | None, execution: Execution) -> Plan:
    """Plans a comparison of the values of the first key of `vary`. Without `vary`, it compares the schedules."""
    vary = vary or _stored_schedules(execution.get("out"))
    if not vary:
        base = load(scenario, overrides)
        cells, names = schedule_contest(base)
        under_first_condition = cells[:: len(names["conditions"])]
        base, notes = with_target(base, under_first_condition, execution)
        return Plan(base, cells, comparison(cells, len(names["contenders"]), notes) | names)
    cells = grid(vary)
    compared_key = next(iter(vary))
    candidate_count = len(vary[compared_key])
    if candidate_count < 2:
        raise InputError(f"{compared_key} has one value, so there is nothing to compare. Give at least two.")
    if any(key.startswith("stop.target") for key in vary):
        raise InputError("A comparison needs one target. Set it with --set, or vary it with `netsim cost`.")
    base, notes = with_target(base_for(scenario, overrides, cells), cells, execution)
    return Plan(base, cells, comparison(cells, candidate_count, notes), vary)


def comparison(cells: list[Cell], candidates: int, notes: list[str]) -> dict[str, Any]:
    """The question of a comparison, for the header. Its replay shows the candidates under the first condition."""
    played = [*range(0, len(cells), len(cells) // candidates)][:MOST_PLAYED]
    return {"kind": "compare", "flags": [], "notes": notes, "played": played}


def _stored_header(out: str | os.PathLike[str] | None) -> dict[str, Any] | None:
    if out is None or not Path(out, stores.FILE).is_file():
        return None
    with stores.open_store(Path(out)) as store:
        return store.header()


def _stored_schedules(out: str | os.PathLike[str] | None) -> Vary:
    """A comparison of schedules that is stored in `out` resumes with the candidates that it was made with."""
    header = _stored_header(out)
    if not header or header["question"]["kind"] != "compare":
        return {}
    if any(cell.keys() != {"schedule.mode"} for cell in header["cells"]):
        return {}
    return {"schedule.mode": [cell["schedule.mode"] for cell in header["cells"]]}


class CostAxes(NamedTuple):
    """What the user asked `cost` to try. Each field is named as its flag."""

    ratios: Sequence[float] | None
    rmses: Sequence[float] | None
    sizes: Sequence[int] | None
    periods: Sequence[float] | None


def plan_cost(scenario: Source, axes: CostAxes, vary: Vary, overrides: Overrides | None, execution: Execution) -> Plan:
    """Plans, for each combination of `vary`, the targets or the periods, and then the other sizes."""
    if axes.ratios and axes.rmses:
        raise InputError("Give the targets as ratios or as RMSEs, not both.")
    base = base_for(scenario, overrides, grid(vary))
    planner = {"target": _vary_target, "period": _vary_period}[_judging_objective(base).cost_axis]
    base, cells, details = planner(base, axes, vary, execution)
    question = {"kind": "cost", "flags": _flags(axes._asdict()), "varied": list(vary)}
    return Plan(base, cells, question | details, vary)


def _vary_target(base: Scenario, axes: CostAxes, vary: Vary, execution: Execution) -> CostPlan:
    """Each target is a cell, and other sizes keep the density."""
    if axes.periods:
        raise InputError("periods: are tried only where nodes move. For static nodes, use --vary schedule.period=A,B.")
    own_keys = ("stop.target_ratio", "stop.target_rmse", "stop.tolerance", *size_keys(base))
    candidates = candidates_of(vary, own_keys, "--ratios, --rmses or --sizes")
    asked = axes.ratios or axes.rmses
    if asked:
        base = base.replace({"stop.target_ratio" if axes.ratios else "stop.target_rmse": asked[0]})
    base, notes = with_target(base, candidates, execution)
    key = next((key for key in ("stop.target_ratio", "stop.target_rmse") if base[key]), "stop.tolerance")
    first = base[key] or DEFAULT_TOLERANCE * instance_of(base).scale
    targets = asked or [first, *(float(f"{first * factor:.2g}") for factor in LOOSER)]
    own_size, *other_sizes = _sizes(base, axes.sizes, notes)
    block = [target | own_size for target in grid({key: targets})]
    block += [{key: targets[0]} | size for size in other_sizes]
    cells = [cell | candidate for candidate in candidates for cell in block]
    return base, cells, {"notes": notes, "targets": len(targets)}


def _vary_period(base: Scenario, axes: CostAxes, vary: Vary, execution: Execution) -> CostPlan:
    """Each period is a cell, which the report judges by every target. Other sizes share one floor."""
    count_key = size_key(base)
    candidates = candidates_of(vary, ("schedule.period", count_key), "--periods or --sizes")
    _refuse_solvers(base, candidates)
    _refuse_bad_values(base, {"stop.target_ratio": axes.ratios, "stop.target_rmse": axes.rmses})
    if axes.sizes and not (base["network.layout"] or hall_of(base)):
        raise InputError("sizes: only a generated layout can be resized. Leave them out.")
    targets: dict[str, Any] = {"ratios": list(axes.ratios or ()), "rmses": list(axes.rmses or ())}
    if not any(targets.values()):
        if base["stop.target_ratio"]:
            targets["ratios"] = [base["stop.target_ratio"]]
        if base["stop.target_rmse"]:
            targets["rmses"] = [base["stop.target_rmse"]]
        if base["stop.target_p95"]:
            targets["p95"] = base["stop.target_p95"]
    own_period = base["schedule.period"]
    periods = sorted({own_period, *(axes.periods or [own_period * factor for factor in PERIODS])})
    own_size = {count_key: base[count_key]} if axes.sizes else {}
    other_sizes = [count for count in axes.sizes or () if count != base[count_key]]
    block = [{"schedule.period": period} | own_size for period in periods]
    block += [{"schedule.period": own_period, count_key: count} for count in other_sizes]
    cells = [candidate | cell for candidate in candidates for cell in block]
    return base, cells, {"periods": len(periods), "own": periods.index(own_period)} | targets


def plan_stress(
    scenario: Source,
    losses: Sequence[float],
    bursts: Sequence[float] | None,
    burst_times: Sequence[float] | None,
    level: float,
    longer: int,
    vary: Vary,
    overrides: Overrides | None,
    execution: Execution,
    latencies: Sequence[float] | None = None,
    baseline_trials: int = 0,
) -> Plan:
    """Plans, for each combination of `vary`, independent loss, loss in each kind of burst, and then latency.

    If the objective has a protocol that sends nothing, that is run here on the first `baseline_trials` instances.
    """
    if not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, not {level:g}. For 80 %, write 0.8.")
    base = base_for(scenario, {**(overrides or {}), **dict.fromkeys(LOSS_KEYS)}, grid(vary))
    objective = _judging_objective(base)
    notes = []
    if not objective.has_budget:
        if longer not in (1, LONGER):
            notes.append("--longer has no effect: these runs last a fixed time, and have no budget of rounds.")
        longer = 1
    if not (isinstance(longer, int) and longer >= 1):
        raise InputError(f"longer: must be a whole number from 1, not {longer!r}. With 1, no run is made again.")
    if bursts is None and burst_times is None:
        if vary:  # candidates send at different rates, so their bursts last a time
            burst_times = [periods * base["schedule.period"] for periods in objective.bursts]
        else:
            bursts = objective.bursts
    latencies = sorted(set(objective.latencies if latencies is None else latencies))
    _refuse_bad_values(base, dict(zip(LOSS_KEYS, (losses, bursts, burst_times), strict=True)))

    # What the objective tries by default has a column in the tables, even if the user turns it off.
    own_latency = {"link.latency": base["link.latency"]} if latencies or objective.latencies else {}
    kinds: list[Cell] = [{"link.burst": "none"} if objective.bursts else {}]
    if bursts:
        kinds += grid({"link.burst": bursts})
    if burst_times:
        kinds += grid({"link.burst_time": burst_times})
    wanted = [kind | loss | own_latency for kind in kinds for loss in grid({"link.loss": sorted(losses)})]
    lossy = [cell for cell in wanted if _burst_suffices(cell)]
    shared = _shared_with_latencies(lossy, latencies, execution.get("out"))
    new_latencies = [latency for latency in latencies if shared is None or latency != base["link.latency"]]
    block = lossy + [{"link.loss": 0.0, "link.latency": latency} for latency in new_latencies]

    candidates = candidates_of(vary, (*LOSS_KEYS, *own_latency), "--losses, --bursts, --burst-times or --latencies")
    base, target_notes = with_target(base, candidates, execution, always=True)
    notes += target_notes
    if len(lossy) < len(wanted):
        notes.append("Bursts too short to produce a given loss rate are left out at that rate.")
    flags = {
        "losses": losses,
        "bursts": bursts or NONE,
        "level": [level],
        "longer": [longer],
        "burst-times": burst_times,
        "latencies": latencies or (NONE if own_latency else None),
    }
    question = {"kind": "stress", "flags": _flags(flags), "notes": notes, "varied": list(vary)}
    details = {"level": level, "longer": longer, "losses": len(lossy), "shared": shared}
    if baseline_trials > 0 and objective.silent_protocol:
        question |= _without_messages(base, objective.silent_protocol, candidates, baseline_trials, execution)
    return Plan(base, [candidate | cell for candidate in candidates for cell in block], question | details, vary)


def _shared_with_latencies(lossy: list[Cell], latencies: list[float], out: str | os.PathLike[str] | None) -> int | None:
    """The position of the configuration without loss, if it also has one of the latencies and so is run only once.

    A stored study that has it twice resumes with both.
    """
    header = _stored_header(out)
    if header and header["question"].get("shared") is None:
        return None
    if not lossy or lossy[0]["link.loss"] != 0 or lossy[0].get("link.latency") not in latencies:
        return None
    return 0


def _without_messages(
    base: Scenario, protocol: str, candidates: list[Cell], trials: int, execution: Execution
) -> dict[str, Any]:
    """How often a protocol that sends nothing holds the target, as a part of the study's question.

    It is no configuration of the study, so the study's tables hold only the candidates that were asked for.
    """
    if any(not key.startswith(("protocol.", "schedule.")) for cell in candidates for key in cell):
        return {"no_baseline": "the candidates differ in more than the protocol and the schedule"}
    if all(variant_of(base, cell)["protocol.name"] == protocol for cell in candidates):
        return {}
    stored = _stored_header(execution.get("out"))
    trials = max(trials, stored["trials"]) if stored else trials
    try:
        plan = Plan(base, [{"protocol.name": protocol}])
        study = execute(plan, trials, **{**execution, "out": None})  # type: ignore[arg-type]
    except InputError:
        return {"no_baseline": "it does not fit this scenario"}
    rmse = study.estimate(0, "rmse").value
    baseline = {
        "protocol": protocol,
        "successes": int(study.runs["converged"].sum()),
        "trials": trials,
        "rmse": rmse if np.isfinite(rmse) else None,
    }
    return {"without_messages": baseline}


def _judging_objective(base: Scenario) -> Objective:
    """The objective of a study that counts successes. One that is scored by its error needs the truth for that."""
    objective = objective_of(setup_of(base))
    if objective.scores_error and not instance_of(base).has_truth:
        raise InputError(
            "This study needs true paths to judge errors by. Add a table of time,id,x,y, or use `netsim sweep`."
        )
    return objective


def _refuse_bad_values(base: Scenario, values_by_key: Mapping[str, Sequence[float] | None]) -> None:
    for key, values in values_by_key.items():
        for value in values or ():
            base.replace({key: value})  # refuses a bad one by name


def _burst_suffices(cell: Cell) -> bool:
    """Whether its bursts, if it has any, are long enough to make up its loss."""
    burst = cell.get("link.burst", "none")
    return bool(burst == "none" or burst >= shortest_burst(cell["link.loss"]) - 1e-9)


def candidates_of(vary: Vary, own_keys: Sequence[str], flags: str) -> list[Cell]:
    """The combinations of `vary`. It refuses the study's `own_keys`, and names the `flags` that set them."""
    clashing = [key for key in vary if key in own_keys]
    if clashing:
        raise InputError(f"{clashing[0]} is varied by this study itself. Give its values with {flags}.")
    return grid(vary)


def _flags(values_by_flag: Mapping[str, Any]) -> list[str]:
    """The command-line words that repeat a study. A flag with no values is left out."""
    words = []
    for flag, values in values_by_flag.items():
        if values:
            words += [f"--{flag}", ",".join(map(typed, values))]
    return words


def _refuse_solvers(base: Scenario, cells: list[Cell]) -> None:
    for variant in (variant_of(base, cell) for cell in cells):
        if issubclass(setup_of(variant).protocol.kind, Solver):
            with explained(variant):
                raise SettingError(
                    "protocol.name", "is centralized and sends nothing. Use `netsim sweep` for its accuracy."
                )


def with_target(
    base: Scenario, cells: list[Cell], execution: Execution, always: bool = False
) -> tuple[Scenario, list[str]]:
    """The scenario with a target that every candidate meets in a few pilot runs, and notes on how it was chosen.

    A scenario's own target is kept. Ranking by the error needs none, so then one is found only if `always` is set.
    """
    _refuse_solvers(base, cells)
    objective = objective_of(setup_of(base))
    if any(base[key] for key in objective.target_keys) or (objective.scores_error and not always):
        return base, []
    if not instance_of(base).has_truth:
        return base, ["There are no true positions, so a run succeeds when it settles, perhaps on a wrong answer."]
    pilot = execute(Plan(base, cells), objective.pilot_trials, **{**execution, "out": None}).runs  # type: ignore[arg-type]
    reference = "robust_rmse" if base["stop.reference"] == "robust" else "reference_rmse"
    target, note = objective.target_from(pilot, reference)
    return base.replace(target), [f"No target was set, so {note}"]


def _sizes(base: Scenario, sizes: Sequence[int] | None, notes: list[str]) -> list[Cell]:
    """The settings of each size to try, the scenario's own first. It adds to `notes` if there is no other."""
    if not can_be_resized(base):
        if sizes:
            raise InputError(
                "sizes: only a generated layout for cooperative ranging or a hall can be resized. Leave them out."
            )
        notes.append("Only generated layouts for cooperative ranging and halls can be resized, so size is not varied.")
        return [{}]
    own_count = base[size_key(base)]
    wanted = sizes or [max(1, own_count // 2), 2 * own_count]
    return [resized(base, count) for count in dict.fromkeys([own_count, *wanted])]


def can_be_resized(base: Scenario) -> bool:
    """Whether `resized` applies: the nodes are generated, and localize themselves by ranges or by light."""
    setup = setup_of(base)
    if hall_of(base):
        return setup.settings.motion is None
    return setup.settings.network.layout is not None and setup.protocol.kind.problem in ("ranges", ANY_PROBLEM)


def resized(base: Scenario, count: int) -> Cell:
    """The settings that give the scenario `count` unknown nodes, at the same density."""
    if hall_of(base):
        return resized_hall(base, count)
    network = setup_of(base).settings.network
    checked_count = base.replace({"network.unknowns": count})["network.unknowns"]
    cell: Cell = {"network.unknowns": checked_count}
    if network.spacing is not None:
        return cell  # the spacing already fixes the density

    # A ladder grows along its length, and any other layout in both directions. The height stays.
    growth = count / network.unknowns
    factors = [growth, 1, 1] if network.layout == "ladder" else [growth**0.5, growth**0.5, 1]
    stretch = np.array(factors[: len(network.size)])
    if growth == 1:
        cell["network.size"] = network.size
    else:
        cell["network.size"] = [float(f"{side:.6g}") for side in network.size * stretch]
    if network.holes:
        cell["network.holes"] = (np.array(network.holes) * np.tile(stretch[:2], 2)).tolist()
    if isinstance(network.anchors, list):
        cell["network.anchors"] = (np.reshape(network.anchors, (-1, len(stretch))) * stretch).tolist()
    return cell
