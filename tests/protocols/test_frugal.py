import numpy as np
import pytest

from netsim import from_arrays, load, run, sweep
from scenarios.runs.runner import instance_of
from tests.support import MODES, from_files, small_hall

FRUGAL = {"protocol.name": "frugal", "stop.target_ratio": 1.1}


@pytest.mark.slow
def test_it_reaches_the_reference_and_falls_silent_with_no_patch():
    found = sweep(
        "sensors-los", trials=7, overrides=FRUGAL | {"protocol.patch": 0, "stop.rounds": 220}, jobs=1
    ).summary.iloc[0]
    assert found["success_rate"] >= 6 / 7
    assert found["frames_to_converge"] <= 18 * 64
    assert found["frames_to_silence"] <= 27 * 64


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("c-shape", {}),
        ("corridor", {}),
        ("sensors-los", {"link.loss": 0.3, "link.burst_time": 0.8}),
        ("sensors-los", {"link.loss": 0.6, "stop.rounds": 500}),
    ],
)
def test_it_gets_through_holes_corridors_and_heavy_loss(preset, settings):
    result = run(preset, FRUGAL | settings)
    assert result.rmse < 1.2 * result.reference_rmse  # one seed; the manual gives the share within 1.1


@pytest.mark.slow
def test_under_a_barrier_it_mostly_solves_a_ring_and_says_so_when_it_has_not():
    settings = FRUGAL | {"schedule.mode": "barrier", "stop.rounds": 200}
    results = [run("ring", settings | {"seed": seed}) for seed in (1, 2, 3)]
    unsolved = [result for result in results if result.rmse >= 1.2 * result.reference_rmse]
    assert len(unsolved) <= 1
    assert all(result.rmse < 1.5 * result.reference_rmse and not result.converged for result in unsolved)


def test_before_the_local_maps_are_stitched_a_c_is_folded_and_it_says_so():
    result = run("c-shape", {"protocol.patch": 0, "stop.rounds": 50})
    assert result.rmse > 5
    assert result.doubtful


@pytest.mark.slow
def test_no_small_hall_stays_folded():
    for seed in range(600, 612):
        places, pairs, ranges = small_hall(seed)
        assert run(from_arrays(places, range(4), pairs, ranges), {"protocol.name": "frugal"}).misfit < 0.02


@pytest.mark.slow
def test_a_patch_of_a_larger_network_keeps_to_its_frame():
    settings = {
        "network": {"unknowns": 120, "size": [140, 140], "anchors": 12},
        "ranging.nlos": 0.1,
        "stop.rounds": 250,
    }
    result = run("sensors-nlos", settings | {"protocol": {"name": "frugal", "patch": 50}})
    assert result.rmse < 1.3 * result.robust_rmse


@pytest.mark.slow
def test_it_shrugs_off_nlos_ranges():
    assert sweep("sensors-nlos", trials=5, overrides=FRUGAL, jobs=1).trials["rmse"].median() <= 1.0


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("network", [{"anchors": 8}, {"anchors": 4, "known_heights": True}])
def test_three_dimensions_under_every_schedule(mode, network):
    cube = {"size": [100, 100, 60], "unknowns": 30, "radius": 75}
    assert run("sensors-los", FRUGAL | {"network": cube | network, "schedule.mode": mode}).converged


@pytest.mark.slow
@pytest.mark.parametrize("name", ["umich-uwb", "underwater", "cuhksz-tags", "ye-500"])
def test_outside_data_with_defaults_and_no_start_values(field_data, name):
    result = run(from_files(field_data / name), {"protocol.name": "frugal"})
    assert not result.unplaced
    assert result.rmse <= 1.2 * result.reference_rmse


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["restart", "join"])
def test_it_falls_silent_and_wakes_for_a_node_that_comes_up(kind):
    result = run("sensors-los", FRUGAL | {"stop.rounds": 700, "faults": [{"kind": kind, "node": "n7", "at": 40}]})
    sent = np.array(result.history["messages"])
    in_ten_periods = sent[10:] - sent[:-10]
    assert in_ten_periods[300:385].mean() < 0.05 * in_ten_periods.max()
    assert in_ten_periods[650:].mean() < 0.05 * in_ten_periods.max()
    assert result.recovery[0].to_recover.messages > 0
    assert result.converged


def test_a_neighbour_that_dies_in_mid_stride_does_not_keep_it_talking():
    crash = {"kind": "crash", "nodes": ["n1", "n2", "n3"], "at": 3}
    result = run("sensors-los", FRUGAL | {"stop.rounds": 600, "faults": [crash]})
    assert result.history["messages"][-1] - result.history["messages"][500] < 2 * 64
    assert result.rmse < 1.5 * result.reference_rmse


@pytest.mark.slow
def test_scale_and_origin_do_not_matter(tmp_path):
    instance = instance_of(load("sensors-los"))
    layout = instance.layout

    def relative_error(scale, origin):
        places = (layout.positions * scale + origin).tolist()
        nodes = [
            f"{name},{x},{y},{int(fixed)}"
            for name, (x, y), fixed in zip(layout.ids, places, layout.is_anchor, strict=True)
        ]
        ranges = [
            f"{layout.ids[a]},{layout.ids[b]},{scale * r}"
            for (a, b), r in zip(instance.pairs, instance.ranges, strict=True)
        ]
        (tmp_path / "nodes.csv").write_text("\n".join(["id,x,y,anchor", *nodes]))
        (tmp_path / "ranges.csv").write_text("\n".join(["from,to,range", *ranges]))
        return run(from_files(tmp_path), FRUGAL).rmse / scale

    plain = relative_error(1, 0)
    assert [relative_error(*change) for change in ((1000, 0), (0.001, 0), (1, 1e6))] == pytest.approx(
        [plain] * 3, rel=0.05
    )
