"""The names of a study's configurations, and the groups that share a name."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

from scenarios.studies.study import Study

Series = dict[str, list[int]]  # configurations, by the name that they share


def cell_names(study: Study) -> list[dict[str, str]]:
    """For each configuration, the values that tell it from the others, as text by heading."""
    question = study.header["question"]
    if "names" in question:
        return list(question["names"])
    if "contenders" in question:
        pairs = product(question["contenders"], question["conditions"])
        return [{"schedule": contender, "condition": condition} for contender, condition in pairs]
    return [{key: setting_text(cell.get(key, "none")) for key in study.keys} for cell in study.cells]


def label(cell: dict[str, Any], keys: Sequence[str]) -> str:
    """Names a configuration by its values of `keys`. A word such as "async" stands alone, and a number gets its key."""
    parts = []
    for key in keys:
        value = cell.get(key, "none")
        if isinstance(value, str) and value != "none":
            parts.append(value)
        else:
            parts.append(f"{key.rpartition('.')[2]} {setting_text(value)}")
    return ", ".join(parts)


def grouped(study: Study, keys: Sequence[str]) -> Series:
    """The cells, grouped by their values of `keys`."""
    series = defaultdict(list)
    for cell, settings in enumerate(study.cells):
        series[label(settings, keys)].append(cell)
    return series


def by_candidate(study: Study) -> Series:
    """The configurations of a cost or stress study, grouped by the values that the user gave with `--vary`."""
    return grouped(study, study.header["question"].get("varied", []))


def setting_text(value: Any) -> str:
    """The value of a scenario key, without trailing zeros."""
    return f"{value:g}" if isinstance(value, float) else str(value)
