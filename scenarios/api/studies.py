"""A sweep, and the three questions that are built on it."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from scenarios.api.sweep import Sweep
from scenarios.reports.study_files import write_study
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Source
from scenarios.studies.plan import Plan
from scenarios.studies.questions import LOSSES, plan_compare, plan_cost, plan_stress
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
    """Set the values of the first key of `vary` against its first value; by default, async against sync.

    Further keys are conditions, under each of which the comparison is made.
    """
    return _done(plan_compare(scenario, vary, overrides, execution), trials, execution)


def cost(
    scenario: Source,
    *,
    ratios: Sequence[float] | None = None,
    rmses: Sequence[float] | None = None,
    sizes: Sequence[int] | None = None,
    trials: int = 30,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Messages to converge against the target (`ratios` of the reference, or `rmses`), and against `sizes`.

    Sizes are numbers of unknowns, at the scenario's own density, and are run at the first target.
    """
    return _done(plan_cost(scenario, ratios, rmses, sizes, overrides, execution), trials, execution)


def stress(
    scenario: Source,
    *,
    losses: Sequence[float] = LOSSES,
    bursts: Sequence[float] = (10.0,),
    level: float = 0.8,
    trials: int = 40,
    overrides: Overrides | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """The share of runs that converge against loss, independent and in `bursts`, and where it falls under `level`."""
    return _done(plan_stress(scenario, losses, bursts, level, overrides, execution), trials, execution)


def _done(plan: Plan, trials: int, execution: Execution) -> Sweep:
    return Sweep(execute(plan, trials, **execution, report=write_study))
