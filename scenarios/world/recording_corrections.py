"""Reads a scenario's recording, and applies the scenario's corrections and filters to it."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, counted, nearest
from nodes.measurements.model import Measurement
from scenarios.inputs.logs.scenario import read_recording
from scenarios.inputs.recording import Recording
from scenarios.schema.setup import Setup
from scenarios.world.corrections import with_corrections
from scenarios.world.groups import with_groups
from scenarios.world.layouts import with_guesses
from scenarios.world.offset import fitted_offset
from scenarios.world.recorded_ranges import (
    BOTH_NODES,
    OBSERVER,
    OTHER,
    TIME,
    VALUES,
    moments_as_network,
    resting_positions,
)
from scenarios.world.sensor import Sensor
from scenarios.world.streams import MeasuredData, kinds_of, streams_of, with_streams


def recorded(setup: Setup, models: list[Measurement]) -> Recording:
    """Return the scenario's corrected recording. Its measurements have one column for each of the `models`."""
    settings = setup.settings
    assert settings.recording is not None
    file = setup.files[settings.recording.path]
    kinds = kinds_of(models)
    nodes_move = setup.posed != "readings"
    recording = read_recording(setup)
    first_stamp = min(rows[0, TIME] for rows in (recording.readings, recording.tdoa) if len(rows))
    recording = replace(recording, first_stamp=float(first_stamp))
    if settings.corrections:
        streams = with_corrections(streams_of(recording, kinds), settings.corrections, nodes_move)
        recording = with_streams(recording, streams)
    layout = recording.layout
    rows = recording.readings.copy()
    notes = list(recording.notes)
    if nodes_move:
        is_angle = np.array([model.is_angle for model in models])
        rows = _seen_by_moving_nodes(rows, layout.is_anchor, is_angle, file.name, notes)

    offset = settings.ranging.offset
    if offset == "fit":
        network = moments_as_network(rows, resting_positions(layout, []), layout.is_anchor)
        offset = fitted_offset(network, notes)
    rows[:, VALUES + kinds.index("range")] -= offset

    ends = rows[:, BOTH_NODES].astype(int)
    kept = layout.is_anchor[ends].any(axis=1) | settings.network.cooperate
    tdoa = recording.tdoa
    if settings.recording.anchors_seen_by is not None:
        names = [layout.spelled(name) for name in settings.recording.anchors_seen_by]
        for name in names:
            if name not in layout.ids:
                problem = f"{name!r} is not a node of the recording.{nearest(name, layout.ids, 0.0)}"
                raise SettingError("recording.anchors_seen_by", problem)
        may_see_anchors = np.isin(layout.ids, names)[ends]
        other_end_is_anchor = layout.is_anchor[ends[:, ::-1]]
        kept &= (may_see_anchors | ~other_end_is_anchor).all(axis=1)
        tdoa = tdoa[np.isin(layout.ids, names)[tdoa[:, OBSERVER].astype(int)]]
    if not kept.any() and not len(tdoa):
        raise SettingError(
            "recording.path",
            "has no measurement that these settings let a non-anchor use. Check which nodes are anchors.",
        )
    layout = with_groups(with_guesses(layout, settings.network, settings.seed), settings.groups)
    return replace(recording, layout=layout, readings=rows[kept], tdoa=tdoa, notes=tuple(notes))


def measured_data(setup: Setup, recording: Recording, heights_change: bool = False) -> MeasuredData:
    """Return what the diagnosis needs of a corrected recording. Its models have no noise that the scenario lacks."""
    models = Sensor.of(setup, recording.layout, None, sigma=0.0).models
    return MeasuredData(streams_of(recording, kinds_of(models)), models, setup.settings, heights_change)


def _seen_by_moving_nodes(
    rows: np.ndarray, is_anchor: np.ndarray, is_angle: np.ndarray, file_name: str, notes: list[str]
) -> np.ndarray:
    """Make a moving node the observer of every measurement.

    An anchor's range to a node is also that node's range to the anchor. An anchor's bearing is of no use, because
    the anchor's heading is unknown.
    """
    by_anchor = is_anchor[rows[:, OBSERVER].astype(int)]
    rows[np.ix_(by_anchor, [OBSERVER, OTHER])] = rows[np.ix_(by_anchor, [OTHER, OBSERVER])]
    rows[np.ix_(by_anchor, VALUES + np.flatnonzero(is_angle))] = np.nan
    between_anchors = is_anchor[rows[:, OBSERVER].astype(int)]
    unusable = between_anchors | np.isnan(rows[:, VALUES:]).all(axis=1)
    if unusable.any():
        notes.append(
            f"{file_name}: the run leaves out {counted(int(unusable.sum()), 'measurement')} between anchors, or of "
            "bearings from anchors."
        )
    return rows[~unusable]
