"""One writer at a time, while any number may read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from gpurel.storage.file import StoreError

_PATIENCE = 2.0  # seconds


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Hold an empty database beside the store.

    SQLite's lock is portable, ends with its process however that dies, and does not pass to forked
    workers, which may outlive it.
    """
    path = store.with_name(f"{store.name}-lock")
    while True:
        try:
            lock = sqlite3.connect(path, timeout=_PATIENCE, isolation_level=None)
        except sqlite3.Error as error:
            raise StoreError(f"cannot write in {store.parent}: {error}") from None
        with closing(lock):
            before = _identity(path)
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                if _identity(path) != before or before is None:
                    continue
                raise StoreError(f"{store} is in use by another process or study") from error
            if before is None or _identity(path) != before:
                continue  # its last holder removed the file that was waited for
            try:
                yield
            finally:
                with suppress(OSError):  # Windows cannot remove an open file
                    path.unlink()
            return


def _identity(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None
