"""The scenario's floor plan, from a file or from rows of its own."""

import csv
import io

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.streams import stream
from scenarios.inputs.walls_file import COLUMNS, read_walls
from scenarios.schema.files import InputFile
from scenarios.schema.setup import Setup


def floor_plan(setup: Setup, notes: list[str]) -> FloorPlan | None:
    if not (walls := setup.settings.network.walls):
        return None
    if isinstance(walls, str):
        plan, remarks = read_walls(setup.files[walls])
    else:
        text = io.StringIO()
        csv.writer(text).writerows([list(COLUMNS), *(row or ["?"] for row in walls)])
        name = "network.walls (whose first row is line 2)"
        plan, remarks = read_walls(InputFile(name, text.getvalue().encode(errors="replace")))
    notes += remarks
    return plan


def lengthening(plan: FloorPlan | None, ends: np.ndarray, seed: int, notes: list[str]) -> np.ndarray | float:
    """What the walls add to the range between each row's two points."""
    if plan is None:
        return 0.0
    excess = plan.excess(ends[:, 0], ends[:, 1], stream(seed, "walls"))
    if not excess.any():
        notes.append("No wall stands between two neighbours. Check that the walls have the nodes' frame and unit.")
    return excess
