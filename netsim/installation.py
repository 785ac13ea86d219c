"""Tells netsim's own files from the libraries' and the user's, and notices when one of the user's hides ours."""

import os
import site
import sysconfig
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

PACKAGES = ("netsim", "nodes", "protocols", "scenarios")
_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def imported(package: str, name: str, homes: dict[str, list[str]]) -> Any:
    """A package's lazy name, from the module under which `homes` lists it."""
    for module, names in homes.items():
        if name in names:
            _require_own_packages()
            return getattr(import_module(module), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def hiding(path: str, package: str) -> str:
    return f"{path} hides netsim's own package {package!r}. Rename it, as to my_{os.path.basename(path)}."


@cache
def is_users(path: str) -> bool:
    """Whether a file of code belongs to neither Python, an installed library nor netsim."""
    return not path.startswith("<frozen") and not os.path.realpath(path).startswith(_installed_folders())


@cache
def _installed_folders() -> tuple[str, ...]:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    own = [os.path.join(_HOME, package) for package in PACKAGES]
    folders = [*libraries, *site.getsitepackages(), site.getusersitepackages(), *own]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


@cache
def _require_own_packages() -> None:
    for package in PACKAGES[1:]:
        if (spec := find_spec(package)) is not None:
            found = next(iter(spec.submodule_search_locations or [spec.origin or package]))
            if os.path.realpath(found) != os.path.join(_HOME, package):
                raise ImportError(hiding(found, package))
