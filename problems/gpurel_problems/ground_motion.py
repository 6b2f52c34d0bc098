"""Records of ground acceleration, from files or arrays."""

import csv
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpurel.io.text import FilePath, decimal_mark, is_number, parse_number, plain, quoted, read_text

Record = tuple[np.ndarray, np.ndarray]
# The number of a line in its file, and its cells.
_Row = tuple[int, list[str]]

_MAX_HEADER_LINES, _MAX_HEADER_WIDTH = 100, 300
_PEER_HEADERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\bNPTS\s*=\s*(?P<count>[^\s,;]+)[\s,;]+DT\s*=\s*(?P<step>[^\s;]+?),*(\s|;|SEC|$)",
        r"^\s*(?P<count>[^\s,;]+)[\s,;]+(?P<step>[^\s;]+?),?\s+NPTS[\s,]+DT\b",
    )
]
_OTHER_QUANTITY = re.compile(r"^\s*(velocity|displacement) time (series|history)", re.IGNORECASE)
_MILLISECONDS = re.compile(r"\b(t|time)[\s_(\[/]+(ms|msec|milliseconds)\b", re.IGNORECASE)
# What stands where a number is missing. Such a line is neither a comment nor a title.
_NO_NUMBER = r"(?i:[+-]?(?:nan|inf|infinity)\b|#?n/?a\b|#[a-z/0]+[!?])"
_COMMENT = re.compile(rf'(^\s*"?(?!{_NO_NUMBER})[#%!]|^\s*//|\s#\s).*')
_HEADINGS = [re.compile(name, re.IGNORECASE) for name in (r"(t|time)(\b|_)", r"acc|(a|ag)\b")]
_BEFORE_SIGN = re.compile(r"(?<=[\d.])(?=[+-]\d*\.)")


def read_record(path: FilePath) -> Record:
    """The times and accelerations in a file, in its own units.

    The file is either in PEER's AT2 format, or has two columns, time in seconds and acceleration,
    under any header lines. Columns that are headed "time" and "acc..." may come in either order,
    and among others. Lines that start with ``#``, ``%``, ``!`` or ``//`` are comments.
    """
    lines = plain(read_text(path)).split("\n")
    try:
        return _parse(lines)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def as_record(times: ArrayLike, accelerations: ArrayLike) -> Record:
    """A checked copy of a record that is given as arrays."""
    t, a = np.array(times, dtype=np.float64), np.array(accelerations, dtype=np.float64)
    if t.ndim != 1 or t.shape != a.shape or len(t) < 2:
        raise ValueError(
            "a record's times and accelerations must be two flat arrays of the same length, at "
            f"least 2; got shapes {t.shape} and {a.shape}"
        )
    return _checked(t, a, lambda index: f"index {index}")


def _checked(times: np.ndarray, accelerations: np.ndarray, place: Callable[[int], str]) -> Record:
    finite = np.isfinite(times) & np.isfinite(accelerations)
    if not finite.all():
        raise ValueError(f"{place(int(finite.argmin()))}: the record is not finite")
    rising = np.diff(times) > 0
    if not rising.all():
        index = int(rising.argmin()) + 1
        raise ValueError(
            f"{place(index)}: time must increase, but {times[index]:g} follows {times[index - 1]:g}"
        )
    if not accelerations.any():
        raise ValueError(f"{place(0)} to {place(len(times) - 1)}: every acceleration is zero")
    return times, accelerations


def _parse(lines: Sequence[str]) -> Record:
    for line, text in enumerate(lines[:_MAX_HEADER_LINES], start=1):
        if other := _OTHER_QUANTITY.match(text):
            raise ValueError(f"line {line}: this is a record of {other[1].lower()}")
        if _MILLISECONDS.search(text):
            raise ValueError(f"line {line}: time must be in seconds, not in milliseconds")
        for pattern in _PEER_HEADERS:
            if header := pattern.search(text[:_MAX_HEADER_WIDTH]):
                _, rows = _rows(lines, line)
                return _peer(rows, line, header["count"], header["step"])
    return _columns(_by_heading(*_rows(lines, 0)))


def _rows(lines: Sequence[str], skip: int) -> tuple[list[list[str]], list[_Row]]:
    """The cells of any titles after the first `skip` lines, and then the lines of data."""
    rows: list[_Row] = []
    titles: list[list[str]] = []
    for line, text in enumerate(lines[skip:], start=skip + 1):
        try:
            cells = _cells(_COMMENT.sub("", text).rstrip())
        except csv.Error as error:
            raise ValueError(f"line {line}: {error}") from None
        if cells and (rows or _starts_data(cells)):
            # A header may come again on each page.
            if cells not in titles:
                rows.append((line, cells))
        elif cells and len(titles) < _MAX_HEADER_LINES:
            titles.append(cells)
    if not rows:
        raise ValueError("found no lines of numbers")
    return titles, rows


