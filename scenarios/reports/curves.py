"""The field's two usual figures: error against cost, and the errors' distribution."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import LABELS, cell_names, placed_in
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES, COSTS = 7, 60


def add_curves(page: Page, study: Study) -> None:
    if study.has_truth and study.runs["errors"].notna().any():  # an older store has none
        parts = {
            "error-against-cost": partial(draw_error_against_cost, study=study),
            "cdf": partial(draw_cdf, study=study),
        }
        page.draw(
            "curves", parts,
            "Left, the median error that a cost buys, in a band that holds the middle half of the runs. Right, "
            "the share of "
            "all errors within a distance; what has no estimate is within none.",
        )  # fmt: skip


def featured(study: Study) -> dict[int, str]:
    """The cells that get a curve, with what tells them apart. Those that differ only in their target share one."""
    names, played = cell_names(study), study.header["question"].get("played")
    distinct = {
        json.dumps(
            {key: value for key, value in cell.items() if not key.startswith(("stop.target", "stop.tol"))}
        ): place
        for place, cell in reversed([*enumerate(study.cells)])
    }
    cells = played or sorted(distinct.values())
    cells = [cells[k] for k in np.unique(np.linspace(0, len(cells) - 1, MOST_CURVES).round().astype(int))]
    keys = [
        key
        for key in names[0]
        if len({names[cell][key] for cell in cells}) > 1 and not key.startswith("stop.t") and key != "network.size"
    ]

    def part(key: str, value: str) -> str:
        return (
            value
            if (value[:1].isalpha() and value != "none") or "." not in key
            else f"{key.rpartition('.')[2]} {value}"
        )

    return {
        cell: ", ".join(part(key, names[cell][key]) for key in keys) or str(study.setting(cell, "protocol.name"))
        for cell in cells
    }


def _named(study: Study, cell: int, name: str) -> str:
    share = study.estimate(cell, "availability" if study.tracks else "placed").value
    return figures.literal(name + f" ({placed_in(study, cell)} placed)" * (share < 0.995 and not study.tracks))


def draw_error_against_cost(panel: Axes, study: Study) -> None:
    for order, (cell, name) in enumerate(featured(study).items()):
        look: dict[str, Any] = figures.style(order, study.tracks) | {"label": _named(study, cell, name)}
        if study.tracks:  # one cost, and one error
            cost, errors = (
                np.array([study.estimate(cell, "frames_a_second").value]),
                study.values(cell, "rmse")[:, None],
            )
        else:
            curves = [np.reshape(json.loads(text), (-1, 2)) for text in study.of(cell)["curve"].dropna()]
            spent = np.concatenate([np.zeros(0), *(curve[:, 0] for curve in curves)])
            if not spent.any():
                continue
            cost = np.geomspace(spent[spent > 0].min(), spent.max(), COSTS)
            errors = np.array(
                [np.append(np.inf, curve[:, 1])[curve[:, 0].searchsorted(cost * (1 + 1e-9))] for curve in curves]
            )
        if len(errors):
            low, middle, high = np.quantile(np.minimum(errors, 1e300), [0.25, 0.5, 0.75], axis=0)
            low, middle, high = (np.where(each < 1e100, each, np.nan) for each in (low, middle, high))
            panel.plot(cost, middle, **look)
            panel.fill_between(
                cost, low, high, color=look["color"], alpha=0.6 if study.tracks else 0.18, linewidth=3 * study.tracks
            )
    panel.set(xlabel=LABELS["frames_a_second"] if study.tracks else "frames sent", ylabel="RMSE (m)")
    figures.log_scale(panel)
    if not study.tracks:
        figures.log_scale(panel, "x")


def draw_cdf(panel: Axes, study: Study) -> None:
    for order, (cell, name) in enumerate(featured(study).items()):
        errors = np.sort(
            np.array([value for text in study.of(cell)["errors"].dropna() for value in json.loads(text)], float)
        )
        if len(known := errors[~np.isnan(errors)]):
            shares = 100 * np.arange(1, len(known) + 1) / len(errors)
            panel.plot(
                known, shares, drawstyle="steps-post", label=_named(study, cell, name), **figures.style(order, False)
            )
    panel.set(xlabel="error (m)", ylabel="share within it (%)", ylim=(0, 102))
    figures.log_scale(panel, "x")
