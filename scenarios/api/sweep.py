"""A finished study, as programs see it."""

import json
import os
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netsim.errors import InputError
from scenarios.api.plotting import plotted
from scenarios.reports.answers import page_for
from scenarios.reports.curves import draw_error, why_no_curve
from scenarios.reports.page import Page
from scenarios.reports.sensitivity_report import sensitivity_json
from scenarios.reports.study_files import write_study
from scenarios.reports.tuning_report import tuned_json
from scenarios.runs.output_folder import OutputFolder
from scenarios.studies.curves import check_against
from scenarios.studies.store import exclusive
from scenarios.studies.study import Study
from scenarios.studies.sweeps import OUTPUTS
from scenarios.studies.verdicts import verdicts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep:
    """The outcome of a study, as `sweep`, `compare`, `cost`, `stress` and `scale` return it.

    Printing it gives the answers and the main tables. A notebook shows it as a report.

    Examples:
        ```python
        study = netsim.sweep("first-run", {"link.loss": [0, 0.2]}, trials=5)
        print(study.trials.groupby("link.loss")["rmse"].median())
        study.save("results/loss")
        ```
    """

    def __init__(self, study: Study, home: str | None = None, against: str | None = None) -> None:
        self._study = study
        self._home = home
        self._against = against

    def __str__(self) -> str:
        return self._page.as_text()

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Sweep":
        """Read the trials that a study has stored so far, even if it was interrupted.

        Args:
            folder: The folder that was given as `out`, or to `save`.
        """
        return cls(Study.load(folder), os.path.abspath(folder))

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A pandas DataFrame with a row for each run."""
        return self._study.trials

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A pandas DataFrame with a row of rates and medians for each configuration.

        The columns that end in `_low` and `_high` give the confidence intervals. A median that was not reached is
        infinite.
        """
        return self._study.summary

    @property
    def answers(self) -> list[str]:
        """What the study found, in sentences."""
        return list(self._page.answers)

    @property
    def failures(self) -> list[str]:
        """For each trial that raised an exception, what went wrong and a command that repeats the trial."""
        return self._study.failures(self._home)

    def plot(
        self,
        what: str | None = None,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        *,
        against: str | None = None,
    ) -> "Axes":
        """Draw one panel of the report.

        Args:
            what: The panel's name, such as "error-against-cost" or "cdf". The default is the first panel.
            ax: The Matplotlib axes to draw on. By default, a new figure is made.
            labels: Texts to replace in the plot, such as `{"frugal": "Ours"}`.
            against: In place of `what`, draw the median error against "rounds", "time", "frames", "bytes" or "energy".

        Returns:
            The axes that were drawn on.
        """
        if against is not None:
            if what is not None:
                raise InputError("`what` and `against` both say what to draw. Give one of them.")
            check_against(against)
            if reason := why_no_curve(self._study, against):
                raise InputError(reason)
            return plotted({"error": partial(draw_error, study=self._study, against=against)}, None, ax, labels)
        return plotted(self._page.panels, what, ax, labels)

    def _repr_html_(self) -> str:
        return self._page.as_html()

    def save(self, folder: str | os.PathLike[str], labels: Mapping[str, str] | None = None) -> None:
        """Write all that `out` would have written. The study can then be loaded and resumed from there.

        Args:
            folder: A folder that holds no study yet.
            labels: Texts to replace in the figures and LaTeX tables, such as `{"frugal": "Ours"}`.
        """
        inputs = self._study.packed[1] if self._study.packed else {}
        output = OutputFolder(Path(folder), advice="Choose another folder.")
        output.check(OUTPUTS)
        output.write(inputs)
        with exclusive(Path(folder)):
            self._study.save(Path(folder), self._home)
            write_study(Study.load(folder), Path(folder), labels, against=self._against)

    def to_json(self) -> str:
        """Return the answers, the verdicts and the summary as JSON.

        A value that was not reached, or is not known, is null. So is a tolerated loss outside the losses tried, and
        the verdict's `outside` then says on which side it lies.
        """
        table = self.summary.astype(object).replace([np.inf, np.nan], None)
        verdicts = [verdict.to_dict() for verdict in verdicts_of(self._study)]
        document = {"format": 1, "answers": self.answers, "verdicts": verdicts, "summary": table.to_dict("records")}
        return json.dumps(document | tuned_json(self._study) | sensitivity_json(self._study), allow_nan=False)

    @cached_property
    def _page(self) -> Page:
        return page_for(self._study, [self._against] if self._against else [])
