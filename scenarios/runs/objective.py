"""What a run is asked to do: converge on fixed positions, or track positions that change.

The objective is chosen once, by the functions at the end of this file. The simulation has it record and judge the
run. Studies and reports ask it which columns to rank, what to call them, and which settings to try.
A column is one of `trials.csv`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from netsim.errors import InputError
from nodes.recorder import Record
from protocols.central import Solver
from scenarios.runs import assessment, replay, round_sampling, time_sampling, tracking_assessment
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Findings, points
from scenarios.runs.run_curve import MOST_SAMPLES, RunCurve
from scenarios.runs.running import Conditions, Running
from scenarios.runs.tracking_assessment import AVAILABLE
from scenarios.schema.settings import StopSettings
from scenarios.schema.setup import Setup

if TYPE_CHECKING:
    import pandas as pd

NEAR_THE_REFERENCE = 1.1  # the usual target of convergence, as a multiple of the reference's RMSE
SLACK = 1.5  # the usual target of tracking, as a multiple of the error without loss
RATES = {f"{name}_a_second": name for name in ("frames", "bytes", "energy", "readings")}
OF_TRACKS = ("p95", "availability", "age", "nees", "overconfident", "p95_all_time")  # result keys, and columns too


class Schedule(NamedTuple):
    """The values of `schedule.mode` and `schedule.wake` that a comparison tries under one name."""

    mode: str
    wake: str


SCHEDULES = {
    "deadline sync": Schedule("sync", "poisson"),
    "barrier": Schedule("barrier", "poisson"),
    "Poisson async": Schedule("async", "poisson"),
    "periodic async": Schedule("async", "periodic"),
    "in turn": Schedule("sequential", "poisson"),
}


class Objective(ABC):
    """How runs are scored, and how studies of them are planned and described."""

    # How a run is recorded and judged.
    watch: Callable[[Running], Record]  # runs a protocol to its end
    solve: Callable[[Solver, Conditions], Record]
    assess: Callable[[StopSettings, Outcome, list[str]], dict[str, Any]]  # gives the keys of the result
    replay: Callable[[Outcome, Findings], dict[str, Any]]

    score: str  # the column that ranks candidates; lower is better
    costs: tuple[str, ...]  # the columns of communication cost, the main one first
    also_compared: tuple[str, ...] = ()  # the columns beside the score in which a comparison names differences
    cost_unit: str
    error_at_cost: str  # the column of the error at those costs
    coverage: str  # the column of the share of nodes, or of time, over which the error is taken
    coverage_margin: float  # a candidate that covers this much less than another cannot be the more accurate
    full_coverage: float  # below this share, an error is given with `partial_coverage`
    own_columns: tuple[str, ...] = ()  # the columns that only this objective fills
    has_budget: bool  # whether runs have a budget of rounds, and their costs stop at the target

    # Words. `criterion` and `terms` are templates of a {target} and a {budget}.
    coverage_heading: str
    criterion: str  # completes "A run counts as a success if it ..."
    terms: str  # a sentence that says what a tolerated loss depends on
    success: tuple[str, str]  # what a successful run did, with a target and without one
    partial_coverage: str  # qualifies an error, given the share that it covers
    free_ranging: str  # the caveat for a study in which ranging costs nothing
    caption: str  # of a study's main figure
    infinite_error: str  # a sentence that says when a run counts as infinitely wrong in a curve
    labels: ClassVar[Mapping[str, str]] = {}  # headings of its own, by column

    # What reports show, as columns.
    progress: tuple[str, str]  # the history column and the label that a run's error is drawn against
    curve_axis: str  # the cost that is equal in all runs, in a row of curves.csv
    with_intervals: tuple[str, ...]  # in the summary table
    without_intervals: tuple[str, ...]
    panels: tuple[str, ...]
    compare_panels: tuple[str, ...]
    stress_panels: ClassVar[Mapping[str, str]]  # by the panel's name

    # What studies try by default.
    schedules: tuple[str, ...]
    tries_slow_nodes: bool
    cost_axis: str  # what `cost` varies: "target" or "period"
    bursts: tuple[float, ...] = ()  # in frames or, with several candidates, in periods
    latencies: tuple[float, ...] = ()  # in seconds
    silent_protocol: str | None = None  # one that sends nothing, which `stress` runs as a baseline
    target_keys: tuple[str, ...]  # the settings that give a run a target
    pilot_trials: int  # that are run to find a target, if none is set

    @property
    def scores_error(self) -> bool:
        """Whether the score is the error itself. It then needs the truth, but no target."""
        return self.score == "rmse"

    @abstractmethod
    def positions(self, result: Findings) -> tuple[np.ndarray, np.ndarray]:
        """The estimated and the true positions that are scored, each of shape (nodes, samples, axes), in metres."""

    @abstractmethod
    def trial_columns(self, result: Findings) -> dict[str, Any]:
        """The part of a trial's row that only this objective has."""

    @abstractmethod
    def shortfalls(self, runs: pd.DataFrame, succeeded: str) -> dict[str, pd.Series]:
        """The runs that qualify a study's answer, by the words that complete "3 of 30 runs ..."."""

    @abstractmethod
    def target_from(self, pilot: pd.DataFrame, reference: str) -> tuple[dict[str, float], str]:
        """A target that every candidate of the `pilot` runs meets, as a setting, and a note that says so.

        `reference` is the column of the centralized reference's RMSE.
        """


