"""Finding the header and the rows of data in text that is delimited, or aligned by blanks."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpurel.io.columns import COMMENT_MARK, Columns, Layout
from gpurel.io.text import is_number, quoted

MAX_TITLE_LINES = 100

_BLANKS = " "  # as a delimiter, it stands for any run of white space
_DELIMITERS = (",", ";", "\t")
# A heading keeps a unit that follows it after one blank.
_WORD = re.compile(r""""[^"]*"(?!\S)|\S+(?:\s(?:\[[^][]*\]|\([^()]*\))(?!\S))?""")
_MARKED_LINE = re.compile(rf"\s*{COMMENT_MARK}")
_LONE_MARK = re.compile(rf"\s*{COMMENT_MARK}\s")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(rf"(?!#[A-Z\u00a1\u00bf]\S*$){COMMENT_MARK}")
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


def has_header(text: str, layout: Layout) -> bool:
    """Whether some line near the top has all the headings of `layout`."""
    try:
        _find_columns(_lines(text), layout)
    except ValueError:
        return False
    return True


def read_sheet(text: str, layout: Layout) -> Sheet:
    """The table in `text` that has the headings of `layout`."""
    lines = _lines(text)
    header, columns, delimiter = _find_columns(lines, layout)
    start, (_, *body) = header.line - 1, _rows(lines, header.line - 1, delimiter)
    if (body_delimiter := _delimiter_of_numbers(lines, header, body, delimiter)) != delimiter:
        body, delimiter = list(_rows(lines, start + 1, body_delimiter)), body_delimiter
    body = [row for row in body if not _is_comment(row, lines, header, layout, delimiter)]
    titles = [next(_rows(lines[: i + 1], i, delimiter)) for i in range(start)]
    for line, cells in titles:
        if delimiter == _BLANKS and _MARKED_LINE.match(lines[line - 1]):
            continue
        if all(c < len(cells) and is_number(cells[c]) for c in columns.inputs.values()):
            raise ValueError(f"line {line} looks like a call, but is above the header")
    # Files that were joined end to end repeat their titles and their header.
    repeats = {_content(row) for row in (*titles, header)}
    rows = [row for row in body if _content(row) not in repeats and not _is_blank(row, columns)]
    sheet = Sheet(header.cells, columns, delimiter, rows)
    _check_widths(sheet, len(_content(header)))
    _check_ignored_cells(sheet)
    return sheet


def _lines(text: str) -> list[str]:
    if not text.strip():
        raise ValueError("the file is empty")
    return [f"{line}\n" for line in text.split("\n")]


def _find_columns(lines: Sequence[str], layout: Layout) -> tuple[Row, Columns, str]:
    start, delimiter = _find_header(lines, layout)
    header = next(_rows(lines, start, delimiter))
    try:
        return header, layout.locate(header.cells), delimiter
    except ValueError as error:
        raise ValueError(f"line {header.line}: {error}") from None


def _delimiter_of_numbers(
    lines: Sequence[str], header: Row, body: Sequence[Row], delimiter: str
) -> str:
    """NumPy writes the header that it is given, whatever it puts between the numbers."""
    first = next((row for row in body if not _is_remark(lines[row.line - 1])), None)
    if first is None or len(first.cells) > 1 or not _MARKED_LINE.match(lines[header.line - 1]):
        return delimiter
    for other in (*_DELIMITERS, _BLANKS):
        if len(next(_rows(lines, first.line - 1, other)).cells) == len(header.cells):
            return other
    return delimiter


def _is_remark(line: str) -> bool:
    return not line.strip() or bool(_MARKED_LINE.match(line))


def _words(line: str) -> list[str]:
    mark = _LONE_MARK.match(line)
    words = _WORD.findall(line[mark.end() :] if mark else line)
    return [word[1:-1] if word[0] == word[-1] == '"' else word for word in words]


def _rows(lines: Sequence[str], start: int, delimiter: str) -> Iterator[Row]:
    rest = itertools.islice(lines, start, None)
    if delimiter == _BLANKS:
        yield from itertools.starmap(Row, enumerate(map(_words, rest), start + 1))
        return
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
    delimiters = dict.fromkeys([*(declared.groups() if declared else ()), *_DELIMITERS])
    # The few lines more are for a heading that has a line break in it.
    head = lines[: MAX_TITLE_LINES + 10]
    best, place = 0.0, None
    for start, delimiter in itertools.product(range(len(head))[: MAX_TITLE_LINES + 1], delimiters):
        likeness = layout.likeness(next(_rows(head, start, delimiter)).cells)
        if likeness == 1:
            return start, delimiter
        if likeness > best:
            best, place = likeness, (start, delimiter)
    # Blanks come last, because a title can hold all the names among its words.
    alike = [layout.likeness(_words(line)) for line in head[: MAX_TITLE_LINES + 1]]
    if max(alike) > best:
        starts = [start for start, likeness in enumerate(alike) if likeness == max(alike)]
        return _above_the_numbers(head, starts), _BLANKS
    if place is None:
        first = next(line for line in lines if line.strip())
        raise ValueError(
            f"found no header with the names {layout.describe()}, between commas, semicolons, "
            f"tabs or blanks. The file begins {quoted(first)}"
        )
    return place


def _above_the_numbers(lines: Sequence[str], starts: Sequence[int]) -> int:
    """Of these lines, the last before the first row of numbers that has a word for each cell."""
    rows = (i for i in range(starts[0], len(lines)) if i not in starts and not _is_remark(lines[i]))
    first = next((i for i in rows if sum(map(is_number, _words(lines[i]))) > 1), None)
    if first is None:
        return starts[-1]
    above = [start for start in starts if start < first]
    fitting = [start for start in above if len(_words(lines[start])) == len(_words(lines[first]))]
    return (fitting or above)[-1]


def _content(row: Row) -> tuple[str, ...]:
    """A row's cells, without the space around them and without the empty ones at the end."""
    cells = [cell.strip() for cell in row.cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _is_comment(
    row: Row, lines: Sequence[str], header: Row, layout: Layout, delimiter: str
) -> bool:
    """Whether a row is a comment. One that heads the rows below it in another way is an error."""
    line = lines[row.line - 1].strip()
    # A row of #N/A or #REF! is no comment, nor is one that starts with Fortran's stars.
    if not row.cells or not _COMMENT.match(line if delimiter == _BLANKS else row.cells[0].strip()):
        return False
    if any(map(is_number, row.cells)) and (delimiter != _BLANKS or line[0] not in "#%"):
        return False
    if any(line == each.strip() for each in lines[: header.line]):
        return True
    for other in dict.fromkeys((delimiter, *_DELIMITERS, _BLANKS)):
        cells = next(_rows([line], 0, other)).cells
        # A sentence can name every column too, but has more words than that.
        heads = (other != _BLANKS or len(cells) <= len(header.cells)) and layout.likeness(
            cells
        ) == 1
        if heads and layout.locate(cells) != layout.locate(header.cells):
            raise ValueError(
                f"line {row.line} names the columns otherwise than line {header.line} does. Give "
                "all the calls one order of columns"
            )
    return True


def _is_blank(row: Row, columns: Columns) -> bool:
    """Whether a row has nothing in the columns that are used."""
    content = _content(row)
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
        if sheet.delimiter == _BLANKS and len(cells) != width:
            raise ValueError(f"{count}. Between blanks, no cell can be empty or hold a blank")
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
