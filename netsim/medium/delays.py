"""The delays of messages, in a histogram, so that memory does not grow with the run."""

import math

import numpy as np

from netsim.compiling import kernel
from netsim.ledger import Delay

SHORTEST, STEP, BINS = 1e-7, 0.01, 4000  # each bin is 1 % wider than the last, from 0.1 µs to centuries
TOTAL, LONGEST, FIRST_BIN = range(3)


def no_delays() -> np.ndarray:
    return np.zeros(FIRST_BIN + BINS)


@kernel
def add_delay(delays: np.ndarray, seconds: float) -> None:
    delays[TOTAL] += seconds
    delays[LONGEST] = max(delays[LONGEST], seconds)
    delays[FIRST_BIN + min(BINS - 1, int(math.log(max(seconds / SHORTEST, 1.0)) / STEP))] += 1


def summarized(delays: np.ndarray) -> Delay | None:
    below, longest = delays[FIRST_BIN:].cumsum(), float(delays[LONGEST])
    if not below[-1]:
        return None
    bins = below.searchsorted(np.array([0.5, 0.95]) * below[-1])
    median, p95 = np.minimum(SHORTEST * np.exp((bins + 0.5) * STEP), longest).tolist()
    return Delay(float(delays[TOTAL] / below[-1]), median, p95, longest)
