"""A finished study, as programs see it."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenarios.api.plotting import plotted
from scenarios.reports.answers import page_for
from scenarios.reports.page import Page
from scenarios.reports.study_files import write_study
from scenarios.runs.output_folder import OutputFolder
from scenarios.studies.store import exclusive
from scenarios.studies.study import Study
from scenarios.studies.sweeps import OUTPUTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep:
    """`trials` has a row for each run, and `summary` one for each cell. Both are pandas DataFrames."""

    def __init__(self, study: Study, home: str | None = None) -> None:
        self._study = study
        self._home = home

    def __str__(self) -> str:
        return self._page.as_text()

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Sweep":
        """Whatever a sweep has stored so far."""
        return cls(Study.load(folder), os.path.abspath(folder))

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self._study.trials

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Rates and medians, each with `_low` and `_high`. A median that was not reached is infinite."""
        return self._study.summary

    @property
    def answers(self) -> list[str]:
        """What the study found, in sentences."""
        return list(self._page.answers)

    @property
    def failures(self) -> list[str]:
        """For each trial that raised: what went wrong, and a command that repeats it."""
        return self._study.failures(self._home)

    def plot(
        self, what: str | None = None, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None
    ) -> "Axes":
        """Draws one panel of the report: by default the first, or one such as "error-against-cost" or "cdf". `labels`
        renames any text in it."""
        return plotted(self._page.panels, what, ax, labels)

    def _repr_html_(self) -> str:
        return self._page.as_html()

    def save(self, folder: str | os.PathLike[str], labels: Mapping[str, str] | None = None) -> None:
        """Writes all that `out` would have, into a folder that holds no study. It can be loaded and resumed there."""
        inputs = self._study.packed[1] if self._study.packed else {}
        output = OutputFolder(Path(folder), advice="Choose another folder.")
        output.check(OUTPUTS)
        output.write(inputs)
        with exclusive(Path(folder)):
            self._study.save(Path(folder), self._home)
            write_study(Study.load(folder), Path(folder), labels)

    def to_json(self) -> str:
        """The answers and the summary. What was not reached, or is not known, is null."""
        table = self.summary.astype(object).replace([np.inf, np.nan], None)
        return json.dumps({"format": 1, "answers": self.answers, "summary": table.to_dict("records")}, allow_nan=False)

    @cached_property
    def _page(self) -> Page:
        return page_for(self._study)
