"""The map of the simulated error."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import netsim
from scenarios.reports.error_map import error_map


def test_each_cell_has_the_rmse_of_its_own_samples():
    rng = np.random.default_rng(0)
    places = rng.uniform([0, 0], [30, 10], (6000, 2))
    errors = np.where(places[:, 0] < 10, 0.1, 0.4)
    errors[places[:, 0] > 20] = np.nan
    places = np.vstack([places, [[39, 5]] * 4])
    errors = np.append(errors, [1.0] * 4)
    xs, _, rmse = error_map(places, errors, np.array([[0, 0], [40, 10]]))
    assert rmse[:, xs < 9] == pytest.approx(0.1)
    assert rmse[:, (xs > 11) & (xs < 19)] == pytest.approx(0.4)
    assert np.isinf(rmse[:, (xs > 21) & (xs < 29)]).all()
    assert np.isnan(rmse[:, xs > 31]).all()


def test_a_node_that_is_down_leaves_no_cells_without_an_estimate():
    scenario = {
        "network": {"layout": "random", "unknowns": 2, "size": [20, 20]},
        "ranging": {"sigma": 0.1},
        "motion": {"duration": 3},
        "protocol": {"name": "ekf"},
        "faults": [{"kind": "crash", "node": "n0", "at": 1}],
    }
    result = netsim.run(scenario, {"schedule.wake": "periodic"})
    view = result.plot("error-map", Figure().subplots())
    assert view.collections[0].get_array().mean() == pytest.approx(result.rmse, rel=0.3)
    assert "mostly no estimate" not in view.get_legend_handles_labels()[1]
