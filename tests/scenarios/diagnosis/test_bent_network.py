import numpy as np
import pytest

from netsim import from_arrays, load
from scenarios.diagnosis.estimate_checks import check_estimates
from scenarios.runs.runner import instance_of

NETWORK = {"unknowns": 200, "size": [180, 180], "anchors": 4}


def bent(instance, metres):
    """The reference with its middle pushed aside. The corners, which hold the anchors, stay where they are."""
    x, y = np.pi * instance.reference.T / 180
    return instance.reference + np.outer(metres * np.sin(x) * np.sin(y), [1, 0])


@pytest.fixture(scope="module")
def instance():
    return instance_of(load("sensors-los", {"network": NETWORK}))


def test_a_smooth_bend_is_named_although_it_fits_about_as_well_as_the_truth(instance):
    estimates = bent(instance, 2.5)
    assert instance.rmse(estimates) > 2 * instance.reference_rmse
    assert instance.misfit(estimates) < 1.02 * instance.misfit(instance.goal)
    warning = check_estimates(instance, estimates)
    assert warning.beaten
    assert np.linalg.norm(instance.goal[warning.nodes[0]] - 90) < 30


def test_the_bend_is_found_without_true_positions(instance):
    is_anchor = instance.layout.is_anchor
    places = np.where(is_anchor[:, None], instance.goal, np.nan)
    blind = instance_of(from_arrays(places, np.flatnonzero(is_anchor), instance.pairs, instance.ranges))
    assert check_estimates(blind, bent(instance, 2.5)).beaten
    assert check_estimates(blind, instance.reference) is None


def test_the_truth_and_a_slight_bend_are_not_doubted(instance):
    assert check_estimates(instance, instance.goal) is None
    assert check_estimates(instance, bent(instance, 0.7)) is None
