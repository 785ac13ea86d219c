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
    """Returns the headings of a coordinate's column. The first name is the axis itself."""
    axis = names[0]
    return [*names, f"pos{axis}", f"{axis}pos", f"position{axis}", f"{axis}coord", f"{axis}coordinate", f"true{axis}"]


def _start(axis: str) -> list[str]:
    """Returns the headings of a column of initial guesses, such as x0, start_x and x_guess."""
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
    """Reads the nodes from a table of `id,x,y[,z],anchor[,x0,y0[,z0]]`, or from a DWM1001 log."""
    sheet = Sheet(file)
    return nodes_in_sheet(next((part for part in sheet.parts() if part.title.lower() == "nodes"), sheet))


def nodes_in_sheet(sheet: Sheet) -> Layout:
    """Returns the nodes in a sheet, as `read_nodes` does for a file."""
    log = find_log(sheet)
    if log:
        return log.layout()
    table = _table_of_nodes(sheet)
    ids = _distinct_ids(table)
    has_heights = any(table.columns.get("z", [])) or any(table.columns.get("z0", []))
    axes = "xyz" if has_heights else "xy"
    positions = _points(table, list(axes))
    starts = _points(table, [f"{axis}0" for axis in axes])
    is_anchor = _anchors(table, positions, sheet.columns.get("anchor_value"))
    half_guessed = np.isnan(starts[:, 0]) != np.isnan(starts[:, 1])
    table.refuse_any(half_guessed, "has only one of x0 and y0. Give both, or neither.")

    datum = _datum(table, ids, positions, is_anchor)
    if datum is not None:
        is_anchor = np.zeros_like(is_anchor)
        incomplete = np.isnan(positions).any(axis=1)
        positions[incomplete, :2] = np.nan
    elif not is_anchor.all() and not positions[~is_anchor].any():
        table.notes.append(
            f"{sheet.name} puts every non-anchor at the origin, and errors are taken against that. "
            "If their positions are unknown, leave the cells empty."
        )
    settings = own_settings(table)  # this may add notes
    return Layout(ids, positions, is_anchor, starts, notes=tuple(table.notes), own=settings, datum=datum)


def _table_of_nodes(sheet: Sheet) -> Table:
    table = find_table(sheet, COLUMNS, REQUIRED) or _without_coordinates(sheet)
    if table is None:
        if find_table(sheet, DEGREES, list(DEGREES)):
            raise InputError(f"{sheet.name}: {IN_DEGREES}")
        raise no_header(sheet, COLUMNS, REQUIRED)
    if not 0 < len(table.lines) <= limits.NODES:
        raise InputError(f"{sheet.name}: has {len(table.lines):,} nodes. Give between 1 and {limits.NODES:,}.")
    return table


def _distinct_ids(table: Table) -> list[str]:
    ids = cells.ids(table, "id")
    first_row: dict[str, int] = {}
    for row, name in enumerate(ids):
        if name in first_row:
            raise table.refusal(row, f"the id {name!r} is on line {table.lines[first_row[name]]} too. Keep one row.")
        first_row[name] = row
    return ids


def _without_coordinates(sheet: Sheet) -> Table | None:
    """Returns a table of ids with no x and y. Every heading must be understood, or one might be a coordinate's."""
    table = find_table(sheet, COLUMNS, ["id"])
    if table is None or "x" in table.columns or "y" in table.columns:
        return None
    all_understood = all(meaning_of(heading, COLUMNS).name for heading in table.header if heading)
    return table if all_understood else None


def _datum(table: Table, ids: list[str], positions: np.ndarray, is_anchor: np.ndarray) -> np.ndarray | None:
    """Returns the known coordinates if some nodes have only part of theirs, and otherwise None.

    Such coordinates say where the frame lies, together with at least one complete anchor. Beside enough anchors to fix
    the frame, or beside none, a missing coordinate is a mistake and is refused.
    """
    known = ~np.isnan(positions)
    dimensions = positions.shape[1]
    partly_known = (is_anchor & ~known.all(axis=1)) | (known[:, 0] != known[:, 1])
    if not partly_known.any():
        return None
    complete_anchors = (is_anchor & ~partly_known).sum()
    mistaken = partly_known
    if 0 < complete_anchors <= dimensions:
        mistaken = partly_known & ~known.any(axis=1)
    if mistaken.any():
        row = int(mistaken.argmax())
        if is_anchor[row]:
            axes = ", ".join("xyz"[:dimensions])
            raise table.refusal(row, f"the anchor {ids[row]!r} needs all of {axes}. Fill them in.")
        raise table.refusal(row, "has only one of x and y. Give both, or neither.")
    return np.where((is_anchor | partly_known)[:, None], positions, np.nan)


def _points(table: Table, columns: list[str]) -> np.ndarray:
    blank = np.full(len(table.lines), np.nan)
    points = np.column_stack([cells.lengths(table, name) if name in table.columns else blank for name in columns])
    table.refuse_any(np.isinf(points).any(axis=1), "a coordinate is infinite. Correct it, or leave it empty.")
    return points


def _anchors(table: Table, positions: np.ndarray, marks: object) -> np.ndarray:
    """Returns a mask of the anchors. Without an anchor column, they are the nodes that have coordinates."""
    if "anchor" in table.columns:
        return cells.flags(table, "anchor", marks)
    has_coordinates = ~np.isnan(positions[:, :2]).all(axis=1)
    if marks is not None or not np.isnan(positions[:, :2]).any():
        raise InputError(
            f"{table.name}: has no anchor column among {some(table.header, 30)!r:.400}. Add one, with 1 for each node "
            "whose position is known, or name it as columns.anchor."
        )
    if has_coordinates.any():
        table.notes.append(
            f"{table.name} has no anchor column, so the nodes that have coordinates are taken as anchors."
        )
    return has_coordinates
