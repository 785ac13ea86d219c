"""The one pattern of all that can be plugged in: a class that declares its parameters, found by its name."""

from abc import ABC
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from inspect import isasyncgenfunction, iscoroutinefunction, isfunction, isgeneratorfunction
from pkgutil import walk_packages
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from netsim.installation import PACKAGES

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


def unrunnable_hooks(kind: type) -> Iterator[str]:
    """The hooks that a class overrides with a generator or a coroutine, where netsim makes a plain call.

    Such a call would only create the generator, and none of its code would run.
    """
    for base in kind.__mro__[1:]:
        if base.__module__.partition(".")[0] not in PACKAGES:
            continue
        for name, declared in vars(base).items():
            if name.startswith("_") or not isfunction(declared):
                continue
            own = getattr(kind, name)
            returns = str(declared.__annotations__.get("return"))
            plain = not any(word in returns for word in ("Generator", "Iterator"))
            if iscoroutinefunction(own) or isasyncgenfunction(own) or (plain and isgeneratorfunction(own)):
                yield name


@cache
def built_in(package: str) -> dict[str, Any]:
    """Every named model in a package, so that adding one touches no file but its own."""
    for module in walk_packages(import_module(package).__path__, f"{package}."):
        import_module(module.name)
    found = [(name, kind) for name, kind in _NAMED if kind.__module__.startswith(f"{package}.")]
    return dict(sorted(found, key=lambda entry: entry[1].__module__))
