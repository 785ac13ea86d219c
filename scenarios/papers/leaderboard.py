"""`netsim leaderboard`: every cooperative protocol, given the same knowledge, on small versions of the presets."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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

SEED = 77  # not the presets' own, and none that a protocol was developed or tuned on
LOSSES = [0.0, 0.6]
# Guesses, as the survey has already. Starts borrowed from neighbours would differ by protocol and by loss.
GUESSES = {"start_error": 20}
SPARSE = {"unknowns": 30, **GUESSES}
DENSE = {**SPARSE, "radius": 60}  # half the presets' nodes, each with about as many neighbours
ROUNDS = 150
# Each board's preset, network and target. Under NLOS the reference is itself poor, and a survey's heights are free,
# so those targets are in metres.
BOARDS: dict[str, tuple[str, dict[str, Any], dict[str, float]]] = {
    "dense-los": ("sensors-los", DENSE, {"target_ratio": 1.1}),
    "dense-nlos": ("sensors-nlos", DENSE, {"target_rmse": 3.0}),
    "sparse-nlos": ("sensors-nlos", SPARSE, {"target_rmse": 5.0}),
    "harsh-nlos": ("harsh-nlos", GUESSES, {"target_rmse": 5.0}),
    "survey": ("survey-grid", {"unknowns": 33}, {"target_rmse": 0.8}),
}
# On these nobody has a guess, so the iterative protocols start from dv-distance, and pay for it.
SHAPES = ("ring", "c-shape", "corridor")
SHAPE_ROUNDS, ON_SHAPES = 300, ("frugal", "collect", "dv-hop", "dv-distance", "ppb", "gbp", "admm-hybrid")
METHOD = (
    "All get the same ranges and σ and, where a board has start_error, the same guesses: the truth plus up to that in "
    "x and y. The boards without guesses have fewer contenders, at their defaults, and those that need start values "
    "get them from dv-distance, on the ledger. "
    "Figures are medians or rates, with 95 % intervals; placed is the mean share of non-anchors with an estimate. "
    "Rows are in order of lossless frames, and then of error. A leader is ahead of another if the interval of "
    "their median paired difference excludes 0, and one that places fewer nodes than another cannot lead. "
    "The networks are small and the runs short, so a protocol that has not converged may be late, not stuck."
)


def leaderboard(folder: Path, trials: int, own: list[str], **execution: Any) -> Page:
    names = [name for name in PROTOCOL.names() if _cooperative(name)]
    untuned = [{"name": name} for name in own if _cooperative(name) and name not in names]
    output = OutputFolder(folder, advice="Choose another --out.")
    resumed = any((folder / "tuning").rglob(STUDY_STORE))
    if not resumed:
        output.reserve(["report.html", "leaderboard.md"])
    command = " ".join(["netsim leaderboard", *map(os.path.basename, own), f"--trials {trials} --out DIR"])
    page = Page("Leaderboard", repeat={"Command": command})
    opening = [
        f"Every cooperative protocol under the async schedule, on {counted(trials, 'instance')} for each board "
        f"(seed {SEED}). {METHOD}",
        tuning.METHOD + " Your own protocols keep their defaults." * bool(untuned),
    ]
    page.answers += opening
    sections = ["# Leaderboard", f"Made by `{command}`.", *opening]
    for board, setting, plan in _plans(names, untuned, folder / "tuning", execution):
        found = execute(plan, trials, folder / board, **execution, report=write_study)
        leaders, table = standings.leaders(found), standings.table(found)
        meaning = f"Converged means that a run {criterion(found)}."
        page.tables[f"{board}: {setting}. {meaning}"] = table
        page.answers += [f"{board}. {sentence}" for sentence in leaders]
        page.notes += found.failures()[:5]
        bullets = "\n".join(f"- {sentence}" for sentence in leaders)
        sections += [f"## {board}", f"`{setting}`. {meaning}", bullets, words.markdown_table(table)]
    markdown = "\n\n".join(sections) + "\n"
    output.update(page.files() | {"leaderboard.md": markdown.encode()})
    return page


def _plans(
    names: list[str], own: list[tuning.Contender], folder: Path, execution: dict[str, Any]
) -> Iterator[tuple[str, str, Plan]]:
    """Each board's name, its scenario in words, and its cells."""
    for board, (preset, network, target) in BOARDS.items():
        settings = {"network": network, "stop": {"rounds": ROUNDS, **target}}
        contenders = tuning.tuned(preset, settings, names, folder / board, **execution) + own
        plan = Plan.sweep(preset, {"protocol": contenders, "link.loss": LOSSES}, {**settings, "seed": SEED})
        yield board, " ".join([preset, *set_flags({"network": network})]), plan
    for preset in SHAPES:
        contenders = [{"name": name} for name in ON_SHAPES if name in names] + own
        cells = [
            {"protocol": each, "link.loss": loss, "network.start_from": _start_for(each["name"])}
            for each in contenders
            for loss in LOSSES
        ]
        base = load(preset, {"seed": SEED, "stop": {"rounds": SHAPE_ROUNDS, "target_ratio": 1.1}})
        yield preset, preset, Plan(base, cells)


def _start_for(name: str) -> str:
    return "none" if issubclass(PROTOCOL.find(name), Reactive) else "dv-distance"


def _cooperative(name: str) -> bool:
    kind = PROTOCOL.find(name)
    return issubclass(kind, Protocol) and kind.problem == "ranges"
