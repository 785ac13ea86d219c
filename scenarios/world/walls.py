"""The scenario's floor plan, from a file or from rows of its own."""

import csv
import io

from netsim.floor_plan import FloorPlan
from scenarios.inputs.walls_file import COLUMNS, read_walls
from scenarios.schema.files import InputFile
from scenarios.schema.setup import Setup


def floor_plan(setup: Setup, notes: list[str]) -> FloorPlan | None:
    """Return the scenario's walls, or None if it has none. Remarks about them are added to `notes`."""
    walls = setup.settings.network.walls
    if not walls:
        return None
    if isinstance(walls, str):
        plan, remarks = read_walls(setup.files[walls])
    else:  # rows in the scenario are written as a file, so that one reader checks both forms
        text = io.StringIO()
        csv.writer(text).writerows([list(COLUMNS), *(row or ["?"] for row in walls)])
        name = "network.walls (whose first row is line 2)"
        plan, remarks = read_walls(InputFile(name, text.getvalue().encode(errors="replace")))
    notes += remarks
    return plan
