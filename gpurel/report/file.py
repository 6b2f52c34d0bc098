"""The report's file."""

import os
import shutil
import uuid
from pathlib import Path

from gpurel.io.text import FilePath

_ENDINGS = (".html", ".htm")


def checked(path: FilePath) -> Path:
    """The full path, unless a report there is impossible or could destroy a store or a model."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'report takes the path of a file, as "report.html"; got {path!r}')
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder for {path}")
    other = target.exists() and (not target.is_file() or target.stat().st_size > 0)
    if other and target.suffix.lower() not in _ENDINGS:
        raise FileExistsError(f"{path} does not end in .html, so a report will not replace it")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise PermissionError(f"{path} cannot be written")
    return target


def replace(target: Path, text: str) -> None:
    """Write it in one step, so that a failure leaves any earlier report whole."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
