"""What CalculiX reads of a deck, and what the manual's recipe reads of its output."""

import re
from pathlib import Path

import pytest
from commands import calculix
from hypothesis import given
from hypothesis import strategies as st

import gpurel as gr
from gpurel.calls.solvers.external.templates import Template

MANUAL = (Path(__file__).parents[3] / "docs" / "command.md").read_text()
RECIPE = "".join(
    re.findall(r'r"(.*?)"', re.search(r"parse=\((.*?)\n    \),", MANUAL, re.DOTALL)[1])
)
CUBE = """*NODE, NSET=ALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
7,1,2,3,4,5,6,7,8
*NSET, NSET=TIP
2,3,6,7
*NSET, NSET=ROOT
1,4,5,8
*MATERIAL, NAME=STEEL
*ELASTIC
2.1e11, 0
*SOLID SECTION, ELSET=CUBE, MATERIAL=STEEL
*STEP
*STATIC
*BOUNDARY
ROOT,1,3
TIP,1,1,FIELD
*NODE PRINT, NSET=TIP
U, RF
*EL PRINT, ELSET=CUBE
S
*END STEP
"""


def tip(folder, field):
    (folder / "bar.inp").write_text(CUBE.replace("FIELD", field))
    options = {"output": "bar.dat", "parse": RECIPE, "directory": folder / "runs"}
    return gr.Command(["ccx", "-i", "bar"], templates=folder / "bar.inp", **options)


@calculix
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("field", "factor"), [("-{{d}}", -1), ("- {{d}}", -1), ("+{{d}}", 1), ("-{{d}}e-2", -0.01)]
)
def test_the_displacement_is_read_whole_beside_forces_and_stresses(field, factor, tmp_path):
    d = 2.3456789012345678e-5
    assert tip(tmp_path, field)(d=d) == pytest.approx(factor * d, rel=1e-6)


@given(value=st.floats(1e-200, 1e200), before=st.sampled_from(["", "-", "+ ", "-0"]))
def test_a_field_has_at_most_20_characters_and_keeps_12_digits(value, before):
    text = Template(f"1, {before}{{{{d}}}}, 2", "deck", deck=True).fill({"d": value})
    field = text.split(",")[1].replace(" ", "")
    assert len(field) <= 20 and abs(float(field)) == pytest.approx(value, rel=1e-11)


def test_a_format_that_is_too_wide_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="line 24 .* over 20 characters"):
        tip(tmp_path, "{{d:.15e}}")
    with pytest.warns(UserWarning, match="over 20 characters"):
        Template("{{d:.14e}}", "deck", deck=True).fill({"d": -2.0})


def test_a_pattern_that_matches_nothing_shows_the_file_that_it_read(tmp_path):
    arguments = ["sh", "-c", "echo sag is 3 > out.txt"]
    command = gr.Command(arguments, output="out.txt", parse=r"sag = (\S+)", directory=tmp_path)
    with pytest.raises(gr.CommandError, match=r"The end of out.txt:\s+sag is 3"):
        command()
