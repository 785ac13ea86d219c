"""Repeats a study's comparison while it varies, one at a time, the settings that the user did not choose.

The runs are an ordinary stored sweep in a subfolder of the study. They are made in batches, and each claim under each
change gets trials only until a sequential test decides it. Every decision depends on the results alone, so a check
that is resumed, or run on other workers, gives the same answer.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import Scenario, setup_of
from scenarios.studies.claims import Claim, Tally, claims_of
from scenarios.studies.plan import Plan
from scenarios.studies.study import Study
from scenarios.studies.sweeps import Execution, execute
from scenarios.studies.trials import simulation_key
from scenarios.studies.unchosen import Change, unchosen_settings
from scenarios.world.instance import Instance
from scenarios.world.problems import instance_key

FOLDER = "sensitivity"
BUDGET = 7.0  # times the work of the plain study; the work is estimated, so this leaves a margin below 10
FIRST_BATCH = 6  # trials: the fewest that can show that a ranking holds
LATER_BATCH = 3  # trials, or a quarter of those so far if that is more
FEWEST_ALLOWED = 20  # a claim may have as many trials as the study had, and at least this many
SUSPECT_FACTOR = 3  # a claim that the trials speak against may have this many times more


def execute_checked(
    plan: Plan, trials: int, execution: Execution, report: Callable[[Study, Path], None] | None = None
) -> Study:
    """Runs a study and then its sensitivity check, whose findings become the header's entry `sensitivity`.

    Raises:
        InputError: Before any trial is run, if a user's model declares an alternative that is not valid.
    """
    plan.question = plan.question | {"flags": [*plan.question["flags"], "--sensitivity"]}
    variations = Variations(plan)

    def check(study: Study) -> dict[str, Any]:
        return {"sensitivity": Check(study, variations).run(execution)}

    return execute(plan, trials, **execution, report=report, follow_up=check)


class Variations:
    """The configurations of a check: the study's own, and then each of them under each change that applies to it.

    They do not depend on the verdicts, so a check can be resumed after its study has gained trials.

    Attributes:
        values: For each change, the value that its key takes in each of the study's configurations that it affects.
        origins: For each configuration of `plan`, the study's configuration that it comes from.
        plan: The sweep of all these configurations.
    """

    def __init__(self, plan: Plan) -> None:
        self.values: dict[Change, dict[int, Any]] = defaultdict(dict)
        instances: dict[str, Instance] = {}
        for cell, variant in enumerate(plan.variants):
            key = instance_key(setup_of(variant))
            if key not in instances:
                instances[key] = instance_of(variant)
            for change, value in unchosen_settings(variant, instances[key]).items():
                self.values[change][cell] = value

        cells = list(plan.given_cells)
        self.origins = list(range(len(cells)))
        self._changed: dict[tuple[Change, int], int] = {}
        for change, values in self.values.items():
            for cell, value in values.items():
                self._changed[change, cell] = len(cells)
                cells.append(plan.given_cells[cell] | {change.key: value})
                self.origins.append(cell)
        question = {"kind": "sweep", "flags": [], "tuned": plan.question.get("tuned", [])}
        self.plan = Plan(plan.scenario, cells, question)

    def under(self, change: Change, cell: int) -> int:
        """The configuration that stands for the study's `cell` under a change."""
        return self._changed.get((change, cell), cell)


