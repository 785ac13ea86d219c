"""Runs a plan for a number of trials, and keeps each run as it finishes, so that the study can be resumed."""

import math
import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np

from netsim.errors import InputError, RunError, counted, within_memory
from scenarios.runs.output_folder import OutputFolder, make_folder
from scenarios.runs.revisions import revisions
from scenarios.runs.runner import instance_of, preflight, versions
from scenarios.schema import limits
from scenarios.schema.overrides import MODEL_KEYS, flattened
from scenarios.schema.packing import Packing
from scenarios.schema.scenario import attachments, identity, setup_of
from scenarios.studies import store as stores
from scenarios.studies.cluster import connected, run_on_cluster
from scenarios.studies.plan import Plan, trial_seed
from scenarios.studies.progress import progress_bar
from scenarios.studies.study import Study
from scenarios.studies.trials import Job, Row, Task, run_job
from scenarios.studies.workers import run_locally, worker_count
from scenarios.world.problems import instance_key

OUTPUTS = ("trials.csv", "summary.csv", "summary.tex", "curves.csv", "report.html", "result.json")
HOPELESS_TRIALS = 5  # a longer study stops if this many trials fail in every configuration before any run finishes

# Given a function that reads the runs so far, yields how many trials each configuration should have after each batch.
Batches: TypeAlias = Callable[[Callable[[], Study]], Iterable[Sequence[int]]]


class Execution(TypedDict, total=False):
    """Where a study runs. None of it changes a result."""

    out: str | os.PathLike[str] | None  # the folder for the store, tables and report; with it, a study resumes
    jobs: int | None  # worker processes; the default is one for each core
    cluster: str | None  # a Dask scheduler's address, in place of `jobs`
    progress: bool


def execute(
    plan: Plan,
    trials: int,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    report: Callable[[Study, Path], None] | None = None,
    batches: Batches | None = None,
    follow_up: Callable[[Study], dict[str, Any]] | None = None,
) -> Study:
    """Runs every configuration of a plan in every trial, except the runs that `out` already holds.

    Args:
        plan: The scenario and its configurations.
        trials: The number of trials. A stored study that has more keeps them.
        out: The folder for the store. Without one, nothing is written.
        jobs: The number of worker processes. The default is one for each core.
        cluster: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show a progress bar.
        report: Writes the report into the folder, while that is still locked.
        batches: Decides, batch by batch, which runs are needed. `trials` is then only an upper limit.
        follow_up: Examines the finished study before it is reported, and returns entries to add to its header.
    """
    if not 0 < trials * len(plan.cells) <= limits.SWEEP_RUNS:
        raise InputError(
            f"trials: configurations × trials must be from 1 to {limits.SWEEP_RUNS:,}. Change the number of trials."
        )
    if jobs is not None and cluster is not None:
        raise InputError("--jobs and --cluster both say where to run. Give one of them.")
    jobs = worker_count(jobs)
    groups = _instance_groups(plan)
    if jobs > 1 or cluster is not None:
        pickle.dumps(plan.variants)  # a class that cannot travel is refused before anything is written
    folder = None if out is None else Path(out)
    with within_memory(), ExitStack() as stack:
        client = None if cluster is None else stack.enter_context(connected(cluster))
        if folder is not None:
            if not (folder / stores.FILE).exists():
                OutputFolder(folder, advice="Choose another --out.").reserve(OUTPUTS)
            make_folder(folder)
            stack.enter_context(stores.exclusive(folder))
        store = stack.enter_context(stores.open_store(folder))
        packing = _packing_of(plan)
        header = _header(plan, trials, store.header(), folder) | plan.described(packing)
        if store.header() is not None:
            _refuse_other_revisions(plan, store.revisions(), folder)
        store.set_header(header)
        if folder is not None:
            OutputFolder(folder, inputs=packing.originals).update(packing.contents)
        every_trial = [header["trials"]] * len(plan.cells)
        for counts in batches(lambda: Study(header, store.runs())) if batches else [every_trial]:
            wanted = np.arange(header["trials"]) < np.array(counts)[:, None]
            missing = wanted & ~store.finished(len(plan.cells), header["trials"], plan.longer_rounds)
            workers = max(1, min(jobs, int(missing.sum())))
            work = _jobs(plan, groups, ~missing, workers)
            results = run_locally(run_job, work, workers) if client is None else run_on_cluster(client, work)
            with closing(results), progress_bar(int(wanted.sum()), int((wanted & ~missing).sum()), progress) as advance:
                _store_results(results, store, advance, trials, len(plan.cells))
        runs = store.runs()
        if follow_up is not None:
            header |= follow_up(Study(header, runs))
            store.set_header(header)
        if folder is not None and report is not None:
            report(Study(header, runs), folder)
    return Study(header | plan.described(), runs, (header, packing.contents))


