import numpy as np
import pytest
import torch
from helpers import normal

import gpurel_problems as problems


@pytest.mark.parametrize("kind", problems.kinds())
@pytest.mark.slow
def test_a_reference_agrees_with_sampling_of_the_limit_state(kind):
    problem, failures, count = problems.generate(kind, 1), 0, 600_000
    for block in range(6):
        x = problem._inputs.at(normal(count // 6, len(problem.names), seed=block)).x
        failures += (problem.evaluate(x) <= 0).sum()
    expected = count * problem.reference
    assert 5 <= len(problem.names) <= 20 and expected > 50
    assert abs(failures - expected) < 3.5 * expected**0.5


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
