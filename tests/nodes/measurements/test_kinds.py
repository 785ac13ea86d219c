import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import check_measurement, load, run
from nodes.measurements.bearing import Bearing
from nodes.measurements.model import Measurement
from nodes.measurements.odometry import Coasting, Odometry
from scenarios.runs.runner import instance_of
from scenarios.schema.catalogue import MEASUREMENT
from tests.support import ROOT

ELEVATION = f"{ROOT}/examples/elevation.py:Elevation"


@pytest.mark.parametrize("name", [*MEASUREMENT.built_in, ELEVATION])
def test_every_kind_agrees_with_finite_differences_and_its_own_noise(name):
    assert check_measurement(name) is None


class Backwards(Bearing):
    def jacobian(self, offsets, headings):
        return super().jacobian(offsets, headings)[0], 1.0


def test_a_wrong_jacobian_is_caught():
    with pytest.raises(AssertionError, match="Jacobian"):
        check_measurement(Backwards)


def test_the_slope_of_light_agrees_with_finite_differences():
    instance = instance_of(load("light-room", {"motion.duration": 1, "protocol.name": "ekf"}))
    offsets = np.subtract(*instance.layout.positions[instance.sensor.owners.T[::-1]])
    for model, offset in zip(instance.sensor.models, offsets, strict=True):
        assert model.jacobian(offset, 0.0)[0] == pytest.approx(Measurement.jacobian(model, offset, 0.0)[0], 1e-4, 1e-12)


@given(st.integers(0, 1000), st.floats(0, 5), st.floats(0, 5))
def test_a_step_has_the_slope_that_it_claims_and_can_be_undone(seed, start, stop):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([np.sort(rng.uniform(0, 5, 8)), rng.normal(size=(8, 3))])
    for dynamics in (Odometry(rows, np.full(3, 0.1)), Coasting(1.0)):
        state = rng.normal(size=dynamics.size)
        moved, slope, _ = dynamics.step(state, start, stop)
        nudged = [dynamics.step(state + nudge, start, stop)[0] for nudge in 1e-7 * np.eye(dynamics.size)]
        assert pytest.approx(slope, abs=1e-4) == (nudged - moved).T / 1e-7
        assert dynamics.step(moved, stop, start)[0] == pytest.approx(state, abs=1e-9)


def test_odometry_drives_a_circle():
    quarter = Odometry(np.array([[0.0, 2.0, 0.0, 0.5]]), np.zeros(3)).step(np.zeros(3), 0.0, np.pi)[0]
    assert quarter == pytest.approx([4, 4, np.pi / 2])


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [["bearing"], ["range", "bearing"], ["bearing", ELEVATION]])
def test_still_networks_come_near_their_reference(kinds):
    network = {"unknowns": 15, "size": [20, 20], "radius": 14}
    result = run(
        "sensors-los", {"network": network, "measure.kinds": kinds, "protocol.name": "gbp", "stop.rounds": 150}
    )
    assert result.placed == 1 and result.rmse < 1.2 * result.reference_rmse
    assert result.reference_rmse == pytest.approx(result.crlb, rel=0.5)


@pytest.mark.slow
def test_signal_strength_in_an_office(field_data):
    result = run(
        {"recording": {"path": field_data / "patwari-rss"}, "protocol": {"name": "gbp"}, "stop": {"rounds": 100}}
    )
    assert result.reference_rmse == pytest.approx(2.47, abs=0.01)
    assert result.rmse < 1.2 * result.reference_rmse