def _packing_of(plan: Plan) -> Packing:
    """How the input files of every configuration are stored in the study's folder."""
    attached = {}
    for scenario in (plan.scenario, *plan.variants):
        attached.update(attachments(scenario))
    return Packing.of(attached)


def _store_results(
    results: Iterator[list[Row]], store: stores.Store, advance: Callable[[int], None], trials: int, cell_count: int
) -> None:
    # A study that is resumed after failures tries every trial, in case the first ones were only unlucky.
    patience = trials if store.errors() else HOPELESS_TRIALS
    failed_runs = 0
    for rows in results:
        store.add(rows)
        advance(len(rows))
        failed_runs += sum("error" in row for row in rows)
        if trials > HOPELESS_TRIALS and failed_runs >= patience * cell_count:
            _stop_if_all_failed(store)


def _stop_if_all_failed(store: stores.Store) -> None:
    if store.has_finished_run():
        return
    errors = store.errors()
    trial, seed, error = errors[0]
    raise RunError(
        f"The study stopped, because every one of its first {counted(len(errors), 'run')} failed. "
        f"Trial {trial} (seed {seed}) failed with: {error}\n"
        f"  To repeat that trial, give `netsim run` the same settings and --set seed={seed}."
    )


def _instance_groups(plan: Plan) -> list[list[int]]:
    """The cells, grouped by the instance that they share. Bad input shows here, before anything is written."""
    groups = defaultdict(list)
    for cell, variant in enumerate(plan.variants):
        groups[instance_key(setup_of(variant))].append(cell)
    for cells in groups.values():
        instance = instance_of(plan.variants[cells[0]])
        for cell in cells:
            preflight(plan.variants[cell], instance)
    return list(groups.values())


def _jobs(plan: Plan, groups: list[list[int]], done: np.ndarray, workers: int) -> Iterator[Job]:
    """Yields the runs that are not done. A group is split only if there are fewer instances than workers."""
    trials = done.shape[1]
    pieces = math.ceil(workers / (trials * len(groups)))
    for trial in range(trials):
        seed = trial_seed(setup_of(plan.scenario).settings.seed, trial)
        played = plan.question.get("played", ()) if trial == 0 else ()
        for group in groups:
            remaining = [cell for cell in group if not done[cell, trial]]
            tasks = [Task(cell, plan.variants[cell], plan.longer_rounds[cell]) for cell in remaining]
            for piece in range(min(pieces, len(tasks))):
                yield Job(trial, seed, tasks[piece::pieces], played)


def _header(plan: Plan, trials: int, stored: dict[str, Any] | None, folder: Path | None) -> dict[str, Any]:
    identities = [identity(variant) for variant in plan.variants]
    if stored is not None:
        if change := _first_change(stored["identities"], identities):
            raise InputError(
                f"{folder}: holds a different sweep ({change}), and the two are not mixed. "
                "Choose another --out, or undo the change."
            )
        trials = max(trials, stored["trials"])
    used = [] if stored is None else stored["versions"]
    if versions() not in used:
        used = [*used, versions()]
    return {
        "identities": identities,
        "trials": trials,
        "versions": used,
    }


def _refuse_other_revisions(plan: Plan, stored: list[tuple[int, dict[str, int]]], folder: Path | None) -> None:
    for cell, stored_revisions in stored:
        current_revisions = revisions(setup_of(plan.variants[cell]))
        for name in sorted(stored_revisions.keys() | current_revisions.keys()):
            old = stored_revisions.get(name, 1)
            new = current_revisions.get(name, 1)
            if old != new:
                raise InputError(
                    f"{folder}: its trials were made with revision {old} of {name}, which has since changed to "
                    f"revision {new}, and the two are not mixed. Choose another --out; `netsim report` still draws "
                    "this one."
                )


def _first_change(stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> str | None:
    if len(stored) != len(wanted):
        return f"it has {len(stored)} configurations, not {len(wanted)}"
    for before, after in zip(stored, wanted, strict=True):
        old = dict(flattened(before))
        new = dict(flattened(after))
        for key in sorted(old.keys() | new.keys()):
            if old.get(key) != new.get(key):
                if "sha256:" in str(new.get(key)):
                    code = ", or code that it uses" if key in MODEL_KEYS else ""
                    return f"the file of {key} has changed{code}"
                return f"{key} was {old.get(key, 'the default')}, and is now {new.get(key, 'the default')}"
    return None
