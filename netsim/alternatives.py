"""How a model names the settings that a sensitivity check should vary."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, init=False)
class Alternatives:
    """Other reasonable values of a parameter, which `--sensitivity` tries if the user did not choose one.

    Put it in the `Annotated` type of a field of a model's `Parameters`. Give values that an engineer might choose in
    practice. One or two are enough, because all settings share one budget of trials.

    Args:
        *values: The values to try.
        times: A scenario key, such as `"schedule.period"`. The values are then multiples of that setting. A
            parameter may name its own key.

    Example:
        ```python
        class Descent(netsim.Protocol):
            class Parameters(netsim.Parameters):
                momentum: Annotated[bool, netsim.Alternatives(False)] = True
                timeout: Annotated[float, netsim.Alternatives(0.5, 2, times="schedule.period")] = 0.1
        ```
    """

    values: tuple[Any, ...]
    times: str | None

    def __init__(self, *values: Any, times: str | None = None) -> None:
        if not values:
            raise ValueError("Alternatives needs at least one value to try.")
        if times is not None and not all(isinstance(value, int | float) for value in values):
            raise ValueError(f"Alternatives that are multiples of {times} must be numbers.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "times", times)
