"""Names the conditions under which a figure's configurations were run."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import Any

from netsim.errors import counted
from scenarios.schema.setup import DEFAULTS
from scenarios.studies.names import setting_text
from scenarios.studies.study import Study

# The settings that a reader asks for first, with the words for a value.
MAIN_SETTINGS = {
    "network.unknowns": "{} unknown nodes",
    "ranging.sigma": "range noise {} m",
    "link.phy": "{} link",
    "schedule.mode": "{} schedule",
    "link.loss": "loss {}",
}


def conditions(study: Study, cells: Sequence[int]) -> str:
    """The scenario, the settings that the configurations `cells` share, and the number of trials.

    The settings are the main ones, those that were changed with `--set`, and those that the study varies elsewhere.
    An example is "first-run: 20 unknown nodes, range noise 0.1 m, ideal link, loss 0; 30 trials".
    """
    command = study.header["command"]
    changed = [setting.partition("=")[0] for flag, setting in pairwise(command) if flag == "--set"]
    parts = []
    for key in dict.fromkeys([*MAIN_SETTINGS, *changed, *study.keys]):
        values = [_setting(study, cell, key) for cell in cells]
        is_shared = all(value == values[0] for value in values)
        if is_shared and isinstance(values[0], str | int | float) and not key.startswith("stop.t"):
            text = setting_text(values[0])
            parts.append(MAIN_SETTINGS[key].format(text) if key in MAIN_SETTINGS else f"{key} {PurePath(text).name}")
    fewest = min(len(study.of(cell)) for cell in cells)
    most = max(len(study.of(cell)) for cell in cells)
    trials = counted(most, "trial") if fewest == most else f"{fewest:,} to {most:,} trials"
    return f"{PurePath(study.header['name']).name}: {', '.join(parts)}; {trials}"


def _setting(study: Study, cell: int, key: str) -> Any:
    value = study.setting(cell, key)
    return DEFAULTS.get(key) if value is None and key in ("link.phy", "schedule.mode", "link.loss") else value
