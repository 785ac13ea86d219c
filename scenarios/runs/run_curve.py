"""What a study keeps of one run's history: its costs, its error and its logged numbers, at a few samples."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from scenarios.runs.result_fields import Findings

COSTS = ("rounds", "time", "frames", "bytes", "energy")  # what an error can be drawn against
MOST_SAMPLES = 80
COST_DIGITS = 7
VALUE_DIGITS = 4
StoredColumn = list[float | None] | float | None  # a column that never changes is stored as one value


@dataclass(frozen=True)
class RunCurve:
    """One run's progress. Each array has an entry for each sample that was kept.

    Attributes:
        costs: What the network had spent, by the names in `COSTS`. Stores of format 2 kept only the frames.
        rmse: The error in metres. It is infinite where the run had no estimate to score.
        placed: The share of the nodes that were localized, or NaN if that was not kept.
        logged: The mean over the nodes of each number that the protocol logged. It is NaN before the first.
    """

    costs: Mapping[str, np.ndarray]
    rmse: np.ndarray
    placed: np.ndarray
    logged: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Findings, rmse: np.ndarray, samples: np.ndarray) -> "RunCurve":
        """Keeps the `samples` of a run's history, with the error that counts at each sample of that history."""
        return cls(
            costs={name: np.array(result.history[name], float)[samples] for name in COSTS},
            rmse=rmse[samples],
            placed=np.array(result.history["placed"], float)[samples],
            logged={name: np.array(values, float)[samples] for name, values in result.logged.items()},
        )

    def to_json(self) -> str:
        """The text of the store's column `curve`."""
        stored = {
            "samples": len(self.rmse),
            "costs": {name: _packed(values, COST_DIGITS) for name, values in self.costs.items()},
            "rmse": _packed(self.rmse, VALUE_DIGITS),
            "placed": _packed(self.placed, VALUE_DIGITS),
            "logged": {name: _packed(values, VALUE_DIGITS) for name, values in self.logged.items()},
        }
        return json.dumps(stored, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, diverged_at: float | None = None) -> "RunCurve":
        """Reads the store's column `curve`.

        Args:
            text: What `to_json` wrote, or the list of (frames, RMSE) pairs of a store of format 2.
            diverged_at: The frames after which the run diverged, if it did. The list of pairs does not show that.
        """
        stored = json.loads(text)
        if isinstance(stored, list):
            if diverged_at is not None:
                stored.append([diverged_at, math.inf])
            frames, rmse = np.reshape(stored, (-1, 2)).T
            return cls({"frames": frames}, rmse, np.full(len(rmse), np.nan))

        def unpacked(column: StoredColumn) -> np.ndarray:
            return np.broadcast_to(np.array(column, float), stored["samples"])

        return cls(
            costs={name: unpacked(column) for name, column in stored["costs"].items()},
            rmse=np.nan_to_num(unpacked(stored["rmse"]), nan=np.inf),
            placed=unpacked(stored["placed"]),
            logged={name: unpacked(column) for name, column in stored["logged"].items()},
        )

    def held(self, values: np.ndarray, against: str, points: np.ndarray, before: float) -> np.ndarray:
        """At each of `points`, the value of the last sample that had cost no more than that.

        So a run that has ended keeps its last value.

        Args:
            values: One of this curve's arrays.
            against: The cost that `points` are amounts of.
            points: The amounts.
            before: The value at a point that is below the first sample's cost.
        """
        samples_passed = self.costs[against].searchsorted(points, side="right")
        return np.append(before, values)[samples_passed]


def _packed(values: np.ndarray, digits: int) -> StoredColumn:
    column = [_rounded(value, digits) for value in values.tolist()]
    return column[0] if len(set(column)) == 1 else column


def _rounded(value: float, digits: int) -> float | None:
    if not math.isfinite(value):
        return None
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    return float(f"{value:.{digits}g}")
