"""The files that a study leaves beside its store."""

from collections.abc import Mapping
from pathlib import Path

from scenarios.reports.answers import page_for
from scenarios.reports.latex import latex_table
from scenarios.runs.output_folder import OutputFolder, csv_bytes
from scenarios.studies.study import Study


def write_study(study: Study, folder: Path, labels: Mapping[str, str] | None = None, apart: bool = True) -> None:
    """Writes a study's tables, figures and page into the folder that holds its store."""
    from scenarios.reports.printing import with_reworded

    page = page_for(study)
    caption, rows = next(iter(page.tables.items()))
    tables = {
        "trials.csv": csv_bytes(study.trials),
        "summary.csv": csv_bytes(study.summary),
        "summary.tex": latex_table(caption, rows, with_reworded(labels or {})).encode(),
    }
    OutputFolder(folder).update(tables | page.files(labels, apart))