class Convergence(Objective):
    """Reach a target error, or settle, within a budget of rounds and with as few frames as possible."""

    watch = staticmethod(round_sampling.watch)
    solve = staticmethod(round_sampling.solve)
    assess = staticmethod(assessment.assess)
    replay = staticmethod(replay.converging_replay)

    score = "frames_to_converge"
    costs = tuple(f"{name}_to_converge" for name in ("frames", "time", "messages", "bytes", "airtime", "energy"))
    also_compared = (
        *(f"{name}_to_converge" for name in ("time", "messages", "bytes", "energy")),
        "frames_to_silence",
        "rmse",
    )
    cost_unit = "frames"
    error_at_cost = "rmse_to_converge"
    coverage = "placed"
    coverage_margin = 0.01
    full_coverage = 1.0
    has_budget = True

    coverage_heading = "nodes localized"
    criterion = "reached {target} within {budget}"
    terms = "Each run is limited to {budget}."
    success = ("converged", "settled")
    partial_coverage = "with {} of the nodes localized"
    free_ranging = (
        "Ranging is not counted in the communication cost, because the nodes are given their ranges. "
        "Set ranging.method to count it."
    )
    caption = (
        "The points are medians and rates, with 95 % intervals. A run that does not succeed counts as infinitely "
        "costly. Every unknown node is localized, except where a label gives the share."
    )
    infinite_error = (
        "A run counts as an infinite error until it has localized as many nodes as at its end, after it diverges, and "
        "throughout if it raised an error."
    )

    progress = ("messages", "messages sent")
    curve_axis = "rounds"
    with_intervals = ("rmse", score, "rmse_to_converge", "frames_to_silence")
    without_intervals = ("reference_rmse", "crlb", "robust_rmse")
    panels = ("rmse", "success_rate", score)
    compare_panels = (score, "time_to_converge", "rmse")
    stress_panels: ClassVar = {name: name for name in ("success_rate", score, "rmse")}

    schedules = ("deadline sync", "barrier", "Poisson async", "periodic async")
    tries_slow_nodes = True
    cost_axis = "target"
    bursts = (10.0,)
    target_keys = ("stop.target_ratio", "stop.target_rmse", "stop.tolerance")
    pilot_trials = 10

    def positions(self, result: Findings) -> tuple[np.ndarray, np.ndarray]:
        """The last estimates and the true positions of the unknown nodes, as paths of one sample."""
        scored = ~np.isin(list(result.estimates), result.anchors)
        estimates = points(result.estimates, result.dimensions)
        truth = points(result.truth, result.dimensions)
        return estimates[scored, None], truth[scored, None]

    def trial_columns(self, result: Findings) -> dict[str, Any]:
        """The run's curve, with samples that are dense at the start, where the error falls fastest.

        The error of a few early nodes says nothing of the network, so it counts only once as many nodes are localized
        as at the end.
        """
        localized = np.array(result.history["placed"], float)
        rmse = np.array(result.history["rmse"], float)
        counts = (localized >= localized[-1]) & np.isfinite(rmse)
        log_spaced = np.geomspace(1, len(rmse), MOST_SAMPLES).round().astype(int) - 1
        samples = np.union1d(log_spaced, [counts.argmax()])
        return {"curve": RunCurve.of(result, np.where(counts, rmse, np.inf), samples).to_json()}

    def shortfalls(self, runs: pd.DataFrame, succeeded: str) -> dict[str, pd.Series]:
        """The runs that failed, left nodes out, or succeeded in a way that needs a warning."""
        unlocalized = "left some nodes without an estimate. Their RMSE and success are judged on the other nodes"
        poor_fit = f"{succeeded}, but gave a warning that their estimates may not fit the measurements"
        return {
            f"raised an error. They count as not {succeeded}": runs["error"].notna(),
            f"diverged. They count as not {succeeded}": runs["diverged"],
            unlocalized: runs["unplaced"] > 0,
            "held the target only briefly, and may lose it with more rounds": runs["held_briefly"] > 0,
            poor_fit: runs["converged"] & (runs["doubtful"] > 0),
        }

    def target_from(self, pilot: pd.DataFrame, reference: str) -> tuple[dict[str, float], str]:
        """A target near the centralized reference if every candidate gets there, and otherwise one in metres."""
        pilot = pilot.dropna(subset="rmse")
        is_near = pilot["rmse"] <= NEAR_THE_REFERENCE * pilot[reference]
        if pilot.empty or is_near.groupby(pilot["cell"]).mean().min() >= 0.9:
            note = f"{NEAR_THE_REFERENCE:g} × the centralized reference's RMSE is used."
            return {"stop.target_ratio": NEAR_THE_REFERENCE}, note
        error = pilot.groupby("cell")["rmse"].quantile(0.9).max()
        target = float(f"{max(1.25 * error, 1e-9):.2g}")
        note = (
            f"an RMSE of {target:g} m is used. That is a little above the error that nine in ten pilot runs reached. "
            "Set stop.target_rmse or stop.target_ratio to choose your own."
        )
        return {"stop.target_rmse": target}, note


