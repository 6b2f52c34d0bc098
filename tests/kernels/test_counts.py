"""The distribution of the number of failures: its variance, draws and quantiles."""

import numpy as np
import pytest
import torch
from helpers import normal, small_posterior
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurel_kernels as kernels
from gpurel_kernels.lookahead import side_powers
from gpurel_kernels.poisson_binomial import (
    bernoulli_cumulants,
    cumulant_quantile,
    poisson_binomial_pmf,
)


def scipy_covariance(h, k, rho):
    inputs = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]], allow_singular=True)
    return inputs.cdf([h, k]) - stats.norm.cdf(h) * stats.norm.cdf(k)


def ours(*values):
    return float(kernels.indicator_covariance(*torch.tensor(values, dtype=torch.float64)))


@given(h=st.floats(-5, 5), k=st.floats(-5, 5), rho=st.floats(-0.999, 0.999))
def test_indicator_covariance_is_the_bivariate_normal(h, k, rho):
    assert ours(h, k, rho) == pytest.approx(scipy_covariance(h, k, rho), abs=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("gap", [0, 1e-4, 1e-2, 1])
@pytest.mark.parametrize("rho", [1 - 1e-4, 1 - 1e-8])
def test_indicator_covariance_near_full_correlation(rho, gap, sign):
    arguments = 0.7, sign * (0.7 + gap), sign * rho
    assert ours(*arguments) == pytest.approx(scipy_covariance(*arguments), abs=3e-8)


def test_indicator_covariance_at_full_correlation():
    low, high = stats.norm.cdf([0.3, 1.1])
    assert ours(0.3, 1.1, 1.0) == pytest.approx(low * (1 - high), abs=1e-8)
    assert ours(0.3, 0.3, 1.0) == pytest.approx(low * (1 - low), abs=1e-7)


def population(count):
    frozen, points = small_posterior(count=7), normal(count, 2, seed=1)
    return frozen, points, 0.5 + normal(count, seed=2).abs()


def brute_force_failures(frozen, points, draws, seed=0):
    mean = kernels.mean_variance(frozen, points)[0].numpy()
    covariance = kernels.covariance(frozen, points, points).numpy()
    return np.random.default_rng(seed).multivariate_normal(mean, covariance, draws) <= 0


def test_correlated_variance_is_scipys_sum_over_pairs():
    frozen, points, weights = population(14)
    mean, variance = kernels.mean_variance(frozen, points)
    level = (-mean / variance.sqrt()).numpy()
    rho = (
        kernels.covariance(frozen, points, points) / torch.outer(variance, variance).sqrt()
    ).numpy()
    pairs = np.diag(stats.norm.cdf(level) * stats.norm.sf(level))
    for i, j in zip(*np.triu_indices(14, 1), strict=True):
        pairs[i, j] = pairs[j, i] = scipy_covariance(level[i], level[j], rho[i, j])
    expected = weights.numpy() @ pairs @ weights.numpy()
    for tile in (None, 1, 5):
        found = kernels.correlated_variance(frozen, points, weights, tile=tile)
        assert float(found) == pytest.approx(expected, rel=1e-6)


def test_correlated_variance_and_draws_agree_with_brute_force():
    frozen, points, weights = population(300)
    expected = brute_force_failures(frozen, points, 40_000) @ weights.numpy()
    variance = kernels.correlated_variance(frozen, points, weights)
    assert float(variance) == pytest.approx(expected.var(), rel=0.03)
    scales, generator = torch.ones(1, 20_001), torch.Generator().manual_seed(0)
    draws = kernels.failure_draws([frozen], [points], weights, scales, generator).numpy()
    assert stats.ks_2samp(draws, expected).statistic < 0.02


def test_draws_of_low_rank_keep_each_samples_probability():
    frozen, points, weights = population(300)
    mean, variance = kernels.mean_variance(frozen, points)
    scales, generator = torch.full((1, 8000), 2.0), torch.Generator().manual_seed(0)
    draws = kernels.failure_draws([frozen], [points], weights, scales, generator, rank=2)
    expected = weights.numpy() @ stats.norm.cdf(-mean / (2 * variance.sqrt()))
    assert float(draws.mean()) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("parallel", [False, True])
def test_draws_of_a_system_agree_with_brute_force(parallel):
    first, points, weights = population(100)
    second = small_posterior(count=6, seed=5)
    modes = [
        brute_force_failures(m, points, 20_000, seed) for seed, m in enumerate((first, second))
    ]
    expected = (np.all if parallel else np.any)(modes, axis=0) @ weights.numpy()
    draws = kernels.failure_draws(
        [first, second],
        [points, points],
        weights,
        torch.ones(2, 20_000),
        torch.Generator().manual_seed(0),
        parallel=parallel,
    )
    assert stats.ks_2samp(draws.numpy(), expected).statistic < 0.025


def test_a_thinned_pair_sum_is_unbiased():
    frozen, points, weights = population(60)
    generator = torch.Generator().manual_seed(0)
    inclusion = torch.linspace(0.3, 0.9, 60, dtype=torch.float64)
    estimates = []
    for _ in range(400):
        kept = torch.rand(60, generator=generator) < inclusion
        estimates.append(
            kernels.correlated_variance(frozen, points[kept], weights[kept], inclusion[kept])
        )
    exact = float(kernels.correlated_variance(frozen, points, weights))
    assert abs(np.mean(estimates) - exact) < 3 * stats.sem(estimates)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40))
def test_poisson_binomial_is_scipys(probabilities):
    pmf = poisson_binomial_pmf(torch.tensor(probabilities, dtype=torch.float64)).numpy()
    expected = stats.poisson_binom(probabilities).pmf(np.arange(len(probabilities) + 1))
    assert pmf == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", [0, 1, 1000, 30_000])
def test_equal_probabilities_give_binomial_quantiles(count):
    levels = torch.tensor([0.025, 0.5, 0.975], dtype=torch.float64)
    found = kernels.poisson_binomial_quantile(torch.full((count,), 0.13).double(), levels)
    assert found.tolist() == stats.binom.ppf(levels, count, 0.13).tolist()


@given(seed=st.integers(0, 1000), count=st.integers(5, 2000), power=st.integers(1, 12))
def test_the_cumulant_quantile_is_within_a_count_of_the_exact_one(seed, count, power):
    chance = 0.5 * torch.from_numpy(np.random.default_rng(seed).random(count)) ** power
    powers = side_powers(torch.ones_like(chance), chance >= 0)
    approximate = cumulant_quantile(bernoulli_cumulants(chance[:, None], powers), 0.975)[0, 0]
    exact = kernels.poisson_binomial_quantile(chance, chance.new_tensor([0.975]))
    assert abs(approximate - exact) <= 1
