"""A sweep, and the questions that are built on it."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from scenarios.api.sweep import Sweep
from scenarios.reports.study_files import write_study
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Source
from scenarios.studies.plan import Plan
from scenarios.studies.planners import LONGER, LOSSES, CostAxes, plan_compare, plan_cost, plan_stress
from scenarios.studies.scaling import plan_scale
from scenarios.studies.sweeps import Execution, execute


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    trials: int = 20,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Run every combination of `vary` on the same `trials` instances."""
    return _done(Plan.sweep(scenario, vary or {}, overrides), trials, execution)


def compare(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    trials: int = 30,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Set the values of the first key of `vary` against its first value, under each combination of the other keys.

    By default, four schedules are compared: lossless, and under loss, latency and slow nodes.
    """
    return _done(plan_compare(scenario, vary, overrides, execution), trials, execution)


def cost(
    scenario: Source,
    *,
    ratios: Sequence[float] | None = None,
    rmses: Sequence[float] | None = None,
    sizes: Sequence[int] | None = None,
    periods: Sequence[float] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 30,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """The cost to converge against the target (`ratios` of the reference, or `rmses`), and against `sizes`.

    Sizes are numbers of unknowns, at the scenario's own density, and are run at the first target. All of it is
    done for each combination of `vary`. For nodes that move it is the frames a second that hold each target, among
    `periods`, and sizes share one floor.
    """
    axes = CostAxes(ratios, rmses, sizes, periods)
    return _done(plan_cost(scenario, axes, vary or {}, overrides, execution), trials, execution)


def stress(
    scenario: Source,
    *,
    losses: Sequence[float] = LOSSES,
    bursts: Sequence[float] | None = None,
    burst_times: Sequence[float] | None = None,
    latencies: Sequence[float] | None = None,
    level: float = 0.8,
    longer: int = LONGER,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 40,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """The share of runs that converge against loss, and where it falls under `level`, for each combination of `vary`.

    Loss is independent, and in `bursts` of frames or `burst_times` of seconds: by default 10 frames or, with `vary`,
    10 periods. A run that fails is made again with `longer` times the rounds, to tell slow from broken.
    Any `latencies`, in seconds, are tried without loss. For nodes that move, success is holding the target, there are
    bursts only if asked for, and latencies are tried by default.
    """
    plan = plan_stress(
        scenario, losses, bursts, burst_times, level, longer, vary or {}, overrides, execution, latencies
    )
    return _done(plan, trials, execution)


def scale(
    scenario: Source,
    *,
    sizes: Sequence[int] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 20,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Cost, the busiest node's load and success against `sizes`: lossless, under loss and when nodes die.

    The contenders are the combinations of `vary`, by default `frugal` and `collect`.
    """
    return _done(plan_scale(scenario, sizes, vary, overrides, execution), trials, execution)


def _done(plan: Plan, trials: int, execution: Execution) -> Sweep:
    return Sweep(execute(plan, trials, **execution, report=write_study))
