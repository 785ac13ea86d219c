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
    folder: str
    module: str  # the one that was asked for
    files: dict[str, InputFile]  # by the module's dotted name; a package's ends in `.__init__`

    @classmethod
    def read(cls, folder: str, module: str, path: str | None = None) -> "Sources":
        """`path` is the module's file, where its name does not say."""
        files = {} if path is None else {module: InputFile.read(path, limits.SCENARIO_BYTES)}
        wanted = [module] if path is None else list(_imports(module, files[module]))
        while wanted:
            name = wanted.pop()
            wanted += [name.rpartition(".")[0]] if "." in name else []
            if (found := _file_of(folder, name)) and found[0] not in files:
                files[found[0]] = InputFile.read(found[1], limits.SCENARIO_BYTES)
                wanted += _imports(found[0], files[found[0]])
        if not {module, f"{module}.__init__"} & files.keys():
            raise InputError(f"there is no module {module!r} in {folder}. Correct its name.")
        return cls(folder, module, files)

    @cached_property
    def digest(self) -> str:
        """A lone file's is that of its bytes."""
        digests = [file.digest for _, file in sorted(self.files.items())]
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()

    def load(self) -> ModuleType:
        package = "netsim_own_" + hashlib.sha256(f"{self.digest}{self.folder}{self.module}".encode()).hexdigest()[:16]
        _IMPORTER.packages[package] = self
        if _IMPORTER not in sys.meta_path:
            sys.meta_path.insert(0, _IMPORTER)
        try:
            return import_module(f"{package}.{self.module}")
        except Exception as error:
            raise InputError(self._failure(error).replace(f"{package}.", "")) from None

    def _failure(self, error: Exception) -> str:
        names = [file.name for file in self.files.values()]
        own = [(at.filename, at.lineno) for at in traceback.extract_tb(error.__traceback__) if at.filename in names]
        if isinstance(error, SyntaxError) and error.filename in names:
            own.append((error.filename, error.lineno))
        file, line = own[-1] if own else (names[0], 1)
        problem = f"{type(error).__name__}: {getattr(error, 'msg', None) or error}"
        package = getattr(error, "name", None)
        if package in PACKAGES and os.path.isfile(beside := os.path.join(self.folder, f"{package}.py")):
            problem = hiding(beside, package)
        return f"{file}, line {line or 1}: {problem}"


def _imports(module: str, file: InputFile) -> Iterator[str]:
    """Every name that might be a module, wherever in the file it is imported."""
    try:
        tree = ast.parse(file.content)
    except (SyntaxError, ValueError, RecursionError):
        return  # loading it says so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= module.count(".") + 1:
            base = resolve_name("." * node.level + (node.module or ""), f"root.{module}".rpartition(".")[0])
            for alias in node.names:
                yield f"{base}.{alias.name}".removeprefix("root." if node.level else "")
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def _file_of(folder: str, name: str) -> tuple[str, str] | None:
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
        package, _, module = name.partition(".")
        if (sources := self.packages.get(package)) is None:
            return None
        if not module or any(other.startswith(f"{module}.") for other in sources.files):
            spec = ModuleSpec(name, self, loader_state=f"{module}.__init__", is_package=True)
            spec.submodule_search_locations = [os.path.join(sources.folder, *module.split("."))]  # for extensions
            return spec
        return ModuleSpec(name, self, loader_state=module) if module in sources.files else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        package = module.__name__.partition(".")[0]
        files = self.packages[package].files
        if (file := files.get(module.__spec__.loader_state)) is None:
            return
        beside = {name.partition(".")[0] for name in files} - {*PACKAGES}
        if (own := self.packages[package].module) in beside and _is_installed(own):
            beside.remove(own)  # a file called gossip.py that wraps the library of that name

        def importing(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
            if not level and name.partition(".")[0] in beside:
                globals, level = {"__package__": package}, 1
            return builtins.__import__(name, globals, locals, fromlist, level)

        source = decode_source(file.content)
        linecache.cache[file.name] = (len(source), None, source.splitlines(keepends=True), file.name)
        vars(module).update(__file__=file.name, __builtins__=vars(builtins) | {"__import__": importing})
        exec(compile(source, file.name, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()
