"""The host's likelihood, beside a dense density, GPyTorch's kernels and finite differences."""

import gpytorch
import numpy as np
import pytest
import torch
from helpers import normal
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpurel.surrogates.kernels import KERNEL_NAMES
from gpurel.surrogates.kriging.hyperparameters import Hyperparameters
from gpurel.surrogates.kriging.likelihood import (
    TrainingData,
    correlation_and_slope,
    loss_and_gradients,
)
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel.surrogates.kriging.trends import polynomial
from gpurel_kernels.correlation import correlate

Z, CPU = normal(14, 2), torch.device("cpu")
G = torch.stack([torch.sin(Z).sum(1), 3 * torch.cos(Z).prod(1)], 1)
PRIOR = gpytorch.priors.GammaPrior(2.0, 1.0)
SPECS = [
    *(ModelSpec(name, "linear", "physical") for name in KERNEL_NAMES),
    ModelSpec("matern52", "shrunk", "physical", warped=True, directions=2, noisy=True),
    ModelSpec(gpytorch.kernels.RQKernel(lengthscale_prior=PRIOR), "constant", "physical"),
]


def loss_of(model, outputs=1):
    trend = polynomial(model.terms, 2, CPU)(Z)
    return loss_and_gradients(model, TrainingData(Z.numpy(), trend.numpy(), G[:, :outputs].numpy()))


def test_the_loss_is_the_restricted_likelihood():
    """Differences of the loss equal those of a dense Gaussian density of the error contrasts."""
    contrasts = torch.linalg.qr(torch.cat([Z[:, :1] ** 0, Z], 1), mode="complete").Q[:, 3:]
    gaps = []
    for lengthscale in (0.5, 1.0, 2.0):
        kernel = gpytorch.kernels.MaternKernel(2.5).double()
        kernel.lengthscale = lengthscale
        model = Hyperparameters.initial(ModelSpec(kernel, "linear", "physical"), 2, 1.0)
        matrix, y = (contrasts.T @ kernel(Z).to_dense() @ contrasts).detach(), contrasts.T @ G[:, 0]
        variance = y @ torch.linalg.solve(matrix, y) / 11
        gaps.append(loss_of(model)[0] + stats.multivariate_normal(cov=variance * matrix).logpdf(y))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("spec", SPECS, ids=range(len(SPECS)))
@given(seed=st.integers(0, 99), outputs=st.integers(1, 2))
def test_the_gradients_are_the_losss_differences(spec, seed, outputs):
    random, start = np.random.default_rng(seed), Hyperparameters.initial(spec, 2, 0.7, -1.5)
    model = start.changed({k: v + random.normal(0, 0.3, v.shape) for k, v in start.values.items()})
    gradients = loss_of(model, outputs)[1]
    for name, value in model.values.items():
        step = 1e-5 * random.normal(size=value.shape)
        ahead, behind = (
            loss_of(model.changed({name: value + s}), outputs)[0] for s in (step, -step)
        )
        slope = np.sum(gradients[name] * step)
        assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-3, abs=1e-9), name


@pytest.mark.parametrize("spec", SPECS[:5], ids=range(5))
def test_the_host_the_device_and_gpytorch_have_one_kernel(spec):
    model = Hyperparameters.initial(spec, 2, 1.0, -1.0)
    model = model.changed({"kernel.directions": normal(2, 2, seed=3).numpy()})
    expected = model.kernel(CPU)(Z).to_dense().numpy()
    square = torch.cdist(*2 * [Z @ torch.from_numpy(model.metric)]).square().numpy()
    assert correlation_and_slope(spec.kernel, square)[0] == pytest.approx(expected, abs=1e-6)
    frozen = model.posterior(Z, G[:, 0]).correlation
    assert correlate(frozen, Z, Z).numpy() == pytest.approx(expected, abs=1e-6)
