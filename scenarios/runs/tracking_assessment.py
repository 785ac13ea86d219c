"""Judges the estimate that each node held at each moment."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from netsim.errors import counted
from nodes.measurements.model import wrapped
from scenarios.diagnosis.data_checks import without_guesses_at_causes
from scenarios.runs.assessment import by_id, finite, spending
from scenarios.runs.beliefs import HEADING, Beliefs, X, Y, Z
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Paths, Rates, Recovery
from scenarios.runs.time_sampling import TrackRecord
from scenarios.runs.tracking_recovery import recoveries
from scenarios.schema.settings import StopSettings
from scenarios.world.tracks import Tracked

AVAILABLE = 0.9  # the share of the time for which there must be estimates, for a run to succeed
START_UP = 2  # periods, in which a node is not yet expected to have its first estimate
OVERCONFIDENT = 2.0  # times the NEES that a consistent filter has


def assess(stop: StopSettings, outcome: Outcome, doubts: list[str]) -> dict[str, Any]:
    """The keys of the result that say how the run went."""
    instance = outcome.instance
    record = outcome.record
    assert isinstance(instance, Tracked) and isinstance(record, TrackRecord)
    beliefs = record.beliefs
    ids = [instance.layout.ids[node] for node in beliefs.nodes]
    truth = instance.true_poses(beliefs.times)
    up = ~np.array(record.down)[:, beliefs.nodes]
    held = ~np.isnan(beliefs.poses[..., X])
    errors = beliefs.errors(truth)
    squares, sizes = beliefs.nees(truth)

    history = {key: [getattr(cost, key) for cost in record.costs] for key in asdict(record.total)}
    history["rmse"] = _listed(_rms(errors, axis=1))
    history["placed"] = held.mean(axis=1).tolist()
    history["step"] = [None] * len(held)
    history["age"] = _listed(_mean(beliefs.ages, axis=1))
    history["nees"] = _listed(_mean(squares, axis=1))
    reference_rmse = None
    if record.reference:
        reference_errors = record.reference.errors(truth)
        reference_rmse = finite(_rms(np.where(up, reference_errors, np.nan)))
        history["reference_rmse"] = _listed(_rms(reference_errors, axis=1))

    rmse = None if record.diverged else finite(_rms(errors))
    in_gap = up & (instance.gaps.at(beliefs.times, beliefs.nodes) if instance.gaps else False)
    availability = float((held & ~in_gap).sum() / max(1, up.sum()))
    target = stop.target_ratio * (reference_rmse or 0.0) if stop.target_ratio else stop.target_rmse
    on_target = target is None or (rmse is not None and rmse <= target)
    judged_errors = _errors_at_all_times(errors, held, up & ~np.isnan(truth[..., X]), beliefs.times, outcome.period)
    p95_all_time = None if record.diverged else _p95(judged_errors)
    if stop.target_p95:
        on_target = p95_all_time is not None and p95_all_time <= stop.target_p95
    converged = on_target and availability >= AVAILABLE and not record.diverged
    nees = finite(_mean(squares))
    expected_nees = finite(_mean(np.where(np.isnan(squares), np.nan, sizes)))
    node_errors = np.full(len(instance.layout.ids), np.nan)
    node_errors[beliefs.nodes] = _rms(errors, axis=0)
    last_truth = instance.trajectories.at(0.0).copy()
    last_truth[beliefs.nodes] = truth[-1, :, :HEADING]
    counts_height = (np.abs(beliefs.positions[..., Z] - truth[..., Z]) > 0).any()

    findings = dict(
        **spending(outcome),
        rmse=rmse,
        reference_rmse=reference_rmse,
        target=target,
        target_p95=stop.target_p95,
        converged=converged,
        diverged=record.diverged,
        p95=None if rmse is None else float(np.nanquantile(errors, 0.95)),
        p95_all_time=p95_all_time,
        horizontal_rmse=finite(_rms(beliefs.errors(truth, axes=2))) if counts_height and rmse is not None else None,
        aligned=beliefs.aligned,
        availability=availability,
        unmeasured=float(in_gap.sum() / max(1, up.sum())) if instance.gaps else None,
        age=finite(_mean(beliefs.ages)),
        nees=nees,
        expected_nees=expected_nees,
        overconfident=bool(nees and expected_nees and nees > OVERCONFIDENT * expected_nees),
        per_second=_rates(record, instance.duration),
        placed=float(held[-1].mean()),
        crlb=None,
        spread=None,
        tolerance=None,
        recovery=_recovery(outcome, record, judged_errors, target, stop.target_p95),
        to_converge=record.total if converged else None,
        rmse_to_converge=rmse if converged else None,
        estimates=by_id(instance, record.estimates[-1]),
        truth=by_id(instance, last_truth[:, : instance.layout.dimensions]),
        errors=by_id(instance, node_errors),
        unplaced=[name for name, last in zip(ids, held[-1], strict=True) if not last],
        bounds=dict.fromkeys(instance.layout.ids),
        paths=_result_paths(instance, beliefs, truth),
        history=history,
    )
    warnings = _warnings(findings, instance, record, outcome.divergence_hint, data_is_blamed=bool(doubts))
    run_warnings = without_guesses_at_causes(outcome.warnings, doubts)
    return findings | {"warnings": [*instance.notes, *doubts, *run_warnings, *warnings]}


def _errors_at_all_times(
    errors: np.ndarray, held: np.ndarray, scored: np.ndarray, times: np.ndarray, period: float
) -> np.ndarray:
    """The errors in metres, with infinity where an estimate was due and missing, and NaN where none was due.

    Args:
        errors: A row for each sample, and a column for each node. It is NaN without an estimate.
        held: Where a node had an estimate.
        scored: Where a node was up, and its true position is known.
        times: The time of each sample, in seconds.
        period: The time between a node's turns, in seconds.
    """
    has_started = np.logical_or.accumulate(held, axis=0) | (times[:, None] >= START_UP * period)
    return np.where(scored & has_started & ~held, np.inf, errors)


def _recovery(
    outcome: Outcome, record: TrackRecord, errors: np.ndarray, target: float | None, target_p95: float | None
) -> list[Recovery]:
    """Without true paths, the standard deviations that the nodes claim take the place of their errors."""
    if not outcome.instance.has_truth:
        beliefs = record.beliefs
        held = ~np.isnan(beliefs.poses[..., X])
        up = ~np.array(record.down)[:, beliefs.nodes]
        deviations = np.sqrt(np.abs(np.nan_to_num(beliefs.covariances[..., X, X] + beliefs.covariances[..., Y, Y])))
        errors = _errors_at_all_times(np.where(held, deviations, np.nan), held, up, beliefs.times, outcome.period)
    return recoveries(outcome.faults, record.costs, errors, outcome.period, target, target_p95)


def _p95(errors: np.ndarray) -> float | None:
    """The 95th percentile of those that are not NaN, or None if it is infinite or there are none."""
    errors = errors[~np.isnan(errors)]
    if not len(errors) or np.isinf(np.quantile(errors, 0.95, method="higher")):
        return None
    largest = errors[np.isfinite(errors)].max()  # interpolation cannot handle infinity, even with no weight
    return float(np.quantile(np.minimum(errors, largest), 0.95))


def _rates(record: TrackRecord, seconds: float) -> Rates:
    total = record.total
    return Rates(
        messages=total.messages / seconds,
        frames=total.frames / seconds,
        bytes=total.bytes / seconds,
        airtime=total.airtime / seconds,
        energy=total.energy / seconds,
        readings=record.observations / seconds / len(record.beliefs.nodes),
    )


def _warnings(
    findings: dict[str, Any], instance: Tracked, record: TrackRecord, hint: str, data_is_blamed: bool
) -> Iterator[str]:
    """Yield what went wrong in the run. Where the diagnosis has blamed the data, no other cause is suggested."""
    names = instance.layout.names
    if findings["diverged"]:
        yield f"The run diverged: a node's estimate is not finite. {hint}"
    if findings["overconfident"] and not data_is_blamed:
        yield (
            f"The filter is overconfident: its NEES is {findings['nees']:.3g}, where {findings['expected_nees']:.3g} "
            "is right. Its errors are larger than its covariance says."
        )
    up = ~np.array(record.down)[:, record.beliefs.nodes]
    held = ~np.isnan(record.beliefs.poses[..., X])
    with_estimate = held.sum() / max(1, up.sum())
    if with_estimate < AVAILABLE:
        never = instance.estimating.copy()
        never[never] = ~held.any(axis=0)
        sentences = [
            f"Nodes had an estimate for only {100 * with_estimate:.0f} % of the time, and the error is "
            "that of those moments."
        ]
        if never.any():
            sentences.append(f"{counted(int(never.sum()), 'node')} never had one ({names(never)}).")
        if not instance.is_relative and not data_is_blamed:
            sentences.append("To find itself, a node must read enough anchors within two seconds, or be given a start.")
        yield " ".join(sentences)
    if instance.is_relative and findings["availability"] and not record.beliefs.aligned:
        yield "There are no anchors, so positions are in a relative frame. They may be shifted, turned or mirrored."
    if _omits_height(record.beliefs):
        yield (
            "The protocol's beliefs have no z, so each node is scored at the height that the network gives it. Return "
            "x, y and z, or a state in the layout of node.dynamics."
        )
    if not data_is_blamed and (lost := _lost(instance, record)).any():
        yield (
            f"These nodes are lost, as their error or their own standard deviation is over half the size of the site: "
            f"{names(lost)}. Their measurements are too few or too noisy to track by."
        )
    rmse = findings["rmse"]
    target = findings["target"]
    if target is not None and rmse is not None and rmse > target:
        yield f"The target was not held: the RMSE over time is {rmse:.3g} m, above {target:.3g} m."
    yield from _missed_p95(findings)
    if instance.why_no_reference:
        yield f"There is no reference, as {instance.why_no_reference}."
    if instance.has_truth and (lacks_truth := instance.estimating & ~instance.scored).any():
        yield f"The RMSE leaves out the nodes that have no true path: {names(lacks_truth)}."


def _missed_p95(findings: dict[str, Any]) -> Iterator[str]:
    target = findings["target_p95"]
    p95 = findings["p95_all_time"]
    if target is None or findings["diverged"]:
        return
    if p95 is None:
        yield "The target was not held: the nodes had no estimate for over 5 % of the time, which counts as a miss."
    elif p95 > target:
        yield f"The target was not held: the 95th percentile of the error is {p95:.3g} m, above {target:.3g} m."


def _omits_height(beliefs: Beliefs) -> bool:
    """Whether a node that should estimate its height held a belief without one."""
    should = np.array([layout.height is not None for layout in beliefs.layouts])
    return bool((should & np.isnan(beliefs.poses[..., Z]) & np.isfinite(beliefs.poses[..., X])).any())


def _lost(instance: Tracked, record: TrackRecord) -> np.ndarray:
    """The nodes that would do better to guess the middle of the site. That needs no truth if they give covariances."""
    beliefs = record.beliefs
    truth = instance.true_poses(beliefs.times)
    anchors = instance.layout.positions[instance.layout.is_anchor, :2]
    site = np.vstack([anchors, truth[..., :2].reshape(-1, 2)])
    lost = np.zeros(len(instance.layout.ids), bool)
    size = np.linalg.norm(np.fmax.reduce(site) - np.fmin.reduce(site))
    if size > 0 and not record.diverged:
        deviations = np.sqrt(np.abs(beliefs.covariances[..., X, X] + beliefs.covariances[..., Y, Y]))
        doubt = _rms(deviations, axis=0) if len(anchors) > 2 else np.nan  # fewer say little of the site's size
        errors = _rms(beliefs.errors(truth), axis=0)
        lost[beliefs.nodes] = np.where(np.isnan(errors), doubt, errors) > size / 2
    return lost


def _mean(values: np.ndarray, axis: int | None = None) -> Any:
    """Of those that are not NaN."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _rms(errors: np.ndarray, axis: int | None = None) -> Any:
    return np.sqrt(_mean(errors**2, axis))


