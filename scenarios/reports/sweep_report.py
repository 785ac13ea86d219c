"""A sweep's report, and the parts that the three questions' reports share with it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomlkit
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.errors import counted
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.studies.statistics import FEWEST_FOR_MEDIAN
from scenarios.studies.study import Study

MOST_SERIES = 14
LABELS = {
    "link.loss": "loss (share of receptions)",
    "success_rate": "runs that converge (%)",
    "rmse": "final RMSE (m)",
    "messages_to_converge": "messages to converge",
    "time_to_converge": "time to converge (s)",
    "bytes_to_converge": "bytes to converge",
    "airtime_to_converge": "airtime to converge (s)",
    "energy_to_converge": "energy to converge (J)",
}
INTERVALS = "Medians and rates, with 95 % intervals. A run that never converges counts as infinitely costly."


def sweep_page(study: Study) -> Page:
    page = base_page(study, "Sweep")
    runs = study.runs
    page.answers.append(f"{runs['converged'].sum():,} of {counted(len(runs), 'run')} {criterion(study)}.")
    figure, panels = figures.panels(3)
    along = next((key for key in reversed(study.keys) if _is_numeric(study, key)), None)
    for panel, name in zip(panels, ("rmse", "success_rate", "messages_to_converge"), strict=True):
        draw(panel, study, name, along or next(reversed(study.keys), None))
    add_figure(page, "sweep", figure, INTERVALS)
    return page


def base_page(study: Study, heading: str) -> Page:
    header = study.header
    page = Page(f"{heading}: {header['name']}", notes=_notes(study))
    intervals = "with 95 % intervals" if header["trials"] >= FEWEST_FOR_MEDIAN else "too few to give them intervals"
    page.tables[f"Medians of {counted(header['trials'], 'trial')}, {intervals}"] = summary_rows(study)
    page.repeat = {
        "Command": study.command(),
        "Every setting of the base scenario": tomlkit.dumps(header["scenario"]),
        "Versions": "\n".join(", ".join(f"{k} {v}" for k, v in used.items()) for used in header["versions"]),
    }
    return page


def add_figure(page: Page, name: str, figure: Figure, caption: str) -> None:
    figures.legend(figure)
    page.figures[name] = (figure, caption)


def criterion(study: Study) -> str:
    """What converging meant, as the rest of a sentence."""
    stop = study.header["scenario"]["stop"]
    if any(key.startswith("stop.") for key in study.keys):
        return "converged"
    within = f"within {counted(stop['rounds'], 'round')}"
    if "target_ratio" in stop:
        return f"reached {stop['target_ratio']:g} × the reference's RMSE {within}"
    return f"reached an RMSE of {stop['target_rmse']:g} m {within}" if "target_rmse" in stop else f"settled {within}"


def summary_rows(study: Study) -> words.Rows:
    trouble = [name for name in ("diverged", "failed") if study.summary[name].any()]
    rows = [[*study.keys, "converged", "RMSE (m)", "messages to converge", "reference (m)", "bound (m)", *trouble]]
    for cell, values in enumerate(study.cells):
        rows.append(
            [
                *(words.setting(values.get(key, "none")) for key in study.keys),
                words.percent(study.estimate(cell, "success_rate")),
                words.interval(study.estimate(cell, "rmse"), infinite="no estimate"),
                words.interval(study.estimate(cell, "messages_to_converge")),
                *(words.number(study.estimate(cell, name).value) for name in ("reference_rmse", "crlb")),
                *(str(study.summary[name][cell]) for name in trouble),
            ]
        )
    return rows


def label(cell: dict[str, Any], keys: Sequence[str]) -> str:
    """Words such as `async` speak for themselves; numbers need their key."""
    values = {key: cell.get(key, "none") for key in keys}
    return ", ".join(
        value if isinstance(value, str) and value != "none" else f"{key.rpartition('.')[2]} {words.setting(value)}"
        for key, value in values.items()
    )


def draw(panel: Axes, study: Study, name: str, along: str | None, series: dict[str, list[int]] | None = None) -> None:
    """One quantity against the key `along`, with a series for each combination of the other keys."""
    if series is None:
        series = defaultdict(list)
        for cell, settings in enumerate(study.cells):
            series[label(settings, [key for key in study.keys if key != along])].append(cell)
    shown = dict(list(series.items())[:MOST_SERIES])
    numeric = along is not None and _is_numeric(study, along)
    ticks = list(dict.fromkeys(words.setting(values.get(along or "", "")) for values in study.cells))
    for order, (legend, cells) in enumerate(shown.items()):
        values = [study.cells[cell].get(along or "", "") for cell in cells]
        x = np.array(values if numeric else [ticks.index(words.setting(value)) for value in values], float)
        gap = np.diff(np.unique(x)).min() if len(set(x)) > 1 else 0 if numeric else 1
        shift = (order - (len(shown) - 1) / 2) * gap * min(0.05 if numeric else 0.15, 0.6 / len(shown))
        rising = np.argsort(x)
        estimates = np.array([study.estimate(cell, name) for cell in cells])[rising]
        scale = 100 if name == "success_rate" else 1
        figures.with_intervals(panel, list(x[rising] + shift), list(estimates * scale), order, legend, numeric)
    if not numeric:
        slant = {"rotation": 25, "ha": "right"} if sum(map(len, ticks)) > 32 else {}
        panel.set_xticks(range(len(ticks)), [figures.literal(tick) for tick in ticks], **slant)  # type: ignore[arg-type]
        panel.set_xlim(-0.5, len(ticks) - 0.5)
    panel.set(xlabel=LABELS.get(along or "", along or ""), ylabel=LABELS[name])
    if name == "rmse":
        _baselines(panel, study)
    if name == "success_rate":
        panel.set_ylim(-3, 103)
    else:
        figures.log_scale(panel)
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, 1.15 * top if (top := panel.dataLim.y1) > 0 else 1)


def _baselines(panel: Axes, study: Study) -> None:
    """Drawn where all cells share their instances, and so one reference and one bound."""
    for column, name, dashes in (("reference_rmse", "reference", "--"), ("crlb", "Cramér-Rao bound", ":")):
        levels = study.summary[column].dropna().unique()
        if len(levels) == 1 and levels[0] > 0:
            panel.axhline(levels[0], color=figures.GREY, linestyle=dashes, linewidth=1, label=name)
            panel.update_datalim([(0, levels[0])], updatex=False)


def _is_numeric(study: Study, key: str) -> bool:
    return all(type(cell.get(key)) in (int, float) for cell in study.cells)


def _notes(study: Study) -> list[str]:
    runs, header = study.runs, study.header
    notes = study.failures()[:20]
    if len(runs) < (planned := header["trials"] * len(study.cells)):
        notes.append(f"Only {len(runs):,} of {planned:,} runs have finished. The command below resumes the sweep.")
    if len(header["versions"]) > 1:
        notes.append("The trials were run with more than one set of versions; they are listed below.")
    if len(study.cells) > MOST_SERIES**2:
        notes.append(f"Figures show the first {MOST_SERIES} series; the table has them all.")
    kinds: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for text in runs["warnings"].dropna():
        for warning in filter(None, text.split("\n")):
            kind = " ".join([word.rstrip("s:,") for word in warning.split() if word[0].isalpha()][:3])
            kinds[kind] += 1
            examples.setdefault(kind, warning)
    return notes + [
        f"{counted(count, 'run')} warned, such as: {examples[kind]}" for kind, count in kinds.most_common(8)
    ]
