"""Judges the estimate that each node held at each moment."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from netsim.errors import counted
from nodes.measurements.model import wrapped
from protocols.tracking.joint import MOST_NODES
from scenarios.runs.assessment import by_id, finite, spending
from scenarios.runs.findings import Paths, Rates
from scenarios.runs.outcome import Outcome
from scenarios.runs.tracking.watch import Beliefs, TrackRecord
from scenarios.schema.settings import StopSettings
from scenarios.world.tracks import TrackInstance

AVAILABLE = 0.9  # the share of the time for which there must be estimates, for a run to count
OVERCONFIDENT = 2.0  # times the NEES that a consistent filter has


def assess_tracks(stop: StopSettings, outcome: Outcome) -> dict[str, Any]:
    instance, record = outcome.instance, outcome.record
    assert isinstance(instance, TrackInstance) and isinstance(record, TrackRecord)
    layout, movers, beliefs, total = instance.layout, instance.estimating, record.beliefs, record.costs[-1]
    truth, up = instance.whereabouts.truth(beliefs.times), ~np.array(record.down)[:, movers]
    held, errors = ~np.isnan(beliefs.poses[..., 0]), _errors(beliefs, truth)
    rmse, availability = None if record.diverged else finite(_rms(errors)), float(held.sum() / max(1, up.sum()))
    reference = record.reference and finite(_rms(np.where(up, _errors(record.reference, truth), np.nan)))
    target = stop.target_ratio * (reference or 0.0) if stop.target_ratio else stop.target_rmse
    converged = (
        not record.diverged and availability >= AVAILABLE and (target is None or (rmse is not None and rmse <= target))
    )
    squares, sizes = beliefs.nees(truth)
    nees, expected = finite(_mean(squares)), finite(_mean(np.where(np.isnan(squares), np.nan, sizes)))
    found: dict[str, Any] = {}
    found.update(
        rmse=rmse,
        reference_rmse=reference,
        target=target,
        converged=converged,
        diverged=record.diverged,
        p95=None if rmse is None else float(np.nanquantile(errors, 0.95)),
        availability=availability,
        age=finite(_mean(beliefs.ages)),
        nees=nees,
        expected_nees=expected,
        overconfident=bool(nees and expected and nees > OVERCONFIDENT * expected),
    )
    each, there = np.full(len(movers), np.nan), instance.whereabouts.still[:, : layout.dimensions].copy()
    each[movers], there[movers, :2] = _rms(errors, axis=0), truth[-1, :, :2]
    ids, seconds = [layout.ids[node] for node in instance.dynamics], instance.duration
    return dict(
        **found,
        **spending(outcome),
        warnings=[
            *instance.notes,
            *outcome.warnings,
            *_warnings(found, instance, held.any(axis=0), outcome.divergence_hint),
        ],
        per_second=Rates(
            total.messages / seconds,
            total.frames / seconds,
            total.bytes / seconds,
            total.airtime / seconds,
            total.energy / seconds,
            record.readings / seconds / len(ids),
        ),
        placed=float(held[-1].mean()),
        crlb=None,
        spread=None,
        tolerance=None,
        recovery=[],
        to_converge=total if converged else None,
        rmse_to_converge=rmse if converged else None,
        estimates=by_id(instance, record.estimates[-1]),
        truth=by_id(instance, there),
        errors=by_id(instance, each),
        unplaced=[name for name, last in zip(ids, held[-1], strict=True) if not last],
        bounds=dict.fromkeys(layout.ids),
        paths=Paths(beliefs.times.round(6).tolist(), _rows(ids, beliefs.poses), _rows(ids, truth)),
        history={key: [getattr(cost, key) for cost in record.costs[:-1]] for key in asdict(total)}
        | {
            "rmse": [*map(finite, _rms(errors, axis=1))],
            "placed": held.mean(axis=1).tolist(),
            "step": [None] * len(held),
        }
        | {"age": [*map(finite, _mean(beliefs.ages, axis=1))], "nees": [*map(finite, _mean(squares, axis=1))]}
        | (
            {"reference_rmse": [*map(finite, _rms(_errors(record.reference, truth), axis=1))]}
            if record.reference
            else {}
        ),
    )


def _warnings(found: dict[str, Any], instance: TrackInstance, ever: np.ndarray, hint: str) -> Iterator[str]:
    if found["diverged"]:
        yield f"The run diverged: a node's estimate is not finite. {hint}"
    if found["overconfident"]:
        yield (
            f"The filter is overconfident: its NEES is {found['nees']:.3g}, where {found['expected_nees']:.3g} "
            "is right. "
            "Its errors are larger than its covariance says."
        )
    if found["availability"] < AVAILABLE:
        never = np.isin(np.arange(len(instance.layout.ids)), instance.whereabouts.movers[~ever])
        yield (
            f"Nodes had an estimate for only {100 * found['availability']:.0f} % of the time, and the error is "
            "that of those moments. "
            + f"{counted(int(never.sum()), 'node')} never had one ({instance.layout.names(never)}). "
            * bool(never.any())
            + "To find itself, a node must read enough anchors within two seconds, or be given a start."
        )
    if found["target"] is not None and found["rmse"] is not None and found["rmse"] > found["target"]:
        yield f"The target was not held: the RMSE over time is {found['rmse']:.3g} m, above {found['target']:.3g} m."
    if len(instance.dynamics) > MOST_NODES:
        yield f"There is no reference, as joint-ekf takes up to {MOST_NODES} moving nodes."
    if instance.has_truth and (untold := instance.estimating & ~instance.scored).any():
        yield f"The RMSE leaves out the nodes that have no true path: {instance.layout.names(untold)}."


def _errors(beliefs: Beliefs, truth: np.ndarray) -> np.ndarray:
    return np.linalg.norm(beliefs.poses[..., :2] - truth[..., :2], axis=-1)


def _mean(values: np.ndarray, axis: int | None = None) -> Any:
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _rms(errors: np.ndarray, axis: int | None = None) -> Any:
    return np.sqrt(_mean(errors**2, axis))


def _rows(ids: list[str], poses: np.ndarray) -> dict[str, list[list[float] | None]]:
    poses = np.concatenate([poses[..., :2], wrapped(poses[..., 2:])], axis=-1).round(6).transpose(1, 0, 2)
    sizes = np.isfinite(poses).cumprod(axis=-1).sum(axis=-1).tolist()
    return {
        name: [pose[:size] if size > 1 else None for pose, size in zip(own.tolist(), lengths, strict=True)]
        for name, own, lengths in zip(ids, poses, sizes, strict=True)
    }
