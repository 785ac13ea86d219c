"""How long moving nodes take to recover from each fault."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.ledger import Cost
from nodes.faults import Happened
from scenarios.runs.assessment import cost_between
from scenarios.runs.convergence import TAIL
from scenarios.runs.result_fields import Recovery

SLACK = 1.5  # with no target, nodes have recovered at this multiple of their usual RMSE
MISSES_ALLOWED = 0.05  # the share of errors that may lie above a target for the 95th percentile
WORST_LOAD = 4.0  # one bad moment outweighs only a few good ones


def recoveries(
    faults: Sequence[Happened],
    costs: Sequence[Cost],
    errors: np.ndarray,
    period: float,
    target_rmse: float | None,
    target_p95: float | None,
) -> list[Recovery]:
    """Judge the stretch after each fault, up to the next one.

    A tracking error never stays under a limit at every sample. So the nodes have recovered at the first moment from
    which the error, averaged up to any later moment, is within the limit.

    Args:
        faults: The faults that happened, in order.
        costs: The costs up to each sample.
        errors: In metres, with a row for each sample and a column for each node. It is infinite where an estimate
            is missing, and NaN where none is due.
        period: The time between a node's turns, in seconds.
        target_rmse: The target for the RMSE in metres, if there is one.
        target_p95: The target for the 95th percentile in metres, if there is one.
    """
    if not faults:
        return []
    times = np.array([cost.time for cost in costs])
    usual = _usual_samples(times, errors, faults[0].time)
    loads = _loads(errors, usual, target_rmse, target_p95)
    before = usual & (times < faults[0].time)
    if before.any() and loads[before].mean() > 1:  # a target that was already missed says nothing about the fault
        loads = _loads(errors, usual, None, None)
    judged = []
    for fault in faults:
        next_fault = min((other.time for other in faults if other.time > fault.time), default=np.inf)
        first, last = np.searchsorted(times, [fault.time, next_fault], side="right")
        excess = np.concatenate([[0.0], np.cumsum(loads[first:last] - 1)])
        bad_samples = int(excess.argmax())
        if last == first or bad_samples > min((1 - TAIL) * (last - first), last - first - 1):
            to_recover = None
        elif bad_samples == 0:
            to_recover = Cost()  # the fault did no harm
        else:
            spent = cost_between(fault.cost, costs[first + bad_samples])
            to_recover = replace(spent, rounds=round(spent.time / period, 6))
        judged.append(Recovery(fault.time, fault.description, to_recover))
    return judged


def _usual_samples(times: np.ndarray, errors: np.ndarray, first_fault: float) -> np.ndarray:
    """Mark the later half of the time before any fault or, if nothing was tracked then, the tail of the run."""
    before = (times >= first_fault / 2) & (times < first_fault)
    return before if np.isfinite(errors[before]).any() else times >= (1 - TAIL) * times[-1]


def _loads(errors: np.ndarray, usual: np.ndarray, target_rmse: float | None, target_p95: float | None) -> np.ndarray:
    """For each sample, a number whose mean over a stretch is at most 1 if that stretch is within the limit."""
    due = np.maximum((~np.isnan(errors)).sum(axis=1), 1)
    if target_p95 is not None:
        return (errors > target_p95).sum(axis=1) / due / MISSES_ALLOWED
    is_held = np.isfinite(errors)
    mean_squares = (np.where(is_held, errors, 0.0) ** 2).sum(axis=1) / np.maximum(is_held.sum(axis=1), 1)
    usual = usual & is_held.any(axis=1)
    if not usual.any():
        return np.full(len(errors), WORST_LOAD)
    limit = target_rmse or SLACK * np.sqrt(mean_squares[usual].mean())
    loads = np.minimum(mean_squares / max(limit**2, np.finfo(float).eps), WORST_LOAD)
    missing = np.isinf(errors).sum(axis=1)
    return np.where(missing > missing[usual].min(), WORST_LOAD, loads)
