"""Joins the entries of a recording's tables into one series of rows for each purpose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from scenarios.inputs.logs.entries import Entries
from scenarios.inputs.logs.forms import Role
from scenarios.inputs.logs.stamps import sorted_by_time
from scenarios.inputs.logs.values import lost_positions

AGREEMENT = 0.05  # metres, or metres and radians per second, within which two tables give the same thing


class _Piece(NamedTuple):
    """One node's rows in one table, sorted by time."""

    entries: Entries
    rows: np.ndarray


def all_rows(tables: Sequence[Entries], role: Role, width: int) -> np.ndarray:
    """Returns the rows of time, nodes and values of all tables with a role. Each row has `width` numbers."""
    rows = [np.column_stack([each.times, each.nodes, each.values]) for each in tables if each.log.role is role]
    return sorted_by_time(np.concatenate([np.empty((0, width)), *rows]))


def rows_by_node(tables: Sequence[Entries], role: Role, ids: Sequence[str]) -> dict[int, np.ndarray]:
    """Returns each node's rows of time and values, from all tables of paths or of odometry.

    A node's rows may be spread over several tables. Where two cover the same time, they must agree.
    """
    pieces: dict[int, list[_Piece]] = {}
    with_role = [entries for entries in tables if entries.log.role is role]
    for entries in sorted(with_role, key=lambda entries: "id" not in entries.log.table.columns):
        if role is Role.PATH:
            entries = _without_lost_positions(entries)
        for node in np.unique(entries.nodes).tolist():
            own = entries.nodes[:, 0] == node
            piece = _Piece(entries, sorted_by_time(np.column_stack([entries.times[own], entries.values[own]])))
            earlier = pieces.setdefault(node, [])
            if all(_can_join(other, piece, ids[node]) for other in earlier):
                earlier.append(piece)
    return {node: _joined(of_node) for node, of_node in sorted(pieces.items())}


def _without_lost_positions(entries: Entries) -> Entries:
    is_lost = np.zeros(len(entries.rows), bool)
    for node in np.unique(entries.nodes):
        own = np.flatnonzero(entries.nodes[:, 0] == node)
        own = own[np.argsort(entries.times[own], kind="stable")]
        is_lost[own] = lost_positions(entries.times[own], entries.values[own, :2])
    if is_lost.any():
        x, y = entries.values[is_lost][0, :2]
        entries.note(is_lost, "row", f"at ({x:g}, {y:g}), which motion capture writes while it has lost its target")
    return entries.only(~is_lost)


def _can_join(earlier: _Piece, later: _Piece, name: str) -> bool:
    """Whether two pieces belong together. A table with no ids gives way, and any other contradiction is refused."""
    times = later.rows[:, 0]
    shared = later.rows[(times > earlier.rows[0, 0]) & (times < earlier.rows[-1, 0])]
    if not len(shared):
        return True
    expected = np.column_stack([np.interp(shared[:, 0], earlier.rows[:, 0], earlier.rows[:, axis]) for axis in (1, 2)])
    if np.median(np.linalg.norm(shared[:, 1:3] - expected, axis=1)) <= AGREEMENT:
        return True
    first = earlier.entries.log.table
    second = later.entries.log.table
    role = later.entries.log.role
    if "id" in first.columns and "id" not in second.columns:
        second.notes.append(f"{second.name} was not used, as {first.name} gives the {role.value} of {name}.")
        return False
    choice = ", or name one as recording.truth" if role is Role.PATH else ""
    raise InputError(
        f"{second.name}: gives the {role.value} of {name} for the same times as {first.name}, and they differ. "
        f"Remove one of them{choice}."
    )


def _joined(pieces: list[_Piece]) -> np.ndarray:
    """Returns the rows of all pieces. A time that an earlier piece has is not repeated."""
    rows = pieces[0].rows
    for piece in pieces[1:]:
        rows = np.concatenate([rows, piece.rows[~np.isin(piece.rows[:, 0], rows[:, 0])]])
    return sorted_by_time(rows)
