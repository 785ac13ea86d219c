"""95 % intervals. A run that never converged enters as an infinite cost, so it is counted, not dropped."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and scipy.stats is too slow to load at all

CONFIDENCE = 0.95
RESAMPLES = 2_000
FEWEST_FOR_MEDIAN = 6  # even the whole range of five values covers the median less than 95 % of the time
CLIFF = 0.4  # a fall in the success rate, between two losses tried
_STAND_IN = 1e150  # for infinity, which cannot be averaged or interpolated


class Estimate(NamedTuple):
    """NaN where there is no data; infinite where the cost was not reached."""

    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def rate(successes: int, trials: int) -> Estimate:
    """With Wilson's interval."""
    if not trials:
        return UNKNOWN
    z, share = float(scipy.special.ndtri((1 + CONFIDENCE) / 2)), successes / trials
    middle = (2 * successes + z**2) / (2 * (trials + z**2))
    reach = z * math.sqrt(4 * successes * (1 - share) + z**2) / (2 * (trials + z**2))
    return Estimate(share, float(middle - reach) if successes else 0.0, float(middle + reach) if share < 1 else 1.0)


def median(values: np.ndarray) -> Estimate:
    """With the narrowest pair of order statistics that covers it 95 % of the time, whatever the distribution."""
    finite = np.clip(np.sort(values[~np.isnan(values)]), -_STAND_IN, _STAND_IN)
    if not len(finite):
        return UNKNOWN
    low = high = math.nan
    if len(finite) >= FEWEST_FOR_MEDIAN:
        rank = int(np.searchsorted(scipy.special.bdtr(np.arange(len(finite)), len(finite), 0.5), (1 - CONFIDENCE) / 2))
        low, high = finite[rank - 1], finite[-rank]
    return Estimate(*(_restored(float(number)) for number in (np.median(finite), low, high)))


def mean_share(shares: np.ndarray) -> Estimate:
    """With Student's interval, cut to 0 and 1."""
    shares = shares[~np.isnan(shares)]
    if len(shares) < 2:
        return Estimate(float(shares[0]), math.nan, math.nan) if len(shares) else UNKNOWN
    mean = float(shares.mean())
    reach = float(
        scipy.special.stdtrit(len(shares) - 1, (1 + CONFIDENCE) / 2) * shares.std(ddof=1) / math.sqrt(len(shares))
    )
    return Estimate(mean, max(0.0, mean - reach), min(1.0, mean + reach))


def _restored(number: float) -> float:
    return math.copysign(math.inf, number) if abs(number) > math.sqrt(_STAND_IN) else number


def median_difference(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The median of paired differences. A pair in which neither got there says nothing of which is cheaper."""
    telling = ~(np.isinf(ours) & np.isinf(theirs))
    return median(ours[telling] - theirs[telling])


def median_ratio(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The median of paired ratios of costs, over the pairs in which that says something."""
    telling = ~(np.isinf(ours) & np.isinf(theirs)) & (theirs > 0)
    return median(ours[telling] / theirs[telling])


def rate_difference(ours: np.ndarray, theirs: np.ndarray) -> Estimate:
    """Of paired outcomes, with Newcombe's (1998) interval, which combines the two rates' Wilson intervals."""
    count = len(ours)
    if not count:
        return UNKNOWN
    first, second = rate(ours.sum(), count), rate(theirs.sum(), count)
    agreement = float((ours & theirs).sum() * (~ours & ~theirs).sum() - (ours & ~theirs).sum() * (~ours & theirs).sum())
    if agreement > 0:
        agreement = max(agreement - count / 2, 0.0)
    margins = count**2 * math.sqrt(first.value * (1 - first.value) * second.value * (1 - second.value))
    correlation = agreement / margins if margins else 0.0

    def reach(one: float, other: float) -> float:
        return math.sqrt(max(0.0, one**2 - 2 * correlation * one * other + other**2))

    difference = first.value - second.value
    return Estimate(
        difference,
        difference - reach(first.value - first.low, second.high - second.value),
        difference + reach(first.high - first.value, second.value - second.low),
    )


def tolerated_loss(losses: np.ndarray, successes: np.ndarray, trials: np.ndarray, level: float) -> Estimate:
    """Where the success rate falls through `level`: −∞ if it starts below, and ∞ if it never does.

    The interval holds the losses at which the rate's Wilson interval holds the level. Each of the three curves is
    made monotone and joined by straight lines. Across a cliff a straight line says little, so there the interval
    takes in the whole step.
    """
    if not trials.all():
        return UNKNOWN
    curves = np.array([rate(*counts) for counts in zip(successes, trials, strict=True)]).T
    found = []
    for curve, whole_step in zip(curves, (None, 0.0, 1.0), strict=True):
        falling = scipy.optimize.isotonic_regression(curve, weights=trials, increasing=False).x
        under = int((falling >= level).sum())
        if under in (0, len(losses)):
            found.append(math.inf if under else -math.inf)
            continue
        drop = falling[under - 1] - falling[under]
        share = whole_step if whole_step is not None and drop > CLIFF else (falling[under - 1] - level) / drop
        found.append(float(losses[under - 1] + share * (losses[under] - losses[under - 1])))
    return Estimate(*found)
