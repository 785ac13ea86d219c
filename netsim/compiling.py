"""The one way in which this project calls Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from netsim.fingerprint import Fingerprint
from netsim.installation import PACKAGES, is_users

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call, and cache the result on disk where some folder can be written."""
    dispatcher = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # a read-only install with no writable home: compile in every process
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Cache(FunctionCache):
    """Numba watches only a function's own file, though it builds in the callees and constants of others."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), self._py_func.__module__, self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        own = {*PACKAGES, self._py_func.__module__.partition(".")[0]}

        def editable(module: ModuleType | None) -> bool:
            if module is None or module.__name__.partition(".")[0] in own:
                return True
            return is_users(getattr(module, "__file__", None) or __file__)

        return Fingerprint(self._py_func, editable).digest
