import numpy as np
import pytest
from scipy import special, stats

from scenarios.studies.statistics import median, median_difference, rate, rate_difference, tolerated_loss

REPEATS = 500
NOMINAL = pytest.approx(0.95, abs=0.03)  # three standard errors


def coverage(estimate, truth):
    rng = np.random.default_rng(11)
    return np.mean([low <= truth <= high for _, low, high in (estimate(rng) for _ in range(REPEATS))])


def censored(costs, budget):
    return np.where(costs > budget, np.inf, costs)


def test_wilson_interval_matches_newcombes_worked_example():
    assert rate(81, 263)[1:] == pytest.approx((0.2553, 0.3662), abs=5e-5)


@pytest.mark.parametrize("truth", [0.3, 0.9])
def test_rates_are_covered(truth):
    assert coverage(lambda rng: rate(rng.binomial(40, truth), 40), truth) == NOMINAL


@pytest.mark.parametrize("share_converging", [1.0, 0.8, 0.55])
def test_medians_are_covered_under_censoring(share_converging):
    budget = stats.lognorm(1).ppf(share_converging)
    assert coverage(lambda rng: median(censored(rng.lognormal(size=30), budget)), 1.0) == NOMINAL


def test_a_median_is_not_reached_when_most_runs_fail_and_has_no_interval_from_few():
    assert median(np.array([1.0] * 9 + [np.inf] * 11))[:2] == (np.inf, 1.0)
    assert median(np.array([1.0, 2.0, np.inf])).value == 2
    assert np.isnan(median(np.arange(5.0)).low)


@pytest.mark.parametrize("failing", [0.0, 0.2])
def test_paired_differences_are_covered_under_censoring(failing):
    def estimate(rng):
        shared = 100 * rng.lognormal(size=30)
        pair = (shared + shift + rng.normal(size=30) for shift in (3, 0))
        return median_difference(*(np.where(rng.random(30) < failing, np.inf, costs) for costs in pair))

    assert coverage(estimate, 3.0) == NOMINAL


def test_paired_rate_differences_are_covered():
    def estimate(rng):
        difficulty = rng.normal(size=40)
        return rate_difference(*(difficulty + rng.normal(size=40) < edge for edge in (1.0, 0.3)))

    assert coverage(estimate, stats.norm.cdf(1 / 2**0.5) - stats.norm.cdf(0.3 / 2**0.5)) == NOMINAL


LOSSES = np.arange(10) / 10


def loss_limit(rng, width):
    limits = rng.logistic(0.55, width, 40)  # each instance fails from some loss on, as paired trials do
    return tolerated_loss(LOSSES, (limits > LOSSES[:, None]).sum(axis=1), np.full(10, 40), 0.8)


def test_the_tolerated_loss_is_covered():
    assert coverage(lambda rng: loss_limit(rng, 0.1), 0.55 - 0.1 * special.logit(0.8)) == NOMINAL


def test_a_cliff_between_two_losses_is_covered_too():
    assert coverage(lambda rng: loss_limit(rng, 0.002), 0.55 - 0.002 * special.logit(0.8)) >= 0.95
