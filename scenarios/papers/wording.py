"""Statistics as text. Each comes with the share of nodes that were localized, unless all were."""

import math

from scenarios.papers.paired import Statistic
from scenarios.reports import words


def covered(text: str, placed: float) -> str:
    """Append the share of localized nodes to `text`, if that share is under 1."""
    if placed < 1:
        return f"{text} [{words.share(placed)} localized]"
    return text


def figure(statistic: Statistic, unit: str = "") -> str:
    """Format a statistic's value, as in "4.2 m [90 % localized]"."""
    return covered(_number(statistic.value, unit), statistic.placed)


def interval(statistic: Statistic, unit: str = "") -> str:
    """Format a statistic's value and interval, as in "4.2 m (3.9 to 4.6) [90 % localized]"."""
    return covered(signed(statistic, unit), statistic.placed)


def signed(statistic: Statistic, unit: str = "") -> str:
    """Format a difference and its interval. The share of localized nodes is left out, as its two sides give it."""
    value, low, high = statistic.estimate
    text = _number(value, unit)
    is_surely_infinite = math.isinf(low) and low == high
    if not (math.isnan(low) or is_surely_infinite):
        text += f" ({_limits(low, high)})"
    return text


def _limits(low: float, high: float) -> str:
    """Describe an interval. Runs that failed can leave it without one of its ends, or without both."""
    if math.isinf(low) and math.isinf(high):
        return "no limits, as runs failed"
    if math.isinf(low):
        return f"at most {_number(high)}"
    if math.isinf(high):
        return f"at least {_number(low)}"
    return f"{_number(low)} to {_number(high)}"


def _number(value: float, unit: str = "") -> str:
    return words.number(value, unit, infinite="∞" if value > 0 else "lower without limit")
