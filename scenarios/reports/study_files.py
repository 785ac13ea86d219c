"""The files that a study leaves beside its store."""

from pathlib import Path

from scenarios.reports.answers import page_for
from scenarios.runs.folder import write_csv
from scenarios.studies.study import Study


def write_study(study: Study, folder: Path) -> None:
    write_csv(folder / "trials.csv", study.trials)
    write_csv(folder / "summary.csv", study.summary)
    page_for(study).write(folder)
