"""Reads the paths that simulated nodes are to follow: a table, or an ns-2 movement file."""

import math
import re
from collections import defaultdict
from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.recording import PATHS, in_order, places, seconds, whole_lines
from scenarios.inputs.tables import read_table
from scenarios.schema.files import InputFile

NUMBER = r"\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"
PLACED = re.compile(rf"\s*\$node_\((\d+)\)\s+set\s+([XYZ])_{NUMBER}\s*")
SENT = re.compile(rf'\s*\$ns_\s+at{NUMBER}\s+"\s*\$node_\((\d+)\)\s+setdest{NUMBER}{NUMBER}{NUMBER}\s*"\s*')


@lru_cache(maxsize=1)
def read_movement(file: InputFile) -> tuple[dict[str, np.ndarray], list[str]]:
    """By id, rows of time, x and y, which straight lines join."""
    notes: list[str] = []
    sheet = whole_lines(file, notes)
    if "$node_(" in sheet.text:
        return _from_ns2(file.name, file.text([])), []
    table = read_table(sheet, PATHS, ["time", "id", "x", "y"])
    rows, ids = np.column_stack([seconds(table), *places(table)[:2]]), np.array(cells.ids(table, "id"))
    if not len(rows):
        raise InputError(f"{file.name}: has no rows. Give each node's time,id,x,y.")
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
        raise table.refusal(row, "needs a time, an x and a y. Complete the row, or remove it.")
    rows[:, 0] -= rows[:, 0].min()
    lines = np.array(table.lines)
    paths = {
        name: in_order(rows[ids == name], lines[ids == name], file.name, notes) for name in dict.fromkeys(ids.tolist())
    }
    return paths, notes + table.notes


def _from_ns2(name: str, text: str) -> dict[str, np.ndarray]:
    starts: defaultdict[int, dict[str, float]] = defaultdict(dict)
    orders: defaultdict[int, list[list[float]]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if placed := PLACED.fullmatch(line):
            starts[int(placed[1])][placed[2]] = float(placed[3])
        elif (sent := SENT.fullmatch(line)) and float(sent[5]) >= 0:
            orders[int(sent[2])].append([float(sent[part]) for part in (1, 3, 4, 5)])
        elif "$node_(" in line and not line.lstrip().startswith("#"):
            raise InputError(f"{name}, line {number}: is neither a first position nor a setdest. Correct or remove it.")
    paths = {}
    for node in sorted(starts.keys() | orders.keys()):
        if not starts[node].keys() >= {"X", "Y"}:
            raise InputError(f"{name}: node {node} has no first position. Add `$node_({node}) set X_ …`, and Y_.")
        knots = [np.array([0.0, starts[node]["X"], starts[node]["Y"]])]
        for time, x, y, speed in sorted(orders[node], key=lambda order: order[0]):
            if knots[-1][0] > time and len(knots) > 1:  # it is sent elsewhere on its way
                knots[-1] += (knots[-2] - knots[-1]) * (knots[-1][0] - time) / (knots[-1][0] - knots[-2][0])
            knots.append(np.array([max(time, 0.0), *knots[-1][1:]]))
            if speed:
                knots.append(np.array([knots[-1][0] + math.dist(knots[-1][1:], (x, y)) / speed, x, y]))
        paths[str(node)] = np.array(knots)
    return paths
