"""Copulas, conditional inputs, and correlation as a matrix."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
import torch
from helpers import STANDARD, in_two, normal
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gpurel as gr

GRID = torch.cartesian_prod(*[torch.linspace(-6, 6, 9, dtype=torch.float64)] * 2)
CLOSED_FORMS = {
    "clayton": lambda a, b, t: (a**-t + b**-t - 1) ** (-1 / t),
    "gumbel": lambda a, b, t: (-(((-a.ln()) ** t + (-b.ln()) ** t) ** (1 / t))).exp(),
    "frank": lambda a, b, t: (
        -(1 + ((-t * a).exp() - 1) * ((-t * b).exp() - 1) / ((-t).exp() - 1)).ln() / t
    ),
}


def model(family, names=("x1", "x2"), **parameters):
    copula = gr.Copula(family, names, **parameters)
    return gr.Problem(dict.fromkeys(sorted(names), STANDARD), lambda **x: 1, copula=copula)._inputs


def level(score):
    tail = Decimal(special.ndtr(-abs(score)))
    return tail if score < 0 else 1 - tail


@pytest.mark.parametrize(
    ("family", "theta"),
    [
        ("clayton", 0.3),
        ("clayton", 8),
        ("gumbel", 1),
        ("gumbel", 1.05),
        ("gumbel", 6),
        ("frank", 7),
        ("frank", -20),
    ],
)
def test_a_transform_is_the_derivative_of_its_copula_in_both_tails(family, theta):
    copula, step = CLOSED_FORMS[family], Decimal("1e-50")
    with localcontext(prec=120):
        for (a, b), wanted in zip(
            model(family, theta=theta).at(GRID).x.tolist(), GRID[:, 1], strict=True
        ):
            a, b, t = level(a), level(b), Decimal(theta)
            below = (copula(a + step, b, t) - copula(a, b, t)) / step
            score = special.ndtri(float(below)) if below < 0.5 else -special.ndtri(float(1 - below))
            assert score == pytest.approx(float(wanted), abs=1e-8)


@pytest.mark.parametrize(("rho", "df"), [(0.5, 5), (-0.8, 1.5), (0.2, 300)])
def test_the_t_copula_has_the_conditional_t_distribution(rho, df):
    scores = model("t", rho=rho, df=df).at(GRID).x.numpy()
    a, b = (np.sign(scores) * stats.t.isf(special.ndtr(-abs(scores)), df)).T
    own = (b - rho * a) / np.sqrt((df + a**2) * (1 - rho**2) / (df + 1))
    exact = -np.sign(own) * special.ndtri(stats.t.sf(abs(own), df + 1))
    assert exact == pytest.approx(GRID[:, 1].numpy(), abs=1e-7)


@given(st.sampled_from(["clayton", "gumbel", "frank", "t"]), st.floats(0.02, 0.9))
def test_a_round_trip_out_to_six_deviations(family, tau):
    inputs = model(family, tau=tau, **({"df": 4} if family == "t" else {}))
    assert (inputs.samples_of(inputs.at(GRID).x) - GRID).abs().max() < 1e-8


@pytest.mark.parametrize(
    ("family", "count", "tau"),
    [
        ("clayton", 3, 0.4),
        ("gumbel", 2, 0.6),
        ("frank", 2, -0.3),
        ("t", 4, 0.5),
        ("gaussian", 3, 0.2),
    ],
)
def test_every_pair_has_kendalls_tau_and_keeps_its_marginals(family, count, tau):
    inputs = model(family, tuple("dcba"[:count]), tau=tau, **({"df": 3} if family == "t" else {}))
    x = inputs.at(u := normal(20_000, count)).x
    assert torch.allclose(inputs.samples_of(x), u, atol=1e-8)
    for column in range(count):
        assert stats.kendalltau(x[:, column], x[:, column - 1])[0] == pytest.approx(tau, abs=0.015)
        assert stats.kstest(x[:, column], "norm").pvalue > 1e-3


def test_a_vine_agrees_with_the_built_in_copula():
    pair = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[2.0]]))
    inputs, u = model(pair), normal(500, 2)
    assert torch.allclose(inputs.samples_of(x := inputs.at(u).x), u, atol=1e-6)
    # A vine may condition in the other order.
    own = [model("clayton", names, theta=2).at(u).x for names in (("x1", "x2"), ("x2", "x1"))]
    assert any(torch.allclose(x, each, atol=1e-6) for each in own)


def test_copulas_and_a_correlation_over_separate_inputs():
    copulas = [gr.Copula("clayton", ("a", "f"), tau=0.5), gr.Copula("frank", ("e", "b"), tau=-0.4)]
    problem = gr.Problem(
        dict.fromkeys("abcdef", STANDARD),
        lambda **x: 1,
        copula=copulas,
        correlation={("c", "d"): 0.5},
    )
    taus = pd.DataFrame(problem.sample(5000, seed=0)).corr("kendall")
    found = [taus.a.f, taus.e.b, taus.c.d, taus.a.b]
    assert found == pytest.approx([0.5, -0.4, 1 / 3, 0], abs=0.03)


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        ("clayton", {"theta": -1}, "be over 0"),
        ("gumbel", {"theta": 0.5}, "at least 1"),
        ("gumbel", {"tau": -0.2}, "tau must lie"),
        ("frank", {"theta": 2, "tau": 0.2}, "exactly one"),
        ("frank", {"theta": 2, "df": 3}, "takes no df"),
        ("t", {"rho": 0.5}, "needs df"),
        ("t", {"rho": 1.2, "df": 3}, "between -1 and 1"),
        ("t", {"rho": 1, "df": 3}, "strictly"),
        ("claiton", {"theta": 2}, "Did you mean 'clayton'"),
        (object(), {}, "pyvinecopulib"),
    ],
)
def test_a_bad_copula_names_its_inputs(family, options, cause):
    with pytest.raises((ValueError, TypeError), match=f"'a', 'b'.*{cause}"):
        gr.Copula(family, ("a", "b"), **options)


def test_a_copula_must_fit_the_problem():
    with pytest.raises(ValueError, match="names 'x3'"):
        in_two(lambda x1, x2: x1, copula=gr.Copula("frank", ("x1", "x3"), theta=1))
    both = {"copula": gr.Copula("frank", ("x1", "x2"), theta=1), "correlation": {("x1", "x2"): 0.1}}
    with pytest.raises(ValueError, match="'x1' is in two"):
        in_two(lambda x1, x2: x1, **both)


def test_a_correlation_as_a_matrix_or_a_labelled_table():
    inputs, matrix = {"a": STANDARD, "k": 2.0, "b": STANDARD, "c": STANDARD}, np.eye(3)
    matrix[0, 2] = matrix[2, 0] = 0.4
    table = pd.DataFrame(matrix, list("abc"), list("abc")).loc[list("cab"), list("acb")]
    for stated in (
        matrix,
        matrix.tolist(),
        table,
        table.to_dict(),
        table.loc[["a", "c"], ["a", "c"]],
    ):
        assert gr.Problem(inputs, lambda **x: 1, correlation=stated).correlation == {
            ("a", "c"): 0.4
        }
    assert gr.nataf(inputs, matrix) == pytest.approx({("a", "c"): 0.4})
    for wrong, cause in [
        (np.eye(4), "each of a, b, c"),
        (np.triu(matrix), "symmetric.*'a', 'c'"),
        (4 * matrix, "ones on its diagonal"),
        (table.rename(index={"a": "z"}), "same names"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gr.Problem(inputs, lambda **x: 1, correlation=wrong)


def test_nataf_with_a_discrete_input():
    inputs = {"a": stats.poisson(1), "b": gr.Lognormal(mean=1, cov=0.3)}
    problem = gr.Problem(inputs, lambda a, b: 1, correlation=gr.nataf(inputs, {("a", "b"): 0.6}))
    assert np.corrcoef(*problem.sample(200_000, seed=0).values())[0, 1] == pytest.approx(
        0.6, abs=0.01
    )


def test_conditional_inputs_in_any_order_are_a_known_normal_vector():
    inputs = {
        "c": gr.Conditional(lambda a, b, k: stats.norm(a - b, k)),
        "k": 0.5,
        "b": gr.Conditional(lambda a: stats.Normal(mu=2 * a, sigma=3)),
        "a": STANDARD,
    }
    stated = gr.Problem(inputs, lambda **x: 1)._inputs
    u = GRID[:, [0, 1, 0]] * torch.tensor([1, 1, -1])
    c, b, a = u.unbind(1)
    exact = torch.stack([-a - 3 * b + 0.5 * c, 0 * a + 0.5, 2 * a + 3 * b, a], 1)
    assert torch.allclose(stated.at(u).x, exact, atol=1e-9)
    assert torch.allclose(stated.samples_of(exact), u, atol=1e-8)
    x = exact[40:41].clone().requires_grad_()
    stated.locate(x).scores[0, 1].backward()
    assert x.grad[0].tolist() == pytest.approx([0, 0, 1 / 3, -2 / 3], abs=1e-3)


def test_a_conditional_count():
    inputs = {
        "rate": gr.Gamma(mean=3, std=1),
        "n": gr.Conditional(lambda rate: stats.poisson(rate)),
    }
    n = gr.Problem(inputs, lambda rate, n: 1).sample(20_000, seed=0)["n"]
    assert (n % 1 == 0).all() and (n.mean(), n.var()) == pytest.approx((3, 4), rel=0.04)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a: 2 * a, "'b'.*must return a frozen SciPy distribution"),
        (lambda a: gr.Normal(mean=a, std=1), "'b'.*must return a frozen SciPy distribution"),
        (lambda aa: stats.norm(aa), "'b' is conditional on 'aa'.*Did you mean 'a'"),
        (lambda a: stats.norm(0, a), "'b' has no distribution at a="),
        (lambda a: stats.norm([0, 1, 2]), "'b'.*shape"),
        (lambda: stats.norm(), "'b'.*names no other input"),
        (lambda b: stats.norm(b), "cycle: 'b' on 'b'"),
        (lambda c: stats.norm(c), "cycle: '[bc]' on '[bc]' on '[bc]'"),
    ],
)
def test_a_bad_conditional_names_its_input(function, cause):
    inputs = {
        "a": STANDARD,
        "b": gr.Conditional(function),
        "c": gr.Conditional(lambda b: stats.norm(b)),
    }
    with pytest.raises((ValueError, TypeError), match=cause):
        gr.Problem(inputs, lambda **x: 1)
