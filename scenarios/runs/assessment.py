"""Judges what a simulation of static nodes recorded, and makes the result."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from netsim.errors import counted
from netsim.ledger import STATES, Cost
from protocols.bounds import SAMPLES, SAMPLING_ERROR
from protocols.least_squares import MOST_FITTED_FULLY
from scenarios.diagnosis.fits import search_centrally
from scenarios.runs.convergence import Criterion, Trajectory
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Recovery, Silence
from scenarios.runs.usage import DAY
from scenarios.schema.settings import StopSettings
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance

FEW_ANCHORS = 0.01  # a share of the nodes
DEFAULT_TOLERANCE = 0.005  # of the median range
ROUNDING = 1e-6  # of the median range: the least target, since a noise-free reference has no error at all
SPOILT = 1.5  # the plain reference is spoilt if its RMSE is this many times that of the robust one


def _criterion(stop: StopSettings, outcome: Outcome, sample: int = -1) -> Criterion:
    """Return the convergence criterion for the nodes that are up at a sample."""
    scale = (outcome.lossless or outcome.instance).scale
    target = stop.target_rmse
    if stop.target_ratio is not None:
        reference = outcome.reference_instance(sample)
        reference_rmse = reference.robust_rmse if stop.reference == "robust" else reference.reference_rmse
        target = max(stop.target_ratio * (reference_rmse or 0.0), ROUNDING * scale)
    return Criterion(target, stop.tolerance or DEFAULT_TOLERANCE * scale)


def assess(stop: StopSettings, outcome: Outcome, data_warnings: list[str]) -> dict[str, Any]:
    """Return the keys of the result that say how a run went.

    Args:
        stop: The scenario's settings for convergence.
        outcome: What the simulation recorded.
        data_warnings: The warnings from the diagnosis of the geometry and the data.
    """
    record = outcome.record
    instance = outcome.static
    trajectory = _trajectory(instance, outcome.samples, outcome)
    criterion = _criterion(stop, outcome)
    placed = instance.placed(outcome.samples)
    accuracy = _accuracy(stop, outcome)

    # Nodes that stand still because they hear nothing have not settled.
    starved = (record.starved & instance.solvable).any()
    reached = None if starved and criterion.target is None else criterion.first_to_stay(trajectory)
    why_brief = None if reached is None else criterion.why_held_briefly(trajectory, reached)

    warnings = instance.notes + data_warnings + outcome.warnings
    warnings += _node_warnings(instance, outcome.samples[-1], outcome)
    warnings += _fit_warnings(outcome)
    if record.diverged:
        last_round = record.costs[-1].rounds
        warnings.append(
            f"The run diverged in round {last_round:.0f}, so it has no estimates. {outcome.divergence_hint}"
        )
    elif reached is None and trajectory.complete[-1] and not starved:
        protocol_is_limited = outcome.fit_warning and outcome.fit_warning.beaten and outcome.limitation
        warnings.append(_shortfall(trajectory, criterion, rounds_may_help=not protocol_is_limited))
    if why_brief:
        warnings.append(f"The target was held only briefly, {why_brief}. Raise stop.rounds to see whether it is kept.")
    warnings += _spoilt_reference(stop, accuracy["reference_rmse"], accuracy["robust_rmse"])
    warnings += _limit_warnings(outcome)

    return dict(
        **spending(outcome),
        **accuracy,
        rmse=finite(trajectory.rmse[-1]),
        placed=float(placed[-1]),
        converged=reached is not None,
        diverged=record.diverged,
        target=criterion.target,
        tolerance=criterion.tolerance if criterion.target is None else None,
        to_converge=None if reached is None else record.costs[reached],
        rmse_to_converge=None if reached is None else finite(trajectory.rmse[reached]),
        held_briefly=why_brief is not None,
        to_silence=_silence(outcome, trajectory, placed),
        recovery=_recovery(stop, outcome, trajectory),
        warnings=warnings,
        history=_history(outcome, trajectory, placed),
    )


def _accuracy(stop: StopSettings, outcome: Outcome) -> dict[str, Any]:
    """Return the keys that hold the last estimates and compare them with the truth, the reference and the bound."""
    instance = outcome.static
    ids = instance.layout.ids
    estimates = outcome.samples[-1]
    reference = outcome.reference_instance()
    needs_robust_reference = reference.has_outliers or stop.reference == "robust"
    bounds = reference.bounds[reference.solvable]
    return {
        "estimates": by_id(instance, estimates),
        "misfit": outcome.measured.misfit(estimates),
        "reference_rmse": reference.reference_rmse,
        "robust_rmse": reference.robust_rmse if needs_robust_reference else None,
        "crlb": finite(np.sqrt(np.mean(bounds**2))) if len(bounds) else None,
        "spread": instance.spread(estimates),
        "unplaced": [ids[node] for node in np.flatnonzero(np.isnan(estimates[:, 0]))],
        "doubtful": [ids[node] for node in outcome.fit_warning.nodes] if outcome.fit_warning else [],
        "central_estimates": _central_estimates(outcome),
        "truth": by_id(instance, instance.truth_beside(estimates)),
        "errors": by_id(instance, instance.errors(estimates)),
        "bounds": by_id(instance, reference.bounds),
    }


def _silence(outcome: Outcome, trajectory: Trajectory, placed: np.ndarray) -> Silence | None:
    sample = outcome.record.silent_from
    if sample is None:
        return None
    cost = outcome.record.costs[sample]
    return Silence(**asdict(cost), rmse=finite(trajectory.rmse[sample]), placed=float(placed[sample]))


def _history(outcome: Outcome, trajectory: Trajectory, placed: np.ndarray) -> dict[str, list[Any]]:
    costs = outcome.record.costs
    history = {key: [getattr(cost, key) for cost in costs] for key in asdict(costs[0])}
    history["rmse"] = [finite(value) for value in trajectory.rmse]
    history["placed"] = placed.tolist()
    history["step"] = _steps(outcome.static, outcome.samples)
    return history


def spending(outcome: Outcome) -> dict[str, Any]:
    """Return the keys of the result that are made in the same way for static and for moving nodes."""
    instance = outcome.instance
    layout = instance.layout
    energy = outcome.energy
    return dict(
        dimensions=layout.dimensions,
        anchors=[layout.ids[node] for node in np.flatnonzero(~instance.estimating)],
        walls=instance.walls.ends.reshape(-1, 4).tolist() if instance.walls else [],
        solved_centrally=outcome.solved_centrally,
        total=outcome.record.total,
        cost_by_label=outcome.cost_by_label,
        logged=_logged(outcome.record.logged),
        receptions=outcome.receptions,
        unsent=outcome.unsent,
        suggested_period=outcome.suggested_period,
        ranging=outcome.ranging,
        energy=None if energy is None else _by_state(energy.sum(axis=0)),
        node_energy=None if energy is None else dict(zip(layout.ids, map(_by_state, energy), strict=True)),
        **outcome.usage,
    )


def _logged(samples: list[dict[str, float | None]]) -> dict[str, list[float | None]]:
    """Turn the means of the logged numbers at each sample into one column for each name."""
    names = dict.fromkeys(name for means in samples for name in means)
    return {name: [means.get(name) for means in samples] for name in names}


def _central_estimates(outcome: Outcome) -> dict[str, Any] | None:
    """Return the positions from `central-fit`, if the ranges were measured and it fits them clearly better."""
    instance = outcome.measured
    if instance.simulated or not (outcome.fit_warning and outcome.fit_warning.beaten):
        return None
    search = search_centrally(instance)
    if search is None:
        return None
    has_position = instance.solvable | ~instance.estimating
    positions = np.where(has_position[:, None], search.best, np.nan)
    return by_id(instance, instance.in_users_frame(positions))


def _trajectory(instance: StaticInstance, samples: np.ndarray, outcome: Outcome) -> Trajectory:
    estimates = samples[:, instance.solvable]
    is_up = ~np.array(outcome.record.down)[:, instance.solvable]
    lacks_estimate = np.isnan(estimates[..., 0]) & is_up
    return Trajectory(
        rounds=np.array([cost.rounds for cost in outcome.record.costs]),
        rmse=instance.rmse(samples),
        complete=~lacks_estimate.any(axis=1) & is_up.any(axis=1),
        estimates=estimates,
    )


def _recovery(stop: StopSettings, outcome: Outcome, trajectory: Trajectory) -> list[Recovery]:
    """Judge the stretch after each fault like a run of its own, which ends at the next fault."""
    costs = outcome.record.costs
    times = np.array([cost.time for cost in costs])
    recoveries = []
    for fault in outcome.faults:
        next_fault = min((other.cost.time for other in outcome.faults if other.time > fault.time), default=np.inf)
        first, last = np.searchsorted(times, [fault.cost.time, next_fault], side="right")
        criterion = _criterion(stop, outcome, max(0, last - 1))
        reached = criterion.first_to_stay(trajectory[first:last], fault.cost.rounds)
        if reached is None:
            to_recover = None
        elif reached == 0 and first > 0 and criterion.is_met(trajectory[first - 1 : last])[0]:
            to_recover = Cost()  # the fault did no harm
        else:
            to_recover = cost_between(fault.cost, costs[first + reached])
        recoveries.append(Recovery(fault.time, fault.description, to_recover))
    return recoveries


def cost_between(earlier: Cost, later: Cost) -> Cost:
    """Return what was spent between two moments, from the costs up to each."""
    differences = [round(after - before, 9) for before, after in zip(astuple(earlier), astuple(later), strict=True)]
    return Cost(*differences)


def _by_state(joules: np.ndarray) -> dict[str, float]:
    return dict(zip(STATES, joules.tolist(), strict=True))


def _steps(instance: StaticInstance, samples: np.ndarray) -> list[float | None]:
    """Return ‖xₖ − xₖ₋₁‖ / n over the n nodes localized in both samples. The papers call this the residual."""
    moves = np.diff(samples[:, instance.solvable], axis=0, prepend=np.nan)
    sizes = np.sqrt(np.nansum(moves**2, axis=(1, 2)))
    counts = (~np.isnan(moves[..., 0])).sum(axis=1)
    return [finite(size / count) if count else None for size, count in zip(sizes, counts, strict=True)]


def cut_off_warnings(instance: Instance) -> list[str]:
    """Return a warning about the nodes that no chain of measurements joins to an anchor, if is_present are any."""
    if not instance.cut_off.any():
        return []
    destination = "an anchor" if instance.layout.is_anchor.any() else "the other nodes"
    names = instance.layout.names(instance.cut_off)
    return [f"These nodes cannot be localized, because no chain of measurements joins them to {destination}: {names}."]


def _node_warnings(instance: StaticInstance, estimates: np.ndarray, outcome: Outcome) -> list[str]:
    """Warn of nodes that are cut off, heard nothing, are down, or lack an estimate or a true position."""
    warnings = cut_off_warnings(instance)
    if outcome.record.diverged:
        return warnings
    names = instance.layout.names
    starved = outcome.record.starved & instance.solvable
    if starved.any():
        receptions = outcome.receptions
        losses = ", ".join(f"{count:,} to {cause}" for cause, count in receptions.dropped.items())
        ending = f"The network lost {losses}." if losses else "None was lost."
        warnings.append(
            f"{counted(int(starved.sum()), 'node')} stood still for lack of messages ({names(starved)}). "
            f"Of {receptions.offered:,} receptions, {receptions.delivered:,} were delivered. {ending}"
        )
    down = instance.solvable & outcome.record.down[-1]
    if down.any():
        warnings.append(
            f"These nodes are down at the end, so the RMSE and the convergence test leave them out: {names(down)}."
        )
    unlocalized = instance.solvable & ~down & np.isnan(estimates[:, 0])
    if unlocalized.any():
        warnings.append(
            f"{counted(int(unlocalized.sum()), 'node')} ended with no estimate ({names(unlocalized)}), "
            "so the run has not converged, and the RMSE leaves them out."
        )
    lacks_truth = instance.solvable & ~instance.scored
    if instance.scored.any() and lacks_truth.any():
        warnings.append(f"The RMSE leaves out the nodes that have no true position: {names(lacks_truth)}.")
    return warnings


def _fit_warnings(outcome: Outcome) -> list[str]:
    warning = outcome.fit_warning
    if warning is None:
        return []
    if not warning.beaten:
        return [warning.sentence]
    advice = outcome.limitation or "Try more rounds or another protocol."
    return [f"{warning.sentence} {advice}"]


def _limit_warnings(outcome: Outcome) -> list[str]:
    """Warn of a battery that would run out during the run, and of a network too large for exact yardsticks."""
    warnings = []
    lifetime = outcome.usage.get("lifetime")
    if lifetime and lifetime.first * DAY < outcome.record.costs[-1].time:
        warnings.append(
            f"The battery of {lifetime.first_id} would not last this run, but the node is simulated to the end."
        )
    reference = outcome.reference_instance()
    if reference.bounds_are_estimated:
        warnings.append(
            f"The network is too large for the exact Cramér-Rao bound, so any bound given is estimated from {SAMPLES} "
            f"random samples. A node's bound has a standard error of at most {100 * SAMPLING_ERROR:.1f} %."
        )
    anchors = int(reference.layout.is_anchor.sum())
    if reference.has_truth and reference.free.sum() > MOST_FITTED_FULLY and anchors < FEW_ANCHORS * len(reference.free):
        warnings.append(
            "The fit of the centralized reference ends early in so large a network. With this few anchors, its RMSE "
            "may be several percent too low."
        )
    return warnings


def _shortfall(trajectory: Trajectory, criterion: Criterion, rounds_may_help: bool) -> str:
    """Return the warning for a run that did not converge. Reports recognize it by the words before the colon."""
    if criterion.target is None:
        warning = (
            f"Not settled: estimates still moved by more than {criterion.tolerance:.3g} m in the last fifth of the run."
        )
        if rounds_may_help:
            warning += " Raise stop.rounds or stop.tolerance."
        return warning
    warning = (
        f"Not converged: the RMSE ends at {trajectory.rmse[-1]:.3g} m, above the target of {criterion.target:.3g} m."
    )
    last_met = criterion.last_met(trajectory)
    if last_met is not None:
        warning += f" The target was held only briefly, in passing, and for the last time in round {last_met:.0f}."
    return warning


def _spoilt_reference(stop: StopSettings, plain: float | None, robust: float | None) -> list[str]:
    """Warn if the target is a multiple of a reference that outliers have spoilt. Both RMSEs are in metres."""
    if stop.target_ratio is None or stop.reference == "robust":
        return []
    if plain is None or robust is None or plain <= SPOILT * robust:
        return []
    return [
        f"The target is loose: NLOS ranges or outliers spoil the reference, to {plain:.3g} m where a robust fit has "
        f'{robust:.3g} m. Set stop.reference = "robust".'
    ]


def finite(value: float) -> float | None:
    """Return the value as a float, or None if it is NaN or infinite, which JSON cannot hold."""
    return float(value) if np.isfinite(value) else None


def by_id(instance: Instance, values: np.ndarray) -> dict[str, Any]:
    """Map each node's id to its row of `values`, or to None where that row is not finite."""
    present = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    rows = zip(instance.layout.ids, values.tolist(), present, strict=True)
    return {name: value if is_present else None for name, value, is_present in rows}
