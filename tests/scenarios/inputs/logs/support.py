"""Writes a generated recording in some form, and reads it back without a simulation."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

import netsim
from benchmarks.recordings import generate
from scenarios.inputs.logs.scenario import read_recording
from scenarios.inputs.recording import from_zero
from scenarios.schema.scenario import setup_of

UNIX = 1_733_037_964  # seconds


@cache
def _generated(seed, kinds, **options):
    tables = generate(seed, kinds, **({"duration": 12.0} | options)).tables
    in_order = {
        name: table.sort_values("time", kind="stable") if "time" in table else table for name, table in tables.items()
    }
    return {name: table.round(4).reset_index(drop=True) for name, table in in_order.items()}


def sound(seed=1, kinds=("range",), **options):
    """The tables of a sound recording, by name. Tag T measures the anchors A to E."""
    return {name: table.copy() for name, table in _generated(seed, kinds, **options).items()}


def write(folder, tables):
    """Writes tables, or texts, by their names. A name with no ending gets .csv."""
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (folder / (name if "." in name else f"{name}.csv")).write_text(text, encoding="utf-8")
    return folder


def read(path, tables=None, **overrides):
    """The recording at a path, with times from its start. `tables` are written there first."""
    if tables is not None:
        write(path, tables)
    sections = {"recording": {"path": path}, "protocol": {"name": "gbp"}}
    for name, value in overrides.items():
        section, key = name.split("__")
        sections.setdefault(section, {})[key] = value
    scenario = netsim.load(sections)
    return from_zero(read_recording(setup_of(scenario)))


def contents(recording):
    """A recording's measurements as a table with ids, and its paths and odometry by id."""
    ids = np.array(recording.layout.ids)
    readings = pd.DataFrame(recording.readings, columns=["time", "from", "to", "range", "bearing", "rss"])
    readings = readings.assign(**{end: ids[readings[end].astype(int)] for end in ("from", "to")})
    return SimpleNamespace(
        readings=readings.dropna(axis=1, how="all"),
        paths={ids[node]: rows for node, rows in recording.paths.items()},
        odometry={ids[node]: rows for node, rows in recording.odometry.items()},
    )


def assert_holds(recording, tables, warning=None, atol=1e-6):
    """Asserts that a recording holds what the usual tables say, with one warning that has these words, or none."""
    assert [warning in note for note in recording.notes] == [True] if warning else recording.notes == ()
    read_back = contents(recording)
    assert set(read_back.readings) == set(tables["readings"])
    kinds = sorted(set(tables["readings"]) - {"from", "to"})
    pairs, numbers = zip(*(_sorted(table, kinds) for table in (read_back.readings, tables["readings"])), strict=True)
    np.testing.assert_array_equal(*pairs)
    np.testing.assert_allclose(*numbers, atol=atol, rtol=0)
    for name, by_id in (("truth", read_back.paths), ("odometry", read_back.odometry)):
        assert set(by_id) == set(tables[name]["id"] if name in tables else [])
        for node, rows in by_id.items():
            columns = [column for column in ("time", "x", "y", "heading", "speed", "turn") if column in tables[name]]
            expected = tables[name].loc[tables[name]["id"] == node, columns]
            np.testing.assert_allclose(rows[:, : len(columns)], expected, atol=atol, rtol=0)


def nanoseconds(times):
    """Times in seconds as ROS stamps."""
    return UNIX * 10**9 + (times * 1e9).round().astype("int64")


def _sorted(readings, columns):
    """The pairs of ids and the numbers in some columns, by pair and then by time."""
    pairs = np.array([readings["from"].tolist(), readings["to"].tolist()])
    order = np.lexsort((readings["time"].to_numpy(), *pairs))
    return pairs[:, order], np.array([readings[column].to_numpy() for column in columns], float)[:, order]
