"""Finding the header and the rows of data in delimited text."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpurel.io.columns import Columns, Layout
from gpurel.io.text import is_number, quoted

MAX_TITLE_LINES = 100

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z\u00a1\u00bf]\S*$)")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
# The two cells that 1,5 or 1,234.5 falls into, if it is not in quotes.
_SPLIT_NUMBER = re.compile(r"(^|,)[+-]?\d+,(\d+([eE][+-]?\d+)?|\d{3}\.\d*)(,|$)")
_QUOTE_IT = "A number or a text that holds the delimiter must be in double quotes"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A table whose rows each have a cell in every column that is used."""

    header: list[str]
    columns: Columns
    delimiter: str
    rows: list[Row]


def read_sheet(text: str, layout: Layout) -> Sheet:
    """The table in `text` that has the headings of `layout`."""
    if not text.strip():
        raise ValueError("the file is empty")
    lines = [f"{line}\n" for line in text.split("\n")]
    start, delimiter = _find_header(lines, layout)
    header, *body = _rows(lines, start, delimiter)
    try:
        columns = layout.locate(header.cells)
    except ValueError as error:
        raise ValueError(f"line {header.line}: {error}") from None

    titles = [next(_rows(lines[: i + 1], i, delimiter)) for i in range(start)]
    for line, cells in titles:
        if all(c < len(cells) and is_number(cells[c]) for c in columns.inputs.values()):
            raise ValueError(f"line {line} looks like a call, but is above the header")
    # Files that were joined end to end repeat their titles and their header.
    repeats = {_content(row) for row in (*titles, header)}
    rows = [row for row in body if _content(row) not in repeats and not _is_blank(row, columns)]
    sheet = Sheet(header.cells, columns, delimiter, rows)
    _check_widths(sheet, len(_content(header)))
    _check_ignored_cells(sheet)
    return sheet


def _rows(lines: Sequence[str], start: int, delimiter: str) -> Iterator[Row]:
    rest = itertools.islice(lines, start, None)
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}. Is a quote left open?") from None


def _find_header(lines: Sequence[str], layout: Layout) -> tuple[int, str]:
    """The index of the first line that is most like the header, and the delimiter that it uses."""
    declared = _DECLARATION.fullmatch(lines[0])
    delimiters = dict.fromkeys([*(declared.groups() if declared else ()), ",", ";", "\t"])
    # The few lines more are for a heading that has a line break in it.
    head = lines[: MAX_TITLE_LINES + 10]
    best, place = 0.0, None
    for start, delimiter in itertools.product(range(len(head))[: MAX_TITLE_LINES + 1], delimiters):
        likeness = layout.likeness(next(_rows(head, start, delimiter)).cells)
        if likeness == 1:
            return start, delimiter
        if likeness > best:
            best, place = likeness, (start, delimiter)
    if place is None:
        first = next(line for line in lines if line.strip())
        raise ValueError(
            f"found no header with the names {layout.describe()}, between commas, semicolons or "
            f"tabs. The file begins {quoted(first)}"
        )
    return place


def _content(row: Row) -> tuple[str, ...]:
    """A row's cells, without the space around them and without the empty ones at the end."""
    cells = [cell.strip() for cell in row.cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _is_blank(row: Row, columns: Columns) -> bool:
    """Whether a row has nothing in the columns that are used, or is a comment."""
    content = _content(row)
    # A row of #N/A or #REF! is no comment.
    if content and _COMMENT.match(content[0]) and not any(map(is_number, content)):
        return True
    # One number alone, in whatever column, may be a call that was cut short.
    used = (content[column] for column in columns.used if column < len(content))
    return not any(used) and not any(map(is_number, content))


def _check_widths(sheet: Sheet, named: int) -> None:
    """Refuse a row whose cells may have slipped out from under the `named` headings."""
    width, last_used = len(sheet.header), max(sheet.columns.used)
    # Notes at the end of a row are often left off, but a missing number could be any of them.
    numeric = (
        column
        for column in range(named - 1, last_used, -1)
        if any(column < len(cells) and is_number(cells[column]) for _, cells in sheet.rows)
    )
    needed = next(numeric, last_used) + 1
    # A spare delimiter is harmless if every row has it, and it cannot stand for an empty note.
    regular = len({len(cells) for _, cells in sheet.rows}) == 1 and last_used == named - 1
    for line, cells in sheet.rows:
        count = f"line {line} has {len(cells)} cell(s), but the header has {named} names"
        if len(cells) < needed:
            raise ValueError(f"{count}. Keep the delimiter before an empty cell")
        stray = [cell for cell in cells[named:] if cell.strip()]
        if stray and (len(cells) != width or any(map(is_number, stray))):
            raise ValueError(f"{count}: {quoted(stray[0])} is under none. {_QUOTE_IT}")
        could_be_split = len(cells) > width and sheet.delimiter == "," and not regular
        if could_be_split and _SPLIT_NUMBER.search(",".join(cells)):
            raise ValueError(f"{count}, so a comma may be part of a number. {_QUOTE_IT}")


def _check_ignored_cells(sheet: Sheet) -> None:
    """Refuse a row whose other cells show that it is not just one call."""
    used, inputs = set(sheet.columns.used), len(sheet.columns.inputs)
    for line, cells in sheet.rows:
        for cell in (cell for column, cell in enumerate(cells) if column not in used):
            if _SUMMARY.fullmatch(cell.strip()):
                raise ValueError(
                    f"line {line} is labelled {quoted(cell)}, and may sum up the other rows. "
                    "Delete it or, if it is a call, change its label"
                )
            for inner in cell.split("\n")[1:]:
                parts = inner.split(sheet.delimiter)
                if len(parts) > inputs and sum(map(is_number, parts)) >= inputs:
                    raise ValueError(f"line {line} opens a quote that takes in the next call")
