"""The base of everything that can be plugged in: a class that declares its parameters, and is found by its name."""

from abc import ABC
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from inspect import isasyncgenfunction, iscoroutinefunction, isfunction, isgeneratorfunction
from pkgutil import walk_packages
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from netsim.installation import PACKAGES

# The configuration of a class that is made by a call. Pydantic would otherwise search at length for its source.
SOURCELESS = {"use_attribute_docstrings": False}


class Parameters(BaseModel):
    """The base class of a model's parameters. Subclass it inside the model, under the name `Parameters`.

    Each typed field becomes a scenario key, and the docstring below the field says what the key means. This is a
    Pydantic model, so `pydantic.Field` can set limits. Unknown keys, values of the wrong type and numbers that are not
    finite are refused. The model finds the values in `self.parameters`, and cannot change them.

    Example:
        ```python
        class Descent(netsim.Protocol):
            class Parameters(netsim.Parameters):
                step: float = 0.1  # the scenario key protocol.step
        ```
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Model(ABC):
    """The base of protocols, physical layers, channel models and all other classes that can be plugged in.

    A built-in model gives its name beside its base, as in `class Csma(Arbiter, name="csma")`.

    Attributes:
        revision: A number to raise when a change alters results, so that no study mixes old and new trials.
        parameters: The validated values of the class's `Parameters`.
    """

    Parameters: ClassVar[type[BaseModel]] = Parameters
    revision: ClassVar[int] = 1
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
            override = getattr(kind, name)
            returns = str(declared.__annotations__.get("return"))
            plain = not any(word in returns for word in ("Generator", "Iterator"))
            if (
                iscoroutinefunction(override)
                or isasyncgenfunction(override)
                or (plain and isgeneratorfunction(override))
            ):
                yield name


@cache
def built_in(package: str) -> dict[str, Any]:
    """Find every named model in a package, so that adding a model touches no file but its own."""
    for module in walk_packages(import_module(package).__path__, f"{package}."):
        import_module(module.name)
    models = [(name, kind) for name, kind in _NAMED if kind.__module__.startswith(f"{package}.")]
    return dict(sorted(models, key=lambda entry: entry[1].__module__))
