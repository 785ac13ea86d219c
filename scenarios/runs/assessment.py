"""Judges what a simulation recorded, and makes the result."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from netsim.errors import counted
from netsim.ledger import STATES, Cost
from scenarios.diagnosis.fits import searched
from scenarios.runs.convergence import Criterion, Trajectory
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Recovery, Silence
from scenarios.runs.usage import DAY
from scenarios.schema.settings import StopSettings
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance

DEFAULT_TOLERANCE = 0.005  # of the median range
ROUNDING = 1e-6  # of the median range: the least target, since a noise-free reference has no error at all
LARGE = 12_000  # nodes, up to which a bound that is absent has another cause
SPOILT = 1.5  # times the robust reference's RMSE


def _criterion(stop: StopSettings, outcome: Outcome, sample: int = -1) -> Criterion:
    scale, target = (outcome.lossless or outcome.instance).scale, stop.target_rmse
    if stop.target_ratio is not None:
        yardstick = outcome.yardstick(sample)
        reference = yardstick.robust_rmse if stop.reference == "robust" else yardstick.reference_rmse
        target = max(stop.target_ratio * (reference or 0.0), ROUNDING * scale)
    return Criterion(target, stop.tolerance or DEFAULT_TOLERANCE * scale)


def assess(stop: StopSettings, outcome: Outcome, doubts: list[str]) -> dict[str, Any]:
    """The keys of the result that say how the run went."""
    record, instance, layout, samples = outcome.record, outcome.static, outcome.instance.layout, outcome.samples
    trajectory, criterion, yardstick = (
        _trajectory(instance, samples, outcome),
        _criterion(stop, outcome),
        outcome.yardstick(),
    )
    target, starved = criterion.target, (record.starved & instance.solvable).any()
    reached = None if starved and target is None else criterion.first_to_stay(trajectory)
    fleeting = None if reached is None else criterion.fleeting(trajectory, reached)
    robust_rmse = yardstick.robust_rmse if yardstick.has_outliers or stop.reference == "robust" else None
    warnings = instance.notes + doubts + outcome.warnings + _node_warnings(instance, samples[-1], outcome)
    if doubt := outcome.doubt:
        advice = outcome.limitation or "Try more rounds or another protocol."
        warnings.append(f"{doubt.sentence} {advice}" if doubt.beaten else doubt.sentence)
    if record.diverged:
        hint = outcome.divergence_hint
        warnings.append(f"The run diverged in round {record.costs[-1].rounds:.0f}, so it has no estimates. {hint}")
    elif reached is None and trajectory.complete[-1] and not starved:
        warnings.append(_shortfall(trajectory, criterion, not (doubt and doubt.beaten and outcome.limitation)))
    if fleeting:
        warnings.append(f"The target was held only briefly, {fleeting}. Raise stop.rounds to see whether it is kept.")
    warnings += _spoilt_reference(stop, yardstick.reference_rmse, robust_rmse)
    if (life := outcome.usage.get("lifetime")) and life.first * DAY < record.costs[-1].time:
        warnings.append(f"The battery of {life.first_id} would not last this run, but it is simulated to the end.")
    bounds, placed, quiet = yardstick.bounds[yardstick.solvable], instance.placed(samples), record.silent_from
    if yardstick.solvable.sum() > LARGE and yardstick.has_truth and np.isnan(bounds).all():
        warnings.append("The network is too large for the bound, and for the test of which nodes are not fixed.")
    history = {key: [getattr(cost, key) for cost in record.costs] for key in asdict(record.costs[0])}
    return dict(
        **spending(outcome),
        estimates=by_id(instance, samples[-1]),
        rmse=finite(trajectory.rmse[-1]),
        placed=float(placed[-1]),
        misfit=outcome.measured.misfit(samples[-1]),
        reference_rmse=yardstick.reference_rmse,
        robust_rmse=robust_rmse,
        crlb=finite(np.sqrt(np.mean(bounds**2))) if len(bounds) else None,
        spread=instance.spread(samples[-1]),
        converged=reached is not None,
        diverged=record.diverged,
        target=target,
        tolerance=criterion.tolerance if target is None else None,
        to_converge=None if reached is None else record.costs[reached],
        rmse_to_converge=None if reached is None else finite(trajectory.rmse[reached]),
        held_briefly=fleeting is not None,
        to_silence=None
        if quiet is None
        else Silence(**asdict(record.costs[quiet]), rmse=finite(trajectory.rmse[quiet]), placed=float(placed[quiet])),
        recovery=_recovery(stop, outcome, trajectory),
        warnings=warnings,
        unplaced=[layout.ids[node] for node in np.flatnonzero(np.isnan(samples[-1, :, 0]))],
        doubtful=[layout.ids[node] for node in outcome.doubt.nodes] if outcome.doubt else [],
        central_estimates=_central(outcome),
        truth=by_id(instance, instance.truth_beside(samples[-1])),
        errors=by_id(instance, instance.errors(samples[-1])),
        bounds=by_id(instance, yardstick.bounds),
        history=history
        | {
            "rmse": [finite(value) for value in trajectory.rmse],
            "placed": placed.tolist(),
            "step": _steps(instance, samples),
        },
    )


def spending(outcome: Outcome) -> dict[str, Any]:
    """The keys that are the same whether or not the nodes move."""
    instance, layout, energy = outcome.instance, outcome.instance.layout, outcome.energy
    return dict(
        dimensions=layout.dimensions,
        anchors=[layout.ids[node] for node in np.flatnonzero(~instance.estimating)],
        walls=instance.walls.ends.reshape(-1, 4).tolist() if instance.walls else [],
        total=outcome.record.total,
        receptions=outcome.receptions,
        unsent=outcome.unsent,
        suggested_period=outcome.suggested_period,
        ranging=outcome.ranging,
        energy=None if energy is None else _by_state(energy.sum(axis=0)),
        node_energy=None if energy is None else dict(zip(layout.ids, map(_by_state, energy), strict=True)),
        **outcome.usage,
    )


def _central(outcome: Outcome) -> dict[str, Any] | None:
    instance = outcome.measured
    if instance.simulated or not (outcome.doubt and outcome.doubt.beaten and (found := searched(instance))):
        return None
    placed = (instance.solvable | ~instance.estimating)[:, None]
    return by_id(instance, instance.in_users_frame(np.where(placed, found.best, np.nan)))


def _trajectory(instance: StaticInstance, samples: np.ndarray, outcome: Outcome) -> Trajectory:
    own, up = samples[:, instance.solvable], ~np.array(outcome.record.down)[:, instance.solvable]
    return Trajectory(
        rounds=np.array([cost.rounds for cost in outcome.record.costs]),
        rmse=instance.rmse(samples),
        complete=~(np.isnan(own[..., 0]) & up).any(axis=1) & up.any(axis=1),
        estimates=own,
    )


def _recovery(stop: StopSettings, outcome: Outcome, trajectory: Trajectory) -> list[Recovery]:
    """Each fault is judged like a run of its own, which ends at the next fault."""
    costs, found = outcome.record.costs, []
    times = np.array([cost.time for cost in costs])
    for fault in outcome.faults:
        following = min((other.cost.time for other in outcome.faults if other.time > fault.time), default=np.inf)
        first, last = np.searchsorted(times, [fault.cost.time, following], side="right")
        criterion = _criterion(stop, outcome, max(0, last - 1))
        reached = criterion.first_to_stay(trajectory[first:last], fault.cost.rounds)
        spent = None
        if reached == 0 and first and criterion.good(trajectory[first - 1 : last])[0]:
            spent = Cost()  # the fault did no harm
        elif reached is not None:
            now, then = astuple(costs[first + reached]), astuple(fault.cost)
            spent = Cost(*(round(after - before, 9) for after, before in zip(now, then, strict=True)))
        found.append(Recovery(fault.time, fault.description, spent))
    return found


def _by_state(joules: np.ndarray) -> dict[str, float]:
    return dict(zip(STATES, joules.tolist(), strict=True))


def _steps(instance: StaticInstance, samples: np.ndarray) -> list[float | None]:
    """‖xₖ − xₖ₋₁‖ / n over the n nodes placed in both samples, which the papers call the residual."""
    moves = np.diff(samples[:, instance.solvable], axis=0, prepend=np.nan)
    sizes, counts = np.sqrt(np.nansum(moves**2, axis=(1, 2))), (~np.isnan(moves[..., 0])).sum(axis=1)
    return [finite(size / count) if count else None for size, count in zip(sizes, counts, strict=True)]


def cut_off_warnings(instance: Instance) -> list[str]:
    cut_off = instance.cut_off
    goal = "an anchor" if instance.layout.is_anchor.any() else "the rest"
    sentence = f"Not localizable, as no chain of measurements joins them to {goal}: {instance.layout.names(cut_off)}."
    return [sentence] if cut_off.any() else []


def _node_warnings(instance: StaticInstance, estimates: np.ndarray, outcome: Outcome) -> list[str]:
    names, receptions = instance.layout.names, outcome.receptions
    warnings = cut_off_warnings(instance)
    if outcome.record.diverged:
        return warnings
    if (starved := outcome.record.starved & instance.solvable).any():
        lost = ", ".join(f"{count:,} to {cause}" for cause, count in receptions.dropped.items()) or "none"
        warnings.append(
            f"{counted(int(starved.sum()), 'node')} stood still for lack of messages ({names(starved)}). "
            f"Of {receptions.offered:,} receptions, {receptions.delivered:,} were delivered; lost: {lost}."
        )
    if (down := instance.solvable & outcome.record.down[-1]).any():
        warnings.append(f"Down at the end, and so left out of the RMSE and of convergence: {names(down)}.")
    if (unplaced := instance.solvable & ~down & np.isnan(estimates[:, 0])).any():
        warnings.append(
            f"{counted(int(unplaced.sum()), 'node')} ended with no estimate ({names(unplaced)}), "
            "so the run has not converged, and the RMSE leaves them out."
        )
    if instance.scored.any() and (untold := instance.solvable & ~instance.scored).any():
        warnings.append(f"The RMSE leaves out the nodes that have no true position: {names(untold)}.")
    return warnings


def _shortfall(trajectory: Trajectory, criterion: Criterion, rounds_may_help: bool) -> str:
    if criterion.target is None:
        return (
            f"Not settled: estimates still moved by more than {criterion.tolerance:.3g} m in the last "
            "fifth of the run." + " Raise stop.rounds or stop.tolerance." * rounds_may_help
        )
    met = criterion.last_met(trajectory)
    return (
        f"Not converged: the RMSE ends at {trajectory.rmse[-1]:.3g} m, above the target of {criterion.target:.3g} m."
        + ("" if met is None else f" That was held only briefly, in passing, and last in round {met:.0f}.")
    )


def _spoilt_reference(stop: StopSettings, plain: float | None, robust: float | None) -> list[str]:
    if (
        stop.target_ratio is None
        or stop.reference == "robust"
        or plain is None
        or robust is None
        or plain <= SPOILT * robust
    ):
        return []
    return [
        f"The target is loose: NLOS ranges or outliers spoil the reference, to {plain:.3g} m where a robust fit has "
        f'{robust:.3g} m. Set stop.reference = "robust".'
    ]


def finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def by_id(instance: Instance, values: np.ndarray) -> dict[str, Any]:
    present = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    rows = zip(instance.layout.ids, values.tolist(), present, strict=True)
    return {name: value if there else None for name, value, there in rows}
