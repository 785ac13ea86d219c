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
    """A digest of a function or class, which changes when its behaviour may have changed.

    Args:
        subject: The function or class.
        follows: Says whether to look inside a module's code. In other modules, a name stands for its code.

    Attributes:
        digest: The SHA-256 digest, in hexadecimal.
        modules: The modules whose code was read.
    """

    def __init__(self, subject: Any, follows: Callable[[ModuleType | None], bool]) -> None:
        self.follows = follows
        self.modules: set[ModuleType] = set()
        self._seen: dict[int, Any] = {}  # holds the values, so that no id is used again
        self.digest = hashlib.sha256("\0".join(self._words(subject)).encode(errors="replace")).hexdigest()

    def _words(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """Yield strings that describe `value`.

        `names` are the names in the code that refers to `value`. That code can use no other part of a module.
        """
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
        else:
            key = hash((id(value), names if isinstance(value, ModuleType) else ()))
            if key in self._seen:
                return
            self._seen[key] = value
            yield from self._words(self._parts(value, names), names)
            if isinstance(value, FunctionType) and self._enters(value):
                yield from self._code(value.__code__, value.__globals__)

    def _parts(self, value: Any, names: tuple[str, ...]) -> Any:
        """Return the values that make up `value`, or a string that stands for it."""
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
            members = [(name, part) for name, part in vars(value).items() if name[:2] != "__" or callable(part)]
            defaults = [(name, field.default) for name, field in getattr(value, "model_fields", {}).items()]
            return value.__bases__, tuple(members), tuple(defaults)
        if self._enters(type(value)):
            return type(value), getattr(value, "__dict__", None) or _shown(value)
        for name in WRAPPED:
            wrapped = getattr(value, name, None)
            if wrapped:
                return wrapped, getattr(value, "args", None), getattr(value, "keywords", None)
        return _shown(value)

    def _code(self, code: CodeType, scope: dict[str, Any]) -> Iterator[str]:
        """Yield strings that describe some byte code, and the global values and modules that it uses."""
        yield code.co_code.hex()
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._code(constant, scope)
            else:
                yield from self._words(constant)
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not instruction.argval.startswith("__"):
                yield from self._words(scope.get(instruction.argval), code.co_names)
            elif instruction.opname == "IMPORT_NAME" and instruction.argval:
                with suppress(ImportError):  # the code itself will say so, if it gets there
                    yield from self._words(import_module(instruction.argval), code.co_names)

    def _enters(self, value: Any) -> bool:
        """Return whether to look inside a value's code, and note its module if so."""
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        entered = self.follows(module)
        if entered and module is not None:
            self.modules.add(module)
        return entered


def _closed_over(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not bound yet
            yield cell.cell_contents


def _shown(value: Any) -> str:
    """Return a value's `repr` without memory addresses, which differ from one process to the next."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
