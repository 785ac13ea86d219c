"""Reads the table of nodes."""

from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.dwm1001 import find_log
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
    "id": ["id", "node", "nodeid", "name", "nodename", "label", "device", "deviceid", "address", "anchorid"],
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
    table = find_table(sheet, COLUMNS, REQUIRED)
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
    is_anchor = _anchors(table, positions)
    for row in np.flatnonzero(is_anchor & np.isnan(positions).any(axis=1))[:1]:
        raise table.refusal(row, f"the anchor {ids[row]!r} needs all of {', '.join(axes)}. Fill them in.")
    if not is_anchor.all() and not positions[~is_anchor].any():
        table.notes.append(
            f"{file.name} puts every non-anchor at the origin, and errors are taken against that. "
            "If their positions are unknown, leave the cells empty."
        )
    own = own_settings(table)
    return Layout(ids, positions, is_anchor, starts, tuple(table.notes), own)


def _points(table: Table, columns: list[str]) -> np.ndarray:
    """x and y come together or not at all. A z may stand alone: it is a known height."""
    blank = np.full(len(table.lines), np.nan)
    points = np.column_stack([cells.lengths(table, name) if name in table.columns else blank for name in columns])
    for row in np.flatnonzero(np.isinf(points).any(axis=1))[:1]:
        raise table.refusal(row, "a coordinate is infinite. Correct it, or leave it empty.")
    for row in np.flatnonzero(np.isnan(points[:, 0]) != np.isnan(points[:, 1]))[:1]:
        raise table.refusal(row, f"has only one of {columns[0]} and {columns[1]}. Give both, or neither.")
    return points


def _anchors(table: Table, positions: np.ndarray) -> np.ndarray:
    if "anchor" in table.columns:
        return cells.flags(table, "anchor")
    placed = ~np.isnan(positions[:, 0])
    if placed.all():
        raise InputError(f"{table.name}: has no anchor column. Add one, with 1 for each node whose position is known.")
    table.notes.append(f"{table.name} has no anchor column, so the nodes that have coordinates are taken as anchors.")
    return placed
