"""Reads a folder of the UTIAS Multi-Robot Cooperative Localization and Mapping data set, as it is published."""

import os
import re
from functools import lru_cache

import numpy as np

from netsim.errors import InputError, counted
from scenarios.inputs.layout import Layout
from scenarios.inputs.recording import Recording, in_order, whole_lines
from scenarios.schema import limits
from scenarios.schema.files import InputFile


def _files(folder: InputFile) -> dict[str, InputFile]:
    return {os.path.basename(member.name).lower().removesuffix(".gz"): member for member in folder.members()}


@lru_cache(maxsize=1)
def read_mrclam(folder: InputFile, kinds: tuple[str, ...]) -> Recording:
    files, notes = _files(folder), list[str]()

    def numbers(name: str, width: int, timed: bool = True) -> np.ndarray:
        if name.lower() not in files:
            raise InputError(f"{folder.name}: lacks {name}. Give the whole folder of one MRCLAM run.")
        rows, lines = _numbers(files[name.lower()], width, notes)
        return in_order(rows, lines, files[name.lower()].name, notes) if timed else rows

    subjects = {int(code): int(subject) for subject, code in numbers("Barcodes.dat", 2, False)}
    landmarks = numbers("Landmark_Groundtruth.dat", 3, False)
    robots = sorted({int(found[1]) for name in files if (found := re.match(r"robot(\d+)_", name))})
    address = {subject: node for node, subject in enumerate([*robots, *landmarks[:, 0].astype(int).tolist()])}
    readings, unknown = [], 0
    for node, robot in enumerate(robots):
        seen = numbers(f"Robot{robot}_Measurement.dat", 4)  # its second column is a barcode, whatever its header says
        others = np.array([address.get(subjects.get(int(code), -1), node) for code in seen[:, 1]], int)
        rows = np.column_stack([seen[:, 0], np.full(len(seen), node), others, np.full((len(seen), len(kinds)), np.nan)])
        rows[:, [3 + kinds.index("range"), 3 + kinds.index("bearing")]] = seen[:, 2:]
        readings.append(rows[others != node])
        unknown += int((others == node).sum())
    if not sum(map(len, readings)):
        raise InputError(f"{folder.name}: has no usable reading. Give the whole folder of one MRCLAM run.")
    if unknown:
        notes.append(f"{folder.name}: left out {counted(unknown, 'sighting')} of barcodes that are no other subject's.")
    odometry = {node: numbers(f"Robot{robot}_Odometry.dat", 3) for node, robot in enumerate(robots)}
    paths = {node: numbers(f"Robot{robot}_Groundtruth.dat", 4) for node, robot in enumerate(robots)}
    positions, rows = np.vstack([np.full((len(robots), 2), np.nan), landmarks[:, 1:]]), np.concatenate(readings)
    layout = Layout([*map(str, address)], positions, np.arange(len(address)) >= len(robots), positions * np.nan)
    paths = {node: path for node, path in paths.items() if len(path)}
    return Recording(layout, rows[np.argsort(rows[:, 0], kind="stable")], odometry, paths, tuple(notes))


def _numbers(file: InputFile, width: int, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """These have no headings and 700,000 rows, which NumPy reads twenty times as fast as the reader of tables."""
    every = whole_lines(file, notes).text.split("\n")
    lines = np.array([number for number, line in enumerate(every, 1) if line.partition("#")[0].strip()], int)
    try:
        rows = np.loadtxt(every, usecols=range(width), ndmin=2) if len(lines) else np.empty((0, width))
        if len(rows) == len(lines) and np.isfinite(rows).all() and np.abs(rows).max(initial=0) <= limits.LENGTH:
            return rows, lines
    except ValueError:
        pass
    number = r"\s*[-+]?(\d{1,12}(\.\d*)?|\.\d+)([eE](-\d{1,2}|\+?0?\d))?(\s|$)"
    bad = next((line for line in lines if not re.match(f"({number}){{{width}}}", every[line - 1])), lines[0])
    raise InputError(f"{file.name}, line {bad}: does not begin with {width} numbers under 10¹². Correct or remove it.")
