"""A sweep, and the questions that are built on it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from netsim.errors import InputError
from scenarios.api.sweep import Sweep
from scenarios.reports.study_files import write_study
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Source
from scenarios.studies.curves import check_against
from scenarios.studies.plan import Plan
from scenarios.studies.planners import LONGER, LOSSES, CostAxes, plan_compare, plan_cost, plan_stress
from scenarios.studies.scaling import plan_scale
from scenarios.studies.sensitivity import execute_checked
from scenarios.studies.study import Study
from scenarios.studies.sweeps import Execution, execute
from scenarios.studies.tuning import tuned_plan


class _Report(NamedTuple):
    """How a study's folder is to be drawn."""

    against: str | None
    labels: Mapping[str, str] | None

    @classmethod
    def checked(cls, against: str | None, labels: Mapping[str, str] | None, execution: Execution) -> "_Report":
        """Refuses, before any trial is run, a figure that cannot be drawn or has nowhere to go."""
        if against is not None:
            check_against(against)
        if (against or labels) and execution.get("out") is None:
            raise InputError("--against and --label change the figures, which are drawn into a folder. Add --out DIR.")
        return cls(against, labels)

    def write(self, study: Study, folder: Path) -> None:
        write_study(study, folder, self.labels, against=self.against)


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    trials: int = 20,
    overrides: Overrides | None = None,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Run every combination of some settings on the same random instances.

    One combination is called a configuration, and one run of it a trial.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        vary: Scenario keys, each with the values to try, such as `{"link.loss": [0, 0.2]}`.
        trials: The number of random instances for each configuration.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        against: "rounds", "time", "frames", "bytes" or "energy". The report in `out` then has a figure of the median
            error against that cost.
        labels: Texts to replace in the figures and LaTeX tables in `out`, such as `{"frugal": "Ours"}`.
        **execution: Where the study runs, which changes no result. `out` is a folder for the trials, tables and
            report, in which an interrupted study resumes. `jobs` is the number of worker processes, by default one
            for each core. `cluster` is the address of a Dask scheduler to use in their place. `progress=True` shows
            how far the study has come.

    Returns:
        The trials, their summary, and the answers in sentences.

    Examples:
        ```python
        study = netsim.sweep("first-run", {"link.loss": [0, 0.2, 0.4]}, trials=10)
        print(study.summary)
        ```
    """
    report = _Report.checked(against, labels, execution)
    plan = Plan.sweep(scenario, vary or {}, overrides)
    return _run_study(plan, trials, execution, report)


def compare(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    trials: int = 30,
    overrides: Overrides | None = None,
    tune: bool = False,
    sensitivity: bool = False,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Compare schedules, protocols or other settings on the same random instances.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        vary: Scenario keys and their values. The values of the first key are the candidates, and each is compared
            with the first of them. The comparison is made under each combination of the other keys. By default,
            four schedules are compared: without loss, and under loss, latency and slow nodes.
            A protocol may have its own parameters, as in `"admm(penalty=5)"`.
        trials: The number of random instances for each configuration.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        tune: Whether each candidate first chooses its parameters, with the same budget and on other seeds than those
            scored. Parameters that you have set stay fixed.
        sensitivity: Whether to test the verdicts against the settings that you did not choose, by varying them one at
            a time. That takes up to 10 times as long as the study itself.
        against: A cost to draw the error against, as for `sweep`.
        labels: Texts to replace in the figures, as for `sweep`.
        **execution: `out`, `jobs`, `cluster` and `progress`, as for `sweep`.

    Returns:
        The trials, their summary, and the answers in sentences.

    Examples:
        ```python
        study = netsim.compare("first-run", {"protocol.name": ["frugal", "ppb"]}, trials=10)
        print(study.answers)
        ```
    """
    report = _Report.checked(against, labels, execution)
    plan = plan_compare(scenario, vary, overrides, execution)
    return _run_study(plan, trials, execution, report, tune=tune, sensitivity=sensitivity)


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
    tune: bool = False,
    sensitivity: bool = False,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Measure the cost to converge, against the target accuracy and against the size of the network.

    For nodes that move, the cost is the number of frames per second that holds each target.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        ratios: The targets, as multiples of the RMSE of the centralized reference.
        rmses: The targets, in metres. Give either these or `ratios`.
        sizes: Numbers of unknown nodes. Static networks keep the scenario's density, and are run at the first
            target. Nodes that move share one floor at every size.
        periods: For nodes that move, the times between updates to try, in seconds.
        vary: Scenario keys and their values. The study is made for each combination of them.
        trials: The number of random instances for each configuration.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        tune: Whether each candidate first chooses its parameters, with the same budget and on other seeds than those
            scored. Parameters that you have set stay fixed.
        sensitivity: Whether to test the verdicts against the settings that you did not choose, by varying them one at
            a time. That takes up to 10 times as long as the study itself.
        against: A cost to draw the error against, as for `sweep`.
        labels: Texts to replace in the figures, as for `sweep`.
        **execution: `out`, `jobs`, `cluster` and `progress`, as for `sweep`.

    Returns:
        The trials, their summary, and the answers in sentences.

    Examples:
        ```python
        study = netsim.cost("first-run", rmses=[0.2, 0.5], sizes=[40], trials=10)
        print(study.answers)
        ```
    """
    report = _Report.checked(against, labels, execution)
    axes = CostAxes(ratios, rmses, sizes, periods)
    plan = plan_cost(scenario, axes, vary or {}, overrides, execution)
    return _run_study(plan, trials, execution, report, tune=tune, sensitivity=sensitivity)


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
    tune: bool = False,
    sensitivity: bool = False,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Find how much packet loss a protocol can take.

    The study measures the success rate at each loss rate, and finds where it falls below `level`. For static nodes,
    success means that the run converges. For nodes that move, it means that the run holds its target.

    Loss is tried both as independent and in bursts. By default, a burst lasts 10 frames or, with `vary`, 10 periods.
    For nodes that move, bursts are tried only if you ask for them, and latencies are tried by default.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        losses: The probabilities of losing a frame. The default is 0 to 0.9 in steps of 0.1.
        bursts: The mean lengths of a burst of losses, in frames.
        burst_times: The mean lengths of a burst of losses, in seconds.
        latencies: Latencies to try without loss, in seconds.
        level: The success rate that must be kept, between 0 and 1.
        longer: A run that fails is made again with this many times the rounds, to tell a slow protocol from a
            broken one. The default is 4. With 1, no run is made again.
        vary: Scenario keys and their values. The study is made for each combination of them.
        trials: The number of random instances for each configuration.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        tune: Whether each candidate first chooses its parameters, with the same budget and on other seeds than those
            scored. Parameters that you have set stay fixed.
        sensitivity: Whether to test the verdicts against the settings that you did not choose, by varying them one at
            a time. That takes up to 10 times as long as the study itself.
        against: A cost to draw the error against, as for `sweep`.
        labels: Texts to replace in the figures, as for `sweep`.
        **execution: `out`, `jobs`, `cluster` and `progress`, as for `sweep`.

    Returns:
        The trials, their summary, and the answers in sentences.

    Examples:
        ```python
        study = netsim.stress("first-run", losses=[0, 0.3, 0.6], bursts=[], trials=10)
        print(study.answers)
        ```
    """
    report = _Report.checked(against, labels, execution)
    plan = plan_stress(
        scenario,
        losses=losses,
        bursts=bursts,
        burst_times=burst_times,
        latencies=latencies,
        baseline_trials=trials,
        level=level,
        longer=longer,
        vary=vary or {},
        overrides=overrides,
        execution=execution,
    )
    return _run_study(plan, trials, execution, report, tune=tune, sensitivity=sensitivity)


