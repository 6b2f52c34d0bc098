"""FORM on a solver that prints few digits."""

from unittest import mock

import numpy as np
import pytest
from helpers import run

import gpurel as gr
from gpurel.sampling import hlrf


def printed(seed, digits):
    """A product of lognormal inputs, whose beta is 3."""
    covs = np.random.default_rng(seed).uniform(0.01, 0.1, 4)
    inputs = {f"x{i}": gr.Lognormal(mean=1, cov=cov) for i, cov in enumerate(covs)}
    variance = np.log1p(covs**2).sum()

    def response(**x):
        return float(f"{1.1 * np.prod(list(x.values())):.{digits - 1}e}")

    threshold = 1.1 * np.exp(3 * variance**0.5 - variance / 2)
    return gr.Problem(inputs, response=response, threshold=threshold, vectorized=False)


@pytest.mark.parametrize("digits", [5, 6, 7])
def test_it_converges_whatever_the_rounding(digits):
    results = [run(printed(seed, digits), "form") for seed in range(15)]
    assert all(result.converged for result in results)
    assert [result.beta for result in results] == pytest.approx([3] * 15, abs=0.03)


@pytest.mark.parametrize("name", ["form", "sorm"])
def test_the_step_can_be_set(name, path):
    result = run(printed(0, 5), gr.get_method(name, step=0.05), store=path)
    assert result.beta == pytest.approx(3, abs=0.02) and result.calls < 60
    assert np.log(result.x[1, 0] / result.x[0, 0]) == pytest.approx(0.05 * 0.067, rel=0.02)
    assert run(printed(0, 5), gr.get_method(name, step=0.1), store=path).x[1, 0] != result.x[1, 0]
    with pytest.raises(ValueError, match="standard deviations"):
        gr.get_method(name, step=10)


def test_every_tolerance_and_confidence_get_the_same_answer(path):
    options = [{"tolerance": 0.05}, {"tolerance": 0.04}, {"confidence": 0.9}]
    first, *others = (run(printed(0, 16), "form", store=path, **each).to_dict() for each in options)
    assert others == [first, first]


def test_a_stored_study_that_took_no_longer_step_keeps_its_samples(path):
    problem, options = printed(0, 6), {"store": path, "max_calls": 1500}
    with mock.patch.object(hlrf, "_STEPS", hlrf._STEPS[:1]):
        first = run(problem, "importance", **options)
    assert run(problem, "importance", **options).to_dict() == first.to_dict()
