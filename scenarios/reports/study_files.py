"""The files that a study leaves beside its store."""

from collections.abc import Mapping
from pathlib import Path

from scenarios.reports.answers import page_for
from scenarios.reports.latex import latex_table
from scenarios.runs.folder import write_csv, write_text
from scenarios.studies.study import Study


def write_study(study: Study, folder: Path, labels: Mapping[str, str] | None = None, apart: bool = True) -> None:
    write_csv(folder / "trials.csv", study.trials)
    write_csv(folder / "summary.csv", study.summary)
    page = page_for(study)
    write_text(folder / "summary.tex", latex_table(*next(iter(page.tables.items())), labels or {}))
    page.write(folder, labels, apart)
