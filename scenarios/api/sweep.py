"""A finished study, as programs see it."""

import json
import os
from functools import cached_property

import numpy as np
import pandas as pd

from scenarios.reports.answers import page_for
from scenarios.reports.page import Page
from scenarios.studies.study import Study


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

    def to_json(self) -> str:
        """The answers and the summary. What was not reached, or is not known, is null."""
        table = self.summary.astype(object).replace([np.inf, np.nan], None)
        return json.dumps({"format": 1, "answers": self.answers, "summary": table.to_dict("records")}, allow_nan=False)

    @cached_property
    def _page(self) -> Page:
        return page_for(self._study)
