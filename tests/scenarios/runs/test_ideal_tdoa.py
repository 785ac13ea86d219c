"""TDoA as a kind of measurement: for moving nodes, for static tags, and from a recording."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from netsim import InputError, load, run
from protocols.bounds import tdoa_bounds
from scenarios.runs.runner import instance_of
from tests.support import warned

ANCHORS = np.array([(0, 0), (20, 0), (20, 20), (0, 20), (10, -3)], float)
TAGS = {
    "network": {"layout": "random", "unknowns": 3, "size": [20, 20], "anchors": ANCHORS.tolist()},
    "measure": {"kinds": ["tdoa"]},
    "ranging": {"sigma": 0.1},
    "protocol": {"name": "central-fit"},
}
MOVING = {"motion.duration": 3, "protocol.name": "ekf", "schedule.period": 0.2, "network.unknowns": 1}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_bound_is_that_of_correlated_differences(dimensions):
    rng = np.random.default_rng(0)
    anchors = rng.uniform(0, 10, (6, 3))
    tag = rng.uniform(0, 10, 3)
    variances = rng.uniform(0.01, 0.1, 6)
    directions = (tag - anchors) / np.linalg.norm(tag - anchors, axis=1, keepdims=True)
    jacobian = (directions[1:5] - directions[0])[:, :dimensions]
    covariance = np.diag(variances[1:5]) + variances[0]
    expected = np.sqrt(np.trace(np.linalg.inv(jacobian.T @ np.linalg.solve(covariance, jacobian))))
    variances[5] = np.inf
    assert tdoa_bounds(tag[None], anchors, variances, dimensions) == pytest.approx([expected])
    variances[dimensions:] = np.inf
    assert tdoa_bounds(tag[None], anchors, variances, dimensions) == [np.inf]


def test_the_static_fit_weights_the_differences_by_their_covariance():
    scenario = load(TAGS, {"groups": [{"nodes": ["a1"], "sigma": 0.5}]})
    result = run(scenario)
    tdoa = instance_of(scenario).briefing(0, 0).tdoa
    root = np.linalg.cholesky(tdoa.covariance)
    fit = least_squares(lambda xy: np.linalg.solve(root, tdoa.predict(np.append(xy, 0)) - tdoa.values), [10, 10])
    assert result.estimates["n0"] == pytest.approx(fit.x, abs=1e-4)
    assert result.rmse == pytest.approx(result.reference_rmse, rel=1e-4)


def test_the_static_reference_reaches_the_bound():
    instance = instance_of(load(TAGS, {"network.unknowns": 500}))
    assert instance.reference_rmse == pytest.approx(np.sqrt(np.nanmean(instance.bounds**2)), rel=0.07)


def test_static_tags_with_too_few_anchors_or_the_wrong_protocol_are_told():
    assert warned(run(TAGS, {"network.anchors": ANCHORS[:2].tolist()}), "TDoA needs 3 anchors")
    with pytest.raises(InputError, match=r"TDoA.*central-fit"):
        run(TAGS, {"protocol.name": "gbp"})


def test_simulated_differences_scatter_as_their_covariance_says():
    instance = instance_of(load(TAGS, MOVING | {"measure.nearest": 4}))
    rng = np.random.default_rng(0)
    up = np.zeros(6, bool)
    position = instance.paths.at(1.0)[0]
    whitened = []
    for _ in range(400):
        [tdoa] = instance.look_around(0, 1.0, rng, up)
        whitened.append(np.linalg.solve(np.linalg.cholesky(tdoa.covariance), tdoa.values - tdoa.predict(position)))
    assert tdoa.covariance == pytest.approx(0.01 * (np.eye(3) + 1))
    assert np.cov(np.transpose(whitened)) == pytest.approx(np.eye(3), abs=0.2)


def test_a_tag_tracks_without_an_anchor_that_is_down():
    result = run(TAGS, MOVING | {"faults": [{"kind": "crash", "at": 1, "node": "a0"}]}, events=True)
    assert result.rmse == pytest.approx(result.reference_rmse)
    assert result.rmse < 0.4
    late = result.events.query("event == 'measure' and time > 1")
    assert set(late["peer"]) | {values["against"] for values in late["values"]} == {"a1", "a2", "a3", "a4"}


def test_a_recording_of_tdoa_alone_is_tracked(tmp_path):
    nodes = [f"a{k},{x},{y},1" for k, (x, y) in enumerate(ANCHORS)]
    (tmp_path / "nodes.csv").write_text("\n".join(["id,x,y,anchor", *nodes, "T,,,0"]) + "\n")
    (tmp_path / "paths.csv").write_text("time,id,x,y\n0,T,5,6\n3,T,8,6\n")
    rows = ["time,id,anchor_a,anchor_b,tdoa"]
    for row in range(100):
        distances = np.linalg.norm(ANCHORS - (5 + 0.02 * row, 6), axis=1)
        first, second = row % 5, (row + 1) % 5
        rows.append(f"{0.02 * row:.2f},T,a{first},a{second},{distances[second] - distances[first]:.4f}")
    (tmp_path / "tdoa.csv").write_text("\n".join(rows) + "\n")
    scenario = load({"recording": {"path": tmp_path}, "ranging": {"sigma": 0.1}, "protocol": {"name": "ekf"}})
    assert instance_of(scenario).log[0][1].covariance == pytest.approx(0.01)
    result = run(scenario)
    assert result.rmse < 0.1
    assert not result.warnings
