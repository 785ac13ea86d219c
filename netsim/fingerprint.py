"""A digest of what a function or class does: its code, and all the code and values that it refers to."""

import dis
import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

WRAPPED = ("py_func", "__wrapped__", "__func__", "fget", "func")  # where decorators keep the function


class Fingerprint:
    """Code is entered only in the modules that `follows` accepts. Elsewhere its name stands for it."""

    def __init__(self, subject: Any, follows: Callable[[ModuleType | None], bool]) -> None:
        self.follows = follows
        self.modules: set[ModuleType] = set()  # those entered
        self._seen: dict[int, Any] = {}  # holds the values, so that no id is used again
        self.digest = hashlib.sha256("\0".join(self._words(subject)).encode(errors="replace")).hexdigest()

    def _words(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are those in the code that refers to `value`, which can use no other part of a module."""
        if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, set | frozenset):
            yield from sorted("".join(self._words(member)) for member in value)
        elif isinstance(value, tuple):
            yield f"({len(value)}"
            for member in value:
                yield from self._words(member, names)
        elif (key := hash((id(value), names if isinstance(value, ModuleType) else ()))) not in self._seen:
            self._seen[key] = value
            yield from self._words(self._parts(value, names), names)
            if isinstance(value, FunctionType) and self._enters(value):
                yield from self._code(value.__code__, value.__globals__)

    def _parts(self, value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, list | np.ndarray):
            return tuple(value)
        if isinstance(value, dict):
            return tuple(value.items())
        if isinstance(value, ModuleType):
            used = [(name, vars(value)[name]) for name in names if name in vars(value)]
            return tuple(used) if self._enters(value) else value.__name__
        if isinstance(value, FunctionType | type) and not self._enters(value):
            return value.__qualname__
        if isinstance(value, FunctionType):
            return value.__defaults__, value.__kwdefaults__, tuple(_closed_over(value))
        if isinstance(value, type):
            own = [(name, part) for name, part in vars(value).items() if name[:2] != "__" or callable(part)]
            defaults = [(name, field.default) for name, field in getattr(value, "model_fields", {}).items()]
            return value.__bases__, tuple(own), tuple(defaults)
        if self._enters(type(value)):
            return type(value), getattr(value, "__dict__", None) or _shown(value)
        if wrapped := next(filter(None, (getattr(value, name, None) for name in WRAPPED)), None):
            return wrapped, getattr(value, "args", None), getattr(value, "keywords", None)
        return _shown(value)

    def _code(self, code: CodeType, scope: dict[str, Any]) -> Iterator[str]:
        yield code.co_code.hex()
        yield from code.co_names
        for constant in code.co_consts:
            yield from self._code(constant, scope) if isinstance(constant, CodeType) else self._words(constant)
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                yield from self._words(scope.get(step.argval), code.co_names)
            elif step.opname == "IMPORT_NAME" and step.argval:
                with suppress(ImportError):  # the code itself will say so, if it gets there
                    yield from self._words(import_module(step.argval), code.co_names)

    def _enters(self, value: Any) -> bool:
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        if (entered := self.follows(module)) and module is not None:
            self.modules.add(module)
        return entered


def _closed_over(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not bound yet
            yield cell.cell_contents


def _shown(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
