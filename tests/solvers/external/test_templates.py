"""How a template is filled with numbers."""

import math
import re
from pathlib import Path

import pytest
from commands import printing, write
from hypothesis import example, given
from hypothesis import strategies as st

from gpurel.calls.solvers.external.templates import Template


def filled(content, **inputs):
    command = printing(
        "", templates=write("deck", content), parse=lambda folder: 0, keep=True, directory="filled"
    )
    command(**inputs)
    return next(Path("filled").glob("*/deck")).read_bytes()


@given(st.floats(min_value=-1e300, max_value=1e300))
@example(-1.2345678901234567e-105)
@example(-0.00012345678901234567)
@example(1e-5)
@example(1e22)
def test_numbers_fit_twenty_characters_and_have_a_point(value):
    text = Template("{{x}}", "").fill({"x": value})
    assert len(text) <= 20 and "." in text
    assert math.isclose(float(text), value, rel_tol=1e-12 if len(repr(value)) > 20 else 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{{ x }}|{{x:8.2f}}|{{x:d}}|{{ x:1.2e }}", "12.0|   12.00|12|1.20e+01"),
        ("${x} {x} $x {{1, 2}, {3}} {{1}} {{{x}}}", "${x} {x} $x {{1, 2}, {3}} {{1}} {12.0}"),
    ],
)
def test_placeholders_leave_solver_syntax_alone(text, expected):
    assert filled(text, x=12) == expected.encode()


@pytest.mark.parametrize(
    ("text", "message"),
    [("a\n{{x:6.3f}}", "line 2 .* wider than 6"), ("{{x:d}}", "not a whole number")],
)
def test_a_number_that_does_not_fit_its_format_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        filled(text, x=123.5)
    assert list(Path("filled").iterdir()) == []


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        *((name, "Träger") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Träger € …"),
        ("cp1251", "Балка"),
        ("shift_jis", "ボルト表"),
    ],
)
def test_templates_keep_all_their_other_bytes(encoding, title):
    text = f"** {title}\r\n*ELASTIC\r\n%s,\t0.3 \nend\r"
    assert filled((text % "{{e}}").encode(encoding), e=2.5) == (text % "2.5").encode(encoding)


def test_a_name_in_a_code_page_is_filled_or_reported():
    assert filled("{{höhe}}".encode("cp1252"), höhe=2) == b"2.0"
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        filled("{{Ч}}".encode("cp1251"), Ч=2)


@pytest.mark.parametrize("spec", ["8.3e", "10.5E", "+8.2e", ">16.11e"])
def test_a_format_that_fits_no_number_is_refused_before_any_call(spec):
    with pytest.raises(ValueError, match=r"wider than \d+ characters. The format \d+p"):
        Template(f"{{{{E:{spec}}}}}", "deck", deck=True)


@pytest.mark.parametrize(
    "line",
    [
        "MAT1    1       {{E:8.3e}}        0.3",
        "MAT1    {{nu:8.3f}}{{E:8.3e}}  $ steel, cold",
        "    1{{E:8.3e}}",
        "{{E:10.6e}}{{nu:10.3f}}",
        "MAT1*   1               {{E:16.11e}}",
    ],
)
def test_a_format_that_overflows_fixed_columns_is_refused(line):
    with pytest.raises(ValueError, match=r"line 2 .* wider than \d+ characters"):
        filled(f"a, b\r\n{line}\r\n", E=2.0735e11, nu=0.3)


@pytest.mark.parametrize(
    "line",
    [
        "{{E:10.6e}}",
        "stiffness {{E:10.6e}} {{nu:10.6e}}",
        "{{E:8.3e}}, {{nu:8.3e}}",
        "{{E:8.3e}} {{nu:8.3e}}",
        "young = {{E:8.3e}}",
        "set E {{E:8.3e}}",
    ],
)
def test_in_free_format_it_is_written_whole_with_a_warning(line):
    inputs = {"E": 2.0735e11, "nu": 0.3}
    with pytest.warns(UserWarning, match="overflows its width"):
        text = filled(f"title\n{line}\n", **inputs).decode()
    assert text == "title\n" + line.replace("{{", "{").replace("}}", "}").format(**inputs) + "\n"


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_argument_has_no_columns():
    assert Template("{{E:8.3e}}", "argument").fill({"E": 2e11}) == "2.000e+11"


def test_a_width_that_may_be_a_habit_gets_a_warning():
    with pytest.warns(UserWarning, match="overflows its width"):
        assert filled("{{x:6.4e}}", x=12) == b"1.2000e+01"


@pytest.mark.parametrize(
    ("value", "spec", "expected"),
    [
        (2.0735e11, "9p", "2.0735+11"),
        (2.0735e11, "8p", "207.35+9"),
        (2.0735e11, "9pE", "2.0735E11"),
        (-1 / 3, "8p", "-.333333"),
        (1.23456e-7, "8p", "1.2346-7"),
        (9999999.9, "8p", "    1.+7"),
        (0.3, "8p", "     0.3"),
        (7850, "8p", "   7850."),
        (0, "8p", "      0."),
    ],
)
def test_a_packed_number_has_the_most_digits(value, spec, expected):
    assert Template(f"{{{{x:{spec}}}}}", "").fill({"x": value}) == expected


@given(st.floats(-1e300, 1e300), st.integers(8, 20), st.sampled_from(["", "e"]))
def test_a_packed_number_fills_its_field_and_no_format_of_python_is_nearer(value, width, letter):
    text = Template(f"{{{{x:{width}p{letter}}}}}", "").fill({"x": value})
    read = float(text if letter else re.sub(r"(?<=[\d.])(?=[+-])", "e", text))
    others = (f"{value:#.{digits}{kind}}" for digits in range(20) for kind in "ef")
    least = min(abs(float(other) - value) for other in others if len(other) <= width)
    assert len(text) == width and "." in text and abs(read - value) <= least
