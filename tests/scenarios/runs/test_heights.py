"""Moving nodes in 3-D, and swarms that are scored after alignment."""

from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import netsim
from netsim import InputError, load, run
from scenarios.reports.run_files import _path_files
from scenarios.runs.revisions import revisions
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import setup_of
from tests.support import warned

ANCHORS = np.array([(0, 0, 0), (20, 0, 8), (20, 20, 0), (0, 20, 8), (0, 0, 8), (20, 20, 8)], float)
HALL = {
    "network": {"layout": "random", "unknowns": 1, "size": [20, 20, 8], "anchors": ANCHORS.tolist()},
    "motion": {"duration": 5},
    "ranging": {"sigma": 0.05},
    "schedule": {"period": 0.2, "wake": "periodic"},
    "protocol": {"name": "ekf"},
}


def place(time, climb):
    return np.array([5 + time, 8, 1 + climb * time])


def flight(folder, climb):
    rows = [f"{time},n0,{','.join(map(str, place(time, climb)))}" for time in range(7)]
    (folder / "paths.csv").write_text("\n".join(["time,id,x,y,z", *rows]) + "\n")
    return HALL | {"motion": {"model": "file", "path": folder / "paths.csv", "duration": 5}}


def recording(folder, climb):
    flight(folder, climb)
    nodes = [f"a{k},{x},{y},{z},1," for k, (x, y, z) in enumerate(ANCHORS)]
    (folder / "nodes.csv").write_text("\n".join(["id,x,y,z,anchor,z0", *nodes, "n0,,,,0,1"]) + "\n")
    rows = [
        f"{time:.1f},n0,a{k},{np.linalg.norm(place(time, climb) - anchor):.4f}"
        for time in np.arange(0, 5, 0.2)
        for k, anchor in enumerate(ANCHORS)
    ]
    (folder / "ranges.csv").write_text("\n".join(["time,from,to,range", *rows]) + "\n")
    return {"recording": {"path": folder}, "ranging": {"sigma": 0.05}, "protocol": {"name": "ekf"}}


@pytest.mark.parametrize("source", [flight, recording])
def test_a_height_that_changes_is_estimated_and_stored(source, tmp_path):
    scenario = source(tmp_path, climb=1.0)
    result = run(scenario)
    assert result.horizontal_rmse < result.rmse < 0.2
    assert result.expected_nees == 3
    assert revisions(setup_of(load(scenario)))["heights that change"] == 2

    files = _path_files(result, result.paths)
    table = pd.read_csv(BytesIO(files["paths.csv"])).dropna(subset=["x", "truth_x"])
    assert table["truth_z"].to_numpy() == pytest.approx(1 + table["time"].to_numpy(), abs=1e-5)
    offsets = table[["x", "y", "z"]].to_numpy() - table[["truth_x", "truth_y", "truth_z"]].to_numpy()
    assert np.sqrt((offsets**2).sum(axis=1).mean()) == pytest.approx(result.rmse, abs=1e-5)
    tum = np.loadtxt(BytesIO(files["paths/n0.truth.tum"]))
    assert tum[:, 3] == pytest.approx(1 + tum[:, 0], abs=1e-5)


@pytest.mark.parametrize(("source", "key"), [(flight, "motion.dimensions"), (recording, "recording.dimensions")])
def test_flattening_a_climb_warns_and_keeps_its_error(source, key, tmp_path):
    result = run(source(tmp_path, climb=0.15), {key: 2})
    held = [time for time, pose in zip(result.paths.time, result.paths.estimates["n0"], strict=True) if pose]
    in_height = np.sqrt(np.mean((0.15 * np.array(held)) ** 2))
    assert result.rmse == pytest.approx(np.hypot(result.horizontal_rmse, in_height), rel=1e-3)
    assert warned(result, key, "constant")


def test_a_constant_z_moves_nothing_and_is_not_dropped_in_silence(tmp_path):
    scenario = flight(tmp_path, climb=0.0)
    instance = instance_of(load(scenario))
    assert instance.paths.dimensions == 2
    assert any("is not used" in note for note in instance.notes)
    assert "heights that change" not in revisions(setup_of(load(scenario)))
    assert instance_of(load(scenario, {"motion.dimensions": 2})).briefing(0, 0).height == 1


def test_a_flat_network_says_that_it_has_no_heights(tmp_path):
    flat = {"network.size": [20, 20], "network.anchors": 4}
    assert any("2-D" in note for note in instance_of(load(flight(tmp_path, climb=1.0), flat)).notes)
    with pytest.raises(InputError, match=r"motion\.dimensions"):
        run(HALL, flat | {"motion.dimensions": 3})


@pytest.mark.parametrize("model", ["waypoint", "gauss-markov"])
def test_motion_models_fill_the_box(model):
    overrides = {"motion": {"model": model, "dimensions": 3, "duration": 60}, "network.unknowns": 10}
    heights = instance_of(load(HALL, overrides)).paths.places[..., 2]
    assert 0 <= heights.min() < 1
    assert 7 < heights.max() <= 8
    assert np.ptp(heights, axis=0).min() > 1


class Sway(netsim.Motion):
    def paths(self, ids, starts, times):
        return starts[:, :2] + np.sin(times)[:, None, None] * [1.0, 0.0]


def test_a_users_model_with_two_coordinates_keeps_the_heights():
    instance = instance_of(load(HALL, {"motion.model": Sway, "motion.dimensions": 3}))
    assert instance.paths.at(3.0)[0, 2] == instance.layout.positions[0, 2]
    assert instance.briefing(0, 0).height is None


class Corners(netsim.Motion):
    """Four nodes in a tetrahedron, which turns and moves."""

    SHAPE = np.array([(0, 0, 0), (4, 0, 0), (0, 5, 0), (1, 1, 3)], float)

    def paths(self, ids, starts, times):
        return np.array([Rotation.from_rotvec([time, 0.3, -time]).apply(self.SHAPE) + time for time in times])


class Mirrored(netsim.Tracker):
    """Holds the tetrahedron's mirror image, scaled about the origin."""

    def belief(self):
        return netsim.Belief(Corners.SHAPE[self.node.address] * [-1.1, 1.1, 1.1], np.eye(3))


def test_a_swarm_is_scored_by_its_shape():
    swarm = {"network.unknowns": 4, "network.anchors": 0, "motion.model": Corners, "motion.dimensions": 3}
    result = run(HALL, swarm | {"protocol.name": Mirrored, "motion.step": 0.01, "motion.duration": 0.4})
    size = np.sqrt(Corners.SHAPE.var(axis=0).sum())
    assert result.rmse == pytest.approx(0.1 * size, rel=0.01)
    assert result.aligned
    assert result.nees is None
    assert "rotated, reflected and shifted" in str(result)
