"""Scenarios from a NetworkX graph or from NumPy arrays. Both become tables, and are read like any other."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsim.errors import InputError
from scenarios.inputs.nodes_file import read_nodes
from scenarios.schema.files import InputFile
from scenarios.schema.overrides import Overrides, with_overrides
from scenarios.schema.scenario import UNNAMED, Scenario

NODES, RANGES = "given-nodes.csv", "given-ranges.csv"


def from_arrays(
    positions: ArrayLike,
    anchors: ArrayLike,
    pairs: ArrayLike | None = None,
    ranges: ArrayLike | None = None,
    *,
    starts: ArrayLike | None = None,
    ids: Sequence[Any] | None = None,
    overrides: Overrides | None = None,
) -> Scenario:
    """`positions` has a row of 2 or 3 for each node, NaN where unknown. `anchors` is a mask, or a list of rows.

    `ranges` has one reading for each row of `pairs`; without `pairs` it is a square matrix, NaN where unmeasured.
    With no `ranges`, they are simulated. Ids default to the row numbers.
    """
    positions = _floats("positions", positions)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise InputError(f"positions: has shape {positions.shape}. Give a row of 2 or 3 coordinates for each node.")
    count, axes = len(positions), "xyz"[: positions.shape[1]]
    guesses = positions * np.nan if starts is None else _floats("starts", starts)
    names = [str(name) for name in (range(count) if ids is None else ids)]
    if guesses.shape != positions.shape or len(names) != count:
        raise InputError(f"starts and ids: each needs one entry for each of the {count} rows of positions.")
    rows = zip(names, _mask(anchors, count).tolist(), np.hstack([positions, guesses]).tolist(), strict=True)
    files = {
        NODES: _table(
            NODES, ["id", "anchor", *axes, *(f"{axis}0" for axis in axes)], ([*row[:2], *row[2]] for row in rows)
        )
    }
    if read_nodes(files[NODES]).ids != names:
        raise InputError("ids: some would change in a table. Use ids without spaces or apostrophes at their ends.")
    network = {"nodes": NODES}
    if ranges is not None:
        ends, readings = _readings(pairs, _floats("ranges", ranges), count)
        lines = (
            [names[a], names[b], reading] for (a, b), reading in zip(ends.tolist(), readings.tolist(), strict=True)
        )
        files[RANGES], network["ranges"] = _table(RANGES, ["from", "to", "range"], lines), RANGES
    elif pairs is not None:
        raise InputError("ranges: is missing. Give a reading for each pair, or leave pairs out and set network.radius.")
    return Scenario(UNNAMED, with_overrides({"network": network}, overrides or {}), dict(files), "", overrides or {})


def from_graph(graph: Any, *, overrides: Overrides | None = None) -> Scenario:
    """Nodes may have `pos`, `anchor` and `start`. Each edge has a `range`; with no edges, ranges are simulated."""
    nodes = dict(graph.nodes(data=True))
    points = [
        _floats(f"node {name!r}", data[key])
        for name, data in nodes.items()
        for key in ("pos", "start")
        if data.get(key) is not None
    ]
    if len({point.shape for point in points}) > 1:
        raise InputError("graph: some nodes' pos or start have 2 coordinates, and some 3. Make them alike.")
    blank = np.full(points[0].shape if points else 2, np.nan)
    positions, starts = (
        [blank if data.get(key) is None else data[key] for data in nodes.values()] for key in ("pos", "start")
    )
    row, edges = {name: k for k, name in enumerate(nodes)}, list(graph.edges(data="range"))
    for first, second, reading in edges:
        if reading is None:
            raise InputError(
                f"graph: the edge {first!r}–{second!r} has no `range`. Give one, or remove all edges to simulate them."
            )
    measured = ([(row[a], row[b]) for a, b, _ in edges], [reading for *_, reading in edges]) if edges else (None, None)
    anchors = np.array([bool(data.get("anchor")) for data in nodes.values()], bool)
    return from_arrays(positions, anchors, *measured, starts=starts, ids=list(nodes), overrides=overrides)


def _floats(name: str, values: Any) -> np.ndarray:
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not an array of numbers. Use NaN for what is unknown.") from None


def _rows(name: str, values: Any, count: int) -> np.ndarray:
    rows = _floats(name, values)
    if not np.isin(rows, np.arange(count)).all():
        raise InputError(f"{name}: must hold row numbers from 0 to {count - 1}.")
    return rows.astype(int)


def _mask(anchors: ArrayLike, count: int) -> np.ndarray:
    """As many 0s and 1s as there are nodes is a mask: as row numbers they would repeat."""
    given = _floats("anchors", anchors)
    if given.shape == (count,) and np.isin(given, (0, 1)).all():
        return given > 0
    if np.asarray(anchors).dtype == bool:
        raise InputError(f"anchors: a mask needs one entry for each of the {count} nodes.")
    return np.isin(np.arange(count), _rows("anchors", anchors, count))


def _readings(pairs: ArrayLike | None, ranges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    if pairs is not None:
        ends = _rows("pairs", pairs, count)
        if ranges.ndim != 1 or ends.shape != (len(ranges), 2):
            raise InputError(
                f"pairs: has shape {ends.shape}, and ranges {ranges.shape}. Give two rows' numbers for each reading."
            )
        return ends, ranges
    if ranges.shape != (count, count):
        raise InputError(f"ranges: has shape {ranges.shape}. Give pairs with it, or a {count} × {count} matrix.")
    measured = ~np.isnan(ranges) & ~np.eye(count, dtype=bool)
    if (ranges[measured] == 0).sum() > 2:
        raise InputError(
            "ranges: a 0 off the diagonal could be a range of 0 or no measurement. Use NaN for none, or give pairs."
        )
    return np.argwhere(measured), ranges[measured]


def _table(name: str, header: list[str], rows: Iterable[list[Any]]) -> InputFile:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return InputFile(name, text.getvalue().encode(errors="replace"))
