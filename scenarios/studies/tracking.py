"""The cells of `cost` and `stress` where nodes move. Nothing converges then: an error is held, at so much a second."""

from collections.abc import Sequence

from netsim.errors import InputError
from scenarios.runs.runner import instance_of
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Scenario, Source, setup_of
from scenarios.studies.plan import Cell, Plan, base_for, grid
from scenarios.studies.questions import (
    LOSS_KEYS,
    Vary,
    as_flag,
    burst_suffices,
    contenders_of,
    refuse_bad_stress,
    with_target,
)
from scenarios.studies.sweeps import Execution, execute

PERIODS = (0.25, 0.5, 1.0, 2.0, 4.0)  # times the scenario's
LATENCIES = (0.0, 0.1, 0.3, 1.0, 3.0)  # seconds
PILOT_TRIALS, SLACK = 4, 1.5


def moves(scenario: Source, vary: Vary | None, overrides: Overrides | None) -> bool:
    return setup_of(base_for(scenario, overrides, grid(vary or {}))).posed == "tracks"


def plan_rates(
    scenario: Source,
    ratios: Sequence[float] | None,
    rmses: Sequence[float] | None,
    sizes: Sequence[int] | None,
    periods: Sequence[float] | None,
    vary: Vary,
    overrides: Overrides | None,
    execution: Execution,
) -> Plan:
    """For each combination of `vary`, a block of cells: the periods, and then the other numbers of nodes on the same
    floor."""
    if ratios and rmses:
        raise InputError("Give the targets as ratios or as RMSEs, not both.")
    contenders = contenders_of(vary, ("schedule.period", "network.unknowns"), "--periods or --sizes")
    base = _judged(base_for(scenario, overrides, contenders), contenders, execution)
    for key, values in (("stop.target_ratio", ratios), ("stop.target_rmse", rmses)):
        for value in values or ():
            base.replace({key: value})  # refuses a bad one by name
    if sizes and not base["network.layout"]:
        raise InputError("sizes: only a generated layout can be resized. Leave them out.")
    if not (ratios or rmses):
        ratios, rmses = ([value] if (value := base[f"stop.target_{kind}"]) else None for kind in ("ratio", "rmse"))
    own = base["schedule.period"]
    tried = sorted({own, *(periods or [own * factor for factor in PERIODS])})
    size = {"network.unknowns": base["network.unknowns"]} if sizes else {}
    block = [{"schedule.period": period} | size for period in tried]
    block += [
        {"schedule.period": own, "network.unknowns": count}
        for count in sizes or ()
        if count != base["network.unknowns"]
    ]
    named = {"--ratios": ratios, "--rmses": rmses, "--sizes": sizes, "--periods": periods}
    question = {
        "kind": "cost",
        "flags": [part for flag, values in named.items() if values for part in (flag, as_flag(values))],
        "varied": list(vary),
        "periods": len(tried),
        "own": tried.index(own),
        "ratios": list(ratios or ()),
        "rmses": list(rmses or ()),
    }
    return Plan(base, [contender | cell for contender in contenders for cell in block], question, vary)


def plan_strain(
    scenario: Source,
    losses: Sequence[float],
    bursts: Sequence[float] | None,
    burst_times: Sequence[float] | None,
    latencies: Sequence[float] | None,
    level: float,
    vary: Vary,
    overrides: Overrides | None,
    execution: Execution,
) -> Plan:
    """For each combination of `vary`: the losses, each kind of burst that is asked for, and then the latencies."""
    own = (*LOSS_KEYS, "link.latency")
    contenders = contenders_of(vary, own, "--losses, --bursts, --burst-times or --latencies")
    base = base_for(scenario, {**(overrides or {}), **dict.fromkeys(LOSS_KEYS)}, contenders)
    refuse_bad_stress(base, level, losses, bursts or (), burst_times or ())
    base = _judged(base, contenders, execution)
    latencies, notes, steady = (
        sorted(LATENCIES if latencies is None else latencies),
        list[str](),
        {"link.latency": base["link.latency"]},
    )
    kinds: list[Cell] = [
        {},
        *({"link.burst": each} for each in bursts or ()),
        *({"link.burst_time": each} for each in burst_times or ()),
    ]
    every = [kind | {"link.loss": loss} | steady for kind in kinds for loss in sorted(losses)]
    block = [cell for cell in every if burst_suffices(cell)]
    question = {"kind": "stress", "level": level, "varied": list(vary), "notes": notes, "losses": len(block)}
    block += [{"link.loss": 0.0, "link.latency": latency} for latency in latencies]
    if not (base["stop.target_ratio"] or base["stop.target_rmse"]):
        pilot = execute(Plan(base, contenders), PILOT_TRIALS, **{**execution, "out": None}).runs  # type: ignore[arg-type]
        if not (error := pilot.groupby("cell")["rmse"].median().max()) > 0:
            raise InputError(
                "No node found itself in the pilot runs, so there is no error to hold. See `netsim run` for why."
            )
        base = base.replace({"stop.target_rmse": float(f"{SLACK * error:.2g}")})
        notes.append(
            f"No target was set, so {base['stop.target_rmse']:g} m is used: {SLACK:g} × the error without loss. "
            "Set stop.target_rmse to choose."
        )
    named = {
        "--losses": losses,
        "--bursts": bursts,
        "--burst-times": burst_times,
        "--latencies": latencies,
        "--level": [level],
    }
    question["flags"] = [
        part for flag, values in named.items() if values is not None for part in (flag, as_flag(values) or "none")
    ]
    return Plan(base, [contender | cell for contender in contenders for cell in block], question, vary)


def _judged(base: Scenario, contenders: list[Cell], execution: Execution) -> Scenario:
    if not instance_of(base).has_truth:
        raise InputError(
            "This study needs true paths to judge errors by. Add a table of time,id,x,y, or use `netsim sweep`."
        )
    return with_target(base, contenders, execution)[0]
