"""Tells netsim's own files from the libraries' and the user's, and notices when one of the user's hides ours."""

import os
import sysconfig
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

PACKAGES = ("netsim", "nodes", "protocols", "scenarios")
# The libraries that netsim computes with. They are never the user's code, however they were installed.
LIBRARIES = (
    "cloudpickle", "llvmlite", "matplotlib", "networkx", "numba", "numpy", "pandas", "pydantic", "pydantic_core",
    "scipy", "shapely", "simpy",
)  # fmt: skip
_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def imported(package: str, name: str, homes: dict[str, list[str]]) -> Any:
    """Import and return a name that a package offers lazily. `homes` lists the names of each module."""
    for module, names in homes.items():
        if name in names:
            _require_own_packages()
            return getattr(import_module(module), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def hiding(path: str, package: str) -> str:
    """Return the message for a user's file or folder that has the name of one of netsim's packages."""
    return f"{path} hides netsim's own package {package!r}. Rename it, as to my_{os.path.basename(path)}."


@cache
def is_users(path: str) -> bool:
    """Whether a file of code belongs to neither Python, an installed library nor netsim.

    Any other package that is installed as editable counts as the user's, so that an edit to it is noticed.
    """
    if path.startswith("<frozen"):
        return False
    file = Path(os.path.realpath(path))
    if not _library_folders().isdisjoint(file.parents):
        return False
    return not any(_was_installed(place) for place in (file, *file.parents))


@cache
def _library_folders() -> frozenset[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [os.path.join(_HOME, package) for package in PACKAGES]
    for library in LIBRARIES:
        spec = find_spec(library)
        if spec is not None and spec.origin is not None:
            folders += spec.submodule_search_locations or []
    return frozenset(Path(os.path.realpath(folder)) for folder in folders)


def _was_installed(place: Path) -> bool:
    """Whether an installer made this file or folder. Python may reach it through a .pth file or PYTHONPATH."""
    return place.name in ("site-packages", "dist-packages") or place.name in _installed_names(place.parent)


@cache
def _installed_names(folder: Path) -> frozenset[str]:
    """The entries of a folder that an installer has recorded there, as `pip install --target` does."""
    names: set[str] = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            for line in record.read_text("utf-8", errors="replace").splitlines():
                installed_file = line.partition(",")[0]
                names.add(installed_file.partition("/")[0])
    return frozenset(names)


@cache
def _require_own_packages() -> None:
    for package in PACKAGES[1:]:
        spec = find_spec(package)
        if spec is None:
            continue
        location = next(iter(spec.submodule_search_locations or [spec.origin or package]))
        if os.path.realpath(location) != os.path.join(_HOME, package):
            raise ImportError(hiding(location, package))
