"""The delays of messages, in a histogram, so that memory does not grow with the run."""

import math

import numpy as np

from netsim.compiling import kernel
from netsim.ledger import Delay

# Each bin is 1 % wider than the last, so that they reach from 0.1 µs to centuries.
SHORTEST = 1e-7  # seconds
STEP = 0.01
BINS = 4000
# The histogram's array holds the sum of all delays, the longest delay, and then the bins.
TOTAL, LONGEST, FIRST_BIN = range(3)


def no_delays() -> np.ndarray:
    """Return an empty histogram."""
    return np.zeros(FIRST_BIN + BINS)


@kernel
def add_delay(delays: np.ndarray, seconds: float) -> None:
    """Add one delay to the histogram."""
    delays[TOTAL] += seconds
    delays[LONGEST] = max(delays[LONGEST], seconds)
    index = int(math.log(max(seconds / SHORTEST, 1.0)) / STEP)
    delays[FIRST_BIN + min(BINS - 1, index)] += 1


def summarized(delays: np.ndarray) -> Delay | None:
    """Return the statistics of a histogram, or None if it is empty. The quantiles are the middles of their bins."""
    cumulative = delays[FIRST_BIN:].cumsum()
    count = cumulative[-1]
    if not count:
        return None
    longest = float(delays[LONGEST])
    bins = cumulative.searchsorted(np.array([0.5, 0.95]) * count)
    median, p95 = np.minimum(SHORTEST * np.exp((bins + 0.5) * STEP), longest).tolist()
    return Delay(mean=float(delays[TOTAL] / count), median=median, p95=p95, longest=longest)
