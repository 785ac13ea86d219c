"""Reads the paths that simulated nodes are to follow: a table, or an ns-2 movement file."""

import math
import re
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.recording import PATHS, in_order, poses, seconds, whole_lines
from scenarios.inputs.tables import read_table
from scenarios.schema.files import InputFile

# A number after white space: " 12.5" or " -1e3".
NUMBER = r"\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"
# One coordinate of a node's first position: `$node_(3) set X_ 12.5`.
FIRST_POSITION = re.compile(rf"\s*\$node_\((\d+)\)\s+set\s+([XYZ])_{NUMBER}\s*")
# A time, a node, and its new destination and speed: `$ns_ at 2.0 "$node_(3) setdest 40.0 7.5 1.2"`.
SETDEST = re.compile(rf'\s*\$ns_\s+at{NUMBER}\s+"\s*\$node_\((\d+)\)\s+setdest{NUMBER}{NUMBER}{NUMBER}\s*"\s*')


class _Destination(NamedTuple):
    """From `time` in seconds, a node heads for (x, y) in metres, at `speed` in metres per second."""

    time: float
    x: float
    y: float
    speed: float


@lru_cache(maxsize=1)
def read_movement(file: InputFile) -> tuple[dict[str, np.ndarray], list[str]]:
    """Reads a table of `time,id,x,y[,z]`, or an ns-2 movement file.

    Returns:
        Each node's path by its id, and warnings for the user. A path has rows of time in seconds, and x, y and z in
        metres. Straight lines join them. The z is NaN if the file gives none for that node.
    """
    notes: list[str] = []
    sheet = whole_lines(file, notes)
    if "$node_(" in sheet.text:
        return _from_ns2(file.name, file.text([])), []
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
    paths = {}
    for name in dict.fromkeys(ids.tolist()):
        of_node = ids == name
        has_z = np.isfinite(rows[:, 3])
        if has_z[of_node].any():
            table.refuse_any(of_node & ~has_z, "has no z, though other rows of this node have one. Complete the row.")
        paths[name] = in_order(rows[of_node], lines[of_node], file.name, notes)
    return paths, notes + table.notes


def _from_ns2(name: str, text: str) -> dict[str, np.ndarray]:
    starts: defaultdict[int, dict[str, float]] = defaultdict(dict)
    destinations: defaultdict[int, list[_Destination]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        first_position = FIRST_POSITION.fullmatch(line)
        if first_position:
            node, axis, coordinate = first_position.groups()
            starts[int(node)][axis] = float(coordinate)
            continue
        setdest = SETDEST.fullmatch(line)
        if setdest:
            time, node, x, y, speed = setdest.groups()
            if float(speed) >= 0:
                destinations[int(node)].append(_Destination(float(time), float(x), float(y), float(speed)))
                continue
        if "$node_(" in line and not line.lstrip().startswith("#"):
            raise InputError(f"{name}, line {number}: is neither a first position nor a setdest. Correct or remove it.")
    paths = {}
    for node in sorted(starts.keys() | destinations.keys()):
        start = starts[node]
        if "X" not in start or "Y" not in start:
            raise InputError(f"{name}: node {node} has no first position. Add `$node_({node}) set X_ …`, and Y_.")
        paths[str(node)] = _waypoints(start["X"], start["Y"], destinations[node])
        paths[str(node)] = np.insert(paths[str(node)], 3, start.get("Z", np.nan), axis=1)
    return paths


def _waypoints(start_x: float, start_y: float, destinations: list[_Destination]) -> np.ndarray:
    """Returns the rows of time, x and y between which one node moves in straight lines."""
    waypoints = [np.array([0.0, start_x, start_y])]
    for time, x, y, speed in sorted(destinations, key=lambda destination: destination.time):
        arrival = waypoints[-1][0]
        if arrival > time and len(waypoints) > 1:  # the node is sent elsewhere on its way, so the last leg is cut short
            leg_start = waypoints[-2]
            waypoints[-1] += (leg_start - waypoints[-1]) * (arrival - time) / (arrival - leg_start[0])
        departure = max(time, 0.0)
        position = waypoints[-1][1:]
        waypoints.append(np.array([departure, *position]))
        if speed:
            waypoints.append(np.array([departure + math.dist(position, (x, y)) / speed, x, y]))
    return np.array(waypoints)
