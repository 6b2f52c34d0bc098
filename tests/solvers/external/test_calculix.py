"""A command on a real solver, beside closed forms."""

import math

import pytest
from commands import RUNS, calculix, failure, write
from scipy import stats

import gpurel as gr
from gpurel.calls.solvers.external.command import Command

# A bar 2 m long, pulled at its tip. With no Poisson effect, one brick gives stress * L / E exactly.
BAR = """\
*NODE
1, 0, 0, 0
2, 2, 0, 0
3, 2, 0.1, 0
4, 0, 0.1, 0
5, 0, 0, 0.1
6, 2, 0, 0.1
7, 2, 0.1, 0.1
8, 0, 0.1, 0.1
*ELEMENT, TYPE=C3D8, ELSET=BAR
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=ROOT
1, 4, 5, 8
*NSET, NSET=TIP
7
*BOUNDARY
ROOT, 1, 3
*MATERIAL, NAME=STEEL
*ELASTIC
{{modulus}}, 0
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
*STEP
*STATIC
*DLOAD
BAR, P4, -{{stress:.12e}}
*NODE PRINT, NSET=TIP
U
*END STEP
"""


@pytest.fixture
def bar():
    return Command(
        ["ccx", "-i", "bar"],
        templates=write("bar.inp", BAR),
        output="bar.dat",
        parse=r"^ +7 +(\S+)",
        env={"OMP_NUM_THREADS": "1"},
        timeout=60,
    )


@calculix
@pytest.mark.parametrize("modulus", [2.1e11, 1.2345678901234567e-05])
def test_calculix_matches_the_closed_form(bar, modulus):
    assert bar(modulus=modulus, stress=1e8) == pytest.approx(2e8 / modulus, rel=1e-6)


@calculix
def test_a_calculix_error_is_shown(bar):
    assert "*ERROR" in str(failure(bar, modulus=2e11, stress=-1))


@calculix
def test_a_study_on_calculix_finds_the_closed_form_pf(bar):
    inputs = {
        "modulus": gr.Lognormal(mean=2e11, cov=0.1),
        "stress": gr.Lognormal(mean=1e8, cov=0.1),
    }
    problem = gr.Problem(inputs, response=bar, threshold=1.3e-3, vectorized=False)
    result = gr.analyze(problem, seed=0, progress=False)
    exact = stats.norm.sf(math.log(1.3) / math.sqrt(2 * math.log(1.01)))
    assert result.converged and result.calls < 40
    assert result.pf == pytest.approx(exact, rel=0.05)
    assert list(RUNS.iterdir()) == []