def _listed(values: np.ndarray) -> list[float | None]:
    return [finite(value) for value in values]


def _result_paths(instance: Tracked, beliefs: Beliefs, truth: np.ndarray) -> Paths:
    ids = [instance.layout.ids[node] for node in beliefs.nodes]
    paths = Paths(
        beliefs.times.round(6).tolist(), _paths(ids, beliefs.poses), _paths(ids, truth), origin=instance.origin
    )
    if instance.layout.dimensions == 2:
        return paths
    return replace(paths, heights=_heights(ids, beliefs.positions), true_heights=_heights(ids, truth))


def _heights(ids: list[str], poses: np.ndarray) -> dict[str, list[float | None]]:
    """By id, the z at each sample."""
    heights = poses[..., Z].round(6).T
    return dict(zip(ids, np.where(np.isfinite(heights), heights, None).tolist(), strict=True))  # type: ignore[call-overload]


def _paths(ids: list[str], poses: np.ndarray) -> dict[str, list[list[float] | None]]:
    """By id, the x, y and any heading at each sample."""
    poses = poses.copy()
    poses[..., HEADING] = wrapped(poses[..., HEADING])
    by_node = poses[..., [X, Y, HEADING]].round(6).transpose(1, 0, 2)
    sizes = np.isfinite(by_node).cumprod(axis=-1).sum(axis=-1).tolist()
    return {
        name: [pose[:size] if size > 1 else None for pose, size in zip(own.tolist(), lengths, strict=True)]
        for name, own, lengths in zip(ids, by_node, sizes, strict=True)
    }
