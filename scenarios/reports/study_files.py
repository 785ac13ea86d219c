"""The files that a study leaves beside its store."""

from collections.abc import Mapping
from pathlib import Path

from scenarios.reports.answers import page_for
from scenarios.reports.curves import why_no_curve
from scenarios.reports.latex import latex_table
from scenarios.runs.output_folder import Files, OutputFolder, csv_bytes
from scenarios.runs.run_curve import COSTS
from scenarios.studies.curves import error_table, label_table, logged_table
from scenarios.studies.study import Study


def write_study(
    study: Study,
    folder: Path,
    labels: Mapping[str, str] | None = None,
    apart: bool = True,
    against: str | None = None,
) -> None:
    """Writes a study's tables, figures and page into the folder that holds its store.

    Args:
        study: The study.
        folder: The folder of its store.
        labels: New text for the figures and the LaTeX table, by the text that it replaces.
        apart: Whether each panel also gets files of its own, for a paper.
        against: A cost, such as "bytes", against which the error gets a figure and a table of its own.
    """
    from scenarios.reports.printing import with_reworded

    # A figure that was asked for earlier is drawn again, so that it never shows fewer trials than the rest.
    costs = [cost for cost in COSTS if cost == against or (folder / f"error-against-{cost}.csv").is_file()]
    page = page_for(study, costs)
    caption, rows = next(iter(page.tables.items()))
    tables = {
        "trials.csv": csv_bytes(study.trials),
        "summary.csv": csv_bytes(study.summary),
        "summary.tex": latex_table(caption, rows, with_reworded(labels or {})).encode(),
    }
    OutputFolder(folder).update(tables | _curve_files(study, costs) | page.files(labels, apart))


def _curve_files(study: Study, costs: list[str]) -> Files:
    """The tables of what happened during the runs. A table for which the store has nothing is left out."""
    tables = {"logged.csv": logged_table(study), "cost-by-label.csv": label_table(study)}
    if study.has_truth:
        tables["curves.csv"] = error_table(study, study.objective.curve_axis)
    for cost in costs:
        if not why_no_curve(study, cost):
            tables[f"error-against-{cost}.csv"] = error_table(study, cost)
    return {name: csv_bytes(table) for name, table in tables.items() if len(table)}
