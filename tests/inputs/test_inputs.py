import math

import numpy as np
import pytest
import torch
from helpers import STANDARD, normal, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gpurel as gr
from gpurel.inputs.distributions.conversion import as_marginal
from gpurel.inputs.model import InputModel

BY_MOMENTS = [gr.Normal, gr.Lognormal, gr.Gumbel, gr.Gamma, gr.Weibull]
MARGINALS = [
    *(family(mean=200, std=20) for family in BY_MOMENTS),
    gr.Gamma(mean=1, cov=1.5),
    gr.Uniform(low=0, high=3),
    stats.t(4),
    stats.cauchy(),
    stats.beta(2, 5),
    stats.triang(0.3),
    stats.truncnorm(-1, 3),
]


@given(family=st.sampled_from(BY_MOMENTS), mean=st.floats(1e-9, 1e11), cov=st.floats(0.01, 1))
def test_mean_and_std_are_those_of_the_variable(family, mean, cov):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    for marginal in (family(mean=mean, cov=cov), family(mean=mean, std=cov * mean)):
        values = marginal.from_normal(torch.from_numpy(nodes)).numpy() / mean
        assert np.average(values, weights=weights) == pytest.approx(1, rel=1e-6)
        assert np.average((values - 1) ** 2, weights=weights) == pytest.approx(cov**2, rel=1e-5)


@pytest.mark.parametrize("family", [gr.Lognormal, gr.Gumbel])
def test_the_solver_gets_samples_of_that_mean_and_std(family):
    problem = gr.Problem({"x": family(mean=200, std=20)}, lambda x: 250 - x)
    x = run(problem, "mcs", population=100_000).x
    assert (x.mean(), x.std()) == pytest.approx((200, 20), abs=0.3)


@pytest.mark.parametrize("given_as", MARGINALS, ids=range(len(MARGINALS)))
def test_both_tails_are_finite_and_accurate(given_as):
    marginal = as_marginal("x", given_as)
    scores = np.array([8, 5.4321, 1.2345, 0.001])
    tails = special.ndtr(-scores)
    for sign, quantile in ((-1, marginal.distribution.ppf), (1, marginal.distribution.isf)):
        values = marginal.from_normal(torch.from_numpy(sign * scores)).numpy()
        assert np.isfinite(values).all()
        assert values == pytest.approx(quantile(tails), rel=2e-5, abs=0)
    extreme = marginal.from_normal(torch.tensor([-40.0, 40.0], dtype=torch.float64))
    assert extreme.isfinite().all()


@pytest.mark.parametrize("given_as", MARGINALS, ids=range(len(MARGINALS)))
def test_scores_round_trip_with_their_gradient(given_as):
    marginal, scores = as_marginal("x", given_as), normal(50).requires_grad_()
    back = marginal.to_normal(marginal.from_normal(scores))
    assert back.detach().numpy() == pytest.approx(scores.detach().numpy(), abs=1e-6)
    assert torch.autograd.grad(back.sum(), scores)[0].numpy() == pytest.approx(1, abs=1e-2)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_random_variables_work():
    marginal = as_marginal("x", stats.Normal(mu=3, sigma=2))
    assert marginal.from_normal(normal(9)).numpy() == pytest.approx(3 + 2 * normal(9).numpy())


