"""A sweep's report, and the tables, panels and phrases that the other studies' reports share with it.

A `cell` argument is the index of a configuration in the study.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import tomlkit

from netsim.errors import counted
from scenarios.reports import figures, words
from scenarios.reports.page import Drawing, Page
from scenarios.reports.success_words import succeeded
from scenarios.runs.objective import Convergence
from scenarios.studies.names import Series, cell_names, grouped, label
from scenarios.studies.statistics import FEWEST_FOR_MEDIAN
from scenarios.studies.study import Study
from scenarios.studies.trials import USAGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 14
MOST_FAILURES = 20
MOST_WARNINGS = 8
ANSWERED = ("Not converged", "Not settled", "The target was not held")  # warnings that the success rates already give
LABELS = {
    "link.loss": "loss (share of receptions)",
    "success_rate": "runs that converge (%)",
    "placed": "nodes localized (%)",
    "rmse": "final RMSE (m)",
    "rmse_to_converge": "RMSE on converging (m)",
    "frames_to_converge": "frames to converge",
    "messages_to_converge": "messages to converge",
    "time_to_converge": "time to converge (s)",
    "bytes_to_converge": "bytes to converge",
    "airtime_to_converge": "airtime to converge (s)",
    "energy_to_converge": "energy to converge (J)",
    "frames_to_silence": "frames until silence",
    "frames_a_node": "frames per node",
    "bytes_a_node": "bytes per node",
    "busiest_bytes": "bytes of the busiest node",
    "delay_mean": "mean delay (s)",
    "p95": "95th percentile of error (m)",
    "p95_all_time": "95th percentile, all the time (m)",
    "age": "age of an estimate (s)",
    "nees": "NEES",
    "availability": "share of time with an estimate",
    "reference_rmse": "centralized reference (m)",
    "robust_rmse": "robust reference (m)",
    "crlb": "Cramér-Rao bound (m)",
    "frames_a_second": "frames per second",
    "bytes_a_second": "bytes per second",
    "energy_a_second": "power (W)",
    "readings_a_second": "measurements per second per node",
    "schedule.period": "update period (s)",
    "link.latency": "latency (s)",
    "network.unknowns": "unknown nodes",
    "light.hall.units": "units",
    "lifetime_first": "first battery life (days)",
    "lifetime_median": "median battery life (days)",
}
USAGE_TOPICS = {"busiest": "load", "delay": "delay", "lifetime": "batteries"}  # by the key of the result
LOAD_ALONE = "Load, over the whole run"  # the caption of that table when there is neither delay nor a battery
INTERVALS = Convergence.caption
OPTIONAL = ("rmse_to_converge", "frames_to_silence", "robust_rmse", "nees")  # in a table only if some run has them


def sweep_page(study: Study) -> Page:
    """The report of a plain sweep."""
    page = base_page(study, "Sweep")
    page.headline = _span(study)
    page.answers.append(page.headline)
    draw_panels(page, study, "sweep", along_key(study))
    return page


def draw_panels(page: Page, study: Study, figure: str, along: str | None, series: Series | None = None) -> None:
    """Adds a figure of the objective's usual quantities, and of any batteries, against the key `along`."""
    names = list(study.objective.panels)
    if study.has_p95_target:
        names.insert(1, "p95_all_time")
    if has_batteries(study):
        names.append("lifetime_first")
    parts = {name: partial(draw, study=study, name=name, along=along, series=series) for name in names}
    page.draw(figure, parts, study.objective.caption, columns=3 if len(names) in (3, 5) else 2)


def along_key(study: Study) -> str | None:
    """The key for the horizontal axis: the last numeric one that is varied, or else the last of any kind."""
    numeric = [key for key in study.keys if _is_numeric(study, key)]
    keys = numeric or study.keys
    return keys[-1] if keys else None


def _span(study: Study) -> str:
    """Describes the best configuration and the worst. Unlike configurations are not pooled."""
    column = "rmse" if study.has_truth else study.objective.costs[0]
    quantity = "error" if study.has_truth else "cost"
    cells = ranked(study, range(len(study.cells)), column)
    best = _described(study, cells[0])
    if len(cells) == 1:
        return f"The median {quantity} is {best}."
    return f"The median {quantity} ranges from {best} to {_described(study, cells[-1])}."