@dataclass(frozen=True)
class Question:
    """Whether one claim survives one change, with the trials so far and what they say."""

    claim: Claim
    change: Change
    trials: int = 0
    tally: Tally = Tally(0, 0)  # noqa: RUF009 (it is immutable)

    @property
    def is_suspect(self) -> bool:
        """Whether the trials so far speak against the claim."""
        return self.tally.evidence_against > max(1.0, self.tally.evidence_for)

    @property
    def next_trials(self) -> int:
        """The number of trials after one more batch."""
        return self.trials + max(LATER_BATCH, self.trials // 4) if self.trials else FIRST_BATCH


class Check:
    """Shares a budget of work among the questions about one study."""

    def __init__(self, study: Study, variations: Variations) -> None:
        self.study = study
        self.variations = variations
        self.claims = claims_of(study)
        self.questions = [
            Question(claim, change)
            for claim in self.claims
            for change, values in variations.values.items()
            if values.keys() & set(claim.cells)
        ]
        self.allowed_trials = max(FEWEST_ALLOWED, study.header["trials"])

        variants = variations.plan.variants
        _, self.simulations = np.unique([simulation_key(variant) for variant in variants], return_inverse=True)
        self.counts = np.zeros(len(variants), int)  # of trials, by configuration
        self.work_per_run = np.zeros(len(variants))
        for cell, origin in enumerate(variations.origins):  # a forecast, until the configuration has runs
            growth = _rounds(variants[cell]) / _rounds(variants[origin])
            self.work_per_run[cell] = growth * _mean_work(study, origin, variants[origin], study.header["trials"])
        plain_counts = np.where(np.arange(len(variants)) < len(study.cells), study.header["trials"], 0)
        self.budget = BUDGET * self._work(plain_counts)

    def run(self, execution: Execution) -> dict[str, Any]:
        """Runs the trials, and returns the findings as the study's header stores them."""
        failed_runs = 0
        if self.questions:
            out = execution.get("out")
            where: Execution = {**execution, "out": None if out is None else Path(out, FOLDER)}
            most_trials = SUSPECT_FACTOR * self.allowed_trials
            runs = execute(self.variations.plan, most_trials, **where, batches=self._batches).runs
            failed_runs = int(runs["error"].notna().sum())
        return {
            "claims": [claim.text for claim in self.claims],
            "rows": [self._row(question) for question in self.questions],
            "runs": int(self.counts.sum()),
            "failed_runs": failed_runs,
        }

    def _batches(self, runs_so_far: Callable[[], Study]) -> Iterator[list[int]]:
        while advanced := self._advance():
            yield self.counts.tolist()
            sweep = runs_so_far()
            for index in advanced:
                question = self.questions[index]
                self.questions[index] = replace(question, tally=self._tally(question, sweep))
            for cell in np.flatnonzero(self.counts).tolist():
                variant = self.variations.plan.variants[cell]
                self.work_per_run[cell] = _mean_work(sweep, cell, variant, self.counts[cell])

    def _advance(self) -> list[int]:
        """Gives one more batch to the open questions that the budget allows, and returns their indices.

        A reversal matters most, so suspect claims are settled before the others get more.
        """
        open_questions = [index for index, question in enumerate(self.questions) if self._is_open(question)]
        suspects = [index for index in open_questions if self.questions[index].is_suspect]
        suspects.sort(key=lambda index: -self.questions[index].tally.evidence_against)
        for group in (suspects, open_questions):
            advanced = [index for index in group if self._grant_batch(index)]
            if advanced:
                return advanced
        return []

    def _is_open(self, question: Question) -> bool:
        limit = self.allowed_trials * (SUSPECT_FACTOR if question.is_suspect else 1)
        return question.tally.outcome == "unclear" and question.trials < limit

    def _grant_batch(self, index: int) -> bool:
        question = self.questions[index]
        trials = min(question.next_trials, SUSPECT_FACTOR * self.allowed_trials)
        cells = [self.variations.under(question.change, cell) for cell in question.claim.cells]
        counts = self.counts.copy()
        counts[cells] = np.maximum(counts[cells], trials)
        if self._work(counts) > self.budget:
            return False
        self.counts = counts
        self.questions[index] = replace(question, trials=trials)
        return True

    def _work(self, counts: np.ndarray) -> float:
        """The work of so many trials of each configuration. Those that differ only in the target are simulated once."""
        by_simulation = np.zeros(len(counts))
        np.maximum.at(by_simulation, self.simulations, counts * self.work_per_run)
        return float(by_simulation.sum())

    def _tally(self, question: Question, sweep: Study) -> Tally:
        def read(cell: int, column: str) -> np.ndarray:
            changed = self.variations.under(question.change, cell)
            values = np.where(sweep.of(changed)["error"].notna(), np.nan, sweep.values(changed, column))
            return values[: question.trials]

        return question.claim.tally(read)

    def _row(self, question: Question) -> dict[str, Any]:
        change = question.change
        by_cell = self.variations.values[change]
        first, *others = [by_cell[cell] for cell in question.claim.cells if cell in by_cell]
        is_common = all(value == first for value in others)
        return {
            "key": change.key,
            "value": first if is_common else f"{change.amount:g} × {change.times}",
            "outcome": question.tally.outcome,
            "verdict": question.claim.text,
            "trials": question.trials,
            "agreeing": question.tally.agreeing,
            "opposing": question.tally.opposing,
        }


def _rounds(scenario: Scenario) -> float:
    """How many times a node updates in a run. A recording's length is not known here, so it counts as one second."""
    settings = setup_of(scenario).settings
    if settings.motion:
        return settings.motion.duration / settings.schedule.period
    if setup_of(scenario).posed == "tracks":
        return 1 / settings.schedule.period
    return settings.stop.rounds


def _mean_work(study: Study, cell: int, scenario: Scenario, trials: int) -> float:
    """The updates and messages of a run, averaged over the first `trials`. A timer would make results vary."""
    updates = study.values(cell, "nodes") * _rounds(scenario)
    work = (updates + study.values(cell, "total_messages"))[:trials]
    return float(np.nanmean(work)) if np.isfinite(work).any() else 1.0
