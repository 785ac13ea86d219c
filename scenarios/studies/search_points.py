"""Turns the search ranges that a protocol declares into the parameter values that tuning tries."""

import itertools
import math
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from netsim.errors import InputError
from netsim.search import Search
from scenarios.schema.setup import Choice

FEWEST_LEVELS = 4  # a grid with fewer values along a range gives way to a Latin hypercube
DIGITS = 3  # significant digits of a value, so that it can be typed again

Point = dict[str, Any]  # a value for each tuned parameter, by its name


class Axis(NamedTuple):
    """One parameter to tune: its search range, and its Pydantic field."""

    search: Search
    field: FieldInfo

    def at(self, share: float) -> Any:
        """The value that lies a `share`, from 0 to 1, of the way along the range."""
        search = self.search
        if search.values is not None:
            return search.values[min(int(share * len(search.values)), len(search.values) - 1)]
        assert search.low is not None
        assert search.high is not None
        if search.log:
            value = search.low * (search.high / search.low) ** share
        else:
            value = search.low + share * (search.high - search.low)
        if int in (self.field.annotation, *get_args(self.field.annotation)):
            return round(value)
        return float(np.clip(float(f"{value:.{DIGITS}g}"), search.low, search.high))

    def is_edge(self, value: Any, tried: list[Any]) -> bool:
        """Whether nothing beyond `value` was tried, although the parameter allows it."""
        if self.search.values is not None or value is None:
            return False
        limits = [getattr(rule, side, None) for rule in self.field.metadata for side in ("ge", "le")]
        numbers = [number for number in tried if number is not None]
        return value in (min(numbers), max(numbers)) and value not in limits


def axes_of(protocol: Choice) -> dict[str, Axis]:
    """The parameters of a protocol that declare a search range, by name. A bad range is refused."""
    axes = {}
    for name, field in type(protocol.parameters).model_fields.items():
        # In `Annotated[float, Search(...)] | None`, the range stands inside the union.
        inner = [item for member in get_args(field.annotation) for item in getattr(member, "__metadata__", ())]
        for search in (*field.metadata, *inner):
            if isinstance(search, Search):
                axes[name] = Axis(search, field)
                problem = _malformed(search) or _outside_limits(axes[name])
                if problem:
                    raise InputError(f"{protocol.name}: the search range of {name} {problem}")
    return axes


def _malformed(search: Search) -> str | None:
    if search.values is not None:
        if search.low is not None or search.high is not None or search.log:
            return "has both values and a range. Give low and high, or values."
        if not (isinstance(search.values, tuple) and search.values):
            return "has no list of values. Give one, as in Search(values=[0, 1])."
        return None
    low = search.low
    high = search.high
    if not (isinstance(low, int | float) and isinstance(high, int | float) and -math.inf < low < high < math.inf):
        return f"is from {low!r} to {high!r}. Give two finite numbers, the smaller one first."
    if search.log and low <= 0:
        return f"is logarithmic, but starts at {low:g}. Start it above 0."
    return None


def _outside_limits(axis: Axis) -> str | None:
    allowed = _validator(axis.field)
    for value in axis.search.values or (axis.at(0), axis.at(1)):
        try:
            allowed.validate_python(value, strict=True)
        except ValidationError as error:
            return f"includes {value!r}, which is not allowed ({error.errors()[0]['msg']}). Change the range."
    return None


@lru_cache(maxsize=256)
def _validator(field: FieldInfo) -> TypeAdapter[Any]:
    annotation: Any = Annotated[field.annotation, field]
    return TypeAdapter(annotation)


def search_points(axes: dict[str, Axis], defaults: Point, budget: int) -> list[Point]:
    """At most `budget` different points, of which the first is `defaults`.

    They form a grid if that is fine enough. Otherwise they form a Latin hypercube, which covers every range evenly.
    """
    others = _grid(axes, budget - 1) or _latin_hypercube(axes, budget - 1)
    points = [defaults]
    for point in others:
        if point not in points:
            points.append(point)
    return points


def _grid(axes: dict[str, Axis], size: int) -> list[Point]:
    """The finest grid of at most `size` points, or no points if it would be too coarse."""
    listed = [axis.search.values for axis in axes.values() if axis.search.values]
    range_count = len(axes) - len(listed)
    room = size // math.prod(map(len, listed))
    if room < FEWEST_LEVELS**range_count:
        return []
    levels = int(room ** (1 / max(range_count, 1)) + 1e-9)
    columns = [axis.search.values or [axis.at(share) for share in np.linspace(0, 1, levels)] for axis in axes.values()]
    return [dict(zip(axes, row, strict=True)) for row in itertools.product(*columns)]


def _latin_hypercube(axes: dict[str, Axis], size: int) -> list[Point]:
    from scipy.stats import qmc

    rows = qmc.LatinHypercube(len(axes), scramble=False, rng=0).random(size)
    return [{name: axis.at(share) for (name, axis), share in zip(axes.items(), row, strict=True)} for row in rows]