def scale(
    scenario: Source,
    *,
    sizes: Sequence[int] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 20,
    overrides: Overrides | None = None,
    tune: bool = False,
    sensitivity: bool = False,
    against: str | None = None,
    labels: Mapping[str, str] | None = None,
    **execution: Unpack[Execution],
) -> Sweep:
    """Compare distributed with centralized localization as the network grows.

    The study measures the cost, the load on the busiest node and the success rate. It does so without loss, under
    loss, and when nodes die.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        sizes: Numbers of unknown nodes. The default is 1, 3 and 10 times the scenario's own number.
        vary: Scenario keys and their values, whose combinations are the candidates. By default, the candidates are
            the protocols `frugal` and `collect`.
        trials: The number of random instances for each configuration.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        tune: Whether each candidate first chooses its parameters, with the same budget and on other seeds than those
            scored. Parameters that you have set stay fixed.
        sensitivity: Whether to test the verdicts against the settings that you did not choose, by varying them one at
            a time. That takes up to 10 times as long as the study itself.
        against: A cost to draw the error against, as for `sweep`.
        labels: Texts to replace in the figures, as for `sweep`.
        **execution: `out`, `jobs`, `cluster` and `progress`, as for `sweep`.

    Returns:
        The trials, their summary, and the answers in sentences.

    Examples:
        ```python
        study = netsim.scale("first-run", sizes=[20, 40], trials=5)
        print(study.answers)
        ```
    """
    report = _Report.checked(against, labels, execution)
    plan = plan_scale(scenario, sizes, vary, overrides, execution)
    return _run_study(plan, trials, execution, report, tune=tune, sensitivity=sensitivity)


def _run_study(
    plan: Plan, trials: int, execution: Execution, report: _Report, *, tune: bool = False, sensitivity: bool = False
) -> Sweep:
    if tune:
        plan = tuned_plan(plan, execution)
    if sensitivity:
        return Sweep(execute_checked(plan, trials, execution, report=report.write), against=report.against)
    study = execute(plan, trials, **execution, report=report.write)
    return Sweep(study, against=report.against)