@pytest.mark.parametrize("family", [*BY_MOMENTS, gr.Uniform])
def test_positional_arguments_are_refused(family):
    with pytest.raises(TypeError, match="positional"):
        family(200, 220)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gr.Normal(mean=1, std=0), "Normal: std must be positive"),
        (lambda: gr.Weibull(mean=1, std=-1), "Weibull: std must be positive"),
        (lambda: gr.Lognormal(mean=0, std=1), "Lognormal: mean must be positive"),
        (lambda: gr.Gumbel(mean=1, cov=-0.1), "Gumbel: cov must be positive"),
        (lambda: gr.Lognormal(mean=-1, std=1), "Lognormal: mean must be positive"),
        (lambda: gr.Normal(mean=math.nan, std=1), "mean must be finite"),
        (lambda: gr.Normal(mean="1", std=1), "mean must be a number"),
        (lambda: gr.Normal(mean=0, cov=0.1), "give std"),
        (lambda: gr.Gamma(mean=1), "exactly one of std and cov"),
        (lambda: gr.Gamma(mean=1, std=1, cov=1), "exactly one of std and cov"),
        (lambda: gr.Uniform(low=1, high=1), "low must be below high"),
        (lambda: InputModel({"load": stats.norm}), "'load' needs its parameters"),
        (lambda: InputModel({"load": stats.norm(0, -1)}), "'load' must be one distribution"),
        (lambda: InputModel({"load": stats.norm([0, 1], 1)}), "'load' must be one distribution"),
        (lambda: InputModel({"load": "normal"}), "'load' must be a gpurel distribution"),
        (lambda: InputModel({"load": math.inf, "x": STANDARD}), "'load' must be finite"),
        (lambda: InputModel({"load": 1.0}), "at least one random input"),
        (lambda: InputModel({f"x{i}": STANDARD for i in range(1001)}), "limit of 1,000"),
    ],
)
def test_bad_inputs_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (
            {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9},
            "not positive definite.*'a', 'b', 'c' c",
        ),
        ({("a", "b"): 1.01}, "between -1 and 1"),
        ({("a", "a"): 0.5}, "two different inputs"),
        ({("a", "k"): 0.5}, "'k', which is not a random variable"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        (0.5, "pairs of names"),
    ],
)
def test_bad_correlations_are_named(correlation, message):
    with pytest.raises((TypeError, ValueError), match=message):
        InputModel(dict.fromkeys("abcd", STANDARD) | {"k": 2}, correlation)


def test_the_copula_correlates_scores_and_constants_keep_their_column():
    inputs = {"a": gr.Lognormal(mean=1, cov=0.5), "k": 7, "b": gr.Gumbel(mean=3, std=1)}
    model, u = InputModel(inputs, {("b", "a"): -0.6}), normal(200_000, 2)
    x = model.at(u).x
    assert (x[:, 1] == 7).all()
    rank = stats.spearmanr(x[:, 0], x[:, 2]).statistic
    assert rank == pytest.approx(6 / math.pi * math.asin(-0.3), abs=0.005)
    assert torch.allclose(model.likeliest_sample(model.locate(x)), u, atol=1e-8)


@given(pearson=st.floats(-0.5, 0.85), first=st.floats(0.05, 0.6), second=st.floats(0.05, 0.6))
def test_nataf_matches_the_lognormal_closed_form(pearson, first, second):
    inputs = {"a": gr.Lognormal(mean=2, cov=first), "b": gr.Lognormal(mean=5, cov=second)}
    scale = math.sqrt(math.log1p(first**2) * math.log1p(second**2))
    copula = gr.nataf(inputs, {("a", "b"): pearson})
    assert copula["a", "b"] == pytest.approx(math.log1p(pearson * first * second) / scale, abs=1e-8)


def test_nataf_refuses_a_correlation_that_the_marginals_cannot_have():
    inputs = dict.fromkeys("ab", gr.Lognormal(mean=1, cov=1))
    with pytest.raises(ValueError, match=r"only between -0\.500 and 1\.000"):
        gr.nataf(inputs, {("a", "b"): -0.8})


def test_variables_that_are_transformed_together_get_their_own_values():
    class Doubled(gr.Normal):
        def from_normal(self, score):
            return 2 * super().from_normal(score)

    kinds = (gr.Normal, gr.Lognormal, gr.Gumbel, gr.Weibull, gr.Gamma, Doubled)
    marginals = [kind(mean=1 + i, std=0.5 + i / 9) for i in range(3) for kind in kinds]
    marginals += [gr.Uniform(low=i, high=5) for i in range(2)]
    u = normal(50, len(marginals))
    x = InputModel({f"x{i}": each for i, each in enumerate(marginals)}).at(u).x
    expected = torch.stack([each.from_normal(z) for each, z in zip(marginals, u.mT, strict=True)])
    torch.testing.assert_close(x, expected.mT)
