"""A finished sweep: its trials and their summary, as tables."""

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
from scenarios.studies.statistics import Estimate, mean_share, median, rate
from scenarios.studies.trials import COSTS, DRAWN, TRACKING, USAGE

RATES = {"success_rate": "converged", "silence_rate": "silent"}
LATER = (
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
    def __init__(self, header: dict[str, Any], runs: pd.DataFrame, packed: Packed | None = None) -> None:
        self.header = header
        self.packed = packed
        self.objective = objective_of_study(header["scenario"], runs)
        self.runs = runs.assign(placed=runs["placed"].fillna(_placed_in_format_1(header, runs))) if len(runs) else runs
        self.cells: list[dict[str, Any]] = header["cells"]
        self.keys = list(dict.fromkeys(key for cell in self.cells for key in cell))
        self._rows = runs.groupby("cell").indices
        self._estimates: dict[tuple[int, str], Estimate] = {}

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Study":
        if (Path(folder) / stores.FILE).is_file():
            with stores.open_store(Path(folder)) as store:
                if (header := store.header()) is not None:
                    return cls(header, store.runs())
        raise InputError(f"{folder}: holds no {stores.FILE}. Name a folder that was given as --out.")

    def save(self, folder: Path, home: str | None) -> None:
        """Its store, and its inputs: those that it was run with, or those in the folder that it was read from."""
        header, inputs = self.packed or (self.header, {})
        for path in Path(home, "inputs").rglob("*") if home else ():
            inputs |= {path.relative_to(home or "").as_posix(): path.read_bytes()} if path.is_file() else {}
        write_files(folder, inputs)
        with stores.open_store(folder) as store:
            store.set_header(header)
            store.add(self.runs.astype(object).where(self.runs.notna(), None).to_dict("records"))

    @cached_property
    def trials(self) -> pd.DataFrame:
        varied = self._varied().iloc[self.runs["cell"]].reset_index(drop=True)
        unused = [name for name in TRACKING if name not in self.objective.own_columns]
        return pd.concat([varied, self.runs.drop(columns=["cell", *DRAWN, *unused])], axis=1)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Rates and medians, each with `_low` and `_high`. A median that was not reached is infinite."""
        rows = []
        for cell in range(len(self.cells)):
            runs = self.of(cell)
            row = {"trials": len(runs), "converged": runs["converged"].sum(), "diverged": runs["diverged"].sum()}
            row |= {"failed": runs["error"].notna().sum(), "with_unplaced": (runs["unplaced"] > 0).sum()}
            for name in [
                "success_rate",
                "rmse",
                *(f"{cost}_to_converge" for cost in COSTS),
                "reference_rmse",
                "crlb",
                *LATER,
                *(name for name in self.objective.own_columns if name != "overconfident"),
            ]:
                row |= dict(zip((name, f"{name}_low", f"{name}_high"), self.estimate(cell, name), strict=True))
            rows.append(row)
        return pd.concat([self._varied(), pd.DataFrame(rows)], axis=1)

    def failures(self, home: str | None = None) -> list[str]:
        """For each trial that raised: what went wrong, and a command that repeats it, given the folder's `home`."""
        found = []
        for row in self.runs[self.runs["error"].notna()].itertuples():
            cell = self.header.get("settings", self.cells)[row.cell] | {"seed": row.seed}
            words = ["netsim", "run", *self.header["command"], *set_flags(cell)]
            words = words if home is None else unpacking(home, " ".join(words)).applied(words)
            found.append(
                f"Trial {row.trial} (seed {row.seed}) failed: {row.error}\n  Repeat it with: {shlex.join(words)}"
            )
        return found

    def command(self) -> str:
        header, question = self.header, self.header["question"]
        arguments = [*header["command"], *question["flags"], "--trials", str(header["trials"]), "--out", "DIR"]
        return shlex.join(["netsim", question["kind"], *arguments])

    def _varied(self) -> pd.DataFrame:
        rows = [[_label(cell.get(key, "none")) for key in self.keys] for cell in self.cells]
        return pd.DataFrame(rows, columns=self.keys, index=range(len(rows)))

    def of(self, cell: int) -> pd.DataFrame:
        return self.runs.iloc[self._rows.get(cell, [])]

    @cached_property
    def has_truth(self) -> bool:
        return bool(self.runs[["rmse", "reference_rmse"]].notna().any(axis=None))

    @cached_property
    def has_target(self) -> bool:
        return any(
            self.setting(cell, f"stop.target_{kind}") for cell in range(len(self.cells)) for kind in ("ratio", "rmse")
        )

    def setting(self, cell: int, key: str) -> Any:
        """In force in a cell; None where it is not set."""
        value = self.cells[cell].get(key, get_key(self.header["scenario"], key))
        return None if value == "none" else value

    def values(self, cell: int, name: str) -> np.ndarray:
        """A run that did not get there counts as infinitely costly, and one with no estimates as infinitely wrong.

        The error that a cost bought is that of the runs which got there.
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
        return values

    def paired(self, cell: int, other: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The two cells' values, over the trials that both have."""
        _, ours, theirs = np.intersect1d(self.of(cell)["trial"], self.of(other)["trial"], return_indices=True)
        return self.values(cell, name)[ours], self.values(other, name)[theirs]

    def estimate(self, cell: int, name: str) -> Estimate:
        if (cell, name) not in self._estimates:
            values = self.values(cell, RATES.get(name, name))
            if name in RATES:
                found = rate(int(np.nansum(values)), int(np.isfinite(values).sum()))
            else:
                found = mean_share(values) if name in ("placed", "availability") else median(values)
            self._estimates[cell, name] = found
        return self._estimates[cell, name]


def _placed_in_format_1(header: dict[str, Any], runs: pd.DataFrame) -> pd.Series:
    """It counted the nodes with no estimate, but not the anchors. Only a generated layout says how many those were."""
    network = header["scenario"].get("network", {})
    unknowns = pd.to_numeric(
        [cell.get("network.unknowns", network.get("unknowns")) for cell in header["cells"]], errors="coerce"
    )
    unplaced = runs["unplaced"].astype(float)
    share = 1 - unplaced / (runs["nodes"].astype(float) if "source" in network else unknowns[runs["cell"]])
    return share.mask(unplaced == 0, 1.0).mask(runs["diverged"] | runs["error"].notna(), 0.0).clip(lower=0)


def _label(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
