"""The SQLite file in which a sweep keeps each trial as it finishes."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from netsim.errors import InputError, RunError
from scenarios.runs.output_folder import STUDY_STORE
from scenarios.studies.trials import COSTS, DRAWN, TRACKING, USAGE, Row

FORMAT = 3  # kept in SQLite's user_version
FILE = STUDY_STORE
_COST_TYPES = {name: "INTEGER" if name in ("messages", "frames", "bytes") else "REAL" for name in COSTS}
_MESSAGES_FIRST = sorted(COSTS, key=lambda name: name != "messages")
COLUMNS = {
    **dict.fromkeys(["cell", "trial"], "INTEGER"),
    **dict.fromkeys(["rmse", "reference_rmse"], "REAL"),
    "converged": "INTEGER",
    **{f"{name}_to_converge": _COST_TYPES[name] for name in _MESSAGES_FIRST},
    **{f"total_{name}": _COST_TYPES[name] for name in COSTS},
    **dict.fromkeys(["crlb", "spread", "target", "time_to_recover"], "REAL"),
    "messages_to_recover": "INTEGER",
    **dict.fromkeys(["diverged", "nodes", "unplaced", "offered", "delivered", "seed"], "INTEGER"),
    **dict.fromkeys(["error", "warnings"], "TEXT"),
    # Format 1 ends here. It is read with the rest empty, and gains them when it is resumed.
    **dict.fromkeys(["placed", "misfit", "robust_rmse", "rmse_to_converge", "rmse_to_silence"], "REAL"),
    **{f"{name}_to_silence": _COST_TYPES[name] for name in COSTS},
    **dict.fromkeys(["silent", "held_briefly", "doubtful", "longer_rounds", "longer_frames"], "INTEGER"),
    **dict.fromkeys(["longer_rmse", *USAGE], "REAL"),
    **dict.fromkeys(["fate", "revisions", *DRAWN], "TEXT"),
    **dict.fromkeys(TRACKING, "REAL"),
    "solved_centrally": "REAL",  # empty in the trials of releases that did not record it
}


class Store:
    """A study's database.

    The table `header` holds one JSON object that says what the study is. The table `runs` has a row for each
    configuration and trial.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def header(self) -> dict[str, Any] | None:
        """The stored header, or None if the store is new."""
        if not self.connection.execute("PRAGMA user_version").fetchone()[0]:
            return None
        return json.loads(self.connection.execute("SELECT json FROM header").fetchone()[0])

    def set_header(self, header: dict[str, Any]) -> None:
        """Stores the header, and creates any table or column that is missing."""
        columns = ", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())
        with self.connection as transaction:
            transaction.execute("BEGIN")
            transaction.execute("CREATE TABLE IF NOT EXISTS header (json TEXT)")
            transaction.execute(f"CREATE TABLE IF NOT EXISTS runs ({columns}, PRIMARY KEY (cell, trial))")
            present = self._columns()
            for name, kind in COLUMNS.items():
                if name not in present:
                    transaction.execute(f"ALTER TABLE runs ADD COLUMN {name} {kind}")
            transaction.execute("DELETE FROM header")
            transaction.execute("INSERT INTO header VALUES (?)", [json.dumps(header)])
            transaction.execute(f"PRAGMA user_version = {FORMAT}")

    def add(self, rows: list[Row]) -> None:
        """Stores finished runs, in place of any earlier run of the same configuration and trial."""
        with self.connection as transaction:
            transaction.executemany(
                f"INSERT OR REPLACE INTO runs ({', '.join(COLUMNS)}) VALUES ({', '.join('?' * len(COLUMNS))})",
                [[row.get(name) for name in COLUMNS] for row in rows],
            )

    def finished(self, cells: int, trials: int, longer_rounds: list[int | None]) -> np.ndarray:
        """Which runs need not be made again, as a Boolean array of shape (cells, trials).

        A run that raised an error is not finished, so resuming tries it again. Nor is a run that missed its target
        and is yet to be repeated with its configuration's `longer_rounds`.
        """
        done = np.zeros((cells, trials), bool)
        query = "SELECT cell, trial, converged, longer_rounds FROM runs WHERE error IS NULL"
        for cell, trial, converged, rounds_tried in self.connection.execute(query):
            done[cell, trial] = converged or longer_rounds[cell] in (None, rounds_tried)
        return done

    def errors(self) -> list[tuple[int, int, str]]:
        """The trial, seed and error of each run that failed, in order."""
        query = "SELECT trial, seed, error FROM runs WHERE error IS NOT NULL ORDER BY trial, cell"
        return self.connection.execute(query).fetchall()

    def has_finished_run(self) -> bool:
        """Whether any run ended without an error."""
        return self.connection.execute("SELECT 1 FROM runs WHERE error IS NULL LIMIT 1").fetchone() is not None

    def revisions(self) -> list[tuple[int, dict[str, int]]]:
        """Each cell, with each set of revisions that made a finished trial of it."""
        column = "revisions" if "revisions" in self._columns() else "NULL"
        rows = self.connection.execute(f"SELECT DISTINCT cell, {column} FROM runs WHERE error IS NULL")
        return [(cell, json.loads(text or "{}")) for cell, text in rows]

    def _columns(self) -> set[str]:
        return {row[1] for row in self.connection.execute("PRAGMA table_info(runs)")}

    def runs(self) -> pd.DataFrame:
        """Every stored run, with a typed column for each of `COLUMNS`."""
        dtypes = {"INTEGER": "Int64", "REAL": float, "TEXT": object}
        types = {name: dtypes[kind] for name, kind in COLUMNS.items()}
        types |= {"converged": bool, "diverged": bool, "cell": int, "trial": int, "seed": np.int64}
        chunks = pd.read_sql("SELECT * FROM runs ORDER BY cell, trial", self.connection, chunksize=1000)
        return pd.concat([chunk.reindex(columns=list(COLUMNS)).astype(types) for chunk in chunks], ignore_index=True)


@contextmanager
def open_store(folder: Path | None) -> Iterator[Store]:
    """Opens or creates the store in `folder`. With no folder, the store is in memory."""
    path = ":memory:" if folder is None else folder / FILE
    try:
        with closing(sqlite3.connect(path, timeout=30)) as connection:
            stored_format = connection.execute("PRAGMA user_version").fetchone()[0]
            if stored_format > FORMAT:
                raise InputError(f"{path}: has store format {stored_format}, from a newer netsim. Upgrade netsim.")
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR"):
            raise InputError(f"{path}: is not a sweep store, or is damaged ({error}). Choose another folder.") from None
        raise RunError(
            f"{path}: cannot be written ({error}). The disk may be full. "
            "Finished trials are kept: make room, and run the same command to resume."
        ) from None


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keeps other studies from writing into `folder`.

    The system releases the lock if its holder is killed, so no lock is ever left behind.
    """
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another sweep is writing here. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise RunError(f"{folder}: cannot be written ({error.strerror}). Fix that, and run the same command.") from None
    try:
        yield
    finally:
        lock.release()
