"""How numbers are read from a program's output."""

import math
import re

import pytest
from commands import failure, printing


@pytest.mark.parametrize(
    ("output", "parse", "expected"),
    [
        (" -1.5 \r\n\r\n", None, -1.5),
        ("1.0D+03", None, 1000),
        ("1.0-100", None, 1e-100),
        ("2.5\r\n".encode("utf-16"), None, 2.5),
        ("2.5".encode("utf-8-sig"), None, 2.5),
        ("s = 1\r\ns = 2\r\ndone\r\n", r"^s = (\S+)$", 2),
        ("20 °C s = 2".encode("cp1252"), r"s = (\S+)", 2),
        ("A 1 B 2d0", re.compile(r"a (\S+) b (\S+)", re.IGNORECASE), (1, 2)),
        (" 1.00E+00-2.00E+00", r"(.{9})(.{9})", (1, -2)),
        ("7,1.5,2.5", r"7,([^,]+),(.+)", (1.5, 2.5)),
        ("stress.....1.5.", r"(\d+\.\d+)", 1.5),
        ("3", float, 3),
        ("1 2D1", str.split, (1, 20)),
        ("3", lambda text, r: r - float(text), 7),
        ("3", lambda text, scale=2, **inputs: [scale, inputs["r"]], (2, 10)),
        ("3", lambda folder: (folder / "stdout.log").stat().st_size, 1),
    ],
)
def test_outputs_are_read(output, parse, expected):
    assert printing(output, parse=parse)(r=10) == expected


@pytest.mark.parametrize(
    ("output", "parse", "message"),
    [
        ("", None, "stdout.log is empty"),
        ("1 250", None, "not one number alone"),
        ("Error 42", None, "not one number alone"),
        ("1,250", None, "LC_ALL"),
        ("NaN", None, "not a finite number"),
        ("-Infinity", None, "not a finite number"),
        ("1e999", None, "not a finite number"),
        ("s = 1\ns = ******", r"s = (\S+)", "Fortran format"),
        ("s = 1\ns = NaN", r"s = (\S+)", "not a finite number"),
        ("t = 1", r"s = (\S+)", "nothing in stdout.log matches"),
        ("s = 1", r"s = (\S+)( \S+)?", "group 2 has no part"),
        ("s = 1.5D+03", r"s = ([-+.\dE]+)", "only part of a number"),
        ("s = 1.5-100", r"s = ([.\d]+)", "only part of a number"),
        ("s = 1,5", r"s = ([.\d]+)", "only part of a number"),
        ("s = -1.5", r"(\d+\.\d+)", "only part of a number"),
        ("s = 123.5", r"s.*(\d+\.\d+)", "only part of a number"),
        ("1", lambda text: 1 / 0, "parse raised ZeroDivisionError"),
        ("1", lambda text: None, "parse returned None"),
        ("1", lambda text: True, "parse returned True"),
        ("1", lambda text: (1, math.nan), "parse returned nan"),
        ("1", lambda text: [], "no number"),
    ],
)
def test_unreadable_outputs_are_failed_calls(output, parse, message):
    assert message in str(failure(printing(output, parse=parse)))
