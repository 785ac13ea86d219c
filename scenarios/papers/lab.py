"""Runs the reproductions' trials, each of them once."""

import json
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

from netsim.errors import counted
from scenarios.papers.runs import Runs, Trial, measure
from scenarios.reports import figures, sweep_report
from scenarios.reports.page import Page
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Scenario, identity, load
from scenarios.studies.plan import Plan, trial_seed
from scenarios.studies.progress import progress_bar
from scenarios.studies.sweeps import execute
from scenarios.studies.workers import run_locally, worker_count

ILLUSTRATED = 6  # trials behind a figure on which no claim rests


class Lab:
    """Trial k has the same seed in every call, so all settings are paired."""

    def __init__(self, trials: int, jobs: int | None) -> None:
        self.trials = trials
        self.jobs = worker_count(jobs)
        self._done: dict[tuple[str, bool], dict[int, Trial]] = {}

    def __str__(self) -> str:
        return counted(self.trials, "trial")

    def few(self, trials: int = ILLUSTRATED) -> "Lab":
        """The first of the same trials."""
        lab = copy(self)
        lab.trials = min(trials, self.trials)
        return lab

    def runs(self, preset: str, overrides: Overrides, papers_start: bool = False) -> Runs:
        base = load(preset, overrides)
        done = self._done.setdefault((json.dumps(identity(base), sort_keys=True), papers_start), {})
        if wanted := [trial for trial in range(self.trials) if trial not in done]:
            jobs = ((k, base.replace({"seed": trial_seed(base["seed"], k)}), papers_start) for k in wanted)
            with progress_bar(len(wanted), 0, shown=True) as advance:
                for trial, found in run_locally(_numbered, jobs, self.jobs):
                    done[trial] = found
                    advance(1)
        return Runs([done[trial] for trial in range(self.trials)])

    def on_a_real_network(
        self, page: Page, preset: str, overrides: Overrides, variants: Mapping[str, Sequence[Any]]
    ) -> None:
        """The part that no paper has. `overrides` should set a target that the lossless runs reach."""
        vary = {**variants, "schedule.mode": ["sync", "async"], "link.loss": [0.0, 0.3, 0.6]}
        found = execute(Plan.sweep(preset, vary, overrides), self.trials, jobs=self.jobs, progress=True)
        figure, panels = figures.panels(3)
        for panel, name in zip(panels, ("rmse", "success_rate", "frames_to_converge"), strict=True):
            sweep_report.draw(panel, found, name, "link.loss")
        meaning = f"Converged means that a run {sweep_report.criterion(found)}."
        caption = f"Beyond the paper: loss and asynchrony, over {self}. {meaning}"
        sweep_report.add_figure(page, "loss-and-asynchrony", figure, f"{caption} {sweep_report.INTERVALS}")
        page.tables[caption] = sweep_report.summary_rows(found)
        page.notes += found.failures()[:5]


def _numbered(job: tuple[int, Scenario, bool]) -> tuple[int, Trial]:
    return job[0], measure(*job[1:])
