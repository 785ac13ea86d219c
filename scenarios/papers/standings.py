"""One board's table on the leaderboard, and the sentences that say who leads."""

import math
import os
from collections.abc import Callable

from scenarios.papers import wording
from scenarios.reports import words
from scenarios.studies.statistics import median_difference
from scenarios.studies.study import Study

FRAMES = "frames_to_converge"


def table(found: Study) -> words.Rows:
    """A contender's rows stay together, in the order of the frames and then the error of its first."""
    losses = len(_losses(found))
    rows = [
        [
            *("protocol", "chosen", "loss", "placed", "final RMSE (m)", "converged"),
            *("frames to converge", "RMSE then (m)", "bytes to converge"),
        ]
    ]
    for first in sorted(range(0, len(found.cells), losses), key=lambda cell: _merit(found, cell, FRAMES, "rmse")):
        rows += [_row(found, cell) for cell in range(first, first + losses)]
    return rows


def leaders(found: Study) -> list[str]:
    """For each loss. Whoever places fewer nodes than another is not in the running."""
    sentences = []
    for loss in _losses(found):
        cells = [cell for cell, settings in enumerate(found.cells) if settings["link.loss"] == loss]
        most = max(_placed(found, cell) for cell in cells)
        cells = [cell for cell in cells if _placed(found, cell) == most]
        accurate = _lead(found, cells, "rmse", _error) or "none has estimates"
        cheap = _lead(found, cells, FRAMES, _cost) or "none converges in most runs"
        sentences.append(f"At {100 * loss:.0f} % loss, least error: {accurate}. Fewest frames: {cheap}.")
    return sentences


def _lead(found: Study, cells: list[int], quantity: str, figure: Callable[[Study, int], str]) -> str | None:
    first, *rest = sorted(cells, key=lambda cell: _merit(found, cell, quantity))
    if not math.isfinite(found.estimate(first, quantity).value):
        return None
    level = [cell for cell in rest if not median_difference(*found.paired(first, cell, quantity)).high < 0]
    rivals = "any other" if level == rest else words.listed([_name(found, cell) for cell in level], "or")
    doubt = f"not shown to beat {rivals}" if level else "ahead of all others"
    return f"{_name(found, first)}, {wording.covered(figure(found, first), _placed(found, first))}, {doubt}"


def _error(found: Study, cell: int) -> str:
    return words.number(found.estimate(cell, "rmse").value, "m")


def _cost(found: Study, cell: int) -> str:
    frames, error = (found.estimate(cell, name).value for name in (FRAMES, "rmse_to_converge"))
    return f"{words.number(frames)} for {words.number(error, 'm')}"


def _row(found: Study, cell: int) -> list[str]:
    settings, diverged = found.cells[cell], int(found.of(cell)["diverged"].sum())
    chosen = ", ".join(f"{key} {value:g}" for key, value in settings["protocol"].items() if key != "name")
    reached = math.isfinite(found.estimate(cell, FRAMES).value)
    return [
        _name(found, cell),
        chosen,
        f"{100 * settings['link.loss']:.0f} %",
        words.share(_placed(found, cell)),
        words.interval(found.estimate(cell, "rmse"), infinite="no estimate")
        + f", {diverged} diverged" * bool(diverged),
        words.percent(found.estimate(cell, "success_rate")),
        words.interval(found.estimate(cell, FRAMES)),
        *(
            words.number(found.estimate(cell, f"{name}_to_converge").value) if reached else ""
            for name in ("rmse", "bytes")
        ),
    ]


def _merit(found: Study, cell: int, *quantities: str) -> list[float]:
    return [found.estimate(cell, name).value for name in quantities]


def _placed(found: Study, cell: int) -> float:
    return found.estimate(cell, "placed").value


def _name(found: Study, cell: int) -> str:
    return str(os.path.basename(found.cells[cell]["protocol"]["name"]))


def _losses(found: Study) -> list[float]:
    return list(dict.fromkeys(settings["link.loss"] for settings in found.cells))
