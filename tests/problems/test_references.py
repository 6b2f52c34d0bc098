import numpy as np
import pytest
from oracles import sampled_pf
from scipy import integrate, stats

import gpurel_problems
from gpurel_problems.fields import plate_compliance
from gpurel_problems.trusses import midspan_deflection

SMALL = ["discrete-load", "rare-load", "sea-state", "student-copula", "clayton-copula"]
STATED = [*SMALL, "field-bar", "field-plate"]
FORMULAS = sorted(set(gpurel_problems.names()) - {"shear-frame", "corroded-pipeline", *STATED})


@pytest.mark.parametrize(
    ("name", "parameters"),
    [(name, {}) for name in FORMULAS if gpurel_problems.load(name).time is None]
    + [("oscillator-2dof", {"capacity": 27.5}), ("nonlinear-20d", {"threshold": 28.7})],
)
@pytest.mark.slow
def test_references_agree_with_simulation(name, parameters):
    problem = gpurel_problems.load(name, **parameters)
    size = 40_000 if name == "tapered-beam" else 200_000  # its g is slow
    assert sampled_pf(problem, size) == pytest.approx(
        problem.prior_reference or problem.reference, rel=0.05
    )
    assert problem.source


@pytest.mark.parametrize(("a", "b"), [(3, 6), (3.5, 7.5)])
def test_four_branch_references_are_exact(a, b):
    def bowls(across):
        return stats.norm.pdf(across) * 2 * stats.norm.sf(a + 0.2 * across**2)

    exact = 2 * stats.norm.sf(b / 2) + integrate.quad(bowls, -b / 2, b / 2)[0]
    assert gpurel_problems.four_branch(a, b).reference == pytest.approx(exact, rel=2e-6)


def test_the_truss_sags_as_statics_says():
    loads = np.full((1, 6), 5e4)
    assert midspan_deflection(loads, 2.1e11 * 2e-3, 2.1e11 * 1e-3) == pytest.approx(
        0.077836, abs=1e-6
    )


@pytest.mark.parametrize("name", SMALL)
def test_the_references_of_stated_inputs_agree_with_simulation(name):
    problem = gpurel_problems.load(name)
    failed = problem.evaluate(problem.sample(2_000_000, seed=0)) <= 0
    assert abs(failed.mean() - problem.reference) < 3 * (problem.reference / 2e6) ** 0.5


def test_the_bar_and_the_plate_of_one_modulus_sag_as_beam_theory_says():
    bar = gpurel_problems.field_bar()
    assert bar.response(E=np.full((1, 400), 30e9), P=1e5) == pytest.approx(1e5 * 10 / 30e9 / 1e-2)
    bending, shear = 2**3 / (3 * 0.1 / 12), 1.2 * 2 / (0.1 / 2.4)
    assert plate_compliance(np.ones((1, 512))) == pytest.approx(bending + shear, rel=0.03)
    softer = np.ones((2, 32, 16))
    softer[0, :4], softer[1, -4:] = 0.5, 0.5
    at_root, at_tip = plate_compliance(softer.reshape(2, -1))
    assert at_root > 1.2 * at_tip


def test_other_parameters_have_no_reference():
    problem = gpurel_problems.lognormal_sum(dimension=4)
    assert len(problem.inputs) == 4 and problem.reference is None
