"""The values among which tuning may choose a parameter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Search:
    """The search range of a protocol's parameter. Attach it to the parameter's type with `typing.Annotated`.

    A study with `tune=True`, or `--tune`, chooses every parameter that has one, unless the user has set it. The range
    does not limit what a user may set. Give either `low` and `high`, or `values`.

    Attributes:
        low: The smallest value to try. A parameter of type `int` is tried at whole numbers.
        high: The largest value to try.
        log: Whether to space the values by equal factors, as suits a step size. `low` must then be positive.
        values: The values to try, for a parameter that is a choice among a few.

    Example:
        ```python
        from typing import Annotated

        class Descent(netsim.Protocol):
            class Parameters(netsim.Parameters):
                step: Annotated[float, netsim.Search(1e-3, 1, log=True)] = 0.1
                loss: Annotated[str, netsim.Search(values=["square", "huber"])] = "square"
        ```
    """

    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    log: bool = False
    values: Sequence[float | str | bool] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.values, list):
            object.__setattr__(self, "values", tuple(self.values))  # a type in a union must be hashable
