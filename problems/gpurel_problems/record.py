"""The file in which `compare` keeps its finished analyses, each as a line of JSON."""

import json
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from gpurel import checks
from gpurel.io.text import FilePath, quoted, read_text, wide_encoding

_FORMAT = 1
_OPENING = f'{{"format": {_FORMAT},'
_CLOSING = re.compile(r'"seconds":.*\}')
_REST_OF_LINE = re.compile(r"[^\s\x1a].*")  # past any space, and DOS's Ctrl-Z


@dataclass(frozen=True)
class Trial:
    """One analysis.

    Attributes:
        error: of `pf`, signed and relative; NaN without a reference.
        held: whether the interval held the reference; None without either.
    """

    label: str
    seed: int
    calls: int
    iterations: int
    pf: float
    error: float
    held: bool | None
    converged: bool
    warned: bool
    seconds: float


class Record:
    """The trials that a file held when it was opened, by their keys. It need not exist yet."""

    def __init__(self, path: FilePath) -> None:
        self._path = Path(path)
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"there is no folder for {path}")
        text = read_text(path) if self._path.exists() else ""
        try:
            self._trials = {_composed(key): trial for key, trial in _entries(text)}
        except ValueError as error:
            raise ValueError(f"{path}, {error}") from None

    def find(self, key: str) -> Trial | None:
        return self._trials.get(_composed(key))

    def append(self, key: str, trial: Trial) -> None:
        """Add a line, in the encoding that the file was last saved in."""
        # A line starts with its break, so that one cut short by a crash stays apart.
        line = "\n" + json.dumps({"format": _FORMAT, "key": key, **asdict(trial)})
        with self._path.open("a+b") as file:
            size = file.tell()
            file.seek(0)
            wide = wide_encoding(file.read(4096))
            if wide and size % 2:  # a Ctrl-Z of one byte would shift every character after it
                file.truncate(size - 1)
            file.write(line.encode(wide or "ascii"))


def _composed(key: str) -> str:
    return unicodedata.normalize("NFC", key)


def _entries(text: str) -> Iterator[tuple[str, Trial]]:
    """Each object, however a tool has laid it out."""
    decoder, position = json.JSONDecoder(), 0
    while line := _REST_OF_LINE.search(text, position):
        try:
            values, position = decoder.raw_decode(text, line.start())
            yield _entry(values)
        except json.JSONDecodeError as error:
            if not _is_cut_short(line[0].rstrip()):
                raise ValueError(
                    f"line {error.lineno}: {quoted(line[0])} is not the JSON of an analysis "
                    f"({error.msg}: column {error.colno}). Mend or delete it, or use another file"
                ) from None
            position = line.end()
        except (TypeError, ValueError) as error:
            number = text.count("\n", 0, line.start()) + 1
            raise ValueError(f"line {number}: {error}") from None


def _is_cut_short(line: str) -> bool:
    return _OPENING.startswith(line[: len(_OPENING)]) and not _CLOSING.search(line)


def _entry(values: Any) -> tuple[str, Trial]:
    if not isinstance(values, dict) or "format" not in values:
        raise ValueError("this is no record of compare, which has a JSON object on each line")
    if values["format"] != _FORMAT:
        raise ValueError(f"its format is {values['format']!r}, and only {_FORMAT} can be read")
    trial = Trial(**{each.name: _value(values, each.name, each.type) for each in fields(Trial)})
    return _value(values, "key", str), trial


def _value(values: dict[str, Any], name: str, kind: Any) -> Any:
    if name not in values:
        raise ValueError(f"{name} is missing")
    value = values[name]
    # These two need not be finite. Strict JSON has no NaN, so tools such as jq write null for it.
    if name in ("pf", "error") and isinstance(value, float | None):
        return math.nan if value is None else value
    if kind is int:
        return checks.whole(name, value, minimum=0)
    if kind is float:
        return checks.finite(name, value)
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be {'text' if kind is str else 'true or false'}, got {value!r}"
        )
    return value
