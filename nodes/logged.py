"""Checks the values that a protocol passes to `self.log`, and averages its numbers over the nodes."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.protocol import ProtocolError

if TYPE_CHECKING:
    from nodes.program import Program

MOST_NAMES = 200
MOST_NUMBERS = 10_000  # in one value, and as many characters in a text
FLOATS = (float, np.float64)


def storable(name: str, value: Any) -> float | str | list[Any] | None:
    """Return a copy of a logged value as a float, a text, a list or None, or raise a `ProtocolError`."""
    if value is None or type(value) is float:
        return value
    if isinstance(value, str):
        if len(value) > MOST_NUMBERS:
            raise ProtocolError(f"it logged {name} with {len(value):,} characters. Log at most {MOST_NUMBERS:,}.")
        return value.encode(errors="backslashreplace").decode()
    try:
        numbers = np.asarray(value)
    except (TypeError, ValueError):  # rows of different lengths
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf":
        raise ProtocolError(
            f"it logged {name} as a {type(value).__name__}, which cannot be stored. "
            "Log a real number, an array of real numbers or a text."
        )
    if numbers.size > MOST_NUMBERS:
        raise ProtocolError(f"it logged {name} with {numbers.size:,} numbers. Log at most {MOST_NUMBERS:,}.")
    return numbers.astype(float).tolist()


def logged_means(programs: Iterable["Program"], now: float) -> dict[str, float | None]:
    """Return the mean of the nodes' latest values, for each name under which a single number was logged.

    A mean that is not finite is None. `now` is the time in seconds that an error names.
    """
    numbers: defaultdict[str, list[float]] = defaultdict(list)
    for program in programs:
        latest = program.protocol._latest_logged
        if latest is None:
            continue
        if len(latest) > MOST_NAMES:
            problem = f"it logged more than {MOST_NAMES} names, such as {next(reversed(latest))}. Use fixed names."
            raise program.failure(now, ProtocolError(problem))
        for name, value in latest.items():
            if type(value) in FLOATS:
                numbers[name].append(value)
            elif isinstance(stored := program.guarded(now, storable, name, value), float):
                numbers[name].append(stored)
    with np.errstate(all="ignore"):  # the numbers of a run that diverges may overflow
        means = {name: float(sum(values)) / len(values) for name, values in numbers.items()}
    return {name: mean if math.isfinite(mean) else None for name, mean in means.items()}


def estimate_as_list(estimate: Any) -> list[float] | None:
    """Return a copy of an estimate for the event log. One that is no array of numbers is refused when it is scored."""
    try:
        return None if estimate is None else np.asarray(estimate, float).ravel().tolist()
    except (TypeError, ValueError):
        return None
