"""The sweep and every interval, against the whole population held in memory."""

import dataclasses

import numpy as np
import pytest
import torch
from helpers import in_two, run, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurel as gr
import gpurel_problems
from gpurel.estimation.prediction.sweep import sweep
from gpurel.sampling.sample_estimate import SampleEstimate
from gpurel_kernels.poisson_binomial import poisson_binomial_quantile

SIZE = 1500
NAMES = [
    "chebyshev",
    "independent_normal",
    "poisson",
    "poisson_binomial",
    "correlated_normal",
    "correlated_simulation",
]


@pytest.fixture(scope="module")
def early():
    """A run stopped while many signs are in doubt, and its posterior over its whole population."""
    result = run(gpurel_problems.four_branch(1.5, 3), "gelf", population=SIZE, max_calls=12)
    ((x, weights),) = result.samples()
    assert weights == pytest.approx(1 / SIZE)
    mean, std = result.surrogate.predict(x)
    covariance = result.surrogate.posterior(torch.from_numpy(x)).covariance_matrix.numpy()
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 20_000, method="eigh")
    return result, mean, stats.norm.cdf(-mean / std), (draws <= 0).mean(1)


def test_estimators_and_independent_intervals(early):
    result, mean, p, _ = early
    found, pf, std = result.intervals(), np.mean(mean <= 0), np.sqrt(np.sum(p * (1 - p))) / SIZE
    assert found.pf_deterministic == result.pf == pf
    assert found.pf_probabilistic == pytest.approx(p.mean())
    assert found.cov_deterministic == pytest.approx(np.sqrt((1 - pf) / (SIZE * pf)))
    assert found.cov_probabilistic == pytest.approx(p.std() / np.sqrt(SIZE) / p.mean())
    assert found.cov_independent == pytest.approx(std / p.mean())
    assert found.independent_normal == pytest.approx(stats.norm.interval(0.95, p.mean(), std))
    assert np.multiply(found.poisson, SIZE) == pytest.approx(stats.poisson.interval(0.95, p.sum()))
    counts = (np.random.default_rng(0).random((20_000, SIZE)) < p).sum(1)
    expected = np.quantile(counts, [0.025, 0.975])
    assert np.multiply(found.poisson_binomial, SIZE) == pytest.approx(expected, abs=1.01)


def test_correlated_intervals(early):
    result, _, p, draws = early
    found, std = result.intervals(confidence=0.9), draws.std()
    assert found.pair_sum_error == 0
    assert found.cov_correlated == pytest.approx(std / p.mean(), rel=0.03)
    assert found.cov_correlated > 2 * found.cov_independent
    assert found.correlated_normal == pytest.approx(
        stats.norm.interval(0.9, p.mean(), std), abs=0.06 * std
    )
    assert found.chebyshev.high == pytest.approx(p.mean() + 10**0.5 * std, abs=0.1 * std)
    assert found.correlated_simulation == pytest.approx(
        np.quantile(draws, [0.05, 0.95]), abs=0.15 * std
    )


def test_the_papers_cut_drops_variance_and_thinning_does_not(early):
    result = early[0]
    exact, thinned = result.intervals(), result.intervals(points=300)
    assert result.intervals(cut=2).cov_correlated < 0.98 * exact.cov_correlated
    ratio = (thinned.cov_correlated / exact.cov_correlated) ** 2
    assert abs(ratio - 1) < 4 * thinned.pair_sum_error < 1


def test_esc_is_the_papers(early):
    result, mean, p, _ = early
    failed, count = mean <= 0, np.sum(mean <= 0)
    level = torch.tensor([0.975], dtype=torch.float64)
    s_f, s_s = (
        int(poisson_binomial_quantile(torch.tensor(q), level)) for q in (1 - p[failed], p[~failed])
    )
    expected = max(abs(count / (count - s_f) - 1), abs(count / (count + s_s) - 1))
    assert result.history[-1].criterion == pytest.approx(expected)


def test_the_history_is_what_an_earlier_stop_gives(early):
    history = early[0].interval_history(points=3000)
    assert [each.calls for each in history] == list(range(6, 13))
    shorter = run(gpurel_problems.four_branch(1.5, 3), "gelf", population=SIZE, max_calls=9)
    assert history[3] == shorter.intervals()


def test_a_thinned_sweep_keeps_its_sums_and_estimates_the_rest():
    artifacts = solved("oscillator", "gelf")._artifacts
    surrogate = artifacts.snapshots[0].surrogate.rebuild(
        artifacts.context.inputs, artifacts.x, artifacts.g
    )
    sampler = artifacts.snapshots[0].population.sampler(artifacts.context, surrogate, 0)
    whole, thin = (sweep(surrogate, sampler, 60_001, keep=k) for k in (10**6, 500))
    assert len(thin.uncertain) == 500 < len(whole.uncertain)
    assert thin.sampled == whole.sampled and torch.equal(thin.wrong, whole.wrong)
    estimate = (thin.uncertain.size_measure / thin.uncertain.inclusion).sum()
    assert float(estimate) == pytest.approx(float(whole.uncertain.size_measure.sum()), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pck", "mcs", "subset"])
def test_any_result_with_samples_has_all_six(method):
    result = solved("oscillator", method)
    found = dataclasses.asdict(result.intervals())
    for name in NAMES:
        low, high = found[name]
        assert 0.8 * result.pf < low <= high < 1.2 * result.pf
    assert found["poisson"][0] < found["pf_probabilistic"] < found["poisson"][1]


def test_form_says_that_it_has_no_interval():
    result = run(in_two(lambda x1, x2: 3 - x1), "form")
    assert "no error bound" in str(result)
    with pytest.raises(ValueError, match="no intervals"):
        result.intervals()


def test_the_total_interval_is_wider_than_either_part():
    result = solved("oscillator", "gelf")
    assert result.interval.low < result.surrogate_interval.low <= result.pf
    assert result.interval.high > result.surrogate_interval.high >= result.pf
    assert result.interval.high > result.pf * (1 + 1.96 * result.sampling_cov)


@given(size=st.integers(1, 10**6), share=st.floats(0, 1))
def test_equal_weights_give_the_exact_binomial_interval(size, share):
    count = round(size * share)
    expected = stats.binomtest(count, size).proportion_ci(0.9)
    assert SampleEstimate(size, True, count).interval(0.9) == pytest.approx(
        tuple(expected), abs=1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_unconverged_median_has_the_interval_that_reaches_the_pf_of_the_kriging_mean(seed):
    """In 19 inputs the first draws are far rougher than g, and fail far more often than it."""
    problem = gpurel_problems.restate(gpurel_problems.generate("members", 20038), 20038)
    by_sign = gr.get_method("auto", estimator=gr.parts.SignEstimator())
    median, sign = (run(problem, each, max_calls=21, seed=seed) for each in ("auto", by_sign))
    assert median.status == "budget_exhausted" and median.pf > 2 * sign.pf
    assert median.surrogate_interval == pytest.approx(sign.surrogate_interval)
    assert median.interval.low <= sign.pf and median.history[-1].interval == median.interval
    again = median.what_if()
    assert again.status == "needs_more_calls" and again.interval.low <= sign.pf < again.pf / 2
