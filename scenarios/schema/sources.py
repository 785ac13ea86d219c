"""A user's module and the files beside it that it imports, run from the bytes that were read.

So a worker needs no copy of them, an edit cannot split a sweep, and two folders may each have a `helpers.py`.
"""

import ast
import builtins
import hashlib
import linecache
import os
import sys
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec, resolve_name
from types import ModuleType
from typing import Any

from netsim.errors import InputError
from netsim.installation import PACKAGES, hiding, is_users
from scenarios.schema import limits
from scenarios.schema.files import InputFile


@dataclass(frozen=True)
class Sources:
    """The source files of a user's module, and of the modules in the same folder that it imports."""

    folder: str
    module: str  # the one that was asked for
    files: dict[str, InputFile]  # by the module's dotted name; a package's ends in `.__init__`

    @classmethod
    def read(cls, folder: str, module: str, path: str | None = None) -> "Sources":
        """Reads a module and follows its imports. `path` is the module's file, where its name does not say."""
        files = {}
        pending = [module]
        if path is not None:
            files[module] = InputFile.read(path, limits.SCENARIO_BYTES)
            pending = list(_imports(module, files[module]))
        while pending:
            name = pending.pop()
            if "." in name:
                pending.append(name.rpartition(".")[0])  # its package
            location = _file_of(folder, name)
            if location is None:
                continue
            key, file_path = location
            if key not in files:
                files[key] = InputFile.read(file_path, limits.SCENARIO_BYTES)
                pending += _imports(key, files[key])
        if module not in files and f"{module}.__init__" not in files:
            raise InputError(f"there is no module {module!r} in {folder}. Correct its name.")
        return cls(folder, module, files)

    @cached_property
    def digest(self) -> str:
        """The digest of all the files. For a single file, it is the digest of its bytes."""
        digests = [file.digest for _, file in sorted(self.files.items())]
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()

    def load(self) -> ModuleType:
        """Imports the module from the bytes that were read, inside a package of its own, and returns it."""
        package = "netsim_own_" + hashlib.sha256(f"{self.digest}{self.folder}{self.module}".encode()).hexdigest()[:16]
        _IMPORTER.packages[package] = self
        if _IMPORTER not in sys.meta_path:
            sys.meta_path.insert(0, _IMPORTER)
        try:
            return import_module(f"{package}.{self.module}")
        except Exception as error:
            raise InputError(self._failure(error).replace(f"{package}.", "")) from None

    def _failure(self, error: Exception) -> str:
        """Describes an error in loading, at the last line of the user's files that it passed through."""
        names = [file.name for file in self.files.values()]
        frames = traceback.extract_tb(error.__traceback__)
        places = [(frame.filename, frame.lineno) for frame in frames if frame.filename in names]
        if isinstance(error, SyntaxError) and error.filename in names:
            places.append((error.filename, error.lineno))
        file, line = places[-1] if places else (names[0], 1)
        problem = f"{type(error).__name__}: {getattr(error, 'msg', None) or error}"
        package = getattr(error, "name", None)
        if package in PACKAGES:
            namesake = os.path.join(self.folder, f"{package}.py")
            if os.path.isfile(namesake):
                problem = hiding(namesake, package)
        return f"{file}, line {line or 1}: {problem}"


def _imports(module: str, file: InputFile) -> Iterator[str]:
    """Yields every name that might be a module, wherever in the file it is imported."""
    try:
        tree = ast.parse(file.content)
    except (SyntaxError, ValueError, RecursionError):
        return  # loading it says so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= module.count(".") + 1:
            # A relative import needs a package, so the folder stands in as one that is called "root".
            package = f"root.{module}".rpartition(".")[0]
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{base}.{alias.name}".removeprefix("root." if node.level else "")
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def _file_of(folder: str, name: str) -> tuple[str, str] | None:
    """Returns a module's key in `Sources.files` and its path, or None if it is not the user's module in the folder."""
    top, *rest = name.split(".")
    if top in PACKAGES or not top.isidentifier():
        return None
    if os.path.basename(folder) == top and os.path.isfile(os.path.join(folder, "__init__.py")):
        folder = os.path.dirname(folder)  # a file in a package imports that package by name
    stem = os.path.join(folder, top, *rest)
    for module, path in ((f"{name}.__init__", os.path.join(stem, "__init__.py")), (name, f"{stem}.py")):
        if os.path.isfile(path):
            bare_folder = rest and not os.path.isfile(os.path.join(folder, top, "__init__.py"))
            return None if bare_folder and _is_installed(top) else (module, path)
    return None


def _is_installed(name: str) -> bool:
    spec = find_spec(name)
    return spec is not None and spec.origin is not None and not is_users(spec.origin)


class _Importer(MetaPathFinder, Loader):
    """Keeps each set of sources in a package of its own, and turns their imports of each other into it."""

    def __init__(self) -> None:
        self.packages: dict[str, Sources] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Returns the spec of a module in one of the packages, and None for any other module."""
        package, _, module = name.partition(".")
        sources = self.packages.get(package)
        if sources is None:
            return None
        if not module or any(other.startswith(f"{module}.") for other in sources.files):
            spec = ModuleSpec(name, self, loader_state=f"{module}.__init__", is_package=True)
            spec.submodule_search_locations = [os.path.join(sources.folder, *module.split("."))]  # for extensions
            return spec
        return ModuleSpec(name, self, loader_state=module) if module in sources.files else None

    def exec_module(self, module: ModuleType) -> None:
        """Runs a module's source, with an `__import__` that finds the files beside it first."""
        assert module.__spec__ is not None
        package = module.__name__.partition(".")[0]
        files = self.packages[package].files
        file = files.get(module.__spec__.loader_state)
        if file is None:  # a package without an __init__.py
            return
        beside = {name.partition(".")[0] for name in files} - {*PACKAGES}
        main_module = self.packages[package].module
        if main_module in beside and _is_installed(main_module):
            beside.remove(main_module)  # a file called gossip.py that wraps the library of that name

        def importing(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
            if not level and name.partition(".")[0] in beside:
                globals = {"__package__": package}
                level = 1
            return builtins.__import__(name, globals, locals, fromlist, level)

        source = decode_source(file.content)
        linecache.cache[file.name] = (len(source), None, source.splitlines(keepends=True), file.name)
        vars(module).update(__file__=file.name, __builtins__=vars(builtins) | {"__import__": importing})
        exec(compile(source, file.name, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()
