"""`netsim leaderboard`: every cooperative protocol on the standard presets, at three loss rates."""

import os
from pathlib import Path
from typing import Any

from nodes import Protocol
from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.reports.study_files import write_study
from scenarios.reports.sweep_report import criterion
from scenarios.runs.folder import prepare, write_text
from scenarios.schema.catalogue import PROTOCOL
from scenarios.studies.plan import Plan
from scenarios.studies.study import Study
from scenarios.studies.sweeps import execute

SEED = 77  # not the presets' own, and none that a protocol was developed on
LOSSES = [0.0, 0.3, 0.6]
# Under NLOS the reference is itself poor, and a survey's heights are free, so those have targets in metres.
TARGETS: dict[str, dict[str, Any]] = {
    "sensors-los": {"target_ratio": 1.1, "rounds": 600},
    "sensors-nlos": {"target_rmse": 3.0},
    "harsh-nlos": {"target_rmse": 5.0},
    "survey-grid": {"target_rmse": 0.8},
}


def leaderboard(folder: Path, trials: int, own: list[str], **execution: Any) -> Page:
    kinds = {name: PROTOCOL.find(name) for name in PROTOCOL.names() + own}
    names = [name for name, kind in kinds.items() if issubclass(kind, Protocol) and kind.problem == "ranges"]
    prepare(
        folder,
        () if (folder / next(iter(TARGETS))).is_dir() else ["report.html", "leaderboard.md"],
        "Choose another --out.",
    )
    command = " ".join(["netsim leaderboard", *map(os.path.basename, own), f"--trials {trials} --out DIR"])
    page = Page("Leaderboard", repeat={"Command": command})
    page.answers.append(
        f"Every cooperative protocol with its default parameters, under the async schedule, on {trials} instances "
        "of each preset. Figures are medians or rates, with 95 % intervals. "
        "Rows are in order of lossless cost, and then of error."
    )
    for preset, stop in TARGETS.items():
        vary: dict[str, list[Any]] = {"protocol.name": names, "link.loss": LOSSES}
        plan = Plan.sweep(preset, vary, {"seed": SEED, "stop": stop})
        found = execute(plan, trials, folder / preset, **execution, report=write_study)
        page.tables[f"{preset}: converged means that a run {criterion(found)}"] = _ranked(found)
        page.notes += found.failures()[:5]
    page.write(folder)
    sections = [f"## {caption}\n\n{words.markdown_table(rows)}" for caption, rows in page.tables.items()]
    write_text(
        folder / "leaderboard.md",
        "\n\n".join(["# Leaderboard", *page.answers, f"Made by `{command}`.", *sections]) + "\n",
    )
    return page


def _ranked(found: Study) -> words.Rows:
    def merit(first: int) -> tuple[float, ...]:
        return tuple(found.estimate(first, name).value for name in ("messages_to_converge", "rmse"))

    rows = [["protocol", "loss", "RMSE (m)", "converged", "messages to converge", "bytes to converge"]]
    for first in sorted(range(0, len(found.cells), len(LOSSES)), key=merit):
        for cell, loss in enumerate(LOSSES, first):
            failure = "diverged" if found.summary["diverged"][cell] else "no estimate"
            rows.append(
                [
                    os.path.basename(found.cells[cell]["protocol.name"]),
                    f"{100 * loss:.0f} %",
                    words.interval(found.estimate(cell, "rmse"), infinite=failure),
                    words.percent(found.estimate(cell, "success_rate")),
                    *(words.interval(found.estimate(cell, f"{name}_to_converge")) for name in ("messages", "bytes")),
                ]
            )
    return rows
