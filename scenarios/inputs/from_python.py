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

# The names of the tables, in messages and in a results folder.
NODES = "given-nodes.csv"
RANGES = "given-ranges.csv"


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
    """Makes a scenario from arrays of positions and, optionally, of measured ranges.

    The arrays are copied into the scenario, and are checked in the same way as tables in files.

    Args:
        positions: One row of 2 or 3 coordinates per node, in metres. A non-anchor's row is its true position, which
            is used to compute errors and to simulate ranges. Write NaN where it is unknown.
        anchors: The nodes that know their position, as a mask with one entry per node or as a list of row numbers.
        pairs: One row per measurement, which holds the row numbers of its two nodes.
        ranges: The measured ranges in metres, one for each row of `pairs`. Without `pairs`, it is a square matrix
            with NaN where nothing was measured. Without `ranges`, the ranges are simulated.
        starts: Initial guesses in metres, shaped like `positions`, with NaN for a node that has none.
        ids: A name for each node, which is turned into text. The default is the row numbers, from 0.
        overrides: Any other settings, by dotted key, such as `{"link.loss": 0.2}`.

    Returns:
        A scenario that can be passed to `netsim.run` or to a study.

    Raises:
        InputError: If an array has the wrong shape or content, or a setting is not valid.

    Example:
        Three anchors, and one node that measured its range to each of them:

        ```python
        scenario = netsim.from_arrays(
            positions=[[0, 0], [10, 0], [0, 10], [np.nan, np.nan]],
            anchors=[0, 1, 2],
            pairs=[[3, 0], [3, 1], [3, 2]],
            ranges=[5.0, 8.06, 6.71],
        )
        ```
    """
    positions = _floats("positions", positions)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise InputError(f"positions: has shape {positions.shape}. Give a row of 2 or 3 coordinates for each node.")
    count = len(positions)
    guesses = np.full_like(positions, np.nan) if starts is None else _floats("starts", starts)
    names = [str(name) for name in (range(count) if ids is None else ids)]
    if guesses.shape != positions.shape or len(names) != count:
        raise InputError(f"starts and ids: each needs one entry for each of the {count} rows of positions.")

    files = {NODES: _nodes_table(names, _mask(anchors, count), positions, guesses)}
    network = {"nodes": NODES}
    if ranges is not None:
        files[RANGES] = _ranges_table(names, pairs, _floats("ranges", ranges))
        network["ranges"] = RANGES
    elif pairs is not None:
        raise InputError(
            "ranges: is missing. Give a measurement for each pair, or leave pairs out and set network.radius."
        )
    overrides = overrides or {}
    data = with_overrides({"network": network}, overrides)
    return Scenario(UNNAMED, data, files=dict(files), text="", given=overrides)


def from_graph(graph: Any, *, overrides: Overrides | None = None) -> Scenario:
    """Makes a scenario from a NetworkX graph, whose edges are the measured ranges.

    A node's name becomes its id. A node may have these attributes:

    - `pos` is its true position, as 2 or 3 coordinates in metres. An anchor needs it.
    - `anchor` is true if the node knows its position.
    - `start` is an initial guess of its position, in metres.

    Every edge needs the attribute `range`, in metres. If the graph has no edges, the ranges are simulated.

    Args:
        graph: The NetworkX graph. It is copied, so later changes to it do not reach the scenario.
        overrides: Any other settings, by dotted key, such as `{"link.loss": 0.2}`.

    Returns:
        A scenario that can be passed to `netsim.run` or to a study.

    Raises:
        InputError: If an edge has no range, the positions differ in length, or a setting is not valid.

    Example:
        ```python
        graph = networkx.Graph()
        graph.add_node("A", pos=(0, 0), anchor=True)
        graph.add_node("B", pos=(10, 0), anchor=True)
        graph.add_node("C", pos=(0, 10), anchor=True)
        graph.add_edge("tag", "A", range=5.0)
        graph.add_edge("tag", "B", range=8.06)
        graph.add_edge("tag", "C", range=6.71)
        scenario = netsim.from_graph(graph)
        ```
    """
    nodes = dict(graph.nodes(data=True))
    blank = np.full(_point_shape(nodes), np.nan)

    def points(key: str) -> list[Any]:
        return [blank if attributes.get(key) is None else attributes[key] for attributes in nodes.values()]

    row_of = {name: row for row, name in enumerate(nodes)}
    pairs = []
    ranges = []
    for first, second, measured in graph.edges(data="range"):
        if measured is None:
            raise InputError(
                f"graph: the edge {first!r}–{second!r} has no `range`. Give one, or remove all edges to simulate them."
            )
        pairs.append((row_of[first], row_of[second]))
        ranges.append(measured)
    return from_arrays(
        positions=points("pos"),
        anchors=np.array([bool(attributes.get("anchor")) for attributes in nodes.values()], bool),
        pairs=pairs or None,
        ranges=ranges or None,
        starts=points("start"),
        ids=list(nodes),
        overrides=overrides,
    )


def _point_shape(nodes: dict[Any, Any]) -> tuple[int, ...]:
    """Returns the shape that every `pos` and `start` in a graph has. With none, the graph is 2-D."""
    shapes = set()
    for name, attributes in nodes.items():
        for key in ("pos", "start"):
            if attributes.get(key) is not None:
                shapes.add(_floats(f"node {name!r}", attributes[key]).shape)
    if len(shapes) > 1:
        raise InputError("graph: some nodes' pos or start have 2 coordinates, and some 3. Make them alike.")
    return shapes.pop() if shapes else (2,)


def _nodes_table(names: list[str], is_anchor: np.ndarray, positions: np.ndarray, starts: np.ndarray) -> InputFile:
    axes = "xyz"[: positions.shape[1]]
    header = ["id", "anchor", *axes, *(f"{axis}0" for axis in axes)]
    nodes = zip(names, is_anchor.tolist(), positions.tolist(), starts.tolist(), strict=True)
    file = _table(NODES, header, ([name, anchor, *position, *start] for name, anchor, position, start in nodes))
    if read_nodes(file).ids != names:
        raise InputError("ids: some would change in a table. Use ids without spaces or apostrophes at their ends.")
    return file


def _ranges_table(names: list[str], pairs: ArrayLike | None, ranges: np.ndarray) -> InputFile:
    ends, values = _listed_ranges(pairs, ranges, len(names))
    measurements = zip(ends.tolist(), values.tolist(), strict=True)
    rows = ([names[first], names[second], value] for (first, second), value in measurements)
    return _table(RANGES, ["from", "to", "range"], rows)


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
    """Returns a mask of the anchors. One 0 or 1 per node is a mask already, since row numbers would not repeat."""
    values = _floats("anchors", anchors)
    if values.shape == (count,) and np.isin(values, (0, 1)).all():
        return values > 0
    if np.asarray(anchors).dtype == bool:
        raise InputError(f"anchors: a mask needs one entry for each of the {count} nodes.")
    return np.isin(np.arange(count), _rows("anchors", anchors, count))


def _listed_ranges(pairs: ArrayLike | None, ranges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the pairs of row numbers and their ranges, from a list or from a square matrix."""
    if pairs is not None:
        ends = _rows("pairs", pairs, count)
        if ranges.ndim != 1 or ends.shape != (len(ranges), 2):
            raise InputError(
                f"pairs: has shape {ends.shape}, and ranges {ranges.shape}. "
                "Give the row numbers of two nodes for each measurement."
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