def _by_heading(titles: Sequence[list[str]], rows: list[_Row]) -> list[_Row]:
    """Only the time and the acceleration of each row, if a header says which cells they are."""
    for header in titles:
        found = [[i for i, cell in enumerate(header) if name.match(cell)] for name in _HEADINGS]
        # Between spaces, a heading such as "Time (s)" falls into two cells.
        whole = not any(cell.startswith(("(", "[")) for cell in header)
        if whole and len(header) == len(rows[0][1]) and all(len(each) == 1 for each in found):
            for line, cells in rows:
                if len(cells) != len(header):
                    raise ValueError(
                        f"line {line} has {len(cells)} value(s) under {len(header)} headings"
                    )
            return [(line, [cells[each[0]] for each in found]) for line, cells in rows]
    return rows


def _starts_data(cells: Sequence[str]) -> bool:
    """Whether a line is data and not a title, even if it has a slip of the keys in it."""
    words = [cell for cell in cells if not (is_number(cell) or re.match(_NO_NUMBER, cell))]
    if len(words) != 1:
        return not words
    return len(cells) > 1 and (is_number(cells[0]) or bool(re.search(r"\d", cells[0])))


def _cells(text: str) -> list[str]:
    words = text.split()
    # In "0,02 0,5" the commas are decimal marks; in "0.02,0.5" and "0.02, 0.5" they are not.
    spaced = len(words) > 1 and all(is_number(word) and word.strip(",") == word for word in words)
    if ";" in text or ("," in text and "\t" not in text and not spaced):
        cells = next(csv.reader([text], delimiter=";" if ";" in text else ","))
    elif "\t" in text and "," in text:
        cells = [cell.strip().removesuffix(",") for cell in text.split("\t")]
    elif all(map(is_number, words)):
        cells = words
    else:
        cells = _fixed_width(text) or [part for w in words for part in _BEFORE_SIGN.split(w)]
    return [bare for cell in cells if (bare := cell.strip().strip('"'))]


def _fixed_width(text: str) -> list[str] | None:
    """The fields of a line whose numbers run together, if its decimal points are evenly spaced."""
    points = [index for index, character in enumerate(text) if character == "."]
    widths = set(np.diff(points).tolist())
    if len(widths) != 1:
        return None
    width = widths.pop()
    text = text.lstrip().rjust(width * len(points))
    fields = [text[start : start + width] for start in range(0, len(text), width)]
    return fields if len(fields) == len(points) and all(map(is_number, fields)) else None


def _numbers(rows: Sequence[_Row]) -> np.ndarray:
    tokens = [(line, cell) for line, cells in rows for cell in cells]
    mark = decimal_mark(tokens, assume_point=True)
    values = []
    for line, token in tokens:
        value = parse_number(token, mark)
        if value is None:
            raise ValueError(f"line {line}: {quoted(token)} is not a number")
        values.append(value)
    return np.array(values)


def _columns(rows: Sequence[_Row]) -> Record:
    for line, cells in rows:
        if len(cells) != 2:
            raise ValueError(
                f"line {line}: expected a time and an acceleration, but found {len(cells)} "
                f"value(s): {quoted(' '.join(cells))}. Accelerations alone need a line such as "
                "'NPTS= 4000, DT= 0.01' above them, and a comment needs a # before it"
            )
    if len(rows) < 2:
        raise ValueError(f"line {rows[0][0]}: a record needs more than this one sample")
    times, accelerations = _numbers(rows).reshape(-1, 2).T.copy()
    return _checked(times, accelerations, lambda index: f"line {rows[index][0]}")


def _peer(rows: Sequence[_Row], header: int, npts: str, dt: str) -> Record:
    count, step = parse_number(npts), parse_number(dt.replace(",", "."))
    if count is None or not count.is_integer() or count < 2:
        raise ValueError(f"line {header}: NPTS must be a whole number above 1, got {quoted(npts)}")
    if step is None or not 0 < step < math.inf:
        raise ValueError(f"line {header}: DT must be a positive number, got {quoted(dt)}")
    lines = [line for line, cells in rows for _ in cells]
    # A record that was turned into two columns often keeps PEER's header.
    if len(rows) == count and all(len(cells) == 2 for _, cells in rows):
        return _columns(rows)
    accelerations = _numbers(rows)
    if len(accelerations) != count:
        raise ValueError(
            f"line {header} gives NPTS as {count:.0f}, but lines {lines[0]} to {lines[-1]} hold "
            f"{len(accelerations)} values"
        )
    return _checked(step * np.arange(count), accelerations, lambda index: f"line {lines[index]}")
