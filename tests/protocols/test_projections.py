import math

import numpy as np
import pytest

from netsim import load, run
from protocols.projections import cyclic_step
from scenarios.runs.runner import instance_of, outcome_of
from tests.support import CASES, MODES, distance_from_expected, from_files, warned, without_truth

CASE = from_files(CASES / "ppm", protocol={"name": "ppm"}, stop={"rounds": 50})
DELAYS = {"link.latency": 0.005, "link.jitter": 0.004, "schedule.period": 1.0}


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, DELAYS, {"network.radius": 40}])
@pytest.mark.parametrize("mode", ["sync", "sequential"])
def test_lossless_runs_match_the_matrix_form(mode, link):
    result = run(CASE, {"schedule.mode": mode} | link)
    assert distance_from_expected(result, CASES / "ppm" / f"expected-{mode}-50.csv") < 1e-6
    assert result.reference_rmse == pytest.approx(0.9645, abs=5e-5)
    assert result.total.messages == result.total.frames == 34 * 51
    assert result.total.bytes == 34 * 51 * (7 + 2 * 8)
    assert result.receptions.offered == 2 * 160 * 51


@pytest.mark.parametrize("link", [{}, DELAYS])
def test_retry_gives_the_lossless_answer_for_more_frames(link):
    result = run(CASE, {"schedule.mode": "sync", "schedule.on_loss": "retry", "link.loss": 0.2} | link)
    assert not warned(result, "Retries ran out")
    assert distance_from_expected(result, CASES / "ppm" / "expected-sync-50.csv") < 1e-6
    assert result.total.frames > 2 * result.total.messages == 2 * 34 * 51


def test_too_few_retries_are_reported():
    result = run(CASE, {"schedule": {"mode": "sync", "on_loss": "retry", "retries": 1}, "link.loss": 0.2})
    assert warned(result, "Retries ran out", "schedule.retries")
    assert distance_from_expected(result, CASES / "ppm" / "expected-sync-50.csv") > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["ppm", "ppb", "pocs"])
def test_blanking_the_truth_changes_no_estimate(name, mode, tmp_path):
    settings = {"protocol.name": name, "schedule.mode": mode, "link.loss": 0.2, "network.radius": 30, "stop.rounds": 20}
    blind = run(from_files(without_truth(CASES / "ppm", tmp_path)), settings)
    assert blind.estimates == run(CASE, settings).estimates
    assert blind.rmse is blind.reference_rmse is blind.crlb is None


def test_sequential_ppm_never_raises_its_cost():
    scenario = load(CASE, {"schedule.mode": "sequential"})
    instance = instance_of(scenario)
    ends = np.array(outcome_of(scenario, instance).record.estimates)[:, instance.pairs]
    excess = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1) - instance.ranges
    assert (np.diff((np.maximum(excess, 0) ** 2).sum(axis=1)) < 0).all()


def test_pocs_follows_its_relaxation_schedule():
    rng = np.random.default_rng(0)
    centres, radii, x = rng.uniform(0, 10, (6, 3)), rng.uniform(1, 3, 6), np.zeros(3)
    expected = x.copy()
    for k in range(30):
        offset = expected - centres[k % 6]
        projection = centres[k % 6] + offset * min(1, radii[k % 6] / np.linalg.norm(offset))
        expected += (projection - expected) / (1 if k < 18 else math.ceil((k - 17) / 6))
    cyclic_step(x, np.vstack([centres, np.full(3, np.nan)]), np.append(radii, 1.0), 3)
    np.testing.assert_allclose(x, expected)


def test_ppb_solves_three_dimensions_without_noise():
    cube = {"size": [30, 30, 30], "anchors": 8, "unknowns": 15, "radius": 35}
    result = run("sensors-los", {"network": cube, "ranging.sigma": 0, "protocol.name": "ppb", "stop.rounds": 600})
    assert result.rmse < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "name", "median"),
    [
        ("sensors-los", "ppm", 5.1),
        ("sensors-los", "ppb", 0.69),
        ("sensors-los", "pocs", 2.3),
        ("sensors-nlos", "pocs", 2.5),
    ],
)
def test_median_errors_match_an_independent_implementation(preset, name, median):
    settings = {"protocol.name": name, "schedule.mode": "sequential", "stop.rounds": 30 if name == "pocs" else 300}
    errors = []
    for seed in range(60):
        scenario = load(preset, settings | {"seed": seed})
        instance = instance_of(scenario)
        estimates = outcome_of(scenario, instance).samples[-1]
        errors += [error for error in instance.errors(estimates) if error > 0]
    assert np.median(errors) == pytest.approx(median, rel=0.15)  # over every node of every trial


def test_measured_uwb_ranges(field_data):
    result = run(
        from_files(field_data / "umich-uwb"), {"protocol.name": "ppb", "schedule.mode": "async", "link.loss": 0.2}
    )
    assert result.reference_rmse == pytest.approx(0.335, abs=5e-4)
    assert result.rmse == pytest.approx(0.335, rel=0.02)
    assert warned(result, "368 of 21,504", "negative")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rmse"), [("underwater", 0.620), ("cuhksz-tags", 0.109), ("ye-500", 0.0152)])
def test_references_on_outside_data(field_data, name, rmse):
    assert run(from_files(field_data / name), {"stop.rounds": 1}).reference_rmse == pytest.approx(rmse, rel=0.005)


@pytest.mark.parametrize("mode", MODES)
def test_a_node_beside_an_anchor_starts_from_it_under_every_schedule(mode, tmp_path):
    """The anchors come first, so under `sequential` their second beacons are in before anyone else wakes."""
    (tmp_path / "nodes.csv").write_text("id,x,y,anchor\nA,0,0,1\nB,20,0,1\nP,9,0,0\nQ,11,0,0\n")
    (tmp_path / "ranges.csv").write_text("from,to,range\nA,P,9\nP,Q,2\nQ,B,9\n")
    result = run(from_files(tmp_path), {"protocol.name": "ppm", "schedule.mode": mode, "stop.rounds": 1})
    assert result.estimates["P"][0] < 10 < result.estimates["Q"][0]
