"""A scenario's recording, with the scenario's corrections made."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, counted, nearest
from nodes.measurements.model import Measurement
from scenarios.inputs.mrclam import read_mrclam
from scenarios.inputs.recording import Recording, read_tables
from scenarios.schema.files import is_mrclam
from scenarios.schema.setup import Setup
from scenarios.world.groups import with_groups
from scenarios.world.layouts import with_guesses
from scenarios.world.offset import fitted_offset
from scenarios.world.recorded_ranges import moments_apart, standing


def recorded(setup: Setup, models: list[Measurement]) -> Recording:
    """Its readings have a column for each model."""
    settings, given = setup.settings, setup.settings.recording
    assert given is not None
    file, kinds = setup.files[given.path], tuple(model.column or type(model).__name__.lower() for model in models)
    timed = setup.posed != "readings"
    if is_mrclam(file):
        recording = read_mrclam(file, kinds)
    else:
        nodes = setup.files[settings.network.nodes] if settings.network.nodes else None
        recording = read_tables(file, nodes, kinds, settings.ranging.unit, timed)
    layout, rows, notes = recording.layout, recording.readings.copy(), list(recording.notes)
    if timed:
        rows = _by_movers(rows, layout.is_anchor, np.array([model.is_angle for model in models]), file.name, notes)
    if (offset := settings.ranging.offset) == "fit":
        offset = fitted_offset(moments_apart(rows, standing(layout, []), layout.is_anchor), notes)
    rows[:, 3 + kinds.index("range")] -= offset
    ends = rows[:, 1:3].astype(int)
    kept = layout.is_anchor[ends].any(axis=1) | settings.network.cooperate
    if given.anchors_seen_by is not None:
        names = [str(name) for name in given.anchors_seen_by]
        for name in (name for name in names if name not in layout.ids):
            raise SettingError(
                "recording.anchors_seen_by", f"{name!r} is not a node of the recording.{nearest(name, layout.ids, 0.0)}"
            )
        kept &= (np.isin(layout.ids, names)[ends] | ~layout.is_anchor[ends[:, ::-1]]).all(axis=1)
    if not kept.any():
        raise SettingError(
            "recording.path", "has no reading that these settings let a non-anchor use. Check which nodes are anchors."
        )
    layout = with_groups(with_guesses(layout, settings.network, settings.seed), settings.groups)
    return replace(recording, layout=layout, readings=rows[kept], notes=tuple(notes))


def _by_movers(rows: np.ndarray, is_anchor: np.ndarray, angles: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """An anchor's range to a node is that node's range to it. Its bearing is of no use, as its heading is unknown."""
    turned = is_anchor[rows[:, 1].astype(int)]
    rows[turned, 1:3] = rows[turned, 2:0:-1]
    rows[np.ix_(turned, 3 + np.flatnonzero(angles))] = np.nan
    kept = ~is_anchor[rows[:, 1].astype(int)] & ~np.isnan(rows[:, 3:]).all(axis=1)
    if not kept.all():
        notes.append(
            f"{name}: left out {counted(int((~kept).sum()), 'reading')} between anchors, or of bearings from them."
        )
    return rows[kept]
