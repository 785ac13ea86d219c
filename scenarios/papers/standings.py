"""One board's tables on the leaderboard, and the sentences that say who leads."""

import math
import os
from collections.abc import Callable

from scenarios.papers import wording
from scenarios.reports import words
from scenarios.reports.sweep_report import solved_centrally_in
from scenarios.studies.names import setting_text
from scenarios.studies.statistics import median_difference
from scenarios.studies.study import Study

FRAMES = "frames_to_converge"
WITHOUT_PATCH = "frugal(patch=0)"  # which never solves at one node, and is ranked beside `frugal`
DISTRIBUTED = "Distributed protocols"
CENTRALIZED = "Centralized or partly centralized protocols"
HEADINGS = (
    "protocol",
    "chosen parameters",
    "loss",
    "localized",
    "solved centrally",
    "final RMSE (m)",
    "converged",
    "frames to converge",
    "RMSE at convergence (m)",
    "bytes to converge",
)


def groups(study: Study) -> dict[str, list[int]]:
    """Return the configurations of the distributed protocols and of the others, by title. No group is empty.

    A protocol is not distributed if, in any run at any loss, a node's final estimate was computed by another node.
    Nor is `collect`, even where none of its answers arrived.
    """
    centralized = {"collect"}
    configurations = range(len(study.cells))
    centralized |= {_name(study, index) for index in configurations if study.of(index)["solved_centrally"].any()}
    members: dict[str, list[int]] = {DISTRIBUTED: [], CENTRALIZED: []}
    for index in configurations:
        members[CENTRALIZED if _name(study, index) in centralized else DISTRIBUTED].append(index)
    return {title: group for title, group in members.items() if group}


def table(study: Study, group: list[int]) -> words.Rows:
    """Return the table of a group of configurations, with a row for each protocol at each loss.

    A protocol's rows stay together. Protocols are sorted by their frames at the first loss, and then by their error.
    """
    rows_per_protocol = len(_losses(study))
    first_rows = group[::rows_per_protocol]
    rows = [list(HEADINGS)]
    for first in sorted(first_rows, key=lambda configuration: _values(study, configuration, FRAMES, "rmse")):
        for configuration in range(first, first + rows_per_protocol):
            rows.append(_row(study, configuration))
    return rows


def leaders(study: Study, group: list[int]) -> list[str]:
    """Return a paragraph for each loss, which says who in `group` has the lowest error and who needs the fewest frames.

    A protocol that localizes fewer nodes than another cannot lead.
    """
    paragraphs = []
    for loss in _losses(study):
        at_this_loss = [index for index in group if study.cells[index]["link.loss"] == loss]
        most_localized = max(_localized(study, index) for index in at_this_loss)
        candidates = [index for index in at_this_loss if _localized(study, index) == most_localized]
        accuracy = _lead(study, candidates, "rmse", _lowest_error) or "no protocol has estimates."
        cost = _lead(study, candidates, FRAMES, _fewest_frames) or "no protocol converges in most runs."
        paragraphs.append(f"At {100 * loss:.0f} % loss, {accuracy} In communication cost, {cost}")
    return paragraphs


def _lead(study: Study, candidates: list[int], quantity: str, describe: Callable[[Study, int], str]) -> str | None:
    """Return a sentence about the candidate with the lowest `quantity`, or None if none has a finite value."""
    leader, *others = sorted(candidates, key=lambda configuration: _values(study, configuration, quantity))
    if not math.isfinite(study.estimate(leader, quantity).value):
        return None
    unbeaten = [other for other in others if not median_difference(*study.paired(leader, other, quantity)).high < 0]
    achievement = wording.covered(describe(study, leader), _localized(study, leader))
    if not others:
        return f"{_name(study, leader)}, the only candidate, {achievement}."
    if not unbeaten:
        standing = "and is ahead of all others"
    elif unbeaten == others:
        standing = "but is not shown to beat any other"
    else:
        names = words.listed([_name(study, other) for other in unbeaten], "or")
        standing = f"but is not shown to beat {names}"
    return f"{_name(study, leader)} {achievement}, {standing}."


def _lowest_error(study: Study, configuration: int) -> str:
    rmse = study.estimate(configuration, "rmse").value
    return f"has the lowest RMSE ({words.number(rmse, 'm')})"


def _fewest_frames(study: Study, configuration: int) -> str:
    frames = study.estimate(configuration, FRAMES).value
    rmse = study.estimate(configuration, "rmse_to_converge").value
    return f"needs the fewest frames ({words.number(frames)} frames to reach an RMSE of {words.number(rmse, 'm')})"


def _row(study: Study, configuration: int) -> list[str]:
    settings = study.cells[configuration]
    chosen = {key: value for key, value in settings["protocol"].items() if key != "name"}
    parameters = ", ".join(f"{key} {setting_text(value)}" for key, value in chosen.items())

    final_rmse = words.interval(study.estimate(configuration, "rmse"), infinite="no estimate")
    diverged = int(study.of(configuration)["diverged"].sum())
    if diverged:
        final_rmse += f", {diverged} diverged"

    frames = study.estimate(configuration, FRAMES)
    rmse_to_converge = ""
    bytes_to_converge = ""
    if math.isfinite(frames.value):
        rmse_to_converge = words.number(study.estimate(configuration, "rmse_to_converge").value)
        bytes_to_converge = words.number(study.estimate(configuration, "bytes_to_converge").value)

    return [
        _name(study, configuration),
        parameters,
        f"{100 * settings['link.loss']:.0f} %",
        words.share(_localized(study, configuration)),
        solved_centrally_in(study, configuration),
        final_rmse,
        words.percent(study.estimate(configuration, "success_rate")),
        words.interval(frames),
        rmse_to_converge,
        bytes_to_converge,
    ]


def _values(study: Study, configuration: int, *quantities: str) -> list[float]:
    return [study.estimate(configuration, name).value for name in quantities]


def _localized(study: Study, configuration: int) -> float:
    return study.estimate(configuration, "placed").value


def _name(study: Study, configuration: int) -> str:
    protocol = study.cells[configuration]["protocol"]
    if protocol["name"] == "frugal" and protocol.get("patch") == 0:
        return WITHOUT_PATCH
    return str(os.path.basename(protocol["name"]))


def _losses(study: Study) -> list[float]:
    return list(dict.fromkeys(settings["link.loss"] for settings in study.cells))
