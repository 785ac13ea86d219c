"""`netsim leaderboard`: every cooperative protocol, given the same knowledge, on small versions of the presets."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from netsim.errors import counted
from nodes import Protocol, Reactive
from scenarios.papers import standings
from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.reports.study_files import write_study
from scenarios.reports.success_words import criterion
from scenarios.runs.output_folder import STUDY_STORE, OutputFolder
from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.overrides import set_flags
from scenarios.schema.scenario import Scenario, load
from scenarios.studies import tuning
from scenarios.studies.candidate_settings import parse_candidate
from scenarios.studies.plan import Cell, Plan
from scenarios.studies.sweeps import Execution, execute


class Board(NamedTuple):
    """A scenario on which the protocols are ranked."""

    preset: str
    network: dict[str, Any]  # the keys of `[network]` that differ from the preset's
    target: dict[str, float]  # the key of `[stop]` that defines convergence


SEED = 77  # not the presets' own, and none that a protocol was developed or tuned on
LOSSES = [0.0, 0.6]
TUNING_LOSS = 0.3  # between the losses reported, so that one choice serves both
BUDGET = tuning.Budget(points=11, trials=2, conditions=1)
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
SHAPE_ROUNDS = 200
TUNING_SHAPE = "corridor"  # its choices serve every shape, because these are the slowest boards
ON_SHAPES = ("frugal", standings.WITHOUT_PATCH, "collect", "dv-hop", "dv-distance", "ppb", "gbp", "admm-hybrid")
METHOD = (
    "All protocols get the same ranges and the same σ. Where a board has start_error, they also get the same guesses, "
    "which are off by up to that many metres in x and y. The boards without guesses have fewer protocols. "
    "Those that need start values get them from dv-distance, which is counted in the communication cost. "
    'Figures are medians or rates, with 95 % intervals. The column "localized" is the mean share of non-anchors that '
    "have an estimate. "
    'The column "solved centrally" is the mean share whose final estimate was computed by another node. '
    "A protocol counts as distributed on a board if that share is 0 in every run. The others, and collect, are "
    "ranked apart. Rows are sorted by the frames needed without loss, and then by error. A leader is ahead of "
    "another protocol if the interval of their median paired difference excludes 0. A protocol that localizes fewer "
    "nodes than another cannot lead. The networks are small and the runs are short, so a protocol that has not "
    "converged may only be slow."
)
TUNING_METHOD = (
    f"Every protocol is tuned for each board, as by --tune. It may try {BUDGET.points} sets of parameters, including "
    f"its defaults, on {BUDGET.trials} other instances at {100 * TUNING_LOSS:.0f} % loss. The set that converges most "
    "often is chosen, then the one with the fewest frames, and then the one with the lowest mean RMSE. The boards "
    f"without guesses share the choices that are made on {TUNING_SHAPE}."
)


class Contest(NamedTuple):
    """A board, ready to be run."""

    name: str
    arguments: str  # its scenario, as on the command line
    scenario: Scenario
    entrants: dict[str, Cell]  # by the protocol's name, the settings that it needs beside the scenario
    tuned_on: str  # the board whose choices it uses


def leaderboard(folder: Path, trials: int, own: list[str], **execution: Unpack[Execution]) -> Page:
    """Tune and rank the protocols on every board, write the report to `folder`, and return it.

    Args:
        folder: Where to write the report and the studies. Studies that are already there are resumed.
        trials: The number of instances for each board.
        own: The user's protocols, such as "mine.py:Mine".
        **execution: `jobs`, `cluster` and `progress`, as for `execute`.
    """
    names = [name for name in PROTOCOL.names() if _cooperative(name)]
    names.insert(names.index("frugal") + 1, standings.WITHOUT_PATCH)
    own_names = [name for name in dict.fromkeys(own) if _cooperative(name) and name not in names]
    output = OutputFolder(folder, advice="Choose another --out.")
    resumed = any((folder / tuning.FOLDER).rglob(STUDY_STORE))
    if not resumed:
        output.reserve(["report.html", "leaderboard.md"])
    command = " ".join(["netsim leaderboard", *map(os.path.basename, own), f"--trials {trials} --out DIR"])
    page = Page("Leaderboard", repeat={"Command": command})
    opening = [
        f"Every cooperative protocol runs under the async schedule, on {counted(trials, 'instance')} for each board "
        f"(seed {SEED}). {METHOD}",
        TUNING_METHOD,
    ]
    page.answers += opening
    sections = ["# Leaderboard", f"Made by `{command}`.", *opening]
    contests = list(_contests(names, own_names))
    choices_by_board = {
        contest.name: _tuned(contest, {**execution, "out": folder / tuning.FOLDER / contest.name})
        for contest in contests
        if contest.tuned_on == contest.name
    }
    for contest in contests:
        choices = choices_by_board[contest.tuned_on]
        where: Execution = {**execution, "out": folder / contest.name}
        study = execute(_plan(contest, choices), trials, **where, report=write_study)
        groups = standings.groups(study)
        findings = [
            f"{kind}: {paragraph}"
            for kind, members in groups.items()
            for paragraph in standings.leaders(study, members)
        ]
        findings += _edges(choices)
        meaning = f"Converged means that a run {criterion(study)}."
        page.answers += [f"{contest.name}. {sentence}" for sentence in findings]
        page.notes += study.failures()[:5]
        bullets = "\n".join(f"- {sentence}" for sentence in findings)
        sections += [f"## {contest.name}", f"`{contest.arguments}`. {meaning}", bullets]
        for kind, members in groups.items():
            table = standings.table(study, members)
            page.tables[f"{contest.name}: {contest.arguments}. {kind}. {meaning}"] = table
            sections += [f"{kind}:", words.markdown_table(table)]
    markdown = "\n\n".join(sections) + "\n"
    output.update(page.files() | {"leaderboard.md": markdown.encode()})
    return page


def _contests(names: list[str], own_names: list[str]) -> Iterator[Contest]:
    for board, (preset, network, target) in BOARDS.items():
        scenario = load(preset, {"network": network, "stop": {"rounds": ROUNDS, **target}, "seed": SEED})
        arguments = " ".join([preset, *set_flags({"network": network})])
        yield Contest(board, arguments, scenario, {name: {} for name in names + own_names}, tuned_on=board)
    for preset in SHAPES:
        scenario = load(preset, {"seed": SEED, "stop": {"rounds": SHAPE_ROUNDS, "target_ratio": 1.1}})
        on_shapes = [name for name in ON_SHAPES if name in names] + own_names
        entrants = {name: {"network.start_from": _start_for(name)} for name in on_shapes}
        yield Contest(preset, preset, scenario, entrants, tuned_on=TUNING_SHAPE)


def _tuned(contest: Contest, execution: Execution) -> list[dict[str, Any]]:
    """Return the choice of tuning for each entrant."""
    configurations = [
        {PROTOCOL.key: name, "link.loss": TUNING_LOSS, **settings} for name, settings in contest.entrants.items()
    ]
    return tuning.choose(Plan(contest.scenario, configurations), [PROTOCOL.key], BUDGET, execution)


def _plan(contest: Contest, choices: list[dict[str, Any]]) -> Plan:
    """Return the plan that runs each entrant at each loss, with its chosen parameters."""
    configurations = []
    for (entrant, settings), choice in zip(contest.entrants.items(), choices, strict=True):
        name, parameters = parse_candidate(entrant)
        fixed = {key.removeprefix(f"{PROTOCOL.section}."): value for key, value in parameters.items()}
        protocol = {"name": name, **fixed, **choice["values"]}
        configurations += [{"protocol": protocol, "link.loss": loss, **settings} for loss in LOSSES]
    return Plan(contest.scenario, configurations)


def _edges(choices: list[dict[str, Any]]) -> list[str]:
    """Return a sentence that names the choices at the edge of their search range, if there are any."""
    edges = [
        f"{os.path.basename(choice['label'])}'s {name}" for choice in choices for name in choice.get("at_edge", ())
    ]
    if not edges:
        return []
    return [f"A value beyond the search range may do better for {words.listed(edges)}."]


def _start_for(entrant: str) -> str:
    """Return the protocol's `network.start_from`. Reactive protocols need no start values."""
    name, _ = parse_candidate(entrant)
    return "none" if issubclass(PROTOCOL.find(name), Reactive) else "dv-distance"


def _cooperative(name: str) -> bool:
    kind = PROTOCOL.find(name)
    return issubclass(kind, Protocol) and kind.problem == "ranges"
