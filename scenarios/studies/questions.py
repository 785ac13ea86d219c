"""The first three questions. Each chooses the cells of a sweep, and leaves the rest to it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from netsim.channel.random_loss import shortest_burst
from netsim.errors import InputError, SettingError
from protocols.central import Solver
from scenarios.runs.assessment import DEFAULT_TOLERANCE
from scenarios.runs.runner import instance_of
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Scenario, Source, explained, load, setup_of
from scenarios.studies import store as stores
from scenarios.studies.contest import schedule_contest
from scenarios.studies.plan import Cell, Plan, base_for, grid
from scenarios.studies.sweeps import Execution, execute

NEAR_THE_REFERENCE = 1.1
PILOT_TRIALS = 10
MOST_PLAYED = 4
LOOSER = (1.0, 1.5, 2.5, 4.0)
BURST = 10.0  # frames, or periods
LOSS_KEYS = ("link.loss", "link.burst", "link.burst_time")
LOSSES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


Vary: TypeAlias = Mapping[str, Sequence[Any]]


def plan_compare(scenario: Source, vary: Vary | None, overrides: Overrides | None, execution: Execution) -> Plan:
    vary = vary or _stored_schedules(execution.get("out"))
    if not vary:
        base = load(scenario, overrides)
        cells, named = schedule_contest(base)
        base, notes = with_target(base, cells[:: len(named["conditions"])], execution)
        return Plan(base, cells, comparison(cells, len(named["contenders"]), notes) | named)
    cells = grid(vary)
    if len(next(iter(vary.values()))) < 2:
        raise InputError(f"{next(iter(vary))} has one value, so there is nothing to compare. Give at least two.")
    if any(key.startswith("stop.target") for key in vary):
        raise InputError("A comparison needs one target. Set it with --set, or vary it with `netsim cost`.")
    base, notes = with_target(base_for(scenario, overrides, cells), cells, execution)
    return Plan(base, cells, comparison(cells, len(next(iter(vary.values()))), notes), vary)


def comparison(cells: list[Cell], contenders: int, notes: list[str]) -> dict[str, Any]:
    """The contenders are played side by side under the first condition."""
    played = [*range(0, len(cells), len(cells) // contenders)][:MOST_PLAYED]
    return {"kind": "compare", "flags": [], "notes": notes, "played": played}


def _stored_schedules(out: str | os.PathLike[str] | None) -> Vary:
    """A comparison of schedules that is stored there resumes with the contenders that it was made with."""
    if out is None or not Path(out, stores.FILE).is_file():
        return {}
    with stores.open_store(Path(out)) as store:
        header = store.header()
    if (
        header
        and header["question"]["kind"] == "compare"
        and all(cell.keys() == {"schedule.mode"} for cell in header["cells"])
    ):
        return {"schedule.mode": [cell["schedule.mode"] for cell in header["cells"]]}
    return {}


def plan_cost(
    scenario: Source,
    ratios: Sequence[float] | None,
    rmses: Sequence[float] | None,
    sizes: Sequence[int] | None,
    vary: Vary,
    overrides: Overrides | None,
    execution: Execution,
) -> Plan:
    """For each combination of `vary`, a block of cells: the targets, and then the other sizes."""
    if ratios and rmses:
        raise InputError("Give the targets as ratios or as RMSEs, not both.")
    contenders = contenders_of(
        vary,
        ("stop.target_ratio", "stop.target_rmse", "stop.tolerance", "network.unknowns", "network.size"),
        "--ratios, --rmses or --sizes",
    )
    base, flags = base_for(scenario, overrides, contenders), []
    if given := ratios or rmses:
        base = base.replace({"stop.target_ratio" if ratios else "stop.target_rmse": given[0]})
        flags += ["--ratios" if ratios else "--rmses", as_flag(given)]
    base, notes = with_target(base, contenders, execution)
    key = next((key for key in ("stop.target_ratio", "stop.target_rmse") if base[key]), "stop.tolerance")
    first = base[key] or DEFAULT_TOLERANCE * instance_of(base).scale
    targets = given or [first, *(float(f"{first * factor:.2g}") for factor in LOOSER[1:])]
    own, *others = _sizes(base, sizes, notes)
    block = [cell | own for cell in grid({key: targets})] + [{key: targets[0]} | other for other in others]
    flags += ["--sizes", as_flag(sizes)] if sizes else []
    question = {"kind": "cost", "flags": flags, "notes": notes, "targets": len(targets), "varied": list(vary)}
    return Plan(base, [cell | contender for contender in contenders for cell in block], question, vary)


def refuse_bad_stress(
    base: Scenario, level: float, losses: Sequence[float], bursts: Sequence[float], burst_times: Sequence[float]
) -> None:
    if not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, not {level:g}. For 80 %, write 0.8.")
    for key, values in zip(LOSS_KEYS, (losses, bursts, burst_times), strict=True):
        for value in values:
            base.replace({key: value})  # refuses a bad one by name


def burst_suffices(cell: Cell) -> bool:
    """Whether its bursts, if it has any, are long enough to make up its loss."""
    burst = cell.get("link.burst", "none")
    return bool(burst == "none" or burst >= shortest_burst(cell["link.loss"]) - 1e-9)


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
) -> Plan:
    if not (isinstance(longer, int) and longer >= 1):
        raise InputError(f"longer: must be a whole number from 1, not {longer!r}. With 1, no run is made again.")
    contenders = contenders_of(vary, LOSS_KEYS, "--losses, --bursts or --burst-times")
    base = base_for(scenario, {**(overrides or {}), **dict.fromkeys(LOSS_KEYS)}, contenders)
    if bursts is None and burst_times is None:  # contenders send at different rates, so theirs last a time
        bursts, burst_times = ([], [BURST * base["schedule.period"]]) if vary else ([BURST], [])
    bursts, burst_times = bursts or [], burst_times or []
    refuse_bad_stress(base, level, losses, bursts, burst_times)
    every = grid({"link.burst": ["none", *bursts], "link.loss": sorted(losses)})
    block = [cell for cell in every if burst_suffices(cell)]
    base, notes = with_target(base, contenders, execution)
    if len(block) < len(every):
        notes.append("Bursts too short to make up a loss rate are left out at that rate.")
    flags = [
        "--losses",
        as_flag(losses),
        "--bursts",
        as_flag(bursts) or "none",
        "--level",
        typed(level),
        "--longer",
        str(longer),
    ]
    if burst_times:
        block += grid({"link.burst_time": burst_times, "link.loss": sorted(losses)})
        flags += ["--burst-times", as_flag(burst_times)]
    question = {
        "kind": "stress",
        "flags": flags,
        "notes": notes,
        "level": level,
        "longer": longer,
        "varied": list(vary),
    }
    return Plan(base, [contender | cell for contender in contenders for cell in block], question, vary)


def contenders_of(vary: Vary, own_keys: Sequence[str], flags: str) -> list[Cell]:
    for key in vary.keys() & set(own_keys):
        raise InputError(f"{key} is varied by this study itself. Give its values with {flags}.")
    return grid(vary)


def as_flag(values: Sequence[Any]) -> str:
    return ",".join(map(typed, values))


def with_target(base: Scenario, cells: list[Cell], execution: Execution) -> tuple[Scenario, list[str]]:
    """Where the scenario has no target, a few runs find one that every contender reaches."""
    for variant in (base.replace(cell) for cell in cells):
        if issubclass(setup_of(variant).protocol.kind, Solver):
            with explained(variant):
                raise SettingError(
                    "protocol.name", "is centralized and sends nothing. Use `netsim sweep` for its accuracy."
                )
    if setup_of(base).posed == "tracks" or any(
        base[f"stop.{key}"] for key in ("target_ratio", "target_rmse", "tolerance")
    ):
        return base, []
    if not instance_of(base).has_truth:
        return base, ["There are no true positions, so converged means settled, perhaps on a wrong answer."]
    pilot = execute(Plan(base, cells), PILOT_TRIALS, **{**execution, "out": None}).runs.dropna(subset="rmse")  # type: ignore[arg-type]
    reference = "robust_rmse" if base["stop.reference"] == "robust" else "reference_rmse"
    near = pilot["rmse"] <= NEAR_THE_REFERENCE * pilot[reference]
    if pilot.empty or near.groupby(pilot["cell"]).mean().min() >= 0.9:
        note = f"No target was set, so {NEAR_THE_REFERENCE:g} × the reference's RMSE is used."
        return base.replace({"stop.target_ratio": NEAR_THE_REFERENCE}), [note]
    target = float(f"{max(1.25 * pilot.groupby('cell')['rmse'].quantile(0.9).max(), 1e-9):.2g}")
    note = f"No target was set, so {target:g} m is used: a little above where nine in ten pilot runs ended."
    return base.replace({"stop.target_rmse": target}), [f"{note} Set stop.target_rmse or stop.target_ratio to choose."]


def _sizes(base: Scenario, sizes: Sequence[int] | None, notes: list[str]) -> list[Cell]:
    """The scenario's own size first."""
    network = setup_of(base).settings.network
    if network.layout is None or setup_of(base).protocol.kind.problem != "ranges":
        if sizes:
            raise InputError("sizes: only a generated layout for cooperative ranging can be resized. Leave them out.")
        notes.append("Only generated layouts for cooperative ranging can be resized, so size is not varied.")
        return [{}]
    wanted = sizes or [max(1, network.unknowns // 2), 2 * network.unknowns]
    return [resized(base, count) for count in dict.fromkeys([network.unknowns, *wanted])]


def resized(base: Scenario, count: int) -> Cell:
    """With so many unknowns, at the same density."""
    network = setup_of(base).settings.network
    cell: Cell = {"network.unknowns": base.replace({"network.unknowns": count})["network.unknowns"]}
    if network.spacing is None:
        growth = count / network.unknowns
        stretch = np.array([growth, 1, 1] if network.layout == "ladder" else [growth**0.5] * 2 + [1])[
            : len(network.size)
        ]
        cell["network.size"] = (
            network.size if growth == 1 else [float(f"{side:.6g}") for side in network.size * stretch]
        )
        if network.holes:
            cell["network.holes"] = (np.array(network.holes) * np.tile(stretch[:2], 2)).tolist()
        if isinstance(network.anchors, list):
            cell["network.anchors"] = (np.reshape(network.anchors, (-1, len(stretch))) * stretch).tolist()
    return cell
