import gpytorch
import pytest
import torch
from helpers import constant, linear, normal, small_posterior, wavy
from hypothesis import given
from hypothesis import strategies as st
from linear_operator import to_linear_operator
from torch.testing import assert_close

import gpurel_kernels as kernels
from gpurel_kernels.conditioning import believe, leave_one_out

FAMILIES = ["gaussian", "matern32", "matern52"]


def gpytorch_posterior(family, basis, frozen, points):
    """GPyTorch's own posterior, with a very wide prior on the trend in place of a flat one."""
    if family == "gaussian":
        kernel = gpytorch.kernels.RBFKernel(ard_num_dims=2)
    else:
        kernel = gpytorch.kernels.MaternKernel(nu=int(family[-2]) / 2, ard_num_dims=2)
    kernel.double().lengthscale = torch.tensor([1.5, 0.9], dtype=torch.float64)

    class Model(gpytorch.models.ExactGP):
        def forward(self, z):
            covariance = 1.7 * kernel(z).to_dense() + 1e6 * basis(z) @ basis(z).T
            return gpytorch.distributions.MultivariateNormal(
                0 * z[:, 0], to_linear_operator(covariance)
            )

    likelihood = gpytorch.likelihoods.GaussianLikelihood(
        noise_constraint=gpytorch.constraints.GreaterThan(1e-9)
    ).double()
    likelihood.noise = torch.tensor(1.7 * frozen.nugget, dtype=torch.float64)
    with torch.no_grad():
        return Model(frozen.points, frozen.values, likelihood).eval()(points)


@pytest.mark.parametrize("basis", [constant, linear])
@pytest.mark.parametrize("family", FAMILIES)
def test_posterior_agrees_with_gpytorch(family, basis):
    frozen, points = small_posterior(family, basis, nugget=1e-6), normal(40, 2, seed=1)
    expected = gpytorch_posterior(family, basis, frozen, points)
    mean, variance = kernels.mean_variance(frozen, points)
    assert_close(mean, expected.mean, atol=2e-5, rtol=0)
    assert_close(variance, expected.variance, atol=1e-7, rtol=1e-4)
    block = kernels.covariance(frozen, points, points[:7], tile=9)
    assert_close(block, expected.covariance_matrix[:, :7], atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_interpolates_to_the_nugget(family):
    frozen = small_posterior(family)
    mean, variance = kernels.mean_variance(frozen, frozen.points)
    assert_close(mean, frozen.values, atol=1e-6, rtol=0)
    assert variance.min() > 0
    assert variance.max() < 1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_tiles_and_an_outlier_change_no_value(family):
    frozen, points = small_posterior(family), normal(1000, 2, seed=1)
    clean = kernels.mean_variance(frozen, points[1:])
    points[0] = 1e12
    single, whole = (kernels.mean_variance(frozen, points, tile) for tile in (1, 1000))
    assert_close(single, whole, atol=1e-11, rtol=1e-10)
    assert_close([part[1:] for part in whole], list(clean), atol=1e-11, rtol=1e-10)


def test_a_tile_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="the limit is"):
        kernels.mean_variance(small_posterior(), normal(5, 2), tile=10**12)


@given(
    seed=st.integers(0, 1000),
    gap=st.sampled_from([0, 1e-9, 1e-6]),
    family=st.sampled_from(FAMILIES),
)
def test_repeated_points_leave_a_valid_covariance(seed, gap, family):
    base = small_posterior(family, seed=seed)
    points = torch.cat([base.points, base.points[:4] + gap])
    frozen = kernels.condition(base.correlation, constant, points, wavy(points), process_variance=1)
    probes = torch.cat([points, normal(20, 2, seed=seed + 1)])
    assert kernels.mean_variance(frozen, probes)[1].min() > 0
    assert torch.linalg.eigvalsh(kernels.covariance(frozen, probes, probes)).min() > -1e-9


def test_the_nugget_rises_only_when_cholesky_fails():
    base = small_posterior("gaussian")
    points = base.points.repeat(3, 1)
    frozen = kernels.condition(
        base.correlation, constant, points, wavy(points), process_variance=1, nugget=0
    )
    assert 0 < frozen.nugget < 1e-10
    assert base.nugget == 1e-10


def refitted(frozen, points, values):
    return kernels.condition(
        frozen.correlation, frozen.basis, points, values, process_variance=frozen.process_variance
    )


@pytest.mark.parametrize("basis", [constant, linear])
def test_future_variance_is_that_of_a_real_refit(basis):
    frozen, points, candidates = (
        small_posterior(basis=basis),
        normal(30, 2, seed=1),
        normal(5, 2, seed=2),
    )
    future = kernels.future_variance(
        kernels.mean_variance(frozen, points)[1],
        kernels.covariance(frozen, points, candidates),
        kernels.mean_variance(frozen, candidates)[1],
    )
    for column, candidate in zip(future.T, candidates, strict=True):
        grown = torch.cat([frozen.points, candidate[None]])
        assert_close(column, kernels.mean_variance(refitted(frozen, grown, wavy(grown)), points)[1])


def test_believing_keeps_the_mean_and_removes_the_doubt():
    frozen, points = small_posterior(), normal(30, 2, seed=1)
    mean, variance = kernels.mean_variance(believe(frozen, points[:3]), points)
    assert_close(mean, kernels.mean_variance(frozen, points)[0])
    assert variance[:3].max() < 1e-9


@pytest.mark.parametrize("basis", [constant, linear])
def test_leave_one_out_is_that_of_real_refits(basis):
    frozen = small_posterior(basis=basis)
    for index, closed_form in enumerate(zip(*leave_one_out(frozen), strict=True)):
        others = torch.arange(len(frozen.points)) != index
        refit = refitted(frozen, frozen.points[others], frozen.values[others])
        expected = kernels.mean_variance(refit, frozen.points[index][None])
        assert_close(torch.stack(closed_form), torch.cat(expected))
