"""Estimates with 95 % intervals.

A run that never converged enters as an infinite cost, so it is counted and not dropped.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and scipy.stats is too slow to load at all

CONFIDENCE = 0.95
RESAMPLES = 2_000
FEWEST_FOR_MEDIAN = 6  # even the whole range of five values covers the median less than 95 % of the time
CLIFF = 0.4  # a fall of the success rate by more than this, from one loss to the next, is not interpolated
_STAND_IN = 1e150  # for infinity, which cannot be averaged or interpolated


class Estimate(NamedTuple):
    """A value with the ends of its 95 % interval.

    Each is NaN where there is no data, and infinite where the cost was not reached.
    """

    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def rate(successes: int, trials: int) -> Estimate:
    """The share of trials that succeeded, from 0 to 1, with Wilson's interval."""
    if not trials:
        return UNKNOWN
    z = float(scipy.special.ndtri((1 + CONFIDENCE) / 2))
    share = successes / trials
    centre = (2 * successes + z**2) / (2 * (trials + z**2))
    half_width = z * math.sqrt(4 * successes * (1 - share) + z**2) / (2 * (trials + z**2))
    low = float(centre - half_width) if successes else 0.0
    high = float(centre + half_width) if share < 1 else 1.0
    return Estimate(share, low, high)


def fewest_to_confirm(level: float) -> int:
    """The fewest trials whose `rate` has its whole interval at `level` or above, if all of them succeed."""
    z = float(scipy.special.ndtri((1 + CONFIDENCE) / 2))
    return math.ceil(z**2 * level / (1 - level))


def median(values: np.ndarray) -> Estimate:
    """The median of the values that are not NaN.

    The interval is the narrowest pair of order statistics that covers the median 95 % of the time, whatever the
    distribution. It is NaN for fewer than `FEWEST_FOR_MEDIAN` values.
    """
    ordered = np.clip(np.sort(values[~np.isnan(values)]), -_STAND_IN, _STAND_IN)
    count = len(ordered)
    if not count:
        return UNKNOWN
    value = _restored(float(np.median(ordered)))
    if count < FEWEST_FOR_MEDIAN:
        return Estimate(value, math.nan, math.nan)
    binomial_cdf = scipy.special.bdtr(np.arange(count), count, 0.5)
    rank = int(np.searchsorted(binomial_cdf, (1 - CONFIDENCE) / 2))
    return Estimate(value, _restored(float(ordered[rank - 1])), _restored(float(ordered[-rank])))


def mean_share(shares: np.ndarray) -> Estimate:
    """The mean of shares from 0 to 1, with Student's interval cut to that range."""
    shares = shares[~np.isnan(shares)]
    count = len(shares)
    if not count:
        return UNKNOWN
    mean = float(shares.mean())
    if count == 1:
        return Estimate(mean, math.nan, math.nan)
    t = scipy.special.stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    half_width = float(t * shares.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, max(0.0, mean - half_width), min(1.0, mean + half_width))


def _restored(number: float) -> float:
    return math.copysign(math.inf, number) if abs(number) > math.sqrt(_STAND_IN) else number


def median_difference(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The median of paired differences. A pair in which both costs are infinite is left out."""
    informative = ~(np.isinf(ours) & np.isinf(theirs))
    return median(ours[informative] - theirs[informative])


def median_ratio(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The median of paired ratios of costs, without the pairs whose ratio is undefined."""
    informative = ~(np.isinf(ours) & np.isinf(theirs)) & (theirs > 0)
    return median(ours[informative] / theirs[informative])


def rate_difference(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The difference of two paired success rates, with Newcombe's (1998) interval, built from Wilson intervals."""
    count = len(ours)
    if not count:
        return UNKNOWN
    first = rate(ours.sum(), count)
    second = rate(theirs.sum(), count)
    concordant = (ours & theirs).sum() * (~ours & ~theirs).sum()
    discordant = (ours & ~theirs).sum() * (~ours & theirs).sum()
    agreement = float(concordant - discordant)
    if agreement > 0:
        agreement = max(agreement - count / 2, 0.0)
    margins = count**2 * math.sqrt(first.value * (1 - first.value) * second.value * (1 - second.value))
    correlation = agreement / margins if margins else 0.0

    def combined(one: float, other: float) -> float:
        return math.sqrt(max(0.0, one**2 - 2 * correlation * one * other + other**2))

    difference = first.value - second.value
    return Estimate(
        difference,
        difference - combined(first.value - first.low, second.high - second.value),
        difference + combined(first.high - first.value, second.value - second.low),
    )


def sign_test(ours: np.ndarray, theirs: np.ndarray, drop_ties: bool = False) -> np.ndarray:
    """The exact two-sided p-value of the claim that `ours` is lower than `theirs`, over paired trials.

    The trials lie along the last axis. A pair with a NaN, or with two infinite costs, is left out. Any other tie
    counts against the claim, as it does in the interval of `median_difference`. With `drop_ties` it is left
    out too, which for successes and failures gives McNemar's exact test.
    """
    informative = ~(np.isnan(ours) | np.isnan(theirs) | (np.isinf(ours) & np.isinf(theirs)))
    if drop_ties:
        informative &= ours != theirs
    pairs = informative.sum(axis=-1)
    wins = (ours < theirs).sum(axis=-1)
    return np.minimum(1.0, 2 * scipy.special.bdtr(pairs - wins, pairs, 0.5))


def holm(p_values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which tests pass Holm's (1979) weighted procedure. The chance that any passes wrongly is at most 5 %.

    The tests share that chance in proportion to their weights, and a test that passes hands its share to the rest.
    """
    order = np.argsort(p_values / weights, kind="stable")
    remaining_weight = np.cumsum(weights[order][::-1])[::-1]
    is_small = p_values[order] <= (1 - CONFIDENCE) * weights[order] / remaining_weight
    passed = np.zeros(len(order), bool)
    passed[order] = np.logical_and.accumulate(is_small)
    return passed


def fewest_trials(share: float) -> int:
    """The fewest trials with which `sign_test` can pass, if it has this share of the weights in `holm`."""
    return math.ceil(math.log2(2 / ((1 - CONFIDENCE) * share)))


def tolerated_loss(losses: np.ndarray, successes: np.ndarray, trials: np.ndarray, level: float) -> Estimate:
    """The loss at which the success rate falls through `level`: −∞ if it starts below, and ∞ if it never falls.

    The interval holds the losses at which the rate's Wilson interval holds the level. Each of the three curves is
    made monotone and joined by straight lines. Across a cliff a straight line says little, so there the interval
    takes in the whole step.

    Args:
        losses: The losses tried, in rising order. Latencies work in the same way.
        successes: The number of successful runs at each loss.
        trials: The number of runs at each loss.
        level: The required success rate, from 0 to 1.
    """
    if not trials.all():
        return UNKNOWN

    def crossing(curve: np.ndarray, share_at_cliff: float | None) -> float:
        falling = scipy.optimize.isotonic_regression(curve, weights=trials, increasing=False).x
        first_below = int((falling >= level).sum())
        if first_below == 0:
            return -math.inf
        if first_below == len(losses):
            return math.inf
        last_above = first_below - 1
        drop = falling[last_above] - falling[first_below]
        share = (falling[last_above] - level) / drop
        if share_at_cliff is not None and drop > CLIFF:
            share = share_at_cliff
        return float(losses[last_above] + share * (losses[first_below] - losses[last_above]))

    rates, lows, highs = np.array([rate(*counts) for counts in zip(successes, trials, strict=True)]).T
    return Estimate(crossing(rates, None), crossing(lows, 0.0), crossing(highs, 1.0))
