"""The compiled steps, against the classes and the textbook formulas that they stand for."""

import numpy as np
import pytest

import netsim
from nodes import Sighting
from nodes.measurements.bearing import Bearing
from nodes.measurements.odometry import Coasting, Odometry
from nodes.measurements.range import Range, RangeErrors
from nodes.measurements.strength import SignalStrength
from protocols.tracking import kalman
from protocols.tracking.observations import linearize
from tests.protocols.tracking.support import BOX, briefing, differences


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def test_compiled_measurements_are_those_of_the_classes():
    models = [Range(None), Bearing(Bearing.Parameters()), SignalStrength(SignalStrength.Parameters())]
    models[0].errors = RangeErrors(sigma=0.2, proportional=0.03)
    node = briefing(models=models)
    rng = np.random.default_rng(1)
    assert node._model_tables[2, 0, 1] is not None
    for _ in range(20):
        pose = rng.normal(0, 5, 4)
        sighting = Sighting(0.0, 1, rng.normal(0, 5, 3), (2, 0, 1), (-60.0, 7.0, rng.uniform(-3, 3)))
        innovation, jacobian, variances = sighting.linearized(models, pose, sighting.anchor, with_z=True)
        for ours, expected in zip(
            linearize(node, sighting, pose), (innovation, jacobian, np.diag(variances)), strict=True
        ):
            assert ours == pytest.approx(expected)
        assert sighting.linearized(models, pose, sighting.anchor)[1] == pytest.approx(jacobian[:, [0, 1, 3]])


def test_a_subclass_of_a_measurement_keeps_its_own_prediction():
    class Long(Range):
        def predict(self, offsets, headings):
            return super().predict(offsets, headings) + 1

    sighting = Sighting(0.0, 1, np.array([3.0, 4, 0]), (0,), (6.0,))
    innovation, _, _ = linearize(briefing(models=[Long(None)]), sighting, np.zeros(4))
    assert innovation == pytest.approx([0])


def test_compiled_time_differences_are_those_of_the_class():
    tdoa = differences(0, np.array([4, 3, 1.0]), BOX, 0)
    pose = np.array([5, 5, 2, 0.0])
    innovation, jacobian, _ = linearize(briefing(), tdoa, pose)
    assert innovation == pytest.approx(tdoa.values - tdoa.predict(pose[:3]))
    assert jacobian[:, :3] == pytest.approx(tdoa.jacobian(pose[:3]))


@pytest.mark.parametrize("left_out", [0, 3])
def test_leaving_out_an_anchor_gives_the_differences_among_the_others(left_out):
    errors = np.random.default_rng(0).normal(size=len(BOX))
    rest = differences(0, np.ones(3), BOX, errors).without(left_out)
    expected = differences(0, np.ones(3), np.delete(BOX, left_out, axis=0), np.delete(errors, left_out))
    for field in ("anchors", "values", "covariance"):
        assert getattr(rest, field) == pytest.approx(getattr(expected, field))


@pytest.mark.parametrize(
    "dynamics", [Coasting(0.7), Coasting(0.7, 3), Odometry(np.array([[0, 1, 0.1, 0.3]]), np.full(3, 0.1), 0.7)]
)
def test_a_prediction_in_a_joint_state_is_the_textbook_one(dynamics):
    rng = np.random.default_rng(2)
    size = dynamics.size + 5
    state = rng.normal(size=size)
    covariance = random_covariance(rng, size)
    own = slice(2, 2 + dynamics.size)
    expected = state.copy()
    transition = np.eye(size)
    noise = np.zeros((size, size))
    expected[own], transition[own, own], noise[own, own] = dynamics.step(state[own], 1.0, 1.8)
    expected_covariance = transition @ covariance @ transition.T + noise
    kalman.advance(state, covariance, own.start, dynamics, 1.0, 1.8)
    assert state == pytest.approx(expected)
    assert covariance == pytest.approx(expected_covariance)


def test_an_update_is_the_textbook_one_and_an_outlier_changes_nothing():
    rng = np.random.default_rng(3)
    prior = random_covariance(rng, 6)
    noise = random_covariance(rng, 3)
    jacobian = rng.normal(size=(3, 6))
    innovation = rng.normal(size=3)
    state = np.zeros(6)
    covariance = prior.copy()
    assert not kalman.update(state, covariance, 1e3 * innovation, jacobian, noise)[0]
    assert kalman.update(state, covariance, innovation, jacobian, noise)[0]
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + noise)
    assert state == pytest.approx(gain @ innovation)
    assert covariance == pytest.approx(prior - gain @ jacobian @ prior)


def test_a_subclass_of_ekf_has_its_own_update_called():
    class Deaf(netsim.BUILT_IN["ekf"]):
        def correct(self, innovation, jacobian, noise, time):
            return True

    deaf, blind, plain = (
        netsim.run("robots", {"protocol.name": name, "motion.duration": 3}).rmse
        for name in (Deaf, "dead-reckoning", "ekf")
    )
    assert deaf == pytest.approx(blind)
    assert deaf != pytest.approx(plain)
