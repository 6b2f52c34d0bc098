"""Tables that are not CSV: columns aligned by blanks, commented headers, and workbooks."""

import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from gpurel.io.table import read_calls, write_calls

CALLS = [[1200.5, 2, 0.25], [900, -3, -1]]


def read(path, names=("E", "p"), **options):
    defaults = {"constants": {}, "system": False, "threshold": None}
    return np.hstack(read_calls(path, names, **defaults | options)).tolist()


@pytest.fixture
def written(tmp_path):
    def written(text):
        (tmp_path / "calls.dat").write_text(text, encoding="utf-8")
        return tmp_path / "calls.dat"

    return written


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "    "])
@pytest.mark.parametrize("mark", ["#", "# ", "%", "% ", "%%", "! ", "// ", "** ", "$"])
def test_a_mark_before_the_header_does_not_hide_a_constants_column(written, mark, delimiter):
    text = f"{mark}E,p,g\n1200.5,2,0.25\n{mark}a remark\n900,-3,-1\n".replace(",", delimiter)
    assert read(written(text), constants={"E": 7}) == CALLS


@pytest.mark.parametrize("header", ["p,%E,g", "@E,p,g", "p,-- e [MPa],g"])
def test_a_constants_column_behind_other_signs_is_not_dropped(written, header):
    with pytest.raises(ValueError, match="may be 'E'"):
        read(written(f"{header}\n1,2,3\n"), constants={"E": 7})


ALIGNED = {
    "Dakota": "%eval_id interface        E     p       g \n"
    "1            NO_ID   1200.5     2    0.25 \n2            NO_ID      900    -3      -1 \n",
    "units": "  E [MPa]   p (kN m)   g\n 1.2005D+03  2.000  0.250\n 9.0000D+02 -3.000 -1.000\n",
    "titles": "% g of E and p\n% mesh 3 4 5\n% E p g\n% E and p give g\n1200.5 2 0.25\n900 -3 -1\n",
    "tabs among blanks": "E \t p   g\n1200.5\t2 0.25\n\n900   -3\t\t-1\n",
    "quoted": '"run name" "E" "p" "g"\n"a b" 1200.5 2 0.25\n"" 900 -3 -1\n',
    "no-break spaces": "E\u00a0p\u00a0g\n1200.5\u00a02 0.25\n900 -3\u00a0\u00a0-1\n",
    "joined": "# E p g\n1200.5 2 0.25\n# 1 2 3\n# E p g\n900 -3 -1\n",
    "a title with every name": "Values of g at E and p\nE,p,g\n1200.5,2,0.25\n900,-3,-1\n",
}


@pytest.mark.parametrize("form", ALIGNED)
def test_columns_aligned_by_blanks(written, form):
    assert read(written(ALIGNED[form])) == CALLS


@pytest.mark.parametrize("header", ["E p g", "E,p,g", "E, p, g", "Runs\nE\tp\tg"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_numpy_saves(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "runs.txt", CALLS, header=header, delimiter=delimiter, footer="The end")
    assert read(tmp_path / "runs.txt") == CALLS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E p g\n1 2 3\n1 3\n", "line 3 has 2 cell.*Between blanks"),
        ("E p g note\n1 200.5 2 3\n1 2 3 a b\n", "line 3 has 5 cell"),
        ("E p g\n0 1 2 3\n", "line 2 has 4 cell"),
        ("E p g\n***** 2 3\n", "line 2"),
        ("%eval_id E p response_fn_1\n1 1 2 3\n", "no column is named 'g'"),
        ("# E p g\n1 2 3\n# p E g\n2 1 3\n", "line 3 names the columns otherwise"),
        ("# E,p,g\n1,2,3\n# p,E,g\n2,1,3\n", "line 3 names the columns otherwise"),
        ("E,% p,g\n1,2,3\n", "no column is named 'p'"),
    ],
)
def test_cells_that_may_have_shifted_are_refused(written, text, message):
    with pytest.raises(ValueError, match=message):
        read(written(text))


def test_the_names_of_modes_read_back_exactly(tmp_path):
    names = ["sag", "", " a ", "two\nlines", '"q"', "=1+1", "g2", "u:v", "E", "x [m]", "\u200b"]
    g, options = np.arange(11.0)[None], {"system": True, "threshold": 3.0}
    write_calls(tmp_path / "calls.csv", ["E"], [[1]], g, mode_names=names, **options)
    found = read_calls(tmp_path / "calls.csv", ["E"], constants={}, **options)[1]
    assert list(found) == names and np.array_equal(np.column_stack([*found.values()]), g)


@pytest.mark.parametrize("header", ["g1:a,g2", "g1:a,g2:a", "g1:a,response1:b"])
def test_modes_that_are_named_in_part_or_twice_are_refused(written, header):
    with pytest.raises(ValueError, match="one name of its own"):
        read(written(f"E,{header}\n1,2,3\n"), ["E"], system=True, threshold=5)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "runs.xlsx")
    return path / "runs.xlsx"


def test_the_sheet_with_the_calls_is_found_in_a_workbook(tmp_path):
    rows = [["Runs"], [], [None, "p", "E\n[MPa]", "note", "g"], [None, 2, 1200.5, "=A1", 0.25]]
    rows += [[None, "-3", 900, "a, b", -1], [None, 1, 1], [None, 2, 2, None, "#DIV/0!"]]
    found = read(workbook(tmp_path, notes=[["E", "is a modulus"]], runs=rows))
    assert_array_equal(found, [*CALLS, [1, 1, np.nan], [2, 2, np.nan]])


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [["E", "p", "g"], [1, 2, "=A2-B2"]]}, "sheet 'a': line 2, column 3.*no saved value"),
        ({"a": [["E", "p", "g"], [1, True, 3]]}, "'True' is not a finite number"),
        ({"a": [["E", "p", "g"]], "b": [["E", "p", "g"]]}, "sheets 'a' and 'b'"),
        ({"a": [["E", "pp", "g"]]}, "Did you mean 'pp'"),
        ({}, "no sheet with the headings E, p and g"),
    ],
)
def test_a_doubtful_workbook_is_refused(tmp_path, sheets, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(tmp_path, **sheets))


def test_a_workbook_says_which_package_it_needs(tmp_path, monkeypatch):
    path = workbook(tmp_path, runs=[["E", "p", "g"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read(path)
