"""Writes output files, without losing what is there.

A folder of results holds one run. A hidden manifest lists the files that netsim wrote there, with their digests. It
tells an earlier run's files, which may be removed, from the user's files, which are never lost.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim import progress
from netsim.errors import InputError, RunError
from scenarios.inputs.cells import FORMULA_STARTS
from scenarios.runs.unlisted_outputs import unlisted_outputs

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = ".netsim-outputs.json"
STUDY_STORE = "sweep.sqlite"
USE_FORCE = "Choose another --out, or add --force to replace it."
Files = dict[str, bytes]  # contents by name; a name is relative to the folder, and has forward slashes


@dataclass(frozen=True)
class OutputFolder:
    """The folder that a command writes its results to.

    Attributes:
        path: The folder. It is made when it is first written to.
        overwrite: Whether an earlier run may be replaced, as with --force.
        inputs: The files that the command read. They are never replaced or removed.
        advice: What the user is told to do about a file that is in the way.
    """

    path: Path
    overwrite: bool = False
    inputs: Collection[str] = ()
    advice: str = USE_FORCE

    def check(self, names: Iterable[str]) -> None:
        """Refuses a folder that cannot take a new run with these files. Call it before long work."""
        if (self.path / STUDY_STORE).exists():
            raise InputError(f"{self.path / STUDY_STORE}: exists already, and holds a study. Choose another folder.")
        for name in names:
            check_file(self.path / name, self.overwrite, self.inputs, self.advice)
        if not self.overwrite:
            for name in self._own_files():
                if not _is_among(self.path / name, self.inputs):
                    raise InputError(f"{self.path / name}: exists already, from an earlier run. {self.advice}")

    def write(self, files: Files, written: Collection[Path] = ()) -> None:
        """Writes a new run, and removes the files of an earlier one.

        Args:
            files: The run's files.
            written: Files that this run has already written, such as its trace. Those in the folder join the run.
        """
        home = self.path.resolve()
        joined = [path.resolve() for path in written if path.is_file() and path.resolve().is_relative_to(home)]
        self.check(self._changed(files))
        own = self._own_files()
        kept = {name: digest for name, digest in own.items() if _is_among(self.path / name, self.inputs)}
        kept |= {path.relative_to(home).as_posix(): _digest(path) for path in joined}
        self._commit(files, own, kept)
        for name in own.keys() - files.keys() - kept.keys():
            _remove(self.path, name)

    def reserve(self, names: Iterable[str]) -> None:
        """Starts a run whose files come later, through `update`. `names` are those that are already known."""
        self.check(names)
        self.write({})

    def update(self, files: Files) -> None:
        """Adds files to the run that the folder holds, or draws them again."""
        listed = self._manifest()
        changed = self._changed(files)
        for name in changed:
            is_output = listed is None or name in listed
            check_file(self.path / name, is_output, self.inputs, "Move it away, and run the same command.")
        if listed is None:  # an earlier release wrote this run, under the same names
            write_files(self.path, {name: files[name] for name in changed})
        else:
            self._commit(files, self._own_files(), listed)

    def read(self, name: str) -> bytes | None:
        """The content of one of the run's files. It is None if there is no such file, or the run did not write it."""
        listed = self._manifest()
        if listed is not None and name not in listed:
            return None
        try:
            return (self.path / name).read_bytes() if (self.path / name).is_file() else None
        except OSError as error:
            raise InputError(f"{self.path / name}: cannot be read ({error.strerror}).") from None

    def _commit(self, files: Files, own: Mapping[str, str], kept: Mapping[str, str]) -> None:
        """Writes the files, and a manifest of them and of those that are `kept`. Both mappings hold digests."""
        changed = {name: files[name] for name in self._changed(files)}
        manifest = dict(kept)
        for name, content in files.items():
            if name in changed or name in own:  # a user's file with the same content stays the user's
                manifest[name] = hashlib.sha256(content).hexdigest()
        manifest_text = json.dumps(manifest, indent=1, sort_keys=True)
        with _staged(self.path, changed | {MANIFEST: manifest_text.encode()}):
            for name in changed.keys() - own.keys():
                _set_aside(self.path / name)

    def _changed(self, files: Files) -> list[str]:
        """The names of those files that the folder does not yet hold with the same content."""
        return [
            name for name, content in files.items() if _digest(self.path / name) != hashlib.sha256(content).hexdigest()
        ]

    def _manifest(self) -> dict[str, str] | None:
        try:
            listed = dict(json.loads((self.path / MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return {name: digest for name, digest in listed.items() if isinstance(name, str) and digest}

    def _own_files(self) -> dict[str, str]:
        """The digests of the files in this folder that netsim wrote, and that nobody has changed since."""
        listed = self._manifest()
        if listed is None:
            listed = {name: _digest(self.path / name) for name in unlisted_outputs(self.path)}
        return {
            name: digest
            for name, digest in listed.items()
            if digest and _digest(self.path / name) == digest and _is_inside(self.path, name)
        }


def check_file(path: Path, overwrite: bool, inputs: Collection[str] = (), advice: str = USE_FORCE) -> None:
    """Refuses to write over one of the `inputs` or over a folder and, without `overwrite`, over any file."""
    for parent in path.parents:
        if os.path.isfile(parent):
            raise InputError(f"{parent}: is a file, not a folder. Choose another folder.")
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, so no file can have its name. Write somewhere else.")
    if _is_among(path, inputs):
        raise InputError(f"{path}: is an input of this run, and is never replaced. Write somewhere else.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: exists already. {advice}")


def make_folder(folder: Path) -> None:
    """Makes a folder if it is missing, and refuses one that cannot be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another --out.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: is not writable. Choose another --out.")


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


def write_files(folder: Path, files: Files) -> None:
    """Writes all of the files or, if the disk is full, none. The caller has checked that they may be written."""
    with _staged(folder, files):
        pass


def csv_bytes(table: "pd.DataFrame") -> bytes:
    """A table as the content of a CSV file, in which no text is a formula."""
    guarded = table.assign(**{name: table[name].map(_as_text) for name in table if table[name].dtype.kind == "O"})
    return guarded.to_csv(index=False, lineterminator="\n").encode()


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run '=1+1' as a formula. After an apostrophe it stays text."""
    risky = isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not re.fullmatch(r"-[\d.]+", cell)
    return f"'{cell}" if risky else cell


@contextmanager
def _staged(folder: Path, files: Files) -> Iterator[None]:
    """Writes the files under temporary names on entry, and gives them their own names on exit."""
    make_folder(folder)
    with ExitStack() as stack:
        for name, content in files.items():
            partial = stack.enter_context(replacing(folder / name))
            partial.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
        yield


def _set_aside(path: Path) -> None:
    """Renames a user's file that has the name of an output."""
    if not os.path.lexists(path):
        return
    backups = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    backup = next(backup for backup in backups if not os.path.lexists(backup))
    path.rename(backup)
    progress.once(f"{path} was not as netsim wrote it, so it is kept as {backup.name}.")


def _remove(folder: Path, name: str) -> None:
    """Removes a file, and the subfolders that this leaves empty."""
    with suppress(OSError):
        (folder / name).unlink()
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()


def _digest(path: Path) -> str:
    """A file's SHA-256, or an empty string if there is no such file."""
    with suppress(OSError):
        if os.path.isfile(path):
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _is_among(path: Path, others: Collection[str]) -> bool:
    return os.path.exists(path) and any(os.path.exists(other) and path.samefile(other) for other in others)


def _is_inside(folder: Path, name: str) -> bool:
    """A folder may come from someone else, so the names in its manifest are not trusted."""
    return (folder / name).resolve().is_relative_to(folder.resolve())
