"""A surrogate of several pieces, and the numerics behind it."""

import functools

import gpytorch
import numpy as np
import pytest
import torch
from helpers import holds, normal, run, small_posterior
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import gpurel as gr
import gpurel_kernels as kernels
import gpurel_problems
from gpurel.inputs.model import InputModel
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.kriging.hyperparameters import Hyperparameters
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel.surrogates.kriging.trends import FactoredTrend
from gpurel.surrogates.pieces.inequalities import positive_sites
from gpurel.surrogates.pieces.partition import STEP, Partitioner, stencils
from gpurel.surrogates.pieces.piecewise import _bounded
from gpurel.surrogates.pieces.shapes import Shapes
from gpurel_kernels.posterior import conditioned_on

THREE = InputModel(dict.fromkeys("abc", gr.Normal(mean=0, std=1)))
SHAPES = {
    "least": lambda z: np.minimum(1 - z[:, 0], 2 + 3 * z[:, 1]),
    "greatest": lambda z: np.maximum(1 - z[:, 0], 2 + 3 * z[:, 1]),
    "jumps": lambda z: 1 - z[:, 0] - 2.0 * (z[:, 1] > 0.2),
}


def with_a_stencil(seed, centre):
    z = 1.5 * normal(40, 3, seed=seed).numpy()
    return np.vstack([z, centre, centre + STEP * np.eye(3)])


def is_sorted(join, seed):
    z = with_a_stencil(seed, np.array([0, 2.0 if join == "jumps" else -2.0, 0]))
    search, (group,) = Partitioner({"physical": z}, g := SHAPES[join](z)), stencils(THREE, z)
    labels = search.improved(search.merged(search.improved(np.isin(np.arange(44), group) * 1)))
    truth = np.isclose(g, 1 - z[:, 0])
    return np.array_equal(labels == labels[0], truth == truth[0]) and search.join(labels) == join


@pytest.mark.parametrize("join", SHAPES)
def test_calls_are_sorted_onto_their_planes(join):
    """This is a local search from one start, so it may miss now and then."""
    assert sum(is_sorted(join, seed) for seed in range(20)) >= 18


CURVED = {
    "ratio": lambda z: [
        1 - (5 + z[:, 0] + z[:, 2]) / (9 + z[:, 3]),
        1 - (5 + 2 * z[:, 1]) / (9 + z[:, 2]),
    ],
    "parabola": lambda z: [
        2 - z[:, 0] + 0.05 * (z[:, 2] + z[:, 3]) ** 2,
        2 - z[:, 1] - 0.1 * z[:, 2] ** 2,
    ],
}


@pytest.mark.parametrize("trend", CURVED)
@pytest.mark.parametrize("seed", range(3))
def test_curved_pieces_are_found_with_no_slope_measured_and_their_trends_are_exact(trend, seed):
    z, probes = (1.5 * normal(count, 4, seed=seed + count).numpy() for count in (70, 9))
    values = np.array(CURVED[trend](z))
    search, truth = Partitioner({"physical": z}, values.min(0)), values.argmin(0)
    labels = search.split(np.zeros(70, dtype=int), np.random.default_rng(0))
    assert np.array_equal(labels == labels[0], truth == truth[0])
    shape, own = search.pieces(labels)[labels[0]].shape, truth == truth[0]
    terms = FactoredTrend(shape.factor, torch.device("cpu"))
    weights = np.linalg.lstsq(terms(torch.tensor(z[own])), values[truth[0], own])[0]
    expected = CURVED[trend](probes)[truth[0]]
    assert shape.trend == trend and terms(torch.tensor(probes)).numpy() @ weights == pytest.approx(
        expected, abs=1e-5
    )


def test_a_shape_predicts_each_call_as_a_refit_without_it_does():
    z = normal(12, 3).numpy()
    shapes, members = Shapes({"physical": z}, np.sin(z).sum(1)), np.arange(9)
    for whole, without in zip(shapes.fits(members), shapes.fits(members[1:]), strict=True):
        assert whole.mean[0] == pytest.approx(without.mean[0], rel=1e-3)
        assert whole.toggled[0] == pytest.approx(without.density, abs=1e-3)


def test_adding_a_call_gives_the_density_of_a_refit_with_it():
    z = normal(12, 3, seed=1).numpy()
    shapes = Shapes({"physical": z}, np.sin(z).sum(1))
    for part, whole in zip(shapes.fits(np.arange(8)), shapes.fits(np.arange(9)), strict=True):
        assert part.toggled[8] == pytest.approx(whole.density, abs=1e-3)


