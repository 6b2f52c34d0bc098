"""Reading the prior of any exact GP of GPyTorch or BoTorch from its own ``forward``."""

import copy
from typing import Any

import torch
from gpytorch import settings
from gpytorch.kernels import GridKernel, InducingPointKernel, ScaleKernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from gpytorch.likelihoods.gaussian_likelihood import _GaussianLikelihoodBase
from gpytorch.means import ConstantMean, ZeroMean
from gpytorch.models import ExactGP
from torch import Tensor, nn

from gpurel.surrogates.given.correlation import MappedKernel, probes_like
from gpurel.surrogates.given.process import GaussianProcess


class _FromForward(nn.Module):
    """The mean or the kernel's arguments, of a model whose ``forward`` does work of its own."""

    def __init__(self, model: ExactGP, mean: bool) -> None:
        super().__init__()
        self.model, self._mean = model, mean

    def forward(self, z: Tensor) -> Tensor:
        prior = _prior_at(self.model, z)
        return prior.mean if self._mean else prior.lazy_covariance_matrix.x1


def check_exact(model: Any) -> None:
    """Refuse a model that is not an exact GP of one output, with the reason."""
    if not isinstance(model, ExactGP):
        raise TypeError(f"make_model must return a GPyTorch ExactGP, got a {type(model).__name__}")
    if not isinstance(model.likelihood, _GaussianLikelihoodBase):
        raise TypeError(f"its likelihood must be Gaussian, got a {type(model.likelihood).__name__}")
    if model.train_targets is None or model.train_targets.ndim != 1:
        raise ValueError(
            "it must have one output and no batch shape; a plain ExactGP takes train_Y[:, 0]"
        )
    if any(isinstance(each, InducingPointKernel | GridKernel) for each in model.modules()):
        raise ValueError("its kernel is an approximation on inducing points or a grid")
    if getattr(model, "_is_fully_bayesian", False) or getattr(model, "_is_ensemble", False):
        raise ValueError("it is an ensemble, whose posterior is a mixture and not a Gaussian")


def process_of(fitted: ExactGP, z: Tensor) -> GaussianProcess:
    """The prior of a model that was fitted at the ``(m, d)`` points z."""
    model = copy.deepcopy(fitted.eval()).requires_grad_(False)
    probes = probes_like(z)
    prior = _prior_at(model, probes)
    if not isinstance(covariance := prior.lazy_covariance_matrix, LazyEvaluatedKernelTensor):
        raise ValueError(
            "its forward must take the covariance from one kernel, such as a sum or a ScaleKernel"
        )
    if prior.batch_shape or prior.mean.shape != (len(probes),):
        raise ValueError("it must have one output and no batch shape")

    transform = getattr(model, "input_transform", nn.Identity())
    features: Any = transform
    if not _same(covariance.x1, transform(probes)):
        features = _FromForward(model, mean=False)
    kernel = scaled = copy.deepcopy(covariance.kernel)
    while scaled is not None:
        scaled.active_dims = None  # the features have only those
        scaled = scaled.base_kernel if type(scaled) is ScaleKernel else None
    if not isinstance(features, nn.Identity):
        kernel = MappedKernel(kernel, features)

    noise = model.likelihood._shaped_noise_covar(model.train_targets.shape, *model.train_inputs)
    outcome_transform = getattr(model, "outcome_transform", None)
    mean = _mean_of(model, transform, probes, prior.mean)
    return GaussianProcess(kernel, mean, noise.diagonal().detach(), outcome_transform)


def latent_posterior(model: ExactGP, z: Tensor) -> Any:
    """The model's own posterior, before any outcome transform."""
    with settings.fast_computations(False, False, False), settings.debug(False):
        return model.eval()(model.transform_inputs(z))


def _mean_of(model: ExactGP, transform: nn.Module, probes: Tensor, values: Tensor) -> Any:
    """The cheapest function that gives these values at the probes."""
    module = getattr(model, "mean_module", None)
    if type(module) in (ConstantMean, ZeroMean) and (values == values[0]).all():
        return float(values[0])
    try:
        plain = nn.Sequential(transform, module)  # type: ignore[arg-type]
        if _same(plain(probes), values):
            return plain
    except (RuntimeError, TypeError, IndexError):  # it has none, or one of other features
        pass
    return _FromForward(model, mean=True)


def _prior_at(model: ExactGP, z: Tensor) -> Any:
    """Once it is fitted, a BoTorch model leaves its input transform to its caller."""
    with settings.lazily_evaluate_kernels(True):
        return model.forward(model.transform_inputs(z))


def _same(a: Tensor, b: Tensor) -> bool:
    return a.shape == b.shape and torch.equal(a, b)
