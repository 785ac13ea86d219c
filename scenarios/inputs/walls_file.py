"""Reads the table of walls."""

from functools import lru_cache

import numpy as np

from netsim.errors import InputError, counted, nearest
from netsim.floor_plan import MATERIALS, FloorPlan
from scenarios.inputs import cells
from scenarios.inputs.tables import Sheet, Table, read_table
from scenarios.schema import limits
from scenarios.schema.files import InputFile

ENDS = {"1": ("1", "start", "from", "begin"), "2": ("2", "end", "to", "stop")}
COLUMNS = {
    **{
        axis + end: [name for word in words for name in (axis + word, word + axis)]
        for end, words in ENDS.items()
        for axis in "xy"
    },
    "material": ["material", "type", "walltype", "wallmaterial"],
    "thickness": ["thickness", "width", "wallthickness"],
    "loss": ["loss", "lossdb", "attenuation", "attenuationdb"],
}
REQUIRED = ["x1", "y1", "x2", "y2"]
SAME_AS = {
    "": "concrete", "drywall": "plasterboard", "gypsum": "plasterboard", "steel": "metal", "timber": "wood",
    "window": "glass", "masonry": "brick",
}  # fmt: skip
THICKEST = 3.0  # metres


@lru_cache(maxsize=2)
def read_walls(file: InputFile) -> tuple[FloorPlan, list[str]]:
    """Reads a table of `x1,y1,x2,y2[,material][,thickness][,loss]`. Returns the floor plan and any warnings."""
    table = read_table(Sheet(file), COLUMNS, REQUIRED)
    if not 0 < len(table.lines) <= limits.WALLS:
        raise InputError(f"{file.name}: has {len(table.lines):,} walls. Give between 1 and {limits.WALLS:,}.")
    ends = np.column_stack([cells.lengths(table, name) for name in REQUIRED])
    if not np.isfinite(ends).all():
        row, column = np.argwhere(~np.isfinite(ends))[0]
        raise table.refusal(row, f"{table.headings[REQUIRED[column]]} has no finite value. Give both ends of the wall.")
    has_no_length = (ends[:, :2] == ends[:, 2:]).all(axis=1)
    table.refuse_any(has_no_length, "the wall ends where it starts. Correct an end, or remove the row.")
    materials = _materials(table)
    thickness = _thickness(table, materials)
    loss = _loss(table)
    first_row: dict[frozenset[object], int] = {}
    for row, (x1, y1, x2, y2) in enumerate(ends.tolist()):
        wall = frozenset([(x1, y1), (x2, y2), thickness[row], materials[row]])  # the same in either direction
        first_row.setdefault(wall, row)
    kept = list(first_row.values())
    repeats = sorted(set(range(len(ends))) - set(kept))
    if repeats:
        where = f"first on line {table.lines[repeats[0]]}"
        table.notes.append(f"{file.name} repeats {counted(len(repeats), 'wall')}, {where}. Each counts once.")
    return FloorPlan(ends[kept].reshape(-1, 2, 2), materials[kept], thickness[kept], loss[kept]), table.notes


def _materials(table: Table) -> np.ndarray:
    names = [SAME_AS.get(cell.lower(), cell.lower()) for cell in table.columns.get("material", [""] * len(table.lines))]
    for row, name in enumerate(names):
        if name not in MATERIALS:
            advice = f"Write one of {', '.join(MATERIALS)}; a column `loss` can give its dB."
            raise table.refusal(row, f"{name!r:.40} is not a known material.{nearest(name, MATERIALS)} {advice}")
    return np.array(names)


def _thickness(table: Table, materials: np.ndarray) -> np.ndarray:
    """Returns each wall's thickness in metres. An empty cell gives the usual one for the material."""
    usual = np.array([MATERIALS[name].thickness for name in materials])
    stated = cells.lengths(table, "thickness") if "thickness" in table.columns else usual
    out_of_range = (stated <= 0) | (stated > THICKEST)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise table.refusal(
            row,
            f"a wall cannot be {stated[row]:g} m thick. Give over 0 and up to {THICKEST:g} m, "
            "or name the unit in the heading, as in thickness_cm.",
        )
    return np.where(np.isnan(stated), usual, stated)


def _loss(table: Table) -> np.ndarray:
    """Returns each wall's loss in dB, or NaN where the table states none."""
    stated = cells.numbers(table, "loss") if "loss" in table.columns else np.full(len(table.lines), np.nan)
    out_of_range = (stated < 0) | (stated > 1000)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise table.refusal(row, f"loss is {stated[row]:g}. Give the dB that the wall takes away, from 0 to 1000.")
    return stated