def test_a_few_calls_on_a_steep_plane_are_not_taken_for_a_ratio():
    """Far from the other calls their values are much alike, which a small denominator explains."""
    centre = np.array([-1.7, 3.4, -1.0])
    few = np.vstack([centre, centre + STEP * np.eye(3), [-3.2, 2.4, -0.4]])
    z = np.vstack([few, normal(25, 3).numpy()])
    g = np.minimum(3.5 + 0.75 * z[:, 2] - z[:, 0], 70 + z @ [16, -12, 15])
    fits = Shapes({"physical": z}, (g - np.median(g)) / g.std()).fits(np.arange(5))
    assert max(fits, key=lambda fit: fit.density)[:3] == ("physical", "plane", 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_piece_that_would_give_a_call_the_wrong_sign_gives_way(sign):
    x = 0.5 * normal(20, 3)
    spec = ModelSpec("matern52", "linear", "physical")
    plane = sign * (0.01 * x[:, 1] ** 2 - x[:, 0])
    piece = FrozenGP.of(THREE, Hyperparameters.initial(spec, 3, 1.0), THREE.locate(x), plane)
    call = THREE.locate(torch.tensor([[2.0, 0, 0]], dtype=torch.float64))
    mean, variance = piece.mean_variance(call)
    assert sign * mean < -20 * variance.sqrt()
    bounded = _bounded(piece, call, x.new_tensor([sign]), sign)
    assert sign * bounded.mean_variance(call)[0] > 1


def test_a_store_keeps_the_trend_of_a_curved_piece(path):
    problem, x = gpurel_problems.four_branch(), 2 * normal(50, 2).numpy()
    result = run(problem, store=path)
    assert any(each.factor for each in result._artifacts.surrogate.record.hyperparameters)
    assert gr.load(path).surrogate.predict(x)[0] == pytest.approx(result.surrogate.predict(x)[0])


def test_a_smooth_function_stays_in_one_piece():
    z = with_a_stencil(0, np.array([0, 2.0, 0]))
    search = Partitioner({"physical": z}, 3 - z[:, 0] + 0.1 * z[:, 1] ** 2 + 0.2 * np.sin(z[:, 2]))
    assert search.improved(search.merged((np.arange(44) >= 40) * 1)).max() == 0


def test_a_calls_support_is_the_change_in_the_evidence():
    z = with_a_stencil(1, np.zeros(3))
    search, labels = Partitioner({"physical": z}, np.sin(z).sum(1)), np.arange(44) % 2
    (first, second), moved = search.pieces(labels), np.where(np.arange(44) == 4, 1, labels)
    change = search.log_evidence(moved) - search.log_evidence(labels)
    assert second.support[4] - first.support[4] == pytest.approx(change, abs=1e-4)


@given(seed=st.integers(0, 50))
def test_the_sites_give_the_moments_of_the_truncated_gaussian(seed):
    random = np.random.default_rng(seed)
    root, mean = random.normal(size=(3, 6)) + 0.5, random.uniform(0, 1, 3)
    covariance = root @ root.T
    draws = random.multivariate_normal(mean, covariance, 200_000)
    kept, (rows, value, noise, _) = draws[(draws > 0).all(1)], positive_sites(mean, covariance)
    gain = covariance[:, rows] @ np.linalg.inv(covariance[np.ix_(rows, rows)] + np.diag(noise))
    std = np.sqrt((covariance - gain @ covariance[rows]).diagonal())
    assert mean + gain @ (value - mean[rows]) == pytest.approx(kept.mean(0), rel=0.04)
    assert std == pytest.approx(kept.std(0), rel=0.1)


def test_a_noisy_value_updates_the_posterior_as_the_gaussian_formula_says():
    frozen, at, probes = small_posterior(), normal(1, 2, seed=4), normal(9, 2, seed=5)
    (centre, own), (mean, variance) = (kernels.mean_variance(frozen, x) for x in (at, probes))
    gain = kernels.covariance(frozen, probes, at)[:, 0] / (own + 0.3 * frozen.process_variance)
    updated = conditioned_on(frozen, at, centre + 1, torch.tensor([0.3], dtype=torch.float64))
    torch.testing.assert_close(kernels.mean_variance(updated, probes)[0], mean + gain)
    assert (kernels.mean_variance(updated, probes)[1] <= variance).all()


@functools.cache
def solved(kind):
    problem = gpurel_problems.generate(kind, {"branches": 4, "jump": 1, "two-sided": 0}[kind])
    return problem, run(problem, max_calls=150)


@pytest.mark.parametrize("kind", ["branches", "jump", "two-sided"])
def test_a_kink_or_a_jump_converges_to_the_right_pf(kind):
    problem, result = solved(kind)
    assert result.converged and holds(result, problem.reference)
    x = 2 * normal(400, len(problem.names)).numpy()
    errors = abs(result.surrogate.predict(x)[0] - problem.evaluate(x))
    assert len(result.surrogate.pieces) == 2 and np.quantile(errors, 0.9) < 0.01


@pytest.mark.parametrize("kind", ["branches", "jump"])
@pytest.mark.slow
def test_a_piecewise_result_answers_every_question(kind, path):
    problem, result = solved(kind)
    model, x = result.surrogate, normal(6, len(problem.names))
    assert isinstance(model, gpytorch.models.ExactGP) and model.num_outputs == 1
    assert model.posterior(x).mean[:, 0].numpy() == pytest.approx(model.predict(x)[0], abs=1e-4)
    assert result.leave_one_out().errors.shape == (result.calls,)
    assert sum(result.importance().values()) == pytest.approx(1) and len(result.plot(Figure())) == 4
    assert result.intervals().pf_deterministic == pytest.approx(result.pf, rel=0.05)
    assert result.design_point().beta == pytest.approx(stats.norm.isf(result.pf), abs=0.5)
    again = run(problem, max_calls=150, store=path)
    assert gr.load(path).surrogate.predict(x)[0] == pytest.approx(again.surrogate.predict(x)[0])
