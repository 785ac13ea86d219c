"""Tells slow from broken: what becomes of a run that missed its target, when it is given more rounds."""

from typing import Literal

import numpy as np

from scenarios.runs.result_fields import Findings

Fate = Literal["late", "improving", "stuck", "diverging"]
GROWTH = 1.5  # of the error, between the middle of the longer run and its end
PROGRESS = 0.02  # the share of the error that it must lose in that time
SLACK = 1.5  # for the uncertainty of an extrapolation


def fate(longer: Findings) -> Fate:
    """With no target, how far the estimates still move stands in for their error."""
    if longer.converged or longer.diverged:
        return "late" if longer.converged else "diverging"
    rounds, placed = (np.array(longer.history[key], float) for key in ("rounds", "placed"))
    if placed[-1] > placed[rounds <= rounds[-1] / 2].max(initial=0):
        return "improving"
    errors = np.array(longer.history["step" if longer.target is None else "rmse"], float)
    stretches = [
        errors[(rounds >= 0.8 * end) & (rounds <= end) & ~np.isnan(errors)] for end in rounds[-1] / np.array([4, 2, 1])
    ]
    if not all(map(len, stretches)):
        return "stuck"
    early, middle, last = (float(np.median(stretch)) for stretch in stretches)
    if last > GROWTH * middle:
        return "diverging"
    first_gain, gain, target = early - middle, middle - last, longer.target or 0.0
    # If each doubling of the rounds gains a fixed share of what the one before did, so much is still to come.
    to_come = gain**2 / (first_gain - gain) if first_gain > gain else np.inf
    return "improving" if gain > PROGRESS * last and last - SLACK * to_come <= target else "stuck"
