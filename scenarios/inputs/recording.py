"""What a recording holds. The readers are in `logs`."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.inputs.layout import Layout


@dataclass(frozen=True)
class Recording:
    """What real nodes measured. Times are in seconds and rising, lengths in metres, and angles in radians.

    Attributes:
        layout: The nodes.
        readings: Rows of time, observer, observed node, and a column for each kind of measurement (NaN for none).
        odometry: By node, rows of time, speed and rate of turn. A correction may add the speed to the left.
        paths: By node, rows of time and the true x, y, heading and z. The last two are NaN where they are not given.
        notes: Warnings for the user.
        tdoa: Rows of time, node, anchor a, anchor b, and the node's distance to b minus its distance to a. A
            recording that has these may have no `readings`.
        origin: The time on the recording's own clock that counts as 0 here.
        first_stamp: The time of the files' first measurement, from which the times of corrections count.
        is_revised: Whether it may have been read otherwise before the revision "a recording's tables".
    """

    layout: Layout
    readings: np.ndarray
    odometry: dict[int, np.ndarray] = field(default_factory=dict)
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tdoa: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    origin: float = 0.0
    is_revised: bool = False
    first_stamp: float = 0.0


def from_zero(recording: Recording) -> Recording:
    """Returns the recording with its times counted from its start.

    It starts once every node with odometry has a true pose to start from, or else with the first measurement.
    """
    begins = [recording.paths[node][0, 0] for node in recording.odometry.keys() & recording.paths.keys()]
    first_measurement = min(rows[0, 0] for rows in (recording.readings, recording.tdoa) if len(rows))
    start = float(max(begins, default=first_measurement))

    def shifted(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows[:, 0] - start, rows[:, 1:]])

    odometry = {node: shifted(rows) for node, rows in recording.odometry.items()}
    paths = {node: shifted(rows) for node, rows in recording.paths.items()}
    return replace(
        recording,
        readings=shifted(recording.readings),
        odometry=odometry,
        paths=paths,
        tdoa=shifted(recording.tdoa),
        origin=recording.origin + start,
        first_stamp=recording.first_stamp - start,
    )
