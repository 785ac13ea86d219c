"""Tells a slow run from a broken one, by what it does when it is given more rounds."""

from typing import Literal

import numpy as np

from scenarios.runs.result_fields import Findings

Fate = Literal["late", "improving", "stuck", "diverging"]
GROWTH = 1.5  # an error that grows by this factor in the second half of the longer run is diverging
PROGRESS = 0.02  # an error that falls by this share in that time may still be improving
SLACK = 1.5  # a factor that allows for the uncertainty of an extrapolation


def fate(longer: Findings) -> Fate:
    """Classifies a run that missed its target. With no target, the estimates' movement stands in for their error.

    Args:
        longer: The result of the same run with more rounds.
    """
    if longer.converged:
        return "late"
    if longer.diverged:
        return "diverging"
    rounds = np.array(longer.history["rounds"], float)
    localized = np.array(longer.history["placed"], float)
    if localized[-1] > localized[rounds <= rounds[-1] / 2].max(initial=0):
        return "improving"

    # The error is sampled at a quarter, a half and the whole of the run.
    errors = np.array(longer.history["step" if longer.target is None else "rmse"], float)
    levels = []
    for end in (rounds[-1] / 4, rounds[-1] / 2, rounds[-1]):
        window = errors[(rounds >= 0.8 * end) & (rounds <= end) & ~np.isnan(errors)]
        if not len(window):
            return "stuck"
        levels.append(float(np.median(window)))
    early, middle, last = levels
    if last > GROWTH * middle:
        return "diverging"

    # If each doubling of the rounds gains a fixed share of what the one before did, the gains are a geometric series.
    earlier_gain = early - middle
    gain = middle - last
    gain_to_come = gain**2 / (earlier_gain - gain) if earlier_gain > gain else np.inf
    can_reach_target = last - SLACK * gain_to_come <= (longer.target or 0.0)
    return "improving" if gain > PROGRESS * last and can_reach_target else "stuck"
