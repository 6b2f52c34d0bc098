import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpurel_problems.ground_motion import as_record, read_record

TITLE = "PEER STRONG MOTION RECORD\nDüzce 11/12/99, 180\nACCELERATION TIME SERIES IN UNITS OF G\n"
PEER = TITLE + "NPTS=    3, DT=   .0200 SEC\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "record"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return [column.tolist() for column in read_record(path)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0 0.5\n0.02 -0.25\n0.04 0.125\n",
        "# a comment\n1940 El Centro\nTime (s) Acc (g)\n0 .5\n\n.02 -.25 # peak\n.04 .125\n% end",
        'time,acc (g)\r\n0,0.5,\r\n0.02, -0.25,\r\n,,\r\n"0.04","0.125"\r\n',
        "sep=;\nZeit;a\n0;0,5\n0,02;\u22120,25\n0,04;0,125\n",
        "0\t0,5\n0,02\t-0,25\n0,04\t0,125\n",
        "0 0,5\n0,02 -0,25\n0,04 0,125\n",
        "acc,velocity,time\n0.5,9,0\n-0.25,9,0.02\n0.125,9,0.04\n",
        "0.000 5.0D-01\n0.020-2.5D-01\n0.040 1.25D-01\n",
        PEER + "   .5000000E+00  -.2500000E+00\n   .1250000E+00\n",
        PEER + " .5000E+00-.2500E+00 .1250E+00\n",
        PEER + "0.5000E+00-.2500E+000.1250E+00\n",
        PEER + "0 0.5\n0.02 -0.25\n0.04 0.125\n",
        TITLE + "   3   0.0200   NPTS, DT\n0.5 -0.25 0.125\n",
        "npts=3,dt=0.02\n0.5\n-0.25\n0.125\n",
    ],
)
def test_every_form_gives_the_same_record(read, text):
    assert read(text) == [[0, 0.02, 0.04], [0.5, -0.25, 0.125]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read(PEER + "1 2 3\x1a", encoding)[1] == [1, 2, 3]


@given(st.lists(st.integers(-99_999, 999_999), min_size=2, max_size=12).filter(any))
def test_fields_that_fill_their_width_are_parted(read, numbers):
    fields = [f"{number / 1000:7.3f}" for number in numbers]
    lines = ["".join(fields[i : i + 5]) for i in range(0, len(fields), 5)]
    text = "\n".join([f"NPTS= {len(fields)}, DT= .01 SEC", *lines])
    assert read(text)[1] == [number / 1000 for number in numbers]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,acc\n", "no lines of numbers"),
        ("0 1\n", "line 1: .* one sample"),
        ("0.1\n0.2\n", "line 1: .*NPTS"),
        ("0 1\n1 2 3\n", "line 2: .* found 3"),
        ("t,a\n0,1\n1,\n", "line 3 has 1 value"),
        ("t a\n0 1\n1 2\n1 3\n", "line 4: time must increase"),
        ("0 1\n1 2x\n", "line 2: '2x' is not a number"),
        ("O.0 1\n1 2\n2 3\n", "line 1: 'O.0' is not a number"),
        ("NaN 1\n1 2\n2 3\n", "line 1: 'NaN' is not a number"),
        ("0,1\n#REF!,2\n2,3\n", "line 2: '#REF!' is not a number"),
        ("0 1\n1 1e999\n", "line 2: .* not finite"),
        ("0 0\n1 0\n", "line 1 to line 2: every acceleration is zero"),
        ("0;1,234\n1;2\n", "line 1: '1,234' could be"),
        ("time (ms),acc\n0,1\n20,2\n", "line 1: time must be in seconds"),
        (PEER + "1 2\n3 4\n", "line 4 gives NPTS as 3, but lines 5 to 6 hold 4"),
        (PEER + "1 2\n*******\n", r"line 6: '\*+' is not a number"),
        (PEER.replace(".0200", "0") + "1 2 3\n", "line 4: DT"),
        (PEER.replace("3,", "3.5,") + "1 2 3\n", "line 4: NPTS"),
        (PEER.replace("ACCELERATION", "VELOCITY") + "1 2 3\n", "line 3: .* velocity"),
    ],
)
def test_a_malformed_record_is_refused(read, text, message):
    with pytest.raises(ValueError, match=f"record: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("times", "accelerations", "message"),
    [
        ([0, 1], [1, 2, 3], "same length"),
        ([0, 2, 1], [1, 2, 3], "index 2: time must increase"),
        ([0, 1], [1, np.nan], "index 1: .* not finite"),
    ],
)
def test_arrays_are_checked_too(times, accelerations, message):
    with pytest.raises(ValueError, match=message):
        as_record(times, accelerations)
