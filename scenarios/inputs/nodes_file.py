"""Reads the table of nodes."""

from functools import lru_cache

import numpy as np

from netsim.errors import InputError, some
from scenarios.inputs import cells
from scenarios.inputs.dwm1001 import find_log
from scenarios.inputs.headings import meaning_of, naming
from scenarios.inputs.layout import Layout
from scenarios.inputs.own_settings import HEADINGS, own_settings
from scenarios.inputs.tables import Sheet, Table, find_table, no_header
from scenarios.schema import limits
from scenarios.schema.files import InputFile


def _axis(*names: str) -> list[str]:
    axis = names[0]
    return [*names, f"pos{axis}", f"{axis}pos", f"position{axis}", f"{axis}coord", f"{axis}coordinate", f"true{axis}"]


def _start(axis: str) -> list[str]:
    return [f"{axis}0"] + [name for word in ("start", "guess", "init") for name in (word + axis, axis + word)]


COLUMNS = {
    "id": ["id", "name", "label", "address", "addr", "mac", "anchorid", "anchorname", *naming("node", "device")],
    "x": _axis("x", "east", "easting"),
    "y": _axis("y", "north", "northing"),
    "z": _axis("z", "height", "altitude", "alt", "elevation"),
    "anchor": ["anchor", "isanchor", "fixed", "isfixed", "known", "type", "role"],
    "x0": _start("x"),
    "y0": _start("y"),
    "z0": _start("z"),
    **HEADINGS,
}


REQUIRED = ["id", "x", "y"]
DEGREES = {"latitude": ["lat", "latitude", "latdeg"], "longitude": ["lon", "lng", "long", "longitude", "londeg"]}
IN_DEGREES = (
    "positions in latitude and longitude cannot be used with ranges in metres, as a degree is no fixed length. "
    "Project them to a local frame in metres, such as UTM, and give them as x and y."
)


@lru_cache(maxsize=2)
def read_nodes(file: InputFile) -> Layout:
    sheet = Sheet(file)
    if log := find_log(sheet):
        return log.layout()
    table = find_table(sheet, COLUMNS, REQUIRED) or _without_coordinates(sheet)
    if table is None:
        if find_table(sheet, DEGREES, list(DEGREES)):
            raise InputError(f"{file.name}: {IN_DEGREES}")
        raise no_header(sheet, COLUMNS, REQUIRED)
    if not 0 < len(table.lines) <= limits.NODES:
        raise InputError(f"{file.name}: has {len(table.lines):,} nodes. Give between 1 and {limits.NODES:,}.")
    ids = cells.ids(table, "id")
    first_row: dict[str, int] = {}
    for row, name in enumerate(ids):
        if first_row.setdefault(name, row) != row:
            raise table.refusal(row, f"the id {name!r} is on line {table.lines[first_row[name]]} too. Keep one row.")
    axes = "xyz" if any(table.columns.get("z", [])) or any(table.columns.get("z0", [])) else "xy"
    positions = _points(table, list(axes))
    starts = _points(table, [f"{axis}0" for axis in axes])
    is_anchor = _anchors(table, positions, sheet.columns.get("anchor_value"))
    for row in np.flatnonzero(np.isnan(starts[:, 0]) != np.isnan(starts[:, 1]))[:1]:
        raise table.refusal(row, "has only one of x0 and y0. Give both, or neither.")
    if (datum := _datum(table, ids, positions, is_anchor)) is not None:
        is_anchor, positions[np.isnan(positions).any(axis=1), :2] = is_anchor & False, np.nan
    if not is_anchor.all() and datum is None and not positions[~is_anchor].any():
        table.notes.append(
            f"{file.name} puts every non-anchor at the origin, and errors are taken against that. "
            "If their positions are unknown, leave the cells empty."
        )
    own = own_settings(table)
    return Layout(ids, positions, is_anchor, starts, tuple(table.notes), own, datum)


def _without_coordinates(sheet: Sheet) -> Table | None:
    """Only if every heading is understood, as any other might be a coordinate's."""
    table = find_table(sheet, COLUMNS, ["id"])
    understood = table and all(meaning_of(cell, COLUMNS)[0] for cell in table.header if cell)
    return table if table and understood and not {"x", "y"} & table.columns.keys() else None


def _datum(table: Table, ids: list[str], positions: np.ndarray, is_anchor: np.ndarray) -> np.ndarray | None:
    """The known coordinates, if some are known singly. Beside anchors enough to fix the frame, that is a slip."""
    known, size = ~np.isnan(positions), positions.shape[1]
    partly = (is_anchor & ~known.all(axis=1)) | (known[:, 0] != known[:, 1])
    framed = (is_anchor & ~partly).sum() > size or not (is_anchor & ~partly).any()
    for row in np.flatnonzero(partly & (framed | ~known.any(axis=1)))[:1]:
        if is_anchor[row]:
            raise table.refusal(row, f"the anchor {ids[row]!r} needs all of {', '.join('xyz'[:size])}. Fill them in.")
        raise table.refusal(row, "has only one of x and y. Give both, or neither.")
    return np.where((is_anchor | partly)[:, None], positions, np.nan) if partly.any() else None


def _points(table: Table, columns: list[str]) -> np.ndarray:
    blank = np.full(len(table.lines), np.nan)
    points = np.column_stack([cells.lengths(table, name) if name in table.columns else blank for name in columns])
    for row in np.flatnonzero(np.isinf(points).any(axis=1))[:1]:
        raise table.refusal(row, "a coordinate is infinite. Correct it, or leave it empty.")
    return points


def _anchors(table: Table, positions: np.ndarray, marks: object) -> np.ndarray:
    if "anchor" in table.columns:
        return cells.flags(table, "anchor", marks)
    placed = ~np.isnan(positions[:, :2]).all(axis=1)
    if marks is not None or not np.isnan(positions[:, :2]).any():
        raise InputError(
            f"{table.name}: has no anchor column among {some(table.header, 30)!r:.400}. Add one, with 1 for each node "
            "whose position is known, or name it as columns.anchor."
        )
    if placed.any():
        table.notes.append(
            f"{table.name} has no anchor column, so the nodes that have coordinates are taken as anchors."
        )
    return placed
