"""`netsim leaderboard`: every cooperative protocol, given the same knowledge, on small versions of the presets."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from netsim.errors import counted
from nodes import Protocol, Reactive
from scenarios.papers import standings, tuning
from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.reports.study_files import write_study
from scenarios.reports.sweep_report import criterion
from scenarios.runs.output_folder import STUDY_STORE, OutputFolder
from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.overrides import set_flags
from scenarios.schema.scenario import load
from scenarios.studies.plan import Plan
from scenarios.studies.sweeps import execute


class Board(NamedTuple):
    """A scenario on which the protocols are ranked."""

    preset: str
    network: dict[str, Any]  # the keys of `[network]` that differ from the preset's
    target: dict[str, float]  # the key of `[stop]` that defines convergence


SEED = 77  # not the presets' own, and none that a protocol was developed or tuned on
LOSSES = [0.0, 0.6]
# All protocols get the same guesses, because start values borrowed from neighbours would differ by protocol and by
# loss. The survey's preset already has guesses.
GUESSES = {"start_error": 20}
SPARSE = {"unknowns": 30, **GUESSES}
DENSE = {**SPARSE, "radius": 60}  # half the presets' nodes, each with about as many neighbours
ROUNDS = 150
# Under NLOS the centralized reference is itself poor, and a survey's heights are free, so those targets are in metres.
BOARDS = {
    "dense-los": Board("sensors-los", DENSE, {"target_ratio": 1.1}),
    "dense-nlos": Board("sensors-nlos", DENSE, {"target_rmse": 3.0}),
    "sparse-nlos": Board("sensors-nlos", SPARSE, {"target_rmse": 5.0}),
    "harsh-nlos": Board("harsh-nlos", GUESSES, {"target_rmse": 5.0}),
    "survey": Board("survey-grid", {"unknowns": 33}, {"target_rmse": 0.8}),
}
# On these presets no node has a guess, so the iterative protocols start from dv-distance, and pay for it.
SHAPES = ("ring", "c-shape", "corridor")
SHAPE_ROUNDS = 300
ON_SHAPES = ("frugal", "collect", "dv-hop", "dv-distance", "ppb", "gbp", "admm-hybrid")
METHOD = (
    "All protocols get the same ranges and the same σ. Where a board has start_error, they also get the same guesses, "
    "which are off by up to that many metres in x and y. The boards without guesses have fewer protocols, at their "
    "defaults. Those that need start values get them from dv-distance, which is counted in the communication cost. "
    'Figures are medians or rates, with 95 % intervals. The column "localized" is the mean share of non-anchors that '
    "have an estimate. Rows are sorted by the frames needed without loss, and then by error. A leader is ahead of "
    "another protocol if the interval of their median paired difference excludes 0. A protocol that localizes fewer "
    "nodes than another cannot lead. The networks are small and the runs are short, so a protocol that has not "
    "converged may only be slow."
)


def leaderboard(folder: Path, trials: int, own: list[str], **execution: Any) -> Page:
    """Rank the protocols on every board, write the report to `folder`, and return it.

    Args:
        folder: Where to write the report and the studies. Studies that are already there are resumed.
        trials: The number of instances for each board.
        own: The user's protocols, such as "mine.py:Mine". They are ranked at their defaults.
        **execution: Passed on to `execute`.
    """
    names = [name for name in PROTOCOL.names() if _cooperative(name)]
    untuned = [{"name": name} for name in own if _cooperative(name) and name not in names]
    output = OutputFolder(folder, advice="Choose another --out.")
    resumed = any((folder / "tuning").rglob(STUDY_STORE))
    if not resumed:
        output.reserve(["report.html", "leaderboard.md"])
    command = " ".join(["netsim leaderboard", *map(os.path.basename, own), f"--trials {trials} --out DIR"])
    page = Page("Leaderboard", repeat={"Command": command})
    tuning_method = tuning.METHOD
    if untuned:
        tuning_method += " Your own protocols keep their defaults."
    opening = [
        f"Every cooperative protocol runs under the async schedule, on {counted(trials, 'instance')} for each board "
        f"(seed {SEED}). {METHOD}",
        tuning_method,
    ]
    page.answers += opening
    sections = ["# Leaderboard", f"Made by `{command}`.", *opening]
    for board, setting, plan in _plans(names, untuned, folder / "tuning", execution):
        study = execute(plan, trials, folder / board, **execution, report=write_study)
        leaders = standings.leaders(study)
        table = standings.table(study)
        meaning = f"Converged means that a run {criterion(study)}."
        page.tables[f"{board}: {setting}. {meaning}"] = table
        page.answers += [f"{board}. {sentence}" for sentence in leaders]
        page.notes += study.failures()[:5]
        bullets = "\n".join(f"- {sentence}" for sentence in leaders)
        sections += [f"## {board}", f"`{setting}`. {meaning}", bullets, words.markdown_table(table)]
    markdown = "\n\n".join(sections) + "\n"
    output.update(page.files() | {"leaderboard.md": markdown.encode()})
    return page


def _plans(
    names: list[str], untuned: list[tuning.Candidate], folder: Path, execution: dict[str, Any]
) -> Iterator[tuple[str, str, Plan]]:
    """Yield each board's name, its scenario as command-line arguments, and its plan."""
    for board, (preset, network, target) in BOARDS.items():
        settings = {"network": network, "stop": {"rounds": ROUNDS, **target}}
        candidates = tuning.tuned(preset, settings, names, folder / board, **execution) + untuned
        plan = Plan.sweep(preset, {"protocol": candidates, "link.loss": LOSSES}, {**settings, "seed": SEED})
        yield board, " ".join([preset, *set_flags({"network": network})]), plan
    for preset in SHAPES:
        candidates = [{"name": name} for name in ON_SHAPES if name in names] + untuned
        configurations = [
            {"protocol": candidate, "link.loss": loss, "network.start_from": _start_for(candidate["name"])}
            for candidate in candidates
            for loss in LOSSES
        ]
        base = load(preset, {"seed": SEED, "stop": {"rounds": SHAPE_ROUNDS, "target_ratio": 1.1}})
        yield preset, preset, Plan(base, configurations)


def _start_for(name: str) -> str:
    """Return the protocol's `network.start_from`. Reactive protocols need no start values."""
    return "none" if issubclass(PROTOCOL.find(name), Reactive) else "dv-distance"


def _cooperative(name: str) -> bool:
    kind = PROTOCOL.find(name)
    return issubclass(kind, Protocol) and kind.problem == "ranges"
