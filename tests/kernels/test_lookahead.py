import functools
import math

import numpy as np
import pytest
import torch
from helpers import normal, small_posterior
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from torch.testing import assert_close

import gpurel_kernels as kernels
from gpurel_kernels.conditioning import believe
from gpurel_kernels.lookahead import expected_gains, maximum_error
from gpurel_kernels.special import expected_feasibility


def upper_count(chances):
    pmf = functools.reduce(np.convolve, ([1 - p, p] for p in chances))
    return np.searchsorted(pmf.cumsum(), 0.975)


def test_gelf_is_the_esc_of_a_refit_at_each_candidate():
    frozen, points = small_posterior(count=8), normal(3000, 2, seed=1)
    mean, _ = kernels.mean_variance(frozen, points)
    failed, candidates = (mean <= 0).numpy(), points[:6]
    count, ones = int(failed.sum()), torch.ones_like(mean)
    expected = []
    for candidate in candidates:
        variance = kernels.mean_variance(believe(frozen, candidate[None]), points)[1]
        wrong = stats.norm.sf(mean.abs() / variance.sqrt())
        s_f, s_s = (upper_count(wrong[side]) for side in (failed, ~failed))
        expected.append(max(abs(count / (count - s_f) - 1), abs(count / (count + s_s) - 1)))
    found = kernels.gelf(frozen, points, ones, candidates, count)
    assert found.numpy() == pytest.approx(expected, abs=1 / count)
    assert np.ptp(expected) > 5 / count
    assert_close(kernels.gelf(frozen, points, ones / 3000, candidates, count / 3000, tile=7), found)


@pytest.mark.parametrize(("failure", "wrong_failed"), [(10, 10), (10, 40), (0, 0)])
def test_the_error_is_unbounded_where_every_failure_could_be_false(failure, wrong_failed):
    assert maximum_error(failure, torch.tensor(float(wrong_failed)), torch.tensor(1.0)) == math.inf


def test_the_gain_of_a_call_is_owens_function():
    frozen, points, candidates = small_posterior(), normal(400, 2, seed=1), normal(9, 2, seed=2)
    mean, variance = kernels.mean_variance(frozen, points)
    margin, weights = mean.abs() / variance.sqrt(), normal(400, seed=3).abs()
    cross = kernels.covariance(frozen, points, candidates)
    share = cross.square() / variance[:, None] / kernels.mean_variance(frozen, candidates)[1]
    left = 2 * special.owens_t(margin[:, None].numpy(), ((1 - share) / share).sqrt().numpy())
    expected = weights.numpy() @ (stats.norm.sf(margin)[:, None] - left)
    found = expected_gains(frozen, points, weights, candidates, margin, variance, tile=33)[0]
    assert found.numpy() == pytest.approx(expected, rel=1e-2)


def test_the_gain_in_variance_is_the_variance_of_the_future_estimate():
    frozen, points, candidates = (
        small_posterior(count=7),
        normal(400, 2, seed=1),
        normal(5, 2, seed=2),
    )
    mean, variance = kernels.mean_variance(frozen, points)
    weights, outcomes = normal(400, seed=3).abs(), stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    shifts = (
        kernels.covariance(frozen, points, candidates)
        / kernels.mean_variance(frozen, candidates)[1].sqrt()
    )
    expected = []
    for shift in shifts.T.numpy():
        future = stats.norm.sf(
            (mean.numpy() + outcomes[:, None] * shift) / np.sqrt(variance.numpy() - shift**2)
        )
        expected.append(np.var(future @ weights.numpy()))
    found = expected_gains(
        frozen, points, weights, candidates, mean / variance.sqrt(), variance, tile=33
    )[1]
    assert found.numpy() == pytest.approx(expected, rel=0.03)


@given(mean=st.floats(-12, 12), std=st.floats(0.8, 5))
def test_expected_feasibility_is_its_integral(mean, std):
    def integrand(g):
        return (2 * std - abs(g)) * stats.norm.pdf(g, mean, std)

    expected = integrate.quad(integrand, -2 * std, 2 * std, points=[0], epsabs=0)[0]
    found = expected_feasibility(*torch.tensor([mean, std], dtype=torch.float64))
    assert float(found) == pytest.approx(expected, rel=1e-6, abs=0)