def _described(study: Study, cell: int) -> str:
    """A configuration's error, or its cost if there is no truth, with its settings and its successes."""
    if study.has_truth:
        text = words.number(study.estimate(cell, "rmse").value, "m", "unknown for lack of estimates")
    else:
        text = cost_in(study, cell)
    if study.keys:
        text += f" with {label(study.cells[cell], study.keys)}"
    runs = study.of(cell)
    remarks = [f"{runs['converged'].sum():,} of {counted(len(runs), 'run')} {succeeded(study)}"]
    if coverage := partial_coverage(study, cell):
        remarks.append(coverage)
    return f"{text} ({', '.join(remarks)})"


def ranked(study: Study, cells: Iterable[int], name: str) -> list[int]:
    """The cells by their estimate of a column, the lowest first and the unknown last."""
    return sorted(cells, key=lambda cell: np.nan_to_num(study.estimate(cell, name).value, nan=np.inf))


def has_batteries(study: Study) -> bool:
    """Whether any run has a battery life."""
    return bool(study.runs["lifetime_first"].notna().any())


def base_page(study: Study, title: str) -> Page:
    """A page with what every study reports: its warnings, its summary tables, and how to repeat it."""
    header = study.header
    page = Page(f"{title}: {header['name']}", warnings=_warnings(study), notes=_notes(study))
    intervals = "with 95 % intervals"
    if header["trials"] < FEWEST_FOR_MEDIAN:
        intervals = f"without intervals, which need {FEWEST_FOR_MEDIAN} trials"
    page.tables[f"Medians of {counted(header['trials'], 'trial')}, {intervals}"] = summary_rows(study)
    usage = [name for name in USAGE if name in LABELS and study.runs[name].any()]
    if usage:
        topics = list(dict.fromkeys(USAGE_TOPICS[USAGE[name][0]] for name in usage))
        page.tables[f"{words.listed(topics).capitalize()}, over the whole run"] = _usage_rows(study, usage)
    versions = [", ".join(f"{package} {version}" for package, version in used.items()) for used in header["versions"]]
    page.repeat = {
        "Command": study.command(),
        "Every setting of the base scenario": tomlkit.dumps(header["scenario"]),
        "Versions": "\n".join(versions),
    }
    return page


def _usage_rows(study: Study, columns: list[str]) -> words.Rows:
    names = cell_names(study)
    rows = [[*names[0], "nodes localized", *(LABELS[column] for column in columns)]]
    for cell, named in enumerate(names):
        medians = [words.interval(study.estimate(cell, column)) for column in columns]
        rows.append([*named.values(), placed_in(study, cell), *medians])
    return rows


def add_figure(page: Page, name: str, figure: Figure, caption: str) -> None:
    """Adds a figure that is already drawn to a page, and gives it a legend."""
    figures.legend(figure)
    page.figures[name] = Drawing(lambda: figure, caption)


def heading(study: Study, name: str) -> str:
    """The label of a column in tables and on axes, with its unit."""
    text = study.objective.labels.get(name) or LABELS.get(name, name.replace("_", " "))
    return text if study.has_target else text.replace("converging", "settling").replace("converge", "settle")


def partial_coverage(study: Study, cell: int) -> str:
    """The words that qualify an error which leaves out some nodes or some of the time. Otherwise none."""
    share = study.estimate(cell, study.objective.coverage).value
    return study.objective.partial_coverage.format(words.share(share)) if share < study.objective.full_coverage else ""


def error_in(study: Study, cell: int) -> str:
    """A configuration's median RMSE with its unit, and its coverage if that is not full."""
    error = words.number(study.estimate(cell, "rmse").value, "m", "unknown for lack of estimates")
    coverage = partial_coverage(study, cell)
    return f"{error} ({coverage})" if coverage else error


