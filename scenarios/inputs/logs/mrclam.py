"""Reads a folder of the UTIAS Multi-Robot Cooperative Localization and Mapping data set, as it is published."""

import os
import re
from functools import lru_cache

import numpy as np

from netsim.errors import InputError, counted
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs.sheets import whole_lines
from scenarios.inputs.logs.stamps import in_order, sorted_by_time
from scenarios.inputs.recording import Recording
from scenarios.schema import limits
from scenarios.schema.files import InputFile

# The start of the name of a robot's file, in lower case: "robot3_" in "robot3_odometry.dat".
ROBOT_FILE = re.compile(r"robot(?P<subject>\d+)_")
# One number of at most 12 digits before the point, with the space around it: " 1248272272.841 " or "-3.2e-05".
NUMBER = r"\s*[-+]?(\d{1,12}(\.\d*)?|\.\d+)([eE](-\d{1,2}|\+?0?\d))?(\s|$)"


class _Folder:
    """The files of one run, by their names in lower case, and the warnings that reading them gave."""

    def __init__(self, folder: InputFile) -> None:
        self.name = folder.name
        self.files = {os.path.basename(file.name).lower().removesuffix(".gz"): file for file in folder.members()}
        self.notes: list[str] = []

    def robots(self) -> list[int]:
        """Returns the subject numbers of the robots that have files."""
        matches = [ROBOT_FILE.match(name) for name in self.files]
        return sorted({int(match["subject"]) for match in matches if match})

    def read(self, name: str, columns: int, timed: bool = True) -> np.ndarray:
        """Returns the first columns of a file. If it is `timed`, the rows are sorted by the first column."""
        file = self.files.get(name.lower())
        if file is None:
            raise InputError(f"{self.name}: lacks {name}. Give the whole folder of one MRCLAM run.")
        rows, lines = _numbers(file, columns, self.notes)
        return in_order(rows, lines, file.name, self.notes) if timed else rows


@lru_cache(maxsize=1)
def read_mrclam(folder: InputFile, kinds: tuple[str, ...]) -> Recording:
    """Reads one run of the data set. The robots are the first nodes, and the landmarks follow as anchors.

    Args:
        folder: The run's folder, as an archive.
        kinds: The kinds of measurement that get a column in the recording. They include "range" and "bearing".
    """
    run = _Folder(folder)
    subject_of = {int(barcode): int(subject) for subject, barcode in run.read("Barcodes.dat", 2, timed=False)}
    landmarks = run.read("Landmark_Groundtruth.dat", 3, timed=False)  # rows of subject, x and y
    robots = run.robots()
    subjects = [*robots, *landmarks[:, 0].astype(int).tolist()]
    node_of = {subject: node for node, subject in enumerate(subjects)}

    observations = []
    left_out = 0
    for node, robot in enumerate(robots):
        # The second column is a barcode, whatever the file's header says.
        times, barcodes, ranges, bearings = run.read(f"Robot{robot}_Measurement.dat", 4).T
        # An unknown barcode is taken as the robot's own, and both are left out.
        observed = np.array([node_of.get(subject_of.get(int(barcode), -1), node) for barcode in barcodes], int)
        values = np.full((len(times), len(kinds)), np.nan)
        values[:, kinds.index("range")] = ranges
        values[:, kinds.index("bearing")] = bearings
        rows = np.column_stack([times, np.full(len(times), node), observed, values])
        observations.append(rows[observed != node])
        left_out += int((observed == node).sum())
    if not sum(map(len, observations)):
        raise InputError(f"{folder.name}: has no usable measurement. Give the whole folder of one MRCLAM run.")
    if left_out:
        run.notes.append(
            f"{folder.name}: left out {counted(left_out, 'measurement')} "
            "whose barcode is unknown or the observer's own."
        )

    odometry = {node: run.read(f"Robot{robot}_Odometry.dat", 3) for node, robot in enumerate(robots)}
    paths = {node: run.read(f"Robot{robot}_Groundtruth.dat", 4) for node, robot in enumerate(robots)}
    positions = np.vstack([np.full((len(robots), 2), np.nan), landmarks[:, 1:]])
    layout = Layout(
        ids=[str(subject) for subject in node_of],
        positions=positions,
        is_anchor=np.arange(len(node_of)) >= len(robots),
        starts=np.full_like(positions, np.nan),
    )
    return Recording(
        layout=layout,
        readings=sorted_by_time(np.concatenate(observations)),
        odometry=odometry,
        paths={node: np.insert(path, 4, np.nan, axis=1) for node, path in paths.items() if len(path)},
        notes=tuple(run.notes),
    )


def _numbers(file: InputFile, width: int, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first `width` columns of a file, and the line number of each row.

    The files have no headings and 700,000 rows, which NumPy reads twenty times as fast as the reader of tables.
    """
    texts = whole_lines(file, notes).text.split("\n")
    lines = np.array([number for number, line in enumerate(texts, 1) if line.partition("#")[0].strip()], int)
    try:
        rows = np.loadtxt(texts, usecols=range(width), ndmin=2) if len(lines) else np.empty((0, width))
        if len(rows) == len(lines) and np.isfinite(rows).all() and np.abs(rows).max(initial=0) <= limits.LENGTH:
            return rows, lines
    except ValueError:
        pass
    good_row = re.compile(f"({NUMBER}){{{width}}}")
    bad = next((line for line in lines if not good_row.match(texts[line - 1])), lines[0])
    raise InputError(f"{file.name}, line {bad}: does not begin with {width} numbers under 10¹². Correct or remove it.")
