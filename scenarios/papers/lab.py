"""Runs the reproductions' trials, each of them once."""

import json
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

from netsim.errors import counted
from scenarios.papers.runs import Runs, Trial, measure
from scenarios.reports import figures, success_words, sweep_report
from scenarios.reports.page import Page
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Scenario, identity, load
from scenarios.studies.plan import Plan, trial_seed
from scenarios.studies.progress import progress_bar
from scenarios.studies.sweeps import execute
from scenarios.studies.workers import run_locally, worker_count

ILLUSTRATED = 6  # trials behind a figure on which no claim rests


class Lab:
    """Runs the trials of a reproduction, and remembers them so that none is simulated twice.

    Trial k has the same seed for every setting, so all comparisons are paired. In a caption, a lab prints as its
    number of trials, such as "30 trials".

    Args:
        trials: The number of trials for each setting.
        jobs: The number of worker processes, or None for the default.
    """

    def __init__(self, trials: int, jobs: int | None) -> None:
        self.trials = trials
        self.jobs = worker_count(jobs)
        self._done: dict[tuple[str, bool], dict[int, Trial]] = {}

    def __str__(self) -> str:
        return counted(self.trials, "trial")

    def few(self, trials: int = ILLUSTRATED) -> "Lab":
        """Return a lab that uses only the first `trials` of the same trials."""
        lab = copy(self)
        lab.trials = min(trials, self.trials)
        return lab

    def runs(self, preset: str, overrides: Overrides, papers_start: bool = False) -> Runs:
        """Return the trials of one setting, and simulate those that have not run yet.

        Args:
            preset: The name of the scenario.
            overrides: The keys to change in it.
            papers_start: Whether the nodes get Gholami et al.'s start values before the first round.
        """
        base = load(preset, overrides)
        setting = json.dumps(identity(base), sort_keys=True)
        done = self._done.setdefault((setting, papers_start), {})
        missing = [number for number in range(self.trials) if number not in done]
        if missing:
            jobs = (
                _Job(number, base.replace({"seed": trial_seed(base["seed"], number)}), papers_start)
                for number in missing
            )
            with progress_bar(len(missing), 0, shown=True) as advance:
                for number, trial in run_locally(_run_job, jobs, self.jobs):
                    done[number] = trial
                    advance(1)
        return Runs([done[number] for number in range(self.trials)])

    def on_a_real_network(
        self, page: Page, preset: str, overrides: Overrides, variants: Mapping[str, Sequence[Any]]
    ) -> None:
        """Add a figure and a table on packet loss and asynchronous updates, which none of the papers studies.

        Args:
            page: The report to add them to.
            preset: The name of the scenario.
            overrides: The keys to change in it. They should set a target that the lossless runs reach.
            variants: The values to compare for each key, such as several protocols.
        """
        vary = {**variants, "schedule.mode": ["sync", "async"], "link.loss": [0.0, 0.3, 0.6]}
        study = execute(Plan.sweep(preset, vary, overrides), self.trials, jobs=self.jobs, progress=True)
        figure, panels = figures.panels(3)
        for panel, name in zip(panels, ("rmse", "success_rate", "frames_to_converge"), strict=True):
            sweep_report.draw(panel, study, name, "link.loss")
        meaning = f"Converged means that a run {success_words.criterion(study)}."
        caption = f"Beyond the paper: loss and asynchrony, over {self}. {meaning}"
        sweep_report.add_figure(page, "loss-and-asynchrony", figure, f"{caption} {sweep_report.INTERVALS}")
        page.tables[caption] = sweep_report.summary_rows(study)
        page.notes += study.failures()[:5]


class _Job(NamedTuple):
    number: int
    scenario: Scenario
    papers_start: bool


def _run_job(job: _Job) -> tuple[int, Trial]:
    return job.number, measure(job.scenario, job.papers_start)
