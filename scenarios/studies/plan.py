"""What a study is to run: one scenario, and the configurations that vary it.

In the code and in stored studies, a configuration is called a cell, because it is one cell of the grid of settings.
"""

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
from scenarios.studies.candidate_settings import settings_of, variant_of, with_stored_paths, without_parameters

Cell = dict[str, Any]  # one configuration: the settings that differ from the scenario, by dotted key


@dataclass
class Plan:
    """A study that is yet to be run.

    Attributes:
        scenario: The settings that all configurations share.
        cells: The configurations.
        question: What the report is to answer. It is stored in the study's header.
        vary: What the command that repeats the study gives as `--vary`.
        variants: The whole scenario of each configuration.
        longer_rounds: For each configuration, the rounds with which a failed run is repeated, or None.
    """

    scenario: Scenario
    cells: list[Cell]
    question: dict[str, Any] = field(default_factory=lambda: {"kind": "sweep", "flags": []})
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        plain_cells = [_plain_cell(cell) for cell in self.cells]
        self.given_cells = plain_cells  # with users' classes, where `cells` has their names
        self.variants = [variant_of(self.scenario, cell, self.question.get("tuned", ())) for cell in plain_cells]
        self.cells = by_name(plain_cells)
        self.longer_rounds = [self._rounds_after_failure(variant) for variant in self.variants]

    def _rounds_after_failure(self, variant: Scenario) -> int | None:
        rounds = setup_of(variant).settings.stop.rounds
        factor = self.question.get("longer", 1)
        return min(factor * rounds, limits.ROUNDS) if factor > 1 else None

    @classmethod
    def sweep(cls, scenario: Source, vary: Mapping[str, Sequence[Any]], overrides: Overrides | None) -> "Plan":
        """The plan that tries every combination of the values in `vary`."""
        cells = grid(vary)
        return cls(base_for(scenario, overrides, cells), cells, vary=vary)

    def described(self, packing: Packing | None = None) -> dict[str, Any]:
        """The part of a study's header that names files: as they were given or, with a `packing`, as stored."""

        def stored(key: str, value: Any) -> Any:
            value = by_name(plain(value))
            return value if packing is None else packing.applied(located(Path(), key, value))

        vary = {key: [with_stored_paths(key, value, stored) for value in values] for key, values in self.vary.items()}
        spelled_out = [settings_of(cell, self.question.get("tuned", ())) for cell in self.cells]
        settings = [{key: stored(key, value) for key, value in cell.items()} for cell in spelled_out]
        tuned = {"tuned": _labels(self.question["tuned"], packing)} if packing and "tuned" in self.question else {}
        return {
            "name": self.scenario.name if packing is None else os.path.basename(self.scenario.name),
            "scenario": (packing or Packing()).applied(self.scenario.to_dict()),
            "command": command_of(self.scenario, packing),
            "cells": self.cells if packing is None else _labels(self.cells, packing),
            "settings": settings,
            "question": self.question | tuned | {"flags": vary_flags(vary) + self.question["flags"]},
        }


def _plain_cell(cell: Cell) -> Cell:
    return {key: "none" if value is None else plain(value) for key, value in cell.items()}


def _labels(cells: list[Cell], packing: Packing) -> list[Cell]:
    """An absolute path is cut to the file's name, if that still tells it from the others."""
    stored_names = {path: name for path, name in packing.names.items() if os.path.isabs(path)}
    counts = Counter(os.path.basename(name) for name in set(stored_names.values()))
    labels = {}
    for path, name in stored_names.items():
        file_name = os.path.basename(name)
        labels[path] = file_name if counts[file_name] == 1 else name
    return Packing(labels).applied(cells)


def grid(vary: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Every combination of the values in `vary`, with the last key changing fastest."""
    for key, values in vary.items():
        if key == "seed":
            raise InputError("seed cannot be varied: each trial has its own. Raise the number of trials instead.")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key} has no list of values to vary. Give them as {key}=A,B,C.")
        texts = [
            json.dumps(float(value) if type(value) is int else by_name(plain(value)), default=str) for value in values
        ]
        if len(set(texts)) < len(texts):
            fix = "Give each class a name of its own." if isinstance(values[0], type) else "List each once."
            raise InputError(f"{key} is given one value twice. {fix}")
    count = math.prod(map(len, vary.values()))
    if count > limits.SWEEP_CELLS:
        raise InputError(
            f"The sweep has {count:,} configurations, past the limit of {limits.SWEEP_CELLS:,}. Vary fewer values."
        )
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def vary_flags(vary: Mapping[str, Sequence[Any]]) -> list[str]:
    """The command-line words that vary these keys."""
    flags = []
    for key, values in vary.items():
        flags += ["--vary", f"{key}={','.join(map(typed, values))}"]
    return flags


def base_for(scenario: Source, overrides: Overrides | None, cells: list[Cell]) -> Scenario:
    """Loads the scenario that the configurations share.

    It takes the models of the first configuration, because an override may need one: a protocol's parameter needs
    its protocol, and a `mac` needs its link.
    """
    first = {key: value for key, value in without_parameters(cells[0]).items() if key in MODEL_KEYS}
    return load(scenario, {**(overrides or {}), **first})


def trial_seed(seed: int, trial: int) -> int:
    """The seed of a trial. Trial 0 is the run that `netsim run` makes.

    The other seeds are drawn at random, so that studies with seeds 1 and 2 share no trial.
    """
    return int(stream(seed, "trial", trial).integers(10**14)) if trial else seed  # a spreadsheet keeps 15 digits
