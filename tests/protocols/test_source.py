import numpy as np
import pytest

from netsim import InputError, load, run
from scenarios.runs.runner import instance_of
from tests.support import CASES, distance_from_expected, from_files, warned

CASE = from_files(CASES / "dsrl", network={"radius": 25}, protocol={"name": "dsrl"}, schedule={"mode": "sync"})


def test_dsrl_matches_the_matrix_form():
    result = run(CASE, {"stop.rounds": 50})
    assert distance_from_expected(result, CASES / "dsrl" / "expected-sync-50.csv") < 1e-6
    estimates = np.array(list(result.estimates.values()))
    assert result.spread == pytest.approx(np.sqrt(np.mean(np.sum((estimates - estimates.mean(0)) ** 2, axis=1))))


def test_el_admm_matches_the_form_with_one_dual_a_node():
    instance = instance_of(load(CASE))
    adjacency, sensors = instance.topology.matrix().toarray(), instance.layout.positions
    degree, x, dual = adjacency.sum(axis=1, keepdims=True), sensors, 0
    weight = 2 * 0.2 * degree
    for _ in range(30):
        dual += 0.2 * (degree * x - adjacency @ x)
        ray = (degree * x + adjacency @ x) / (2 * degree) - dual / weight - sensors
        length = np.linalg.norm(ray, axis=1, keepdims=True)
        x = sensors + ray / length * (instance.ranges[:, None] + weight * length) / (1 + weight)
    result = run(CASE, {"protocol.name": "el-admm", "stop.rounds": 30})
    np.testing.assert_allclose(list(result.estimates.values()), x, atol=1e-8)


@pytest.mark.slow
def test_el_admm_keeps_its_fixed_point_under_loss_and_asynchrony():
    settings = {
        "protocol.name": "el-admm",
        "link.loss": 0.3,
        "ranging": {"outliers": 0, "sigma": 1},
        "stop.rounds": 2000,
    }
    result = run("source-outliers", settings)
    assert result.rmse == pytest.approx(result.reference_rmse, rel=1e-3)


def test_the_l1_fit_ignores_outliers_that_ruin_least_squares():
    assert run("source-outliers", {"protocol.name": "source-l1"}).rmse < 1e-3
    plain = run("source-outliers", {"protocol.name": "source-ls"})
    assert plain.rmse == pytest.approx(plain.reference_rmse, rel=1e-3)
    assert plain.rmse > 1


def test_unstable_mixing_is_warned_of_and_ends_as_diverged():
    assert not warned(run("source-outliers", {"stop.rounds": 1}), "unstable")
    result = run("source-outliers", {"protocol": {"mixing": 2.0, "mixing_decay": 0.0}})
    assert result.diverged and not result.converged
    assert warned(result, "unstable") and warned(result, "diverged", "protocol.mixing")
    assert result.rmse is None and not any(result.estimates.values())
    assert "nan" not in (str(result) + result.to_json()).lower()


@pytest.mark.slow
@pytest.mark.parametrize("tag", ["P1T0", "P1T1", "P1T2", "P5T0", "P5T1", "P5T2"])
def test_dsrl_finds_each_measured_tag(field_data, tag):
    scenario = from_files(field_data / "cuhksz-tags", network={"source": tag, "radius": 7.5}, protocol={"name": "dsrl"})
    assert run(scenario, {"stop.rounds": 1000}).rmse < 0.3


@pytest.mark.parametrize(
    ("preset", "name", "fitting"),
    [("sensors-los", "dsrl", "ppm"), ("source-outliers", "ppm", "el-admm"), ("source-outliers", "edm", "dsrl")],
)
def test_a_protocol_for_another_problem_is_refused_with_those_that_fit(preset, name, fitting):
    with pytest.raises(InputError, match=f"These fit: .*{fitting}"):
        run(preset, {"protocol.name": name})


def test_outliers_alone_give_no_bound_rather_than_a_bound_of_zero():
    short = {"stop.rounds": 2}
    assert run("source-outliers", short).crlb is None
    assert run("source-outliers", short | {"ranging.sigma": 0.1}).crlb > 0
