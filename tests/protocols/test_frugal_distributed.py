"""`frugal` with no central solver: NLOS, holes, loss, and the parts that make those work."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from scipy.stats import ortho_group

from netsim import run
from protocols.central import RangeData
from protocols.central_fit import central_fit
from protocols.frugal.map_geometry import Alignment, local_map
from protocols.frugal.map_messages import Landmark, MapMessage, RangeList
from protocols.frugal.patch import _fit_if_better
from tests.support import assert_balanced

DISTRIBUTED = {"protocol": {"name": "frugal", "patch": 0}}


@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_a_map_of_exact_ranges_is_the_truth_turned_or_flipped(seed, dimensions):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 20, (8, dimensions))
    ranges = squareform(pdist(points))
    np.fill_diagonal(ranges, np.nan)
    drawn, residual = local_map(ranges, dimensions)
    assert residual < 1e-6
    assert Alignment.between(drawn, points).apply(drawn) == pytest.approx(points, abs=1e-5)


def test_an_alignment_finds_a_reflection_and_knows_that_a_line_could_be_flipped():
    points = np.random.default_rng(0).normal(size=(5, 2))
    turn = ortho_group.rvs(2, random_state=1) @ np.diag([1, -1])
    assert Alignment.between(points, points @ turn + 3).rotation == pytest.approx(turn)
    line = np.outer(np.arange(4.0), [1, 2])
    assert Alignment.between(line, line).thickness < 1e-6


@pytest.mark.parametrize("rows", [0, 2])
def test_the_messages_of_the_maps_come_back_as_they_were_sent(rows):
    landmark = Landmark(9, 0.5, np.array([1.0, 2]), np.array([3.0, 4]))
    sent = MapMessage(np.array([4, 7])[:rows], np.array([[0.1, 0.2], [0.3, 0.4]])[:rows], [landmark])
    np.testing.assert_equal(MapMessage.unpack(np.array(sent.pack()[0]), 2), sent)
    listed = RangeList(np.array([4, 7]), np.array([1.5, 2.5]))
    np.testing.assert_equal(RangeList.unpack(np.array(listed.pack()[0])), listed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("ring", {}),
        ("c-shape", {}),
        ("c-shape", {"network.size": [100, 100, 3], "network.known_heights": True, "link.loss": 0.1}),
    ],
)
def test_local_maps_carry_the_anchors_around_a_hole(preset, settings):
    results = [run(preset, DISTRIBUTED | settings | {"seed": seed, "stop.rounds": 450}) for seed in range(3)]
    assert np.median([result.rmse / result.reference_rmse for result in results]) < 1.2
    for result in results:
        assert_balanced(result.receptions)


@pytest.mark.slow
def test_nlos_ranges_are_discounted_without_a_central_solver():
    results = [run("sensors-nlos", DISTRIBUTED | {"seed": seed}) for seed in range(3)]
    assert np.median([result.rmse / result.robust_rmse for result in results]) < 1.1


@pytest.mark.slow
def test_it_falls_silent_under_loss_and_still_follows_a_late_change():
    settings = DISTRIBUTED | {"link.loss": 0.3, "network.unknowns": 25, "network.radius": 60}
    assert run("sensors-los", settings).to_silence is not None
    move = [{"kind": "move", "node": "a0", "at": 30, "to": [20, 10]}]
    result = run("sensors-los", settings | {"faults": move, "stop.rounds": 600})
    assert result.rmse < 1.5 * result.reference_rmse


def test_a_patch_gives_no_answer_unless_it_fits_better():
    truth = np.array([[0.0, 0], [10, 0], [0, 10], [10, 10], [3, 4]])
    pairs = np.array([[anchor, 4] for anchor in range(4)])
    ranges = np.linalg.norm(truth[:4] - truth[4], axis=1) + np.array([0.1, -0.1, 0.05, 0])
    free = np.outer(np.arange(5) == 4, [True, True])
    best = central_fit(RangeData(truth, free, pairs, ranges, 0.1))
    assert np.isnan(_fit_if_better(RangeData(best, free, pairs, ranges, 0.1))).all()
    assert _fit_if_better(RangeData(best + free, free, pairs, ranges, 0.1)) == pytest.approx(best, abs=1e-3)
