import numpy as np
import pytest
import torch
from helpers import normal
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurel_problems as problems
from gpurel_problems import nested

NESTS = {"nested": nested.nested, "polylines": nested.polylines}


@pytest.mark.parametrize("kind", [kind for kind in problems.kinds() if kind not in NESTS])
@pytest.mark.slow
def test_a_reference_agrees_with_sampling_of_the_limit_state(kind):
    problem, failures, count = problems.generate(kind, 1), 0, 600_000
    for block in range(6):
        x = problem._inputs.at(normal(count // 6, len(problem.names), seed=block)).x
        failures += (problem.evaluate(x) <= 0).sum()
    expected = count * problem.reference
    assert 5 <= len(problem.names) <= 20 and expected > 50
    assert abs(failures - expected) < 3.5 * expected**0.5


@given(kind=st.sampled_from(sorted(NESTS)), seed=st.integers(0, 999), inputs=st.integers(2, 8))
def test_the_boxes_of_a_nest_agree_with_sampling(kind, seed, inputs):
    random, count = np.random.default_rng(seed), 100_000
    g = NESTS[kind](random, inputs).with_beta(1.5)
    failures = (g(random.normal(size=(count, g.axes))) <= 0).sum()
    assert g.axes <= inputs and g.pf() == pytest.approx(stats.norm.sf(1.5))
    assert abs(failures - count * g.pf()) < 4 * failures**0.5


@pytest.mark.parametrize("kind", NESTS)
def test_a_rare_nest_agrees_with_importance_sampling(kind):
    problem = problems.generate(kind, 1)
    u = 1.6 * normal(400_000, len(problem.names)).numpy()
    ratio = np.exp((stats.norm.logpdf(u) - stats.norm.logpdf(u, scale=1.6)).sum(1))
    terms = ratio * (problem.evaluate(u) <= 0)
    assert abs(terms.mean() - problem.reference) < 4 * stats.sem(terms) < 0.3 * problem.reference


def test_a_member_repeats_and_differs_from_the_next():
    first, again, other = (problems.generate("branches", n).reference for n in (3, 3, 4))
    assert first == again != other
    with pytest.raises(ValueError, match="Did you mean 'branches'"):
        problems.generate("branch", 0)


def test_the_truss_is_in_equilibrium_and_its_least_margin_is_the_systems():
    forces, groups = problems.members._pratt_forces(height=1.0)
    # By sections, a load at midspan puts 2 in the top chord there, and 1 / sqrt(2) in a diagonal.
    assert forces.shape == (29, 7) and forces[groups == 0, 3].min() == pytest.approx(-2)
    assert abs(forces[groups == 1, 3]) == pytest.approx(0.5**0.5)
    whole, bars = problems.pratt_truss(), problems.pratt_truss(system=True)
    x = whole._inputs.at(normal(9, 10, seed=0).to(torch.float64)).x
    assert np.array_equal(whole.evaluate(x), bars.evaluate(x).min(1))
