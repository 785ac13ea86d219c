"""A user's class, named as `file.py:Class` or `module:Class` or given itself, in a form that travels with a job."""

import os
import pickle
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, TypeAlias

import cloudpickle

from netsim.errors import InputError, nearest
from netsim.fingerprint import Fingerprint
from netsim.installation import PACKAGES, is_users
from scenarios.schema.sources import Sources


@dataclass(frozen=True)
class FiledClass:
    """A class in the user's own files. It is loaded afresh whenever they change."""

    sources: Sources
    module: str  # as it is named in the sources' folder: `own.py`, or `package.module`
    name: str

    @property
    def digest(self) -> str:
        """The digest of the source files, which changes when they do."""
        return self.sources.digest

    @property
    def kind(self) -> Any:
        """The class itself, loaded from the sources."""
        return _member(self.sources.load(), self.name)


class LiveClass:
    """A class in memory, as from a script or a notebook. It travels by value, with the user's code that it uses."""

    def __init__(self, kind: type) -> None:
        self.kind = kind
        self.module = kind.__module__
        self.name = kind.__qualname__
        home_package = self.module.partition(".")[0]

        def is_followed(module: ModuleType | None) -> bool:
            if module is None or _is_users(module):
                return True
            return home_package not in PACKAGES and module.__name__.partition(".")[0] == home_package

        fingerprint = Fingerprint(kind, is_followed)
        self.digest = fingerprint.digest
        self._modules = [
            module for module in fingerprint.modules if _is_users(module) and module.__name__ != "__main__"
        ]

    @cached_property
    def sources(self) -> Sources | None:
        """The files from which a results folder can load it again. A script is not kept, as loading would run it."""
        if self.module == "__main__" or "<" in self.name:  # a class in a function has <locals> in its name
            return None
        folder = _folder_of(self.module)
        if folder:
            with suppress(InputError):
                return Sources.read(folder, self.module)
        return None

    @cached_property
    def pickled(self) -> bytes:
        """The class as bytes for a worker, with the user's modules included by value."""
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in self._modules if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self.kind)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to a worker ({error}). Make that object in setup(), or give jobs=1."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("module", "name", "digest", "sources", "pickled")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, kind=_unpickled(state["pickled"]))


OwnClass: TypeAlias = FiledClass | LiveClass
_unpickled = lru_cache(maxsize=32)(pickle.loads)  # only ever from the process that hands out the jobs


def own_class(name: str) -> OwnClass:
    """Returns the class that a name such as `file.py:Class` or `package.module:Class` stands for."""
    place, _, member = name.rpartition(":")
    folder, module = os.path.split(place)
    if module.endswith(".py"):
        importable_name = re.sub(r"\W", "_", module.removesuffix(".py"))  # my-file.py becomes my_file
        sources = Sources.read(os.path.abspath(folder), importable_name, path=place)
        return FiledClass(sources, module, member)
    if module == "__main__" or "<locals>" in member:
        with suppress(InputError):
            return LiveClass(_member(sys.modules["__main__"], member if module == "__main__" else name))
        raise InputError(
            f"needs the class {member}, which was defined in a script, a function or a notebook. Pass the class "
            f"itself from Python, or save it in a file and name that, as in my_file.py:{member.rpartition('.')[2]}."
        )
    home = folder or _folder_of(module)
    if home:
        return FiledClass(Sources.read(os.path.abspath(home), module), module, member)
    try:
        return LiveClass(_member(import_module(module), member))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{module!r} cannot be imported ({error}). Install it, or name its file.") from None


def has_module(folder: str | os.PathLike[str], module: str) -> bool:
    """Whether a folder holds a module or package of this dotted name. The names of netsim's packages never count."""
    if module.partition(".")[0] in PACKAGES:
        return False
    stem = os.path.join(folder, *module.split("."))
    return os.path.isfile(f"{stem}.py") or os.path.isfile(f"{stem}/__init__.py")


def _folder_of(module: str) -> str | None:
    """Returns the folder that a user's module is imported from. The working folder always counts."""
    with suppress(ImportError, ValueError):
        spec = find_spec(module.partition(".")[0])
        if spec:
            place = next(iter(spec.submodule_search_locations or [spec.origin or ""]))
            folder = os.path.dirname(place)
            return folder if has_module(folder, module) and is_users(os.path.join(place, "_")) else None
    return os.getcwd() if has_module(os.getcwd(), module) else None


def _is_users(module: ModuleType) -> bool:
    return module.__name__ == "__main__" or is_users(getattr(module, "__file__", None) or __file__)


def _member(module: ModuleType, name: str) -> Any:
    try:
        member = reduce(getattr, name.split("."), module)
    except AttributeError:
        member = None
    if isinstance(member, type):
        return member
    classes = [key for key, value in vars(module).items() if isinstance(value, type)]
    where = getattr(module, "__file__", module.__name__)
    raise InputError(f"{where} has no class {name!r}.{nearest(name, classes, 0.0)}")
