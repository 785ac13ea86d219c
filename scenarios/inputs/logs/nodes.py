"""Finds a recording's nodes where no nodes file lists them all."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.dwm1001 import TAG
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs.columns import POSITION
from scenarios.inputs.logs.forms import Log, Role
from scenarios.inputs.nodes_file import COLUMNS
from scenarios.inputs.tables import Sheet, Table, read_table

SAME_PLACE = 1e-3  # metres


def anchors_in_sheet(sheet: Sheet) -> Layout:
    """Returns the nodes of a table of `id,x,y[,z]` that lists only anchors."""
    table = read_table(sheet, {"id": [*COLUMNS["id"], "anchor"], **POSITION}, ["id", "x", "y"])
    return replace(_anchors([(table, cells.ids(table, "id"))]), notes=tuple(table.notes))


def anchors_in_rows(logs: Iterable[Log]) -> Layout:
    """Returns the anchors of tables of measurements in which each row gives its anchor's position."""
    named = []
    for log in logs:
        table = log.table
        column = next((column for column in ("to", "id") if column in table.columns), None)
        named.append((table, table.columns[column] if column else [log.title] * len(table.lines)))
    return _anchors(named)


def _anchors(named: Sequence[tuple[Table, list[str]]]) -> Layout:
    """Returns the anchors of tables with positions. Each table comes with the anchor's id for each of its rows."""
    axes = "xyz" if any(any(table.columns.get("z", [])) for table, _ in named) else "xy"
    positions: dict[str, np.ndarray] = {}
    for table, ids in named:
        if not table.columns.keys() >= {*axes}:
            raise InputError(f"{table.name}: gives no z, as the other anchors' tables do. Add the column.")
        points = np.column_stack([cells.lengths(table, axis) for axis in axes])
        is_complete = np.isfinite(points).all(axis=1)
        names = np.array(ids)
        for name in filter(None, dict.fromkeys(ids)):
            own = (names == name) & is_complete
            if not own.any():
                raise table.refusal(ids.index(name), f"the anchor {name!r} needs all of {', '.join(axes)}.")
            position = positions.setdefault(name, points[own.argmax()])
            table.refuse_any(
                own & (np.abs(points - position) > SAME_PLACE).any(axis=1),
                f"puts the anchor {name!r} elsewhere than an earlier row does. Give the anchors in a nodes file.",
            )
    points = np.array(list(positions.values())).reshape(-1, len(axes))
    return Layout(list(positions), points, np.ones(len(points), bool), np.full(points.shape, np.nan))


def with_tags(anchors: Layout, logs: Sequence[Log]) -> Layout:
    """Returns a layout of anchors with the other nodes that the tables name. If they name none, one "tag" is added."""
    known = {normalize("NFC", name) for name in anchors.ids} | {""}

    def others_in(roles: Sequence[Role], columns: Sequence[str]) -> list[str]:
        tables = [log.table for log in logs if log.role in roles]
        names = (
            name for table in tables for column in columns for name in dict.fromkeys(table.columns.get(column, []))
        )
        return list(dict.fromkeys(name for name in names if normalize("NFC", name) not in known))

    tags = others_in([Role.MEASUREMENTS], ["from"]) or others_in([Role.TDOA, Role.ODOMETRY, Role.PATH], ["id"]) or [TAG]
    unknown = np.full((len(tags), anchors.dimensions), np.nan)
    return replace(
        anchors,
        ids=[*anchors.ids, *tags],
        positions=np.vstack([anchors.positions, unknown]),
        is_anchor=np.r_[anchors.is_anchor, np.zeros(len(tags), bool)],
        starts=np.vstack([anchors.starts, unknown]),
        own={name: np.r_[values, unknown[:, 0]] for name, values in anchors.own.items()},
    )


def lacks_height(layout: Layout) -> np.ndarray:
    """Returns a mask of the non-anchors that have neither a z nor a z0."""
    if layout.dimensions == 2:
        return ~layout.is_anchor
    return np.isnan(layout.positions[:, 2]) & np.isnan(layout.starts[:, 2])


def at_height(layout: Layout, height: float) -> Layout:
    """Returns the layout with a height, in metres, for each non-anchor that has none. Anchors in a plane get z = 0."""
    positions = np.column_stack([layout.positions, np.where(layout.is_anchor, 0.0, np.nan)])[:, :3]
    starts = np.column_stack([layout.starts, np.full(len(layout.ids), np.nan)])[:, :3]
    starts[lacks_height(layout), 2] = height
    positions[lacks_height(layout) & ~np.isnan(positions[:, 0]), 2] = height
    return replace(layout, positions=positions, starts=starts)
