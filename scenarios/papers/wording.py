"""Errors in words, each with its coverage where that is not whole."""

import math

from scenarios.papers.paired import Statistic
from scenarios.reports import words


def covered(text: str, placed: float) -> str:
    return f"{text} [{words.share(placed)} placed]" if placed < 1 else text


def figure(statistic: Statistic, unit: str = "") -> str:
    return covered(_number(statistic.value, unit), statistic.placed)


def interval(statistic: Statistic, unit: str = "") -> str:
    return covered(signed(statistic, unit), statistic.placed)


def signed(statistic: Statistic, unit: str = "") -> str:
    """With its interval, for a difference whose two sides have been given with their coverage."""
    value, low, high = statistic.estimate
    return _number(value, unit) + ("" if math.isnan(low) else f" ({_number(low)} to {_number(high)})")


def _number(value: float, unit: str = "") -> str:
    return words.number(value, unit, infinite="∞" if value > 0 else "−∞")
