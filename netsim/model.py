"""The one pattern of all that can be plugged in: a class that declares its parameters, found by its name."""

from abc import ABC
from functools import cache
from importlib import import_module
from pkgutil import walk_packages
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

SOURCELESS = {
    "use_attribute_docstrings": False
}  # for a class made by a call, whose source Pydantic would seek at length


class Parameters(BaseModel):
    """Subclass this inside a model. Each typed field becomes a scenario key, and its docstring the key's meaning."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Model(ABC):
    """A built-in one gives its name beside its base, as in `class Csma(Arbiter, name="csma")`."""

    Parameters: ClassVar[type[BaseModel]] = Parameters
    revision: ClassVar[int] = 1  # raise it when a change alters results, so that no study mixes old and new trials
    parameters: Any

    def __init_subclass__(cls, name: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if name is not None:
            _NAMED.append((name, cls))


_NAMED: list[tuple[str, type[Model]]] = []


@cache
def built_in(package: str) -> dict[str, Any]:
    """Every named model in a package, so that adding one touches no file but its own."""
    for module in walk_packages(import_module(package).__path__, f"{package}."):
        import_module(module.name)
    found = [(name, kind) for name, kind in _NAMED if kind.__module__.startswith(f"{package}.")]
    return dict(sorted(found, key=lambda entry: entry[1].__module__))
