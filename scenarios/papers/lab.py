"""What the reproductions share: running trials, and the figures that recur."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scenarios.reports import figures, sweep_report, words
from scenarios.reports.page import Page
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Scenario, load
from scenarios.studies.plan import Plan, trial_seed
from scenarios.studies.progress import progress_bar
from scenarios.studies.statistics import Estimate, median
from scenarios.studies.sweeps import execute
from scenarios.studies.workers import run_locally, worker_count


@dataclass(frozen=True)
class Runs:
    """One setting over all trials. The first axis is the trial, and NaN marks what a run does not have."""

    errors: np.ndarray  # of each node
    rmse: np.ndarray
    reference_rmse: np.ndarray
    rmse_history: np.ndarray  # a column for each sample; under `sync` and `sequential`, for each round
    step_history: np.ndarray

    @property
    def median_rmse(self) -> Estimate:
        return median(np.where(np.isnan(self.rmse), np.inf, self.rmse))

    @property
    def node_errors(self) -> np.ndarray:
        """Of every node in every trial, in rising order."""
        return np.sort(self.errors[~np.isnan(self.errors)])


class Lab:
    """Trial k has the same seed in every call, so all settings are paired."""

    def __init__(self, trials: int, jobs: int | None) -> None:
        self.trials = trials
        self.jobs = worker_count(jobs)

    def runs(self, preset: str, overrides: Overrides) -> Runs:
        base = load(preset, overrides)
        jobs = ((trial, base.replace({"seed": trial_seed(base["seed"], trial)})) for trial in range(self.trials))
        found = {}
        with progress_bar(self.trials, 0, shown=True) as advance:
            for trial, *curves in run_locally(_curves, jobs, self.jobs):
                found[trial] = curves
                advance(1)
        errors, rmse, reference, rmse_history, steps = zip(*(found[trial] for trial in range(self.trials)), strict=True)
        return Runs(
            np.array(errors, float),
            np.array(rmse, float),
            np.array(reference, float),
            _padded(rmse_history),
            _padded(steps),
        )

    def on_a_real_network(
        self, page: Page, preset: str, overrides: Overrides, variants: Mapping[str, Sequence[Any]]
    ) -> None:
        """The part that no paper has. `overrides` should set a target that the lossless runs reach."""
        vary = {**variants, "schedule.mode": ["sync", "async"], "link.loss": [0.0, 0.3, 0.6]}
        found = execute(Plan.sweep(preset, vary, overrides), self.trials, jobs=self.jobs, progress=True)
        figure, panels = figures.panels(3)
        for panel, name in zip(panels, ("rmse", "success_rate", "messages_to_converge"), strict=True):
            sweep_report.draw(panel, found, name, "link.loss")
        meaning = f"Converged means that a run {sweep_report.criterion(found)}."
        caption = f"Beyond the paper: loss and asynchrony. {meaning} {sweep_report.INTERVALS}"
        sweep_report.add_figure(page, "loss-and-asynchrony", figure, caption)
        page.tables[f"Beyond the paper: loss and asynchrony. {meaning}"] = sweep_report.summary_rows(found)
        page.notes += found.failures()[:5]


def claims(page: Page, *rows: tuple[str, str, bool]) -> None:
    """Each row is the paper's claim, our figures, and whether they bear it out."""
    page.tables["The paper's claims"] = [
        ["claim", "our figures", "holds"],
        *([claim, ours, "yes" if holds else "no"] for claim, ours, holds in rows),
    ]
    page.answers.append(f"{sum(bool(row[2]) for row in rows)} of the {len(rows)} claims tested hold in these trials.")


def draw_cdfs(panel: Axes, title: str, errors: Mapping[str, np.ndarray]) -> None:
    shares = np.linspace(0, 1, 201)
    for series, (name, values) in enumerate(errors.items()):
        panel.plot(np.quantile(values, shares), shares, label=name, **figures.style(series, marked=False))
    widest = max(np.quantile(values, 0.9) for values in errors.values())
    panel.set(title=title, xlabel="error of a node (m)", ylabel="share of nodes", xlim=(0, widest), ylim=(0, 1))


def draw_histories(panel: Axes, title: str, ylabel: str, histories: Mapping[str, np.ndarray]) -> None:
    for series, (name, history) in enumerate(histories.items()):
        curve = np.median(history, axis=0)
        panel.plot(np.where(curve > 1e-9, curve, np.nan), label=name, **figures.style(series, marked=False))
    panel.set(title=title, xlabel="round", ylabel=ylabel)
    figures.log_scale(panel)


def draw_medians(panel: Axes, xlabel: str, x: Sequence[float], runs: Mapping[str, Sequence[Runs]]) -> None:
    for series, (name, along) in enumerate(runs.items()):
        apart = np.add(x, (series - (len(runs) - 1) / 2) * 0.012 * np.ptp(x))  # so that the intervals can be seen
        figures.with_intervals(panel, list(apart), [found.median_rmse for found in along], series, name)
    panel.set(xlabel=xlabel, ylabel="median RMSE (m)")
    panel.set_ylim(bottom=0)


def metres(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {words.number(value, 'm')}" for name, value in values.items())


def _curves(job: tuple[int, Scenario]) -> tuple[Any, ...]:
    trial, scenario = job
    with one_thread():
        result = findings_of(scenario, outcome_of(scenario, instance_of(scenario)))
    return (
        trial,
        list(result.errors.values()),
        result.rmse,
        result.reference_rmse,
        result.history["rmse"],
        result.history["step"],
    )


def _padded(rows: Sequence[list[float | None]]) -> np.ndarray:
    longest = max(map(len, rows))
    return np.array([row + [None] * (longest - len(row)) for row in rows], float)
