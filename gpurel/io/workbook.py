"""The sheets of an Excel workbook, each as the text of a CSV file."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gpurel.io.text import MAX_BYTES, FilePath

_MOST_UNPACKED = 10 * MAX_BYTES  # XML takes about that much more room than CSV
_MOST_CELLS = MAX_BYTES // 2
# An empty cell would be read as a call that crashed.
_NOT_CALCULATED = "a formula with no saved value; save the workbook in Excel"


def is_workbook(path: FilePath) -> bool:
    if not Path(path).is_file() or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read_workbook(path: FilePath) -> dict[str, str]:
    """The text of each sheet by its title, with a line for each row."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            f"{path} is an Excel workbook, which needs the package openpyxl. Install gpurel's "
            "extra xlsx, or run pip install openpyxl, or save the sheet as CSV"
        ) from None
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > _MOST_UNPACKED:
            raise ValueError(f"{path} unpacks to over the limit of {_MOST_UNPACKED / 1e6:g} MB")
    data = Path(path).read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it drops
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved)
                for saved in (True, False)
            )
            return {each.title: _text(each, formulas[each.title]) for each in values.worksheets}
    except Exception as error:  # each of its parsers has errors of its own
        raise ValueError(f"{path} cannot be read as a workbook: {error}") from None


def _text(values: Any, formulas: Any) -> str:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a size that leaves rows out
    rows, width = [], 0
    for row in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        cells = [_cell(*pair) for pair in zip(*row, strict=True)]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if len(rows) * width > _MOST_CELLS:
            raise ValueError(f"{values.title!r} is over the limit of {_MOST_CELLS:,} cells")
    padded = (cells + [""] * (width - len(cells)) if cells else cells for cells in rows)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(padded)
    return text.getvalue()


def _cell(saved: Any, written: Any) -> str:
    if saved.value is None:
        return _NOT_CALCULATED if written.data_type == "f" and saved.data_type == "n" else ""
    return " ".join(str(saved.value).splitlines())