def p95_in(study: Study, cell: int) -> str:
    """A configuration's median of the 95th percentile that `stop.target_p95` limits, with its unit."""
    return words.number(study.estimate(cell, "p95_all_time").value, "m", "infinite for lack of estimates")


def cost_in(study: Study, cell: int) -> str:
    """A configuration's median of the objective's main cost, with its unit."""
    return words.number(study.estimate(cell, study.objective.costs[0]).value, study.objective.cost_unit)


def coverage_in(study: Study, cell: int) -> str:
    """The share of the nodes, or of the time, that a configuration has estimates for, as a percentage."""
    return words.share(study.estimate(cell, study.objective.coverage).value)


def placed_in(study: Study, cell: int) -> str:
    """The share of the nodes that a configuration localizes, as a percentage."""
    return words.share(study.estimate(cell, "placed").value)


def solved_centrally_in(study: Study, cell: int) -> str:
    """The mean share of a configuration's nodes whose final estimate another node computed, as a percentage."""
    return words.nonzero_share(study.estimate(cell, "solved_centrally").value)


def summary_rows(study: Study) -> words.Rows:
    """The main table of a study, with one row for each configuration."""
    objective = study.objective
    names = cell_names(study)
    absent = [name for name in OPTIONAL if study.runs[name].isna().all()]
    with_intervals = list(objective.with_intervals)
    if study.has_p95_target and "p95" in with_intervals:
        with_intervals[with_intervals.index("p95")] = "p95_all_time"
    medians = [name for name in (*with_intervals, *objective.without_intervals) if name not in absent]
    trouble = [name for name in ("diverged", "failed") if study.summary[name].any()]
    headings = [heading(study, name).removeprefix("final ") for name in medians]
    success = [succeeded(study)] if study.has_target or not objective.scores_error else []
    central = ["solved centrally"] if study.runs["solved_centrally"].any() else []
    rows = [[*names[0], *success, objective.coverage_heading, *central, *headings, *trouble]]
    for cell, named in enumerate(names):
        rate = [words.percent(study.estimate(cell, "success_rate"))] if success else []
        row = [*named.values(), *rate, coverage_in(study, cell)]
        if central:
            row.append(solved_centrally_in(study, cell))
        for name in medians:
            estimate = study.estimate(cell, name)
            if name in with_intervals:
                infinite = "no estimate" if name in ("rmse", "p95_all_time") else "not reached"
                row.append(words.interval(estimate, infinite=infinite))
            else:
                row.append(words.number(estimate.value))
        rows.append(row + [str(study.summary[name][cell]) for name in trouble])
    return rows


def draw(panel: Axes, study: Study, name: str, along: str | None, series: Series | None = None) -> None:
    """Draws one quantity against one varied key, with 95 % intervals.

    Args:
        panel: The axes to draw on.
        study: The study.
        name: The column for the vertical axis.
        along: The key for the horizontal axis, or None if nothing is varied.
        series: The configurations of each line. The default is a line for each combination of the other keys.
    """
    series = series or grouped(study, [key for key in study.keys if key != along])
    shown = dict(list(series.items())[:MOST_SERIES])
    shown_cells = [cell for cells in shown.values() for cell in cells]
    key = along or ""
    numeric = along is not None and _is_numeric(study, along)
    names = [named.get(key, "") for named in cell_names(study)]
    ticks = list(dict.fromkeys(names))

    # A share of localized nodes that all points have is written once. Otherwise each point gets its own.
    shares = {placed_in(study, cell) for cell in shown_cells}
    if len(shares) == 1 and shares != {"100 %"}:
        remark = f"{min(shares)} localized"
        panel.text(1, 0.02, remark, ha="right", fontsize=8, color=figures.GREY, transform=panel.transAxes)

    scale = 100 if name == "success_rate" else 1
    for order, (legend, cells) in enumerate(shown.items()):
        x = np.array([study.cells[cell][key] if numeric else ticks.index(names[cell]) for cell in cells], float)
        rising = np.argsort(x)
        x = x[rising] + _sideways_shift(x, order, len(shown), numeric)
        ordered_cells = [cells[index] for index in rising]
        estimates = scale * np.array([study.estimate(cell, name) for cell in ordered_cells])
        figures.with_intervals(panel, list(x), list(estimates), order, legend, joined=numeric)
        for cell, position, value in zip(ordered_cells, x, estimates[:, 0], strict=True):
            if len(shares) > 1 and study.estimate(cell, "placed").value < 0.995 and np.isfinite(value):
                figures.remark(panel, (position, value), f"{placed_in(study, cell)} localized", order)

    if not numeric:
        _name_ticks(panel, ticks)
    panel.set(xlabel=LABELS.get(key, key), ylabel=heading(study, name))
    if along == "schedule.period":
        figures.log_scale(panel, "x")
    if name == "rmse":
        _baselines(panel, study)
    _scale_vertical_axis(panel, study, name, shown_cells)


