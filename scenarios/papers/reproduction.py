"""`netsim reproduce`: each module draws one paper's simulated experiments."""

from importlib import import_module
from pathlib import Path

from netsim.errors import InputError, nearest
from scenarios.papers.lab import Lab
from scenarios.reports.page import Page
from scenarios.runs.output_folder import OutputFolder, make_folder
from scenarios.schema import limits

PAPERS = ("gholami", "chen", "mirzaeifard", "krska", "keskin")


def reproduce(paper: str, folder: Path, trials: int | None, jobs: int | None, overwrite: bool) -> Page:
    """Repeat a paper's experiments, write the report to `folder`, and return it.

    Args:
        paper: One of PAPERS.
        folder: Where to write the report and its figures.
        trials: The number of trials for each setting, or None for that paper's default.
        jobs: The number of worker processes, or None for the default.
        overwrite: Whether an earlier report in the folder may be replaced.
    """
    if paper not in PAPERS:
        raise InputError(f"{paper!r} is not a paper.{nearest(paper, PAPERS)} Choose one of {', '.join(PAPERS)}.")
    if trials is not None and not 0 < trials <= limits.SWEEP_CELLS:
        raise InputError(f"--trials: must be from 1 to {limits.SWEEP_CELLS:,}.")
    module = import_module(f"scenarios.papers.{paper}")
    lab = Lab(trials or module.TRIALS, jobs)
    output = OutputFolder(folder, overwrite)
    output.check(["report.html"])
    make_folder(folder)
    page: Page = module.reproduce(lab)
    page.repeat["Command"] = f"netsim reproduce {paper} --trials {lab.trials} --out DIR"
    output.write(page.files())
    return page
