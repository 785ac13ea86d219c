"""What a sweep is to run: one scenario, and the cells that vary it."""

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.streams import stream
from scenarios.schema import limits
from scenarios.schema.overrides import MODEL_KEYS, Overrides, by_name, located, plain, typed
from scenarios.schema.packing import Packing
from scenarios.schema.scenario import Scenario, Source, command_of, load, setup_of

Cell = dict[str, Any]


@dataclass
class Plan:
    scenario: Scenario
    cells: list[Cell]
    question: dict[str, Any] = field(default_factory=lambda: {"kind": "sweep", "flags": []})  # what the report answers
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # what the command gives as --vary

    def __post_init__(self) -> None:
        given = [{key: "none" if value is None else plain(value) for key, value in cell.items()} for cell in self.cells]
        self.variants = [self.scenario.replace(cell) for cell in given]
        self.cells = by_name(given)
        longer = self.question.get("longer", 1)
        rounds = [min(longer * setup_of(variant).settings.stop.rounds, limits.ROUNDS) for variant in self.variants]
        self.longer_rounds = [count if longer > 1 else None for count in rounds]  # for the runs that fail

    @classmethod
    def sweep(cls, scenario: Source, vary: Mapping[str, Sequence[Any]], overrides: Overrides | None) -> "Plan":
        cells = grid(vary)
        return cls(base_for(scenario, overrides, cells), cells, vary=vary)

    def described(self, packing: Packing | None = None) -> dict[str, Any]:
        """The part of a study's header that names files: as they were given or, with a `packing`, as stored."""

        def stored(key: str, value: Any) -> Any:
            value = by_name(plain(value))
            return value if packing is None else packing.applied(located(Path(), key, value))

        vary = {key: [stored(key, value) for value in values] for key, values in self.vary.items()}
        settings = [{key: stored(key, value) for key, value in cell.items()} for cell in self.cells]
        return {
            "name": self.scenario.name if packing is None else os.path.basename(self.scenario.name),
            "scenario": (packing or Packing()).applied(self.scenario.to_dict()),
            "command": command_of(self.scenario, packing),
            "cells": self.cells if packing is None else _labels(self.cells, packing),
            "settings": settings,
            "question": self.question | {"flags": vary_flags(vary) + self.question["flags"]},
        }


def _labels(cells: list[Cell], packing: Packing) -> list[Cell]:
    """An absolute path is cut to the file's name, if that still tells it from the others."""
    paths = {path: name for path, name in packing.names.items() if os.path.isabs(path)}
    counts = Counter(os.path.basename(name) for name in set(paths.values()))
    short = {
        path: name if counts[os.path.basename(name)] > 1 else os.path.basename(name) for path, name in paths.items()
    }
    return Packing(short).applied(cells)


def grid(vary: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Every combination, with the last key changing fastest."""
    for key, values in vary.items():
        if key == "seed":
            raise InputError("seed cannot be varied: each trial has its own. Raise the number of trials instead.")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key} has no list of values to vary. Give them as {key}=A,B,C.")
        texts = [
            json.dumps(float(value) if type(value) is int else by_name(plain(value)), default=str) for value in values
        ]
        if len(set(texts)) < len(texts):
            mend = "Give each class a name of its own." if isinstance(values[0], type) else "List each once."
            raise InputError(f"{key} is given one value twice. {mend}")
    count = math.prod(map(len, vary.values()))
    if count > limits.SWEEP_CELLS:
        raise InputError(f"The sweep has {count:,} cells, past the limit of {limits.SWEEP_CELLS:,}. Vary fewer values.")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def vary_flags(vary: Mapping[str, Sequence[Any]]) -> list[str]:
    return [part for key, values in vary.items() for part in ("--vary", f"{key}={','.join(map(typed, values))}")]


def base_for(scenario: Source, overrides: Overrides | None, cells: list[Cell]) -> Scenario:
    """The overrides may need what only the cells give, such as the protocol of a parameter or the link of a `mac`."""
    first = {key: value for key, value in cells[0].items() if key in MODEL_KEYS}
    return load(scenario, {**(overrides or {}), **first})


def trial_seed(seed: int, trial: int) -> int:
    """Trial 0 is the run that `netsim run` makes. The rest are drawn, so that seeds 1 and 2 share no trial."""
    return int(stream(seed, "trial", trial).integers(10**14)) if trial else seed  # a spreadsheet keeps 15 digits
