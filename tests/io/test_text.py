import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpurel.io import text

SAMPLE = "Länge,g\n1.5,2\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize(("newline", "end"), [("\r\n", "\x1a"), ("\r", ""), ("\r\r\n", "")])
def test_unicode_reads_alike_in_every_form(saved, mark, encoding, newline, end):
    data = (mark + SAMPLE.replace("\n", newline) + end).encode(encoding)
    assert text.read_text(saved(data)) == SAMPLE


def test_a_ctrl_z_of_one_byte_may_end_utf_16(saved):
    assert text.read_text(saved(SAMPLE.encode("utf-16") + b"\x1a")) == SAMPLE


@pytest.mark.parametrize(
    ("word", "page"),
    [("Länge", "cp1252"), ("Länge", "cp850"), ("сила", "cp1251"), ("荷重", "cp932")],
)
def test_the_expected_words_choose_the_code_page(saved, word, page):
    assert text.read_text(saved(f"{word},g".encode(page)), [word]) == f"{word},g"


def test_a_stray_byte_does_not_spoil_utf_8(saved):
    assert text.read_text(saved(SAMPLE.encode() + b"\xe9"), ["Länge"]).startswith(SAMPLE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04....", "xlsx.*as CSV"),
        (b"\xd0\xcf\x11\xe0....", "xls.*as CSV"),
        (b"a,g\n1,2\n3,4\n\0\0", "zero bytes"),
        (SAMPLE.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(saved, data, message):
    with pytest.raises(ValueError, match=message):
        text.read_text(saved(data))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        text.read_text(tmp_path / "huge")


@pytest.mark.parametrize(
    ("token", "mark", "value"),
    [
        ("1.0D+03", ".", 1e3),
        ("-1.0-100", ".", -1e-100),
        (".5+100", ".", 5e99),
        ("\u22122.5e\u22121\u00a0", ".", -0.25),
        ("\uff11\uff0e\uff15", ".", 1.5),
        ("1,234,567.5", ".", 1234567.5),
        ("12,34,567", ".", 1234567),
        ("1\u2019234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1,5E-3", ",", 0.0015),
    ],
)
def test_numbers_as_they_are_written(token, mark, value):
    assert text.parse_number(token, mark) == value


@pytest.mark.parametrize(
    "token", ["", ".", "nan", "1_000", "10²", "5%", "1-100", "1.5-10", "1 2", "1,23,4", "1.2.2024"]
)
def test_what_only_resembles_a_number_is_none(token):
    assert not text.is_number(token)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back_with_either_mark(value):
    assert text.parse_number(repr(value)) == value
    assert text.parse_number(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize(
    ("tokens", "mark"),
    [("1,234 0.5", "."), ("1,234 0,125", ","), ("1.234 1.234.567", ","), ("1 x", ".")],
)
def test_other_numbers_settle_the_decimal_mark(tokens, mark):
    assert text.decimal_mark(enumerate(tokens.split()), assume_point=False) == mark


def test_reading_text_does_not_load_torch():
    code = "import sys, gpurel.io.table; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