def _sideways_shift(x: np.ndarray, order: int, series_count: int, numeric: bool) -> float:
    """How far a series is moved along the horizontal axis, so that its intervals do not hide the others."""
    distinct = np.unique(x)
    if numeric and len(distinct) == 1:
        return 0.0
    spacing = np.diff(distinct).min() if len(distinct) > 1 else 1
    step = min(0.05 if numeric else 0.15, 0.6 / series_count)
    return (order - (series_count - 1) / 2) * spacing * step


def _name_ticks(panel: Axes, ticks: list[str]) -> None:
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, ticks)) > 32 else {}
    panel.set_xticks(range(len(ticks)), [figures.literal(tick) for tick in ticks], **slant)
    panel.set_xlim(-0.5, len(ticks) - 0.5)


def _scale_vertical_axis(panel: Axes, study: Study, name: str, cells: list[int]) -> None:
    if name == "success_rate":
        panel.set_ylim(-3, 103)
        return
    if all(study.estimate(cell, name).value != 0 for cell in cells):
        figures.log_scale(panel)
    if panel.get_yscale() == "linear":
        top = panel.dataLim.y1
        panel.set_ylim(0, 1.15 * top if top > 0 else 1)


def _baselines(panel: Axes, study: Study) -> None:
    """Drawn where all cells share their instances, and so one reference and one bound."""
    for column, name, dashes in (("reference_rmse", "centralized reference", "--"), ("crlb", "Cramér-Rao bound", ":")):
        levels = study.summary[column].dropna().unique()
        if len(levels) == 1 and levels[0] > 0:
            panel.axhline(levels[0], color=figures.GREY, linestyle=dashes, linewidth=1, label=name)
            panel.update_datalim([(0, levels[0])], updatex=False)


def _is_numeric(study: Study, key: str) -> bool:
    return all(type(cell.get(key)) in (int, float) for cell in study.cells)


def _notes(study: Study) -> list[str]:
    header = study.header
    notes = []
    if len(header["versions"]) > 1:
        notes.append("The trials were run with more than one set of versions; they are listed below.")
    if len(study.cells) > MOST_SERIES**2:
        notes.append(f"Figures show the first {MOST_SERIES} series; the table has them all.")
    return notes


def _warnings(study: Study) -> list[str]:
    messages = []
    planned = study.header["trials"] * len(study.cells)
    if len(study.runs) < planned:
        messages.append(
            f"Only {len(study.runs):,} of {planned:,} runs have finished. The command below resumes the sweep."
        )
    messages += study.failures()[:MOST_FAILURES]

    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for text in study.runs["warnings"].dropna():
        for warning in text.split("\n"):
            if warning and not warning.startswith(ANSWERED):
                kind = _kind_of(warning)
                counts[kind] += 1
                examples.setdefault(kind, warning)
    for kind, count in counts.most_common(MOST_WARNINGS):
        messages.append(f"{counted(count, 'run')} gave a warning like this one: {examples[kind]}")
    return messages


def _kind_of(warning: str) -> str:
    """Warnings are alike if their first three words are, apart from numbers and plurals."""
    stems = [word.rstrip("s:,") for word in warning.split() if word[0].isalpha()]
    return " ".join(stems[:3])
