"""Knowing files and folders again by what they hold."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpurel.io.text import FilePath

_LITTER = ("__pycache__", ".git", ".ipynb_checkpoints", ".DS_Store")


def existing_paths(role: str, given: FilePath | Iterable[FilePath]) -> tuple[Path, ...]:
    """One path or several, made absolute."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    paths = []
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise TypeError(f"{role} takes the paths of files or folders, got {item!r:.60}")
        paths.append(Path(item).expanduser().absolute())
        if not paths[-1].exists():
            raise FileNotFoundError(f"{role} names {paths[-1]}, which does not exist")
    return tuple(paths)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_digest(path: Path) -> str:
    """Of a file, or of a folder's files and their names in it. A move changes nothing."""
    if not path.is_dir():
        return file_digest(path)
    listing = sorted(
        (each.relative_to(path).as_posix(), file_digest(each)) for each in _files(path)
    )
    return hashlib.sha256(ascii(listing).encode()).hexdigest()


def _files(folder: Path) -> Iterator[Path]:
    for child in folder.iterdir():
        if child.name not in _LITTER:
            yield from _files(child) if child.is_dir() else [child] * child.is_file()
