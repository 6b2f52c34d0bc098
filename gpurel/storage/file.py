"""The store's format on disk. docs/store.md describes it."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.evaluations.events import Event
from gpurel.storage.inputs import oldest_format

# Format 2 has the tables of format 1, and more kinds of input. A file has the oldest that will do.
VERSION = 2
_APPLICATION = int.from_bytes(b"gpur")
_SCHEMA = f"""
CREATE TABLE problem (description TEXT NOT NULL);
CREATE TABLE analyses (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, method TEXT NOT NULL, adaptive INTEGER NOT NULL,
    seed TEXT NOT NULL, summary TEXT, checksum INTEGER
);
CREATE TABLE events (
    analysis INTEGER NOT NULL, position INTEGER NOT NULL, kind TEXT NOT NULL, shapes TEXT NOT NULL,
    x BLOB NOT NULL, g BLOB NOT NULL, rows BLOB NOT NULL, note TEXT NOT NULL,
    checksum INTEGER NOT NULL, UNIQUE (analysis, position)
);
PRAGMA application_id = {_APPLICATION};
"""
_TYPES = ("<f8", "<f8", "<i8")  # of x, g and rows


class StoreError(ValueError):
    """A store cannot be used. It has lost nothing that it held."""


class Analysis(NamedTuple):
    """One method with one set of options. `key` tells it from the others in a store."""

    id: int
    key: str
    method: str
    adaptive: bool
    seed: int


@contextmanager
def opened(path: Path, *, create: bool = False, check: bool = True) -> Iterator["StoreFile"]:
    """A connection to a store. If `check`, the whole file is examined first."""
    if not create and not path.is_file():
        raise StoreError(f"{path} cannot be read or written: there is no such file")
    try:
        # Not by a URI, in which SQLite refuses the host of a Windows share.
        database = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
    except sqlite3.Error as error:
        raise _refusal(path, error) from error
    with closing(database):
        yield StoreFile(path, database, check)


def is_store(path: Path) -> bool:
    """Whether a file begins as a database does."""
    try:
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def _refusal(path: Path, error: Exception) -> StoreError:
    broken = any(word in str(error) for word in ("malformed", "not a database", "no such", "UTF"))
    if "locked" in str(error):
        return StoreError(f"{path} is locked, or its file system has no locks: {error}")
    reason = "is corrupt, or is not a gpurel store" if broken else "cannot be read or written"
    return StoreError(f"{path} {reason}: {error}")


class StoreFile:
    """Reads and writes rows. Every write is committed before it returns."""

    def __init__(self, path: Path, database: sqlite3.Connection, check: bool) -> None:
        self._path, self._database = path, database
        application, version = (
            self._one(f"PRAGMA {n}") for n in ("application_id", "user_version")
        )
        self.empty = application == 0 and not self._query("SELECT 1 FROM sqlite_master")
        if not self.empty and (application != _APPLICATION or version < 1):
            raise StoreError(f"{path} is a database, but not a gpurel store")
        if version > VERSION:
            raise StoreError(
                f"{path} has the newer format {version}, and this gpurel reads up to {VERSION}. "
                "Upgrade gpurel."
            )
        if check and (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
            raise self._corrupt(verdict)

    def description(self) -> dict[str, Any]:
        try:
            return json.loads(self._one("SELECT description FROM problem"))
        except (IndexError, json.JSONDecodeError):
            raise self._corrupt("its problem cannot be read") from None

    def analyses(self) -> list[Analysis]:
        """From the one that was written to longest ago."""
        latest = "(SELECT max(rowid) FROM events WHERE analysis = id)"
        query = f"SELECT id, key, method, adaptive, seed FROM analyses ORDER BY {latest}"
        rows = [] if self.empty else self._query(query)
        return [Analysis(i, key, name, bool(flag), int(seed)) for i, key, name, flag, seed in rows]

    def events(self, analysis: int, start: int = 0) -> list[Event]:
        query = (
            "SELECT position, checksum, kind, shapes, x, g, rows, note FROM events "
            "WHERE analysis = ? AND position >= ? ORDER BY position"
        )
        events = []
        for expected, (position, checksum, *row) in enumerate(self._query(query, analysis, start)):
            if position != start + expected or checksum != _checksum(*row):
                raise self._corrupt(f"event {start + expected} is missing or damaged")
            kind, shapes, *blobs, note = row
            parts = zip(blobs, _TYPES, json.loads(shapes), strict=True)
            x, g, rows = (np.frombuffer(b, t).reshape(shape).copy() for b, t, shape in parts)
            noted = json.loads(note)
            if count := noted.pop("outputs", 0):
                g, noted["y"] = np.hsplit(g, [g.shape[1] - count])
            events.append(Event(kind, x, g, rows, **noted))
        return events

    def summary(self, analysis: int) -> dict[str, Any] | None:
        query = "SELECT summary, checksum FROM analyses WHERE id = ?"
        text, checksum = self._query(query, analysis)[0]
        if text is not None and checksum != _checksum(text):
            raise self._corrupt("its result is damaged")
        return None if text is None else json.loads(text)

    def begin(self, description: dict[str, Any], analysis: Analysis, data: Event) -> int:
        """The id of a new analysis with this first event. A new file gets the problem too."""
        self._query("BEGIN IMMEDIATE")
        if self.empty:
            for statement in _SCHEMA.split(";"):
                self._query(statement)
            self._query(f"PRAGMA user_version = {oldest_format(description)}")
            self._query("INSERT INTO problem VALUES (?)", json.dumps(description))
        number = self._one("SELECT coalesce(max(id), 0) + 1 FROM analyses")
        row = (number, *analysis[1:4], str(analysis.seed))  # a seed may not fit in 64 bits
        self._query("INSERT INTO analyses VALUES (?, ?, ?, ?, ?, NULL, NULL)", *row)
        self.append(number, 0, data)
        self._query("COMMIT")
        self.empty = False
        return number

    def rekey(self, analysis: int, key: str) -> None:
        self._query("UPDATE analyses SET key = ? WHERE id = ?", key, analysis)

    def describe(self, description: dict[str, Any]) -> None:
        self._query("UPDATE problem SET description = ?", json.dumps(description))

    def append(self, analysis: int, position: int, event: Event, again: bool = False) -> bool:
        """Write an event, and say whether that place was free.

        Args:
            again: an interrupted try may have written it there already.
        """
        noted: dict[str, Any] = {"reason": event.reason, "final": event.final, "modes": event.modes}
        noted |= {"outputs": event.y.shape[1]} if event.y.size else {}
        arrays = (event.x, np.hstack([event.g, event.y]) if event.y.size else event.g, event.rows)
        blobs = [np.asarray(a, kind).tobytes() for a, kind in zip(arrays, _TYPES, strict=True)]
        note = json.dumps(noted)
        row = (event.kind, json.dumps([array.shape for array in arrays]), *blobs, note)
        query = "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
        before, checksum = self._database.total_changes, _checksum(*row)
        self._query(query, analysis, position, *row, checksum)
        if self._database.total_changes > before:
            return True
        query = "SELECT checksum FROM events WHERE analysis = ? AND position = ?"
        return again and self._query(query, analysis, position) == [(checksum,)]

    def summarise(self, analysis: int, summary: dict[str, Any]) -> None:
        text = json.dumps(summary)
        query = "UPDATE analyses SET summary = ?, checksum = ? WHERE id = ?"
        self._query(query, text, _checksum(text), analysis)

    def _query(self, query: str, *values: Any) -> list[Any]:
        try:
            return self._database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise _refusal(self._path, error) from error

    def _one(self, query: str) -> Any:
        return self._query(query)[0][0]

    def _corrupt(self, reason: str) -> StoreError:
        return StoreError(f"{self._path} is corrupt: {reason}")


def _checksum(*parts: Any) -> int:
    total = 0
    for part in parts:
        total = zlib.crc32(part if isinstance(part, bytes) else str(part).encode(), total)
    return total
