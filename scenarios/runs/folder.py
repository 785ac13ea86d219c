"""Writes into an output folder, without losing what is there."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, RunError
from scenarios.inputs.cells import FORMULA_STARTS

if TYPE_CHECKING:
    import pandas as pd

RUN_OUTPUTS = ("result.json", "estimates.csv", "history.csv", "paths.csv", "map.png", "convergence.png", "report.html")
OVERWRITE = "Choose another --out, or add --force to replace it."


def refuse_existing(folder: Path, names: Iterable[str], mend: str = OVERWRITE) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder. Choose another --out.")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already. {mend}")


def prepare(folder: Path, names: Iterable[str], mend: str = OVERWRITE) -> None:
    refuse_existing(folder, names, mend)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another --out.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: is not writable. Choose another --out.")


def unfinished(folder: Path, scenario: dict[str, Any]) -> Path:
    """An empty file, which even a full disk has room for. While it is there, the same run may write again."""
    return folder / f".unfinished-{hashlib.sha256(json.dumps(scenario, sort_keys=True).encode()).hexdigest()[:12]}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path that this yields. It takes the place of `path` only when it is whole."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written ({error.strerror}). Mend that, and run the same command.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_files(folder: Path, contents: dict[str, bytes]) -> None:
    for name, content in contents.items():
        with replacing(folder / name) as partial:
            partial.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    guarded = table.assign(**{name: table[name].map(_as_text) for name in table if table[name].dtype.kind == "O"})
    with replacing(path) as partial:
        guarded.to_csv(partial, index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run '=1+1' as a formula. After an apostrophe it stays text."""
    risky = isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not re.fullmatch(r"-[\d.]+", cell)
    return f"'{cell}" if risky else cell
