"""The one way in which a result is written to a file, so that none destroys a store or a model."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gpurel.io.text import FilePath

_ROW_OF_NUMBERS = re.compile(rb"([-+.,\de]|nan|inf)+\r\n")
_LONGEST_LINE = 2**22  # bytes


class FileKind(NamedTuple):
    """What a writer makes.

    Attributes:
        endings: of the files that it may replace.
        wrote: whether a file with another ending is its own work, which it may replace too.
    """

    name: str
    endings: tuple[str, ...]
    wrote: Callable[[Path], bool] = lambda _: False


def _is_table_of_calls(path: Path) -> bool:
    with path.open("rb") as file:
        header, row = file.readline(_LONGEST_LINE), file.readline(_LONGEST_LINE)
    marked = header.startswith(codecs.BOM_UTF8) and header.endswith(b"\r\n") and b"," in header
    return marked and (not row or bool(_ROW_OF_NUMBERS.fullmatch(row)))


TABLE = FileKind("a table of calls", (".csv",), _is_table_of_calls)
REPORT = FileKind("a report", (".html", ".htm"))
PLOT = FileKind("a plot", (".png", ".pdf", ".svg"))


def is_database(path: Path) -> bool:
    """Whether a file begins as an SQLite database does, and so may be a store."""
    try:
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def checked_target(path: FilePath, kind: FileKind) -> Path:
    """The full path, unless such a file there is impossible or could destroy a store or a model."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f'{kind.name} takes the path of a file, as "result{kind.endings[0]}"; got {path!r}'
        )
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder for {path}")
    if target.exists() and (not target.is_file() or target.stat().st_size > 0):
        refusal = f"so {kind.name} will not replace it"
        if target.is_file() and is_database(target):
            raise FileExistsError(f"{path} is a store or another database, {refusal}")
        if not target.is_file() or not (
            target.suffix.lower() in kind.endings or kind.wrote(target)
        ):
            raise FileExistsError(f"{path} does not end in {kind.endings[0]}, {refusal}")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise PermissionError(f"{path} cannot be written")
    return target


@contextmanager
def replacing(path: FilePath, kind: FileKind) -> Iterator[Path]:
    """A draft that takes the file's place in one step, so that a failure leaves the file whole."""
    target = checked_target(path, kind)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
