import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra

from netsim import InputError, from_arrays, load, run
from scenarios.runs.runner import instance_of
from tests.protocols.test_light import hall
from tests.support import SMALL, assert_balanced, small_hall


def multilaterated(anchors, lengths, near):
    return least_squares(lambda x: np.linalg.norm(anchors - x, axis=1) - lengths, near, xtol=1e-12).x


def test_dv_hop_on_the_example_of_niculescu_and_nath():
    """L1 is 2 hops and 40 m from L2, and 6 and 100 from L3; L2 is 5 and 75 from L3. Node 5 takes L2's scale."""
    x = (100**2 + 40**2 - 75**2) / 80
    anchors = np.array([[0, 0], [40, 0], [x, np.sqrt(100**2 - x**2)]])
    pairs = [(0, 3), (3, 1), (1, 4), (3, 4), (4, 5), (5, 6), (6, 7), (7, 2)]
    scenario = from_arrays([*anchors, *[[np.nan] * 2] * 5], [0, 1, 2], pairs, [20] * 8)
    found = run(scenario, {"protocol.name": "dv-hop"}).estimates["5"]
    scale = (40 + 75) / (2 + 5)
    assert found == pytest.approx(multilaterated(anchors, scale * np.array([3, 2, 3]), [45, 35]), abs=0.01)


@pytest.mark.parametrize("seed", [1, 2])
def test_dv_distance_multilaterates_from_the_shortest_paths(seed):
    scenario = load("sensors-los", {"protocol.name": "dv-distance", "seed": seed})
    instance, found = instance_of(scenario), run(scenario).to_array()
    paths = dijkstra(instance.topology.matrix(instance.ranges[instance.topology.pair]), indices=range(60, 64))
    expected = [multilaterated(instance.goal[60:], paths[:, node], instance.goal[node]) for node in range(60)]
    assert np.median(np.linalg.norm(found[:60] - expected, axis=1)) < 1  # paths are kept to within 2 % a hop


def test_mds_map_is_exact_where_all_pairs_are():
    exact = SMALL | {"network.radius": None, "ranging.sigma": 0, "protocol.name": "mds-map"}
    assert run("sensors-los", exact).rmse < 1e-6


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gbp_on_a_linear_tree_is_the_exact_solution(mode):
    """A chain between two anchors, with a third on a branch. All lie on one line, so the problem is linear."""
    places = np.array([0, 50, 60, 10, 20, 30, 40, 45.0])
    pairs = np.array([(0, 3), (3, 4), (4, 5), (5, 6), (6, 1), (5, 7), (7, 2)])
    gaps = np.diff(places[pairs])[:, 0] + np.random.default_rng(1).normal(0, 0.3, len(pairs))
    incidence = (np.arange(8) == pairs[:, 1:]) * 1.0 - (np.arange(8) == pairs[:, :1])
    exact = np.linalg.lstsq(incidence[:, 3:], gaps - incidence[:, :3] @ places[:3])[0]
    line = np.column_stack([places, np.zeros(8)])
    scenario = from_arrays(line, [0, 1, 2], pairs, gaps, starts=line + np.array([2, 0]))
    result = run(
        scenario,
        {
            "protocol.name": "gbp",
            "ranging.sigma": 0.3,
            "schedule.mode": mode,
            "stop.rounds": 12 if mode == "sync" else 40,
        },
    )
    np.testing.assert_allclose(result.to_array()[3:, 0], exact, atol=1e-6)


@pytest.mark.parametrize("name", ["gbp", "admm-hybrid"])
def test_the_full_cost_is_minimized_under_loss(name):
    settings = SMALL | {"network.start_from": "dv-distance", "network.radius": 70, "link.loss": 0.3, "stop.rounds": 300}
    scenario = load("sensors-los", settings | {"protocol.name": name})
    assert np.abs(run(scenario).to_array() - instance_of(scenario).reference).max() < 0.05


def test_a_start_from_dv_distance_is_on_the_ledger_and_saves_ppb_messages():
    settings = {"protocol.name": "ppb", "stop": {"target_ratio": 1.1, "rounds": 700}}
    plain, started = (run("sensors-los", settings | {"network.start_from": name}) for name in (None, "dv-distance"))
    assert started.history["messages"][0] > plain.history["messages"][0] + 2 * 64
    assert started.history["time"][0] == pytest.approx(2.1)
    assert started.to_converge.messages < 0.7 * plain.to_converge.messages
    radio = {
        "network.start_from": "dv-hop",
        "network.start_rounds": 3,
        "link": {"phy": "uwb", "mac": "lpl"},
        "stop.rounds": 3,
    }
    assert_balanced(run("sensors-los", SMALL | radio).receptions)
    with pytest.raises(InputError, match=r"network.start_from: is for cooperative"):
        run("source-outliers", {"network.start_from": "dv-hop"})


@pytest.mark.slow
def test_central_fit_undoes_folds_with_no_truth():
    for seed in range(500, 515):
        places, pairs, ranges = small_hall(seed)
        hidden = np.where(np.arange(len(places))[:, None] < 4, places, np.nan)
        found = run(from_arrays(hidden, range(4), pairs, ranges), {"protocol.name": "central-fit"})
        assert found.misfit < 1e-6


@pytest.mark.parametrize(
    "network",
    [{}, {"size": [100, 100, 60], "anchors": 8, "radius": 60}, {"size": [1e5, 1e5], "radius": 4e4}],
)
def test_central_fit_is_least_squares_without_nlos_and_robust_with_it(network):
    settings = {"protocol.name": "central-fit", "network": network}
    clear, blocked = run("sensors-los", settings), run("sensors-nlos", settings)
    assert clear.rmse == pytest.approx(clear.reference_rmse, rel=1e-4)
    assert blocked.rmse < 1.25 * blocked.robust_rmse < blocked.reference_rmse / 2


@pytest.mark.parametrize("preset", ["ring", "c-shape"])
def test_a_hole_has_no_nodes(preset):
    x1, y1, x2, y2 = load(preset)["network.holes"][0]
    x, y = instance_of(load(preset)).layout.positions.T
    assert not ((x1 < x) & (x < x2) & (y1 < y) & (y < y2)).any()


@pytest.mark.slow
@pytest.mark.parametrize("known_heights", [True, False])
@pytest.mark.parametrize(("room", "seeds"), [("light-room", 8), (hall(6), 2)])
def test_light_newton_is_as_accurate_as_the_greatest_likelihood(room, seeds, known_heights):
    def rmse(**protocol):
        settings = {"light.known_heights": known_heights, "link.loss": 0.3, "stop.rounds": 150, "protocol": protocol}
        return np.sqrt(np.mean([run(room, settings | {"seed": seed}).rmse ** 2 for seed in range(seeds)]))

    assert rmse(name="light-newton") < 1.2 * rmse(name="light-ml", starts=20)
