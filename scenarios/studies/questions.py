"""The three questions. Each chooses the cells of a sweep, and leaves the rest to it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.channel.random_loss import shortest_burst
from netsim.errors import InputError, SettingError
from protocols.central import Solver
from scenarios.runs.assessment import DEFAULT_TOLERANCE
from scenarios.runs.runner import instance_of
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Scenario, Source, explained, load, setup_of
from scenarios.studies.plan import Cell, Plan, base_for, grid
from scenarios.studies.sweeps import Execution, execute

NEAR_THE_REFERENCE = 1.1
PILOT_TRIALS = 10
LOOSER = (1.0, 1.5, 2.5, 4.0)
LOSSES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def plan_compare(
    scenario: Source, vary: Mapping[str, Sequence[Any]] | None, overrides: Overrides | None, execution: Execution
) -> Plan:
    vary = vary or {"schedule.mode": ["sync", "async"]}
    cells = grid(vary)
    if len(next(iter(vary.values()))) < 2:
        raise InputError(f"{next(iter(vary))} has one value, so there is nothing to compare. Give at least two.")
    if any(key.startswith("stop.target") for key in vary):
        raise InputError("A comparison needs one target. Set it with --set, or vary it with `netsim cost`.")
    base, notes = _with_target(base_for(scenario, overrides, cells), cells, execution)
    question = {"kind": "compare", "flags": [], "notes": notes}
    return Plan(base, cells, question, vary)


def plan_cost(
    scenario: Source,
    ratios: Sequence[float] | None,
    rmses: Sequence[float] | None,
    sizes: Sequence[int] | None,
    overrides: Overrides | None,
    execution: Execution,
) -> Plan:
    if ratios and rmses:
        raise InputError("Give the targets as ratios or as RMSEs, not both.")
    base, flags = load(scenario, overrides), []
    if given := ratios or rmses:
        base = base.replace({"stop.target_ratio" if ratios else "stop.target_rmse": given[0]})
        flags += ["--ratios" if ratios else "--rmses", _listed(given)]
    base, notes = _with_target(base, [{}], execution)
    key = next((key for key in ("stop.target_ratio", "stop.target_rmse") if base[key]), "stop.tolerance")
    first = base[key] or DEFAULT_TOLERANCE * instance_of(base).scale
    targets = given or [first, *(float(f"{first * factor:.2g}") for factor in LOOSER[1:])]
    own, *others = _sizes(base, sizes, notes)
    cells = [cell | own for cell in grid({key: targets})] + [{key: targets[0]} | other for other in others]
    flags += ["--sizes", _listed(sizes)] if sizes else []
    question = {"kind": "cost", "flags": flags, "notes": notes, "targets": len(targets)}
    return Plan(base, cells, question)


def plan_stress(
    scenario: Source,
    losses: Sequence[float],
    bursts: Sequence[float],
    level: float,
    overrides: Overrides | None,
    execution: Execution,
) -> Plan:
    if not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, not {level:g}. For 80 %, write 0.8.")
    base = load(scenario, {**(overrides or {}), "link.loss": None, "link.burst": None})
    for key, values in (("link.loss", losses), ("link.burst", bursts)):
        for value in values:
            base.replace({key: value})  # refuses a bad one by name
    every = grid({"link.burst": ["none", *bursts], "link.loss": sorted(losses)})
    cells = [
        cell
        for cell in every
        if cell["link.burst"] == "none" or cell["link.burst"] >= shortest_burst(cell["link.loss"]) - 1e-9
    ]
    base, notes = _with_target(base, [{}], execution)
    if len(cells) < len(every):
        notes.append("Bursts too short to make up a loss rate are left out at that rate.")
    flags = ["--losses", _listed(losses), "--bursts", _listed(bursts) or "none", "--level", typed(level)]
    return Plan(base, cells, {"kind": "stress", "flags": flags, "notes": notes, "level": level})


def _listed(values: Sequence[Any]) -> str:
    return ",".join(map(typed, values))


def _with_target(base: Scenario, cells: list[Cell], execution: Execution) -> tuple[Scenario, list[str]]:
    """Where the scenario has no target, a few runs find one that every contender reaches."""
    for variant in (base.replace(cell) for cell in cells):
        if issubclass(setup_of(variant).protocol.kind, Solver):
            with explained(variant):
                raise SettingError(
                    "protocol.name", "is centralized and sends nothing. Use `netsim sweep` for its accuracy."
                )
    if any(base[f"stop.{key}"] for key in ("target_ratio", "target_rmse", "tolerance")):
        return base, []
    if not instance_of(base).has_truth:
        return base, ["There are no true positions, so converged means settled, perhaps on a wrong answer."]
    pilot = execute(Plan(base, cells), PILOT_TRIALS, **{**execution, "out": None}).runs.dropna(subset="rmse")  # type: ignore[arg-type]
    near = pilot["rmse"] <= NEAR_THE_REFERENCE * pilot["reference_rmse"]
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
    cells = []
    for count in dict.fromkeys([network.unknowns, *wanted]):
        cell: Cell = {"network.unknowns": base.replace({"network.unknowns": count})["network.unknowns"]}
        if network.spacing is None:
            growth = count / network.unknowns
            stretch = np.array([growth, 1, 1] if network.layout == "ladder" else [growth**0.5] * 2 + [1])[
                : len(network.size)
            ]
            cell["network.size"] = (
                network.size if growth == 1 else [float(f"{side:.6g}") for side in network.size * stretch]
            )
            if isinstance(network.anchors, list):
                cell["network.anchors"] = (np.reshape(network.anchors, (-1, len(stretch))) * stretch).tolist()
        cells.append(cell)
    return cells