class Tracking(Objective):
    """Keep the error over time low. Nothing converges, so costs are per second."""

    watch = staticmethod(time_sampling.watch)
    solve = staticmethod(time_sampling.solve)
    assess = staticmethod(tracking_assessment.assess)
    replay = staticmethod(replay.tracking_replay)

    score = "rmse"
    costs = ("frames_a_second", "bytes_a_second", "energy_a_second")
    also_compared = ("availability",)
    cost_unit = "frames per second"
    error_at_cost = "rmse"
    coverage = "availability"
    coverage_margin = 0.05  # wider, because the first estimate comes at no fixed moment
    full_coverage = 0.95
    own_columns = (*OF_TRACKS, *RATES)
    has_budget = False

    coverage_heading = "time with an estimate"
    criterion = f"held {{target}}, with estimates for at least {100 * AVAILABLE:.0f} % of the time"
    terms = "To succeed, a run must hold {target}."
    success = ("held the target", "kept track")
    partial_coverage = "with estimates for {} of the time"
    free_ranging = (
        "Measurements are not counted in the communication cost, and are never lost. "
        "Set ranging.method to send them over the link."
    )
    caption = (
        "The points are medians and rates, with 95 % intervals. "
        "Errors are averaged over time, using the estimate that each node held at each moment."
    )
    infinite_error = (
        "The error is that of the nodes with an estimate at that moment. A run counts as an infinite error while no "
        "node has one, and throughout if it diverged or raised an error."
    )
    labels: ClassVar = {"rmse": "RMSE over time (m)", "success_rate": "successful runs (%)"}

    progress = ("time", "time (s)")
    curve_axis = "time"
    with_intervals = ("rmse", "p95", "frames_a_second")
    without_intervals = ("age", "nees", "readings_a_second", "reference_rmse")
    panels = compare_panels = ("rmse", "frames_a_second", "age")
    stress_panels: ClassVar = {"loss": "rmse", "success_rate": "success_rate"}

    schedules = ("deadline sync", "Poisson async", "periodic async", "in turn")
    tries_slow_nodes = False
    cost_axis = "period"
    silent_protocol = "ekf"
    latencies = (0.0, 0.1, 0.3, 1.0, 3.0)
    target_keys = ("stop.target_ratio", "stop.target_rmse", "stop.target_p95")
    pilot_trials = 4

    @staticmethod
    def holds(target: float, error: Any, availability: Any) -> Any:
        """Whether a run, or each of an array of runs, holds its RMSE or its 95th percentile within `target` metres."""
        return (error <= target) & (availability >= AVAILABLE)

    def positions(self, result: Findings) -> tuple[np.ndarray, np.ndarray]:
        """The estimated and the true paths of the moving nodes."""
        assert result.paths is not None
        axes = 2 if result.paths.heights is None else 3
        estimates, truth = result.paths.in_space()
        return estimates[..., :axes], truth[..., :axes]

    def trial_columns(self, result: Findings) -> dict[str, Any]:
        """The measures of tracking, the costs per second, and the run's curve at evenly spaced samples."""
        rates = {column: getattr(result.per_second, name) for column, name in RATES.items()}
        rmse = np.array(result.history["rmse"], float)
        counts = np.isfinite(rmse) & (not result.diverged)
        samples = np.unique(np.linspace(0, len(rmse) - 1, MOST_SAMPLES).round().astype(int))
        curve = RunCurve.of(result, np.where(counts, rmse, np.inf), samples)
        columns = {column: getattr(result, column) for column in OF_TRACKS}
        if result.p95 is not None and result.p95_all_time is None:
            columns["p95_all_time"] = np.inf
        return columns | rates | {"curve": curve.to_json()}

    def shortfalls(self, runs: pd.DataFrame, succeeded: str) -> dict[str, pd.Series]:
        """The runs that failed, or seldom had an estimate."""
        seldom = f"had estimates for under {100 * AVAILABLE:.0f} % of the time. Their error covers only that time"
        return {
            "raised an error": runs["error"].notna(),
            "diverged": runs["diverged"],
            seldom: runs["availability"] < AVAILABLE,
        }

    def target_from(self, pilot: pd.DataFrame, reference: str) -> tuple[dict[str, float], str]:
        """A target somewhat above the median error of the worst candidate."""
        error = pilot.groupby("cell")["rmse"].median().max()
        if not error > 0:
            raise InputError(
                "No node was localized in the pilot runs, so there is no error to hold. Use `netsim run` to see why."
            )
        target = float(f"{SLACK * error:.2g}")
        note = (
            f"an RMSE of {target:g} m is used, which is {SLACK:g} × the error without loss. "
            "Set stop.target_rmse to choose your own."
        )
        return {"stop.target_rmse": target}, note


def objective_of(setup: Setup) -> Objective:
    """The objective of a scenario that is yet to be run."""
    return Tracking() if setup.motion or setup.posed == "tracks" else Convergence()


def objective_of_result(result: Findings) -> Objective:
    """The objective of a finished run, which may have been stored by an earlier release."""
    return Tracking() if result.paths else Convergence()


def objective_of_study(scenario: Mapping[str, Any], runs: pd.DataFrame) -> Objective:
    """The objective of a stored study. Its input files may be gone, so its runs show whether a recording moves."""
    return Tracking() if "motion" in scenario or runs["availability"].notna().any() else Convergence()
