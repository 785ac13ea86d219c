import numpy as np
import pytest
from scipy.stats import chi2

import netsim
from netsim import compare, cost, run, stress, sweep
from scenarios.runs.result_fields import tracks
from tests.support import assert_balanced, warned

SHORT = {"motion.duration": 30, "network.unknowns": 4}
BLIND = {"network.anchors": [[100, 100]], "network.radius": 30}  # no landmark is in sight
SEEDS = (1, 2)


@pytest.fixture(scope="module")
def mean_rmse_alone():
    """`ekf` sends nothing, so its error does not depend on the link."""
    return np.mean([run("robots", SHORT | {"protocol.name": "ekf", "seed": seed}).rmse for seed in SEEDS])


@pytest.mark.slow
def test_the_joint_filter_is_consistent():
    runs, nodes = 25, 3
    settings = {"protocol.name": "joint-ekf", "motion.duration": 15, "network.unknowns": nodes}
    last = [run("robots", settings | {"seed": seed}).history["nees"][-1] for seed in range(runs)]
    low, high = chi2.interval(0.95, 3 * runs) / np.array(runs)  # the nodes' errors are related, so each run counts once
    assert low < np.mean(last) < high


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_with_two_nodes_luft_is_the_joint_filter(seed):
    pair = SHORT | BLIND | {"network.unknowns": 2, "seed": seed, "link.float_bits": 64}
    ours, joint, alone = (
        tracks(run("robots", pair | {"protocol.name": name}).paths.estimates) for name in ("luft", "joint-ekf", "ekf")
    )
    assert np.abs(ours - joint).max() < 1e-4 < 0.05 < np.abs(alone - joint).max()


@pytest.mark.slow
def test_without_anchors_ci_is_cautious_the_naive_filter_is_overconfident_and_luft_lies_between():
    """This holds on each of seeds 0 to 9. Luft's approximation passes the warning's limit on four, among them 2."""
    for seed in (1, 2, 4):
        settings = SHORT | BLIND | {"motion.duration": 60, "seed": seed}
        naive, ci, luft = (run("robots", settings | {"protocol.name": name}) for name in ("naive-ekf", "ci", "luft"))
        assert ci.nees < ci.expected_nees < luft.nees < naive.nees
        assert naive.overconfident and not ci.overconfident
        for result in (naive, ci, luft):
            assert warned(result, "overconfident") == result.overconfident


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ci", "luft", "gbp"])
@pytest.mark.parametrize("link", [{"loss": 0.6}, {"latency": 0.4, "jitter": 0.4, "loss": 0.2}, {"latency": 5}])
def test_lost_late_and_reordered_messages_leave_it_no_worse_than_alone(name, link, mean_rmse_alone):
    """The claim is about the mean. On seed 2 alone, late messages leave `luft` 21 % worse."""
    results = [run("robots", SHORT | {"protocol.name": name, "link": link, "seed": seed}) for seed in SEEDS]
    assert np.mean([result.rmse for result in results]) < 1.1 * mean_rmse_alone
    for result in results:
        assert not result.overconfident
        assert_balanced(result.receptions)


@pytest.mark.slow
def test_a_node_finds_itself_again_after_a_crash():
    crash = [{"kind": "crash", "node": "n0", "at": 10, "until": 15}]
    result = run("robots", SHORT | {"faults": crash, "network.radius": 30})
    held = ~np.isnan(tracks(result.paths.estimates)[0, :, 0])
    assert not held[(np.array(result.paths.time) > 10.1) & (np.array(result.paths.time) < 15)].any()
    assert held[-1] and result.errors["n0"] < 0.3


@pytest.mark.slow
def test_a_moving_light_unit_is_tracked():
    result = run("light-room", {"motion": {"duration": 10, "speeds": [0.2, 0.5]}, "protocol.name": "ekf"})
    assert result.availability > 0.9 and result.rmse < 0.5


@pytest.mark.slow
def test_more_tags_get_fewer_fixes_each_and_ranging_is_on_the_ledger():
    crowd = {"motion.duration": 1.5, "schedule.period": 0.25}
    few, many = (run("warehouse-tags", crowd | {"network.unknowns": tags}) for tags in (3, 40))
    assert many.per_second.readings < 0.7 * few.per_second.readings
    assert few.total.frames >= 3 * few.per_second.readings * 3 * 1.5  # three frames a reading
    assert_balanced(many.receptions)


