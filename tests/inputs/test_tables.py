"""Discrete, mixed, truncated and empirical marginals."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gpurel as gr
from gpurel.inputs.distributions.conversion import as_marginal

SCORES = torch.linspace(-6, 6, 2401, dtype=torch.float64)
NORMAL = gr.Normal(mean=0, std=1)


def scores_by(cdf, sf, x):
    return np.where(cdf(x) < 0.5, special.ndtri(cdf(x)), -special.ndtri(sf(x)))


@pytest.mark.parametrize(
    "frozen",
    [
        stats.poisson(3),
        stats.poisson(2500),
        stats.binom(20, 0.1, loc=-4),
        stats.geom(0.05),
        stats.skellam(3, 5),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
    ],
)
def test_a_discrete_scipy_distribution_keeps_its_quantiles(frozen):
    marginal, scores = as_marginal("n", frozen), SCORES + 1e-4
    tail = special.ndtr(-scores.abs().numpy())
    expected = np.where(scores < 0, frozen.ppf(tail), frozen.isf(tail))
    assert np.array_equal(marginal.from_normal(scores), expected)
    assert (marginal.mean, marginal.std) == pytest.approx((frozen.mean(), frozen.std()))


def test_one_of_scipys_newer_discrete_variables():
    assert as_marginal("n", stats.Binomial(n=10, p=0.3)).mean == pytest.approx(3)


@given(st.dictionaries(st.floats(-1e6, 1e6), st.floats(1e-6, 1), min_size=2, max_size=9))
def test_a_discrete_input_takes_its_values_with_their_probabilities(table):
    values, weights = np.array(sorted(table.items())).T
    marginal = gr.Discrete(values[::-1], weights[::-1] / weights.sum())
    taken = marginal.from_normal(SCORES)
    assert set(taken.tolist()) <= set(values)
    assert torch.equal(marginal.from_normal(marginal.to_normal(taken)), taken)
    assert marginal.distribution.cdf(values) == pytest.approx(weights.cumsum() / weights.sum())


@pytest.mark.parametrize(
    "parts",
    [
        (stats.norm(), stats.gumbel_r(6, 2)),
        (stats.lognorm(0.3), stats.t(4, 3)),
        (stats.norm(), stats.uniform(1, 0.5)),
    ],
)
def test_a_mixture_has_the_weighted_distribution_function(parts):
    mixture = gr.Mixture(parts, weights=[0.7, 0.3])
    a, b = parts
    x = mixture.from_normal(SCORES)
    exact = scores_by(
        lambda x: 0.7 * a.cdf(x) + 0.3 * b.cdf(x), lambda x: 0.7 * a.sf(x) + 0.3 * b.sf(x), x
    )
    assert exact == pytest.approx(SCORES.numpy(), abs=1e-8)
    assert mixture.to_normal(x).numpy() == pytest.approx(SCORES.numpy(), abs=1e-8)
    assert mixture.mean == pytest.approx(0.7 * a.mean() + 0.3 * b.mean())
    assert mixture.distribution.pdf(1.2) == pytest.approx(0.7 * a.pdf(1.2) + 0.3 * b.pdf(1.2), 1e-5)


def test_a_load_that_is_mostly_absent():
    load = gr.Mixture([0, stats.expon(scale=10)], weights=[0.9, 0.1])
    exact = 10 * np.log(0.1 / special.ndtr(-SCORES.numpy())).clip(0)
    assert load.from_normal(SCORES).numpy() == pytest.approx(exact, abs=1e-7)
    assert (load.from_normal(SCORES[SCORES < 1.28]) == 0).all()
    assert (load.mean, load.std) == pytest.approx((1, 19**0.5))


def test_no_value_falls_in_a_gap_and_parts_may_be_nested():
    inner = gr.Mixture([gr.Uniform(low=0, high=1), gr.Uniform(low=3, high=4)])
    x = gr.Mixture([inner, stats.bernoulli(0.5, loc=7), -2]).from_normal(SCORES / 3).numpy()
    spread = (abs(x - 0.5) <= 0.5) | (abs(x - 3.5) <= 0.5)
    assert set(x[~spread].tolist()) == {-2, 7, 8} and len(set(x[spread].tolist())) > 100


@pytest.mark.parametrize(("low", "high"), [(0, None), (None, -1), (-1, 2), (5, None)])
def test_a_truncated_normal_is_scipys(low, high):
    exact = stats.truncnorm(-np.inf if low is None else low, np.inf if high is None else high)
    marginal = gr.Truncated(NORMAL, low=low, high=high)
    tail = special.ndtr(-SCORES.abs().numpy())
    expected = np.where(SCORES < 0, exact.ppf(tail), exact.isf(tail))
    if high is None:  # SciPy's own loses digits there
        expected = np.where(SCORES < 0, expected, stats.norm.isf(tail * stats.norm.sf(low)))
    assert marginal.from_normal(SCORES).numpy() == pytest.approx(expected, abs=2e-8)
    assert (marginal.mean, marginal.std) == pytest.approx((exact.mean(), exact.std()))
    ends = marginal.from_normal(torch.tensor([-40.0, 40.0]).double()).numpy()
    assert exact.support()[0] <= ends[0] and ends[1] <= exact.support()[1]


def test_a_truncated_count_keeps_its_ends():
    marginal, mass = (
        gr.Truncated(stats.poisson(3), low=1, high=4),
        stats.poisson(3).pmf([1, 2, 3, 4]),
    )
    assert marginal.distribution.cdf([1, 2, 3, 4]) == pytest.approx(mass.cumsum() / mass.sum())


def test_a_sample_with_each_treatment_of_gaps_and_tails():
    sample = np.sort(np.random.default_rng(0).lognormal(size=100))
    usual = gr.Empirical(sample[::-1])
    assert usual.distribution.cdf(sample) == pytest.approx(np.arange(1, 101) / 101)
    excess = sample[-10:].mean() - sample[-11]
    assert usual.distribution.sf(sample[-1] + 3 * excess) == pytest.approx(np.exp(-3) / 101)
    assert 0 < usual.from_normal(SCORES)[0] < sample[0]
    ends = gr.Empirical(sample, tails="none").from_normal(2 * SCORES)[[0, -1]]
    assert ends.numpy() == pytest.approx(sample[[0, -1]])
    kept = gr.Empirical(sample, gaps="keep")
    assert set(kept.from_normal(SCORES).tolist()) == set(sample)
    assert kept.std == pytest.approx(sample.std())


def test_a_large_sample_with_ties():
    sample = np.random.default_rng(0).normal(size=200_000).round(3)
    marginal = gr.Empirical(sample)
    assert marginal.distribution.ppf([0.001, 0.5]) == pytest.approx([-3.09, 0], abs=0.03)


@pytest.mark.parametrize(
    ("marginal", "cause"),
    [
        (gr.Discrete([1, 2], [0.5, 0.6]), "sum to 1, got 1.1"),
        (gr.Discrete([1, 2], [1.5, -0.5]), "negative"),
        (gr.Discrete([1, 2, 3], [0.5, 0.5]), "needs 3 probabilities"),
        (gr.Discrete([1, np.nan]), r"values\[1\] is nan"),
        (gr.Discrete([4, 4]), "only the value 4"),
        (gr.Discrete(["a", "b"]), "list of numbers"),
        (gr.Mixture([NORMAL, 1], weights=[0.5, 0.4]), "weights must sum to 1"),
        (gr.Mixture([NORMAL, "zero"]), r"parts\[1\]"),
        (gr.Mixture([]), "at least one part"),
        (gr.Truncated(NORMAL), "low, high or both"),
        (gr.Truncated(NORMAL, low=2, high=1), "below high"),
        (gr.Truncated(stats.expon(), high=-1), "no probability"),
        (gr.Empirical([1, 1, 2]), "3 or more"),
        (gr.Empirical([1, 2, 3], tails="linear"), "unknown tails"),
        (stats.poisson(-1), "valid parameters"),
        (stats.zipf(1.5), "limit of 1,000,000 values"),
        (stats.poisson, "needs its parameters"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_error_names_the_input(marginal, cause):
    with pytest.raises((ValueError, TypeError), match=f"'load'.*{cause}"):
        gr.Problem({"load": marginal}, lambda load: load)


def test_recurring_zeros_are_an_atom():
    snow = gr.Empirical([0] * 6 + [1.2, 3, 4.5, 9])
    assert snow.distribution.cdf([-1e-9, 0]) == pytest.approx([0, 0.6])


@pytest.mark.parametrize("mean", [1e11, 1e12, 1e17])
def test_a_count_with_too_many_values_is_sent_to_a_continuous_distribution(mean):
    with pytest.raises(ValueError, match=r"input 'n': .* State it as continuous"):
        gr.Problem({"n": stats.poisson(mean)}, lambda n: n)
