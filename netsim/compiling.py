"""The one way in which this project calls Numba."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from netsim import progress
from netsim.fingerprint import Fingerprint
from netsim.installation import PACKAGES, is_users

NOTICE = "Compiling, which takes some seconds the first time that a feature is used …"
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a numerical function to machine code with Numba. Use it as a decorator.

    The function is compiled at its first call. The result is cached on disk if some folder can be written, and is
    compiled again when the function, or anything that it uses, changes. As in NumPy, a division by zero gives infinity
    or NaN instead of an exception.

    Args:
        function: A function of numbers and NumPy arrays that Numba's nopython mode supports.

    Example:
        ```python
        @netsim.compiled
        def residual(position, anchor, measured):
            return measured - np.sqrt(((position - anchor) ** 2).sum())
        ```
    """
    return _compiled(function)


def kernel(function: Function) -> Function:
    """Compile a function that creates no array. Numba then counts no references, which halves the cost of a call."""
    return _compiled(function, _nrt=False)


def direct(function: Function, *example: Any) -> Function:
    """Return a compiled function's machine code for arguments of exactly the types in `example`.

    Calling it skips Numba's dispatch by type, and therefore also its check of the types.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return cast(Function, function.compile(tuple(map(numba.typeof, example))))


def direct_with(function: Function, **arrays: Any) -> Function:
    """Like `direct`, with an example of each array by name. A number has the type of its annotation.

    `arrays` may hold more than the function takes, so that several functions can share one set of examples.
    """
    annotations = getattr(function, "py_func", function).__annotations__
    example = [arrays[name] if name in arrays else kind() for name, kind in annotations.items() if name != "return"]
    return direct(function, *example)


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=_is_ours(function), **options)(function)
    with suppress(RuntimeError):  # a read-only install with no writable home: compile in every process
        dispatcher._cache = _Cache(function)
    if _is_ours(function) and not isinstance(getattr(dispatcher, "_cache", None), _Cache):
        progress.once(NOTICE)
    return cast(Function, dispatcher)


def _is_ours(function: Any) -> bool:
    return function.__module__.partition(".")[0] in PACKAGES


class _CheckedFiles(IndexDataCacheFile):
    """Treats a damaged cache file as missing, so that the function is compiled again and the file is replaced."""

    CHECKSUM_BYTES = hashlib.sha256().digest_size

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        """Appends a checksum, because damaged machine code may still load, and then crash or compute wrongly."""
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(content + hashlib.sha256(content).digest())

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content = stored[: -self.CHECKSUM_BYTES]
        if hashlib.sha256(content).digest() != stored[-self.CHECKSUM_BYTES :]:
            return None
        return pickle.loads(content)


class _Cache(FunctionCache):
    """A cache that notices changes to callees and constants, where Numba watches only the function's own file."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load cached code. For netsim's own functions, skip the import of Numba's compiler, which takes 0.4 s."""
        if not _is_ours(self._py_func):
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        overload = None
        with self._guard_against_spurious_io_errors():
            overload = self._load_overload(signature, context)
        if overload is None:
            progress.once(NOTICE)
        return overload

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), self._py_func.__module__, self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        followed_packages = {*PACKAGES, self._py_func.__module__.partition(".")[0]}

        def editable(module: ModuleType | None) -> bool:
            if module is None or module.__name__.partition(".")[0] in followed_packages:
                return True
            return is_users(getattr(module, "__file__", None) or __file__)

        return Fingerprint(self._py_func, editable).digest
