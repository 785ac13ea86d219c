import math

import numpy as np
import pytest
from scipy import special, stats

from scenarios.studies.statistics import (
    mean_share,
    median,
    median_difference,
    median_ratio,
    rate,
    rate_difference,
    tolerated_loss,
)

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


@pytest.mark.parametrize("count", range(6, 41))
def test_the_medians_interval_covers_95_percent_and_no_narrower_one_does(count):
    """The k-th value from each end misses the median when fewer than k values fall on one side of it."""
    value, low, high = median(np.arange(1.0, count + 1)[::-1])

    def covered(rank):
        return 1 - 2 * sum(math.comb(count, below) for below in range(rank)) / 2**count

    assert low + high == 2 * value == count + 1
    assert covered(int(low)) >= 0.95 > covered(int(low) + 1)


def test_a_mean_share_has_students_interval():
    shares = np.array([0.5, 0.6, 0.7, 0.6, np.nan])
    assert mean_share(shares) == pytest.approx((0.6, *stats.ttest_1samp(shares[:4], 0).confidence_interval()))
    assert mean_share(np.array([0.0, 1.0])) == (0.5, 0, 1)
    assert mean_share(np.array([0.4])).value == 0.4
    assert np.isnan([*mean_share(np.array([0.4]))[1:], *mean_share(np.zeros(0))]).all()


def test_a_ratio_leaves_out_only_the_pairs_that_say_nothing():
    ours, theirs = np.array([[2, 0.5], [np.inf, 1], [np.inf, np.inf], [5, 0], [3, np.inf], [9, 1], [7, 1]]).T
    assert median_ratio(ours, theirs).value == 7


def test_a_paired_rate_difference_matches_newcombes_worked_examples():
    """From his Table III, method 10: both, only the first, only the second, neither."""
    for counts, interval in (((36, 12, 2, 0), (0.0569, 0.3404)), ((20, 12, 2, 16), (0.0562, 0.3292))):
        ours, theirs = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], counts, axis=1) > 0
        assert rate_difference(ours, theirs) == pytest.approx((0.2, *interval), abs=5e-5)


def test_the_tolerated_loss_is_interpolated_and_open_at_the_ends():
    losses, trials = np.array([0.1, 0.3, 0.5, 0.9]), np.full(4, 1000)
    found = tolerated_loss(losses, np.array([1000, 900, 600, 500]), trials, 0.8)
    assert found == pytest.approx((0.3667, 0.3526, 0.3809), abs=2e-3)
    assert tolerated_loss(losses, np.array([1000, 1000, 0, 0]), trials, 0.8) == pytest.approx((0.34, 0.3, 0.5))
    assert [tolerated_loss(losses, np.full(4, count), trials, 0.8).value for count in (100, 900)] == [-np.inf, np.inf]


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


def test_a_ratio_counts_a_pair_in_which_only_ours_failed():
    assert median_ratio(np.array([np.inf, np.inf, 2.0]), np.ones(3)).value == np.inf


def test_losses_with_more_trials_weigh_more_where_success_is_not_monotone():
    """The first two pool to 100/110, and from there success falls to 0.5 at a loss of 0.2."""
    found = tolerated_loss(np.array([0, 0.1, 0.2]), np.array([5, 95, 50]), np.array([10, 100, 100]), 0.8)
    assert found.value == pytest.approx(0.1 + 0.1 * (100 / 110 - 0.8) / (100 / 110 - 0.5))