class Counting(netsim.Tracker):
    def on_tick(self):
        self.estimate = np.array([len(self.neighbours), 0.0])


def test_a_neighbour_is_learnt_and_forgotten(tmp_path):
    (tmp_path / "walk.csv").write_text("time,id,x,y\n0,n0,0,0\n0,n1,50,0\n5,n1,1,0\n10,n1,1,0\n11,n1,50,0\n")
    motion = {"model": "file", "path": tmp_path / "walk.csv", "duration": 30, "odometry": False}
    result = run(
        "robots", BLIND | {"network": {"unknowns": 2, "radius": 5}, "motion": motion, "protocol.name": Counting}
    )
    known = np.interp([3, 8, 18, 25], result.paths.time, tracks(result.paths.estimates)[0, :, 0])
    assert known.tolist() == [0, 1, 1, 0]


@pytest.mark.slow
def test_compare_names_the_known_winner():
    study = compare("robots", {"protocol.name": ["dead-reckoning", "ekf"]}, trials=8, overrides=SHORT, jobs=1)
    assert study.answers[0].startswith("protocol.name = ekf tracks best") or study.answers[0].startswith(
        "ekf tracks best"
    )


@pytest.mark.slow
def test_cost_names_the_longest_period_that_holds_the_error():
    settings = {"motion": {"duration": 15, "odometry": False}, "network": {"unknowns": 2, "radius": 30}}
    errors = sweep("robots", {"schedule.period": [0.25, 4]}, trials=3, overrides=settings, jobs=1).summary["rmse"]
    assert errors[1] > 4 * errors[0]
    study = cost("robots", rmses=[1.5 * errors[0], 1e-3], periods=[0.25, 4], trials=3, overrides=settings, jobs=1)
    assert "every 0.25 s" in study.answers[0] and "None of the periods tried holds" in study.answers[1]


@pytest.mark.slow
def test_stress_says_that_a_silent_filter_takes_any_loss():
    settings = {"motion.duration": 5, "protocol.name": "ekf", "stop.target_rmse": 1}
    study = stress("robots", losses=[0, 0.9], latencies=[0, 1], trials=3, overrides=settings, jobs=1)
    assert study.answers[0].startswith("Nothing is sent")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seen_by", "expected"), [("ekf", None, 0.2), ("luft", [1], 0.223), ("naive-ekf", [1], 0.314)]
)
def test_real_robots_give_the_figures_of_an_independent_implementation(field_data, name, seen_by, expected):
    result = run(
        {"recording": {"path": field_data / "mrclam-6", "anchors_seen_by": seen_by}, "protocol": {"name": name}}
    )
    assert result.rmse == pytest.approx(expected, rel=0.1)
    assert result.reference_rmse == pytest.approx(0.182 if seen_by else 0.118, rel=0.1)
    assert result.overconfident == (name == "naive-ekf")


@pytest.mark.slow
def test_a_real_tag_on_a_trolley(field_data):
    scenario = {"recording": {"path": field_data / "cuhksz-trolley"}, "protocol": {"name": "ekf"}}
    assert run(scenario, {"ranging.offset": 0.21}).rmse < 0.11


@pytest.mark.slow
def test_tags_that_cross_a_row_of_anchors_do_not_follow_their_mirror_images():
    result = run("warehouse-tags", {"seed": 34848712889137, "protocol.name": "joint-ekf"})
    assert max(result.errors[f"n{tag}"] for tag in range(30)) < 3  # two of them would end 30 m off


def test_stress_keeps_total_loss_and_drops_only_bursts_that_are_too_short():
    settings = {"motion.duration": 2, "protocol.name": "ekf", "stop.target_rmse": 1}
    study = stress("robots", losses=[0.5, 0.9, 1], bursts=[2], latencies=[], trials=1, overrides=settings, jobs=1)
    assert study.summary["link.loss"].tolist() == [0.5, 0.9, 1, 0.5, 1]
