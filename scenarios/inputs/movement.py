"""Reads the paths that simulated nodes are to follow: a table, or an ns-2 movement file."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.logs.columns import PATHS
from scenarios.inputs.logs.sheets import whole_lines
from scenarios.inputs.logs.stamps import in_order, seconds
from scenarios.inputs.logs.values import poses
from scenarios.inputs.ns2_movement import Movement, read_ns2
from scenarios.inputs.tables import read_table
from scenarios.schema.files import InputFile


@lru_cache(maxsize=1)
def read_movement(file: InputFile) -> Movement:
    """Reads a table of `time,id,x,y[,z]`, or an ns-2 movement file."""
    notes: list[str] = []
    sheet = whole_lines(file, notes)
    if "$node_(" in sheet.text:
        return read_ns2(file.name, file.text([]))
    table = read_table(sheet, PATHS, ["time", "id", "x", "y"])
    times = seconds(table)
    x, y, _heading, z = poses(table)
    rows = np.column_stack([times, x, y, z])
    ids = np.array(cells.ids(table, "id"))
    if not len(rows):
        raise InputError(f"{file.name}: has no rows. Give each node's time,id,x,y.")
    table.refuse_any(
        ~np.isfinite(rows[:, :3]).all(axis=1), "needs a time, an x and a y. Complete the row, or remove it."
    )
    rows[:, 0] -= times.min()
    lines = np.array(table.lines)
    has_z = np.isfinite(rows[:, 3])
    table.refuse_any(
        ~has_z & np.isin(ids, ids[has_z]), "has no z, though other rows of this node have one. Complete the row."
    )
    rows_by_id = defaultdict(list)
    for row, name in enumerate(ids.tolist()):
        rows_by_id[name].append(row)
    paths = {name: in_order(rows[own], lines[own], file.name, notes) for name, own in rows_by_id.items()}
    return Movement(paths, notes + table.notes, lifetimes={})
