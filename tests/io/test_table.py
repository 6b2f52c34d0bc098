import csv
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from gpurel.io.table import read_calls, write_calls


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "calls.csv"

    def read(text, names=("E", "p"), *, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        defaults = {"constants": {}, "system": False, "threshold": None}
        return np.hstack(read_calls(path, names, **defaults | options)).tolist()

    return read


FORMS = {
    "clean": "E,p,g\n1200.5,2,0.25\n900,-3,-1\n",
    "order and extras": 'g,note,p,E\n0.25,"a, b",2,1200.5\n-1,"two\nlines",-3,900',
    "case and space": " e , P ,G\n 1200.5 , 2 , 0.25\n900,-3,-1\n",
    "units": 'E [N/mm^2],"p\n(kN m)",g [-]\n1200.5,2,0.25\n900,-3,-1\n',
    "German": "E;p;g\r\n1.200,5;2;0,25\r\n900;-3;-1\r\n",
    "French": "E\tp\tg\n1\u00a0200,5\t2\t2,5E-1\n900\t\u22123\t-1\n",
    "quoted thousands": '"E","p","g"\n"1,200.5", "2","0.25"\n900,-3,-1\n',
    "quoted decimal commas": 'E,p,g\n"1200,5",2,"0,25"\n900,-3,-1\n',
    "declared": "sep=|\nE|p|g\n1200.5|2|0.25\n900|-3|-1\n",
    "titles": '"Runs; of E,,\nmesh,5,\n\nE,p,g\n1200.5,2,0.25\n900,-3,-1\n',
    "gaps": "E,p,g\n\n1200.5,2,0.25\n,,\n# rerun, later\n900,-3,-1\n , ,\n",
    "trailing": "E,p,g\n1200.5,2,0.25,\n900,-3,-1,\n",
    "joined": "Runs\nE,p,g\n1200.5,2,0.25\n\ufeffRuns\nE,p,g,\n900,-3,-1\n",
    "pandas": ",E,p,g\n0,1200.5,2,0.25\n1,900,-3,-1\n",
    "numpy": "# E,p,g\n1.2005e+03,2,0.25\n900,-3,-1\n",
    "notes left off": "E,p,g,note\n1200.5,2,0.25\n900,-3,-1,slow\n",
    "kept as text": 'E,p,g\n="1200.5",\'2,0.25\n9.0D+02,-3,-1\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    assert read(FORMS[form]) == [[1200.5, 2, 0.25], [900, -3, -1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1,2,3\n", "no header with the names E, p and g"),
        ("E,pp,g\n1,2,3\n", "line 1: no column is named 'p'. Did you mean 'pp'"),
        ("E,p\n1,2\n", "no column is named 'g'"),
        ("E,p,response\n1,2,3\n", "no column is named 'g'"),
        ("E,p,g,g\n1,2,3,4\n", "columns 3 .* and 4 .* could both be 'g'"),
        ("E [MPa],E [GPa],p,g\n1,2,3,4\n", "could both be 'E'"),
        *[
            (f"E{suffix},p,g\n1,2,3\n", "no column is named 'E'")
            for suffix in ("[1]", " (std)", " [%]", " [1000 MPa]", " (log)")
        ],
        ("E,p,g\n\n1,two,3\n", r"line 3, column 2 \('p'\): 'two'"),
        ("E,p,g\n1,,3\n", "line 2, column 2 .* empty"),
        ("E,p,g\n1e999,2,3\n", "line 2, column 1 .* not a finite"),
        ("E,p,g\n#REF!,#REF!,#REF!\n", "line 2, column 1"),
        ("E,p,g\n1,2,####\n", "line 2, column 3"),
        ("E,p,g\n1,2,-\n", "line 2, column 3"),
        ("E,p,g\n1,2,3\np,E,g\n2,1,3\n", "line 3, column 1"),
        ("E;p;g\n1,234;2;3\n", "line 2: '1,234' could be 1234 or 1.234"),
        ("E;p;g\n1.234;2;3\n", "line 2: '1.234' could be 1.234 or 1234"),
        ("E;p;g\n0.5;2;3\n1.234.567;2;3\n", "'0.5' on line 2 .* '1.234.567' on line 3"),
        ("E,p,g\n1,5,2,3\n", "line 2 has 4 cell.*quotes"),
        ("E,p,g,\n1,5,2,3\n", "line 2 has 4 cell.*quotes"),
        ("E,p,g\n1,2,3\n1,5,2,\n", "line 3 .* part of a number"),
        ("E,p,g,note\n1,200.5,2,3,\n", "line 2 .* part of a number"),
        ("E,p,g\n1,2,3\n1,3\n", "line 3 has 2 cell"),
        ("E,p,g,seconds\n1,2,3,60\n1,3,60\n", "line 3 has 3 cell"),
        ("1,2,3\nE,p,g\n4,5,6\n", "line 1 .* above the header"),
        ("run,E,p,g\n1,1,2,3\nTotal,1,2,3\n", "line 3 is labelled 'Total'"),
        ('E,p,g,note\n1,2,3,"open\n4,5,6,\n', "line 2 opens a quote"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, message):
    with pytest.raises(ValueError, match=f"calls.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    "cell", ["", "NaN", "-nan(ind)", "-inf", "1e999", "NA", "#N/A", "#DIV/0!", "#WERT!", "-1.#IND"]
)
def test_a_call_that_failed_is_nan(read, cell):
    assert_array_equal(read(f"E,p,g\n1,2,{cell}\n"), [[1, 2, np.nan]])
    assert_array_equal(read(f"E,p,g1,g2\n1,2,3,{cell}\n", system=True), [[1, 2, np.nan, np.nan]])


def test_names_in_a_code_page_are_found(read):
    assert read("сила;g\n1,5;2\n", ["сила"], encoding="cp1251") == [[1.5, 2]]


def test_a_constant_may_be_left_out(read):
    assert read("p,g\n2,3\n", constants={"E": 7}) == [[7, 2, 3]]
    assert read("E,p,g\n1,2,3\n", constants={"E": 7}) == [[1, 2, 3]]


def test_names_that_differ_only_in_case(read):
    assert read("e [mm], E,g\n1,2,3\n", ["E", "e"]) == [[2, 1, 3]]
    with pytest.raises(ValueError, match="could be 'Ab' or 'aB'"):
        read("AB,g\n1,2\n", ["Ab", "aB"])


def test_an_input_is_never_taken_for_the_output(read):
    assert read("g,G\n1,2\n", ["G"]) == [[2, 1]]
    assert read("g_out,g\n1,2\n", ["g"]) == [[2, 1]]
    assert read("g1,g_out1\n1,2\n", ["g1"], system=True) == [[1, 2]]
    with pytest.raises(ValueError, match="no column is named 'g_out'"):
        read("E,g\n1,2\n", ["E", "g"], constants={"g": 9.81})
    with pytest.raises(ValueError, match="no column is named 'g'"):
        read("G,G [MPa]\n1,2\n", ["G"])


def test_modes_are_in_numerical_order_without_gaps(read):
    modes = range(11, 0, -1)
    text = "".join(f"g{i}," for i in modes) + "E\n" + "".join(f"{i}," for i in modes) + "0"
    assert read(text, ["E"], system=True) == [list(range(12))]
    for header in ("g1,g3", "g0,g1"):
        with pytest.raises(ValueError, match="from g1 without a gap"):
            read(f"E,{header}\n1,2,3\n", ["E"], system=True)


def test_responses_become_margins(read):
    assert read("E,p,response\n1,2,3\n", threshold=10) == [[1, 2, 7]]
    assert read("E,response2,response1\n1,2,3\n", ["E"], threshold=10, system=True) == [[1, 7, 8]]
    assert read("E,response,g\n1,3.33333,6.6666667\n", ["E"], threshold=10) == [[1, 6.6666667]]
    for row in ("1,3,6", "1,,10"):
        with pytest.raises(ValueError, match=r"line 2: g is .* another threshold"):
            read(f"E,response,g\n{row}\n", ["E"], threshold=10)


FINITE = st.floats(allow_nan=False, allow_infinity=False)
AWKWARD = ["g", "G", "g1", "G1", "g_out", "response", "E", "e", "E [MPa]", "=a", "'=a", "#", "1"]
NAMES = st.lists(
    st.sampled_from(AWKWARD) | st.text("gG1 ,;\"'=+-@#é", max_size=4),
    min_size=1,
    max_size=6,
    unique=True,
)


@pytest.mark.parametrize("system", [False, True])
@given(names=NAMES, rows=st.integers(0, 4), data=st.data())
def test_what_is_written_reads_back_exactly(tmp_path_factory, system, names, rows, data):
    x = data.draw(arrays(float, (rows, len(names)), elements=FINITE))
    g = data.draw(arrays(float, (rows, 1 + system), elements=FINITE))
    g[data.draw(arrays(bool, rows))] = np.nan
    path = tmp_path_factory.getbasetemp() / "round.csv"
    write_calls(path, names, x, g, system=system)
    found = read_calls(path, names, constants={}, system=system, threshold=1.0)
    assert found[0].tobytes() == x.tobytes()
    assert_array_equal(found[1], g, strict=True)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=a", "+a", "-a", "@a", "1e3", "dec1", "Länge"]
    write_calls(tmp_path / "calls.csv", names, np.ones((1, 7)), [0.1], system=False)
    header = next(csv.reader((tmp_path / "calls.csv").read_text("utf-8").splitlines()))
    assert header == ["\ufeff'=a", "'+a", "'-a", "'@a", "'1e3", "'dec1", "Länge", "g"]


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    path = tmp_path / "calls.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        write_calls(path, ["a"], [[1]], [2], system=False)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "x", "g", "message"),
    [
        ("a", [[1, 2]], [1], "x must have shape"),
        ("a", [[np.nan]], [1], "x must be finite"),
        ("a", [[1]], [[1, 2]], "g must have shape"),
        ("a\rb", [[1]], [1], "control character"),
    ],
)
def test_what_could_not_be_read_back_is_not_written(tmp_path, name, x, g, message):
    with pytest.raises(ValueError, match=message):
        write_calls(tmp_path / "calls.csv", [name], x, g, system=False)
