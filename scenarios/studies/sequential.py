"""A test of a share that may be looked at after every trial, and stopped at any time.

The evidence is a likelihood ratio, averaged over a few alternatives. If the null hypothesis is true, the chance that
it ever reaches a value E is at most 1/E (Ville's inequality). So the test stays valid however many trials are run,
and whatever decided that number.
"""

import math
from typing import Literal

Outcome = Literal["holds", "reverses", "unclear"]

EVIDENCE_TO_HOLD = 20.0  # wrong in at most 5 % of tests
EVIDENCE_TO_REVERSE = 40.0  # wrong in at most 2.5 % of tests
STRENGTHS = (0.4, 0.8, 1.0)  # the alternatives, as parts of the way from the null share to 1
_LARGEST_EXPONENT = 700.0  # of a float


def evidence(agreeing: int, opposing: int, null_share: float) -> float:
    """The evidence that the share of agreeing trials is above `null_share`. It starts at 1."""
    ratios = []
    for strength in STRENGTHS:
        if strength == 1 and opposing:
            ratios.append(0.0)
            continue
        share = null_share + strength * (1 - null_share)
        log_ratio = agreeing * math.log(share / null_share)
        if opposing:
            log_ratio += opposing * math.log(1 - strength)
        ratios.append(math.exp(min(log_ratio, _LARGEST_EXPONENT)))
    return sum(ratios) / len(ratios)


def outcome(agreeing: int, opposing: int, null_share: float) -> Outcome:
    """Whether the trials show that the share of agreeing ones is above `null_share`, or below it, or neither."""
    if evidence(opposing, agreeing, 1 - null_share) >= EVIDENCE_TO_REVERSE:
        return "reverses"
    if evidence(agreeing, opposing, null_share) >= EVIDENCE_TO_HOLD:
        return "holds"
    return "unclear"
