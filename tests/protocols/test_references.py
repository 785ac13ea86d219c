import numpy as np
import pytest
from scipy import optimize, stats

from netsim import load
from nodes.measurements.range import RangeErrors
from protocols.bounds import range_bounds
from scenarios.runs.runner import instance_of


def instance(**overrides):
    return instance_of(load("sensors-los", overrides))


def test_the_reference_agrees_with_scipy():
    problem = instance(network={"unknowns": 25})
    anchors = problem.goal[25:]

    def residuals(x):
        ends = np.vstack([x.reshape(-1, 2), anchors])[problem.pairs]
        return np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) - problem.ranges

    expected = optimize.least_squares(residuals, problem.goal[:25].ravel(), xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(problem.reference[:25].ravel(), expected, atol=1e-3)


def test_the_bound_at_the_centre_of_a_ring_is_two_sigma_over_root_n():
    angles = np.arange(7) * 2 * np.pi / 7
    truth = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    free = np.repeat(np.arange(8)[:, None] == 0, 2, axis=1)
    bounds = range_bounds(truth, free, np.array([(0, k) for k in range(1, 8)]), np.full(7, 1 / 0.3**2))
    assert bounds[0] == pytest.approx(2 * 0.3 / np.sqrt(7))


def test_least_squares_attains_the_bound_at_low_noise():
    ratios = []
    for seed in range(60):
        problem = instance(seed=seed, network={"unknowns": 20, "radius": 70}, ranging={"sigma": 0.01})
        ratios.append(problem.reference_rmse**2 / np.nanmean(problem.bounds**2))
    assert np.mean(ratios) == pytest.approx(1, abs=3 * stats.sem(ratios))


def laplace_mixture(x):
    rate = np.sqrt(21.8) / 2
    return 0.9 * stats.laplace.cdf(x * rate) + 0.1 * stats.laplace.cdf(x * rate / 10)


@pytest.mark.parametrize(
    ("settings", "cdf"),
    [
        ({"sigma": 2}, stats.norm(0, 2).cdf),
        ({"sigma": 3, "proportional": 0.0004}, stats.norm(0, 5).cdf),
        ({"sigma": 2, "noise": "laplace"}, laplace_mixture),
        ({"sigma": 0.5, "noise": "cauchy"}, stats.cauchy(0, 0.5).cdf),
        ({"sigma": 0, "nlos": 1, "nlos_mean": 10}, stats.uniform(0, 20).cdf),
        ({"sigma": 0, "nlos": 1, "nlos_mean": 3, "nlos_bias": "exponential"}, stats.expon(0, 3).cdf),
        ({"sigma": 0, "outliers": 1, "outlier_max": 50}, stats.uniform(-10_000, 50).cdf),
    ],
)
def test_range_errors_follow_their_distributions(settings, cdf):
    errors = RangeErrors(**settings).measure(np.full(20_000, 10_000.0), seed=3) - 10_000
    assert stats.kstest(errors, cdf).pvalue > 0.001


@pytest.mark.parametrize("key", ["nlos", "outliers"])
def test_the_share_of_spoiled_ranges(key):
    ranges = RangeErrors(sigma=0, **{key: 0.2}).measure(np.full(20_000, 30.0), seed=3)
    assert np.mean(ranges != 30) == pytest.approx(0.2, abs=0.01)
