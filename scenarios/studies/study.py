"""A finished study: its trials and their summary, as tables."""

import json
import os
import shlex
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError
from scenarios.runs.objective import objective_of_study
from scenarios.runs.output_folder import write_files
from scenarios.schema.keys import get_key
from scenarios.schema.overrides import set_flags
from scenarios.schema.packing import unpacking
from scenarios.studies import store as stores
from scenarios.studies.hall_sizes import HALL_UNITS
from scenarios.studies.statistics import Estimate, mean_share, median, rate
from scenarios.studies.trials import COSTS, DRAWN, TRACKING, USAGE

RATES = {"success_rate": "converged", "silence_rate": "silent"}  # the column that each rate counts
SINCE_FORMAT_2 = (
    "placed",
    "misfit",
    "robust_rmse",
    "rmse_to_converge",
    "silence_rate",
    *(f"{name}_to_silence" for name in ("rmse", *COSTS)),
    *USAGE,
)

Packed = tuple[dict[str, Any], dict[str, bytes]]  # the header as a folder stores it, and the inputs that it names


class Study:
    """The runs of a study, and the statistics over them.

    A `cell` argument is the index of a configuration, and a `name` is that of a column.

    Attributes:
        header: What the study is: its scenario, configurations, question and versions.
        runs: One row for each configuration and trial, with the columns of the store.
        objective: What its runs were asked to do.
        cells: The settings of each configuration.
        keys: The scenario keys that any configuration sets.
    """

    def __init__(self, header: dict[str, Any], runs: pd.DataFrame, packed: Packed | None = None) -> None:
        self.header = header
        self.packed = packed
        self.objective = objective_of_study(header["scenario"], runs)
        self.runs = runs
        if len(runs):
            self.runs = runs.assign(placed=runs["placed"].fillna(_placed_in_format_1(header, runs)))
        self.cells: list[dict[str, Any]] = header["cells"]
        self.keys = list(dict.fromkeys(key for cell in self.cells for key in cell))
        self._rows = runs.groupby("cell").indices
        self._runs_by_cell: dict[int, pd.DataFrame] = {}
        self._estimates: dict[tuple[int, str], Estimate] = {}

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Study":
        """Reads the study that is stored in a folder."""
        if (Path(folder) / stores.FILE).is_file():
            with stores.open_store(Path(folder)) as store:
                header = store.header()
                if header is not None:
                    return cls(header, store.runs())
        raise InputError(f"{folder}: holds no {stores.FILE}. Name a folder that was given as --out.")

    def save(self, folder: Path, home: str | None) -> None:
        """Writes the store and the input files into `folder`. `home` is the folder it was read from, if any."""
        header, inputs = self.packed or (self.header, {})
        if home:
            for path in Path(home, "inputs").rglob("*"):
                if path.is_file():
                    inputs[path.relative_to(home).as_posix()] = path.read_bytes()
        write_files(folder, inputs)
        with stores.open_store(folder) as store:
            store.set_header(header)
            store.add(self.runs.astype(object).where(self.runs.notna(), None).to_dict("records"))

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row for each run: the varied settings, and then the run's results."""
        varied = self.varied().iloc[self.runs["cell"]].reset_index(drop=True)
        unused = [name for name in TRACKING if name not in self.objective.own_columns]
        return pd.concat([varied, self.runs.drop(columns=["cell", *DRAWN, *unused])], axis=1)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each configuration, with its rates and medians.

        The columns that end in `_low` and `_high` hold the 95 % interval. A median that was not reached is infinite.
        """
        estimated = [
            "success_rate",
            "rmse",
            *(f"{cost}_to_converge" for cost in COSTS),
            "reference_rmse",
            "crlb",
            *SINCE_FORMAT_2,
            *(name for name in self.objective.own_columns if name != "overconfident"),
            "solved_centrally",
        ]
        rows = []
        for cell in range(len(self.cells)):
            runs = self.of(cell)
            row = {
                "trials": len(runs),
                "converged": runs["converged"].sum(),
                "diverged": runs["diverged"].sum(),
                "failed": runs["error"].notna().sum(),
                "with_unplaced": (runs["unplaced"] > 0).sum(),
            }
            for name in estimated:
                estimate = self.estimate(cell, name)
                row[name] = estimate.value
                row[f"{name}_low"] = estimate.low
                row[f"{name}_high"] = estimate.high
            rows.append(row)
        return pd.concat([self.varied(), pd.DataFrame(rows)], axis=1)

    def failures(self, home: str | None = None) -> list[str]:
        """For each trial that raised an error: what went wrong, and a command that repeats it.

        Args:
            home: The study's folder, if the command is to use the input files that are stored there.
        """
        messages = []
        for row in self.runs[self.runs["error"].notna()].itertuples():
            cell = self.header.get("settings", self.cells)[row.cell] | {"seed": row.seed}
            words = ["netsim", "run", *self.header["command"], *set_flags(cell)]
            if home is not None:
                words = unpacking(home, " ".join(words)).applied(words)
            messages.append(
                f"Trial {row.trial} (seed {row.seed}) failed: {row.error}\n  Repeat it with: {shlex.join(words)}"
            )
        return messages

    def command(self) -> str:
        """The command line that repeats or resumes the study."""
        header = self.header
        question = header["question"]
        arguments = [*header["command"], *question["flags"], "--trials", str(header["trials"]), "--out", "DIR"]
        return shlex.join(["netsim", question["kind"], *arguments])

    def varied(self) -> pd.DataFrame:
        """One row for each configuration, with its values of the keys that were varied."""
        rows = [[_label(cell.get(key, "none")) for key in self.keys] for cell in self.cells]
        return pd.DataFrame(rows, columns=self.keys, index=range(len(rows)))

    def of(self, cell: int) -> pd.DataFrame:
        """The runs of one configuration. Every call returns the same table, so do not change it."""
        if cell not in self._runs_by_cell:
            self._runs_by_cell[cell] = self.runs.iloc[self._rows.get(cell, [])]
        return self._runs_by_cell[cell]

    @cached_property
    def has_truth(self) -> bool:
        """Whether the true positions were known, so that there are errors."""
        return bool(self.runs[["rmse", "reference_rmse"]].notna().any(axis=None))

    @cached_property
    def has_target(self) -> bool:
        """Whether any configuration has a target error."""
        return self.has_p95_target or self._sets("stop.target_ratio") or self._sets("stop.target_rmse")

    @cached_property
    def has_p95_target(self) -> bool:
        """Whether any configuration has a target for the 95th percentile of the error."""
        return self._sets("stop.target_p95")

    def _sets(self, key: str) -> bool:
        return any(self.setting(cell, key) for cell in range(len(self.cells)))

    def setting(self, cell: int, key: str) -> Any:
        """The value of a scenario key in a configuration, or None where it is not set."""
        value = self.cells[cell].get(key, get_key(self.header["scenario"], key))
        return None if value == "none" else value

    def values(self, cell: int, name: str) -> np.ndarray:
        """One value for each run of a configuration.

        A run that did not converge counts as infinitely costly, and one with no estimates as infinitely wrong.
        The error at a cost, such as `rmse_to_converge`, is known only for the runs that got that far.
        """
        runs = self.of(cell)
        if name.endswith("_a_node"):
            return self.values(cell, f"total_{name.removesuffix('_a_node')}") / self.values(cell, "nodes")
        values = runs[name].to_numpy(float, na_value=np.nan)
        if name.endswith("_to_converge") and name != "rmse_to_converge":
            return np.where(runs["converged"], values, np.inf)
        if name.endswith("_to_silence") and name != "rmse_to_silence":
            return np.where(self.values(cell, "silent") == 0, np.inf, values)
        if name == "silent":
            return np.where(runs["error"].notna(), 0.0, values)
        if name == "rmse" and self.has_truth:
            return np.where(np.isnan(values), np.inf, values)
        if name == "p95_all_time" and self.has_truth:
            return np.where(runs["p95"].isna(), np.inf, values)  # it stays NaN in the trials of earlier releases
        return values

    def paired(self, cell: int, other: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of two configurations, over the trials that both have."""
        _, ours, theirs = np.intersect1d(self.of(cell)["trial"], self.of(other)["trial"], return_indices=True)
        return self.values(cell, name)[ours], self.values(other, name)[theirs]

    def estimate(self, cell: int, name: str) -> Estimate:
        """A configuration's rate, mean share or median, as suits the column, with its 95 % interval."""
        if (cell, name) not in self._estimates:
            values = self.values(cell, RATES.get(name, name))
            if name in RATES:
                estimate = rate(int(np.nansum(values)), int(np.isfinite(values).sum()))
            elif name in ("placed", "availability", "solved_centrally"):
                estimate = mean_share(values)
            else:
                estimate = median(values)
            self._estimates[cell, name] = estimate
        return self._estimates[cell, name]


def _placed_in_format_1(header: dict[str, Any], runs: pd.DataFrame) -> pd.Series:
    """The share of nodes localized, in a store of format 1.

    That format counted the nodes with no estimate, but not the anchors. Only a generated layout gives their number.
    """
    network = header["scenario"].get("network", {})
    unknowns = pd.to_numeric(
        [cell.get("network.unknowns", network.get("unknowns")) for cell in header["cells"]], errors="coerce"
    )
    unplaced = runs["unplaced"].astype(float)
    nodes = runs["nodes"].astype(float) if "source" in network else unknowns[runs["cell"]]
    share = (1 - unplaced / nodes).mask(unplaced == 0, 1.0)
    has_no_result = runs["diverged"] | runs["error"].notna()
    return share.mask(has_no_result, 0.0).clip(lower=0)


def count_key(study: Study) -> str:
    """The key by which a study's configurations give their number of unknown nodes."""
    return HALL_UNITS if "hall" in study.header["scenario"].get("light", {}) else "network.unknowns"


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
