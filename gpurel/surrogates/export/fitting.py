"""Maximum likelihood for the exported model's hyperparameters, by BoTorch's optimisers.

GPyTorch's own likelihood needs a proper prior, and adds a jitter that suits only values near 1.
This one integrates the trend out exactly, in the units that the Gaussian process models.
"""

import copy
import math
from collections.abc import Collection
from typing import Any, NamedTuple
from warnings import WarningMessage

import torch
from botorch.fit import DEFAULT_WARNING_HANDLER, fit_gpytorch_mll
from botorch.optim.closures import ForwardBackwardClosure
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.mlls import MarginalLogLikelihood
from gpytorch.models import GP
from torch import Tensor
from torch.nn import Parameter

from gpurel.surrogates.export.kernel import PhysicalKernel
from gpurel.surrogates.export.latent import Tuning
from gpurel.surrogates.kernels import General
from gpurel_kernels.conditioning import condition, misfit
from gpurel_kernels.posterior import Posterior

NOISE, VARIANCE = "likelihood.noise_covar.raw_noise", "log_variance_factor"
KERNEL = "covar_module.base_kernel"
_LEAST_NUGGET, _ROUNDING = 1e-10, 1e-11
_WORST = 1e3  # the loss for each call where there is none. An infinite one would end the search


class Evidence(NamedTuple):
    """``(m, r)`` points, ``(m,)`` values and any stated variance of each, as the GP sees them.

    Attributes:
        shares: ``(m,)`` of the model's own noise, if that does not follow the prior variance.
    """

    points: Tensor
    values: Tensor
    noise: Tensor
    shares: Tensor | None


class _Trial(GP):
    """Hyperparameters under trial. A failed fit then leaves the model's own as they were."""

    def __init__(self, start: Tuning, like: Tensor, free: Collection[str]) -> None:
        super().__init__()
        # Under the model's own names, by which a user gives bounds.
        self.covar_module = PhysicalKernel(copy.deepcopy(start.kernel), torch.nn.Identity())
        for name, parameter in self.named_parameters():
            parameter.requires_grad_(name in free)
        # From a mere guard against rounding, the likelihood has no slope by which to find noise.
        nugget = max(start.nugget, 1e-6) if NOISE in free else start.nugget
        self.log_nugget = Parameter(like.new_tensor([nugget]).log(), NOISE in free)
        self.log_variance = Parameter(like.new_tensor([start.variance]).log(), VARIANCE in free)


class _Restricted(MarginalLogLikelihood):
    """The restricted likelihood, with the trend of the posterior `like`."""

    def __init__(self, trial: _Trial, like: Posterior, evidence: Evidence) -> None:
        super().__init__(GaussianLikelihood().requires_grad_(False), trial)
        self._like, self._evidence = like, evidence
        # The best variance has a closed form, unless some noise does not scale with it.
        self._profiled = trial.log_variance.requires_grad and not evidence.noise.any()
        if self._profiled:
            trial.log_variance.requires_grad_(False)

    def loss_and_variance(self) -> tuple[Tensor, Tensor]:
        trial, like, (points, values, noise, shares) = self.model, self._like, self._evidence
        kernel, variance = General(trial.covar_module.base_kernel), trial.log_variance.exp()[0]
        prior = kernel.diagonal(points)
        own = trial.log_nugget.exp() * (prior if shares is None else prior.mean() * shares)
        posterior = condition(
            kernel,
            like.basis,
            points,
            values,
            process_variance=1.0,
            nugget=_LEAST_NUGGET if trial.log_nugget.requires_grad else 0.0,
            precision=like.precision,
            noise=noise / variance + own,
            centre=like.centre,
        )
        freedom = len(values) - int((like.precision == 0).sum())
        squares = misfit(posterior) + freedom * (_ROUNDING * values.abs().max()) ** 2
        if self._profiled:
            variance = squares / freedom
        volume = (
            posterior.cholesky.diagonal().log().sum()
            - posterior.trend_projection.diagonal().abs().log().sum()
        )
        loss = volume + 0.5 * (freedom * variance.log() + squares / variance)
        for _, module, prior, value_of, _ in trial.named_priors():
            loss = loss - prior.log_prob(value_of(module)).sum()
        return loss / len(values), variance

    def loss(self) -> Tensor:
        try:
            loss = self.loss_and_variance()[0]
        except ValueError:  # a trial step has made the kernel overflow
            loss = self.model.log_variance.new_tensor(math.nan)
        if loss.isfinite():
            return loss
        return _WORST + 0 * torch.stack([each.sum() for each in self.model.parameters()]).sum()


def likeliest(
    start: Tuning, like: Posterior, evidence: Evidence, free: Collection[str], **options: Any
) -> tuple[Kernel, float, float]:
    """The best kernel, nugget and process variance; those of `start` if the evidence cannot tell.

    Args:
        like: a posterior that has the model's trend.
        free: the names of the model's parameters that may change.
        options: as in ``fit_gpytorch_mll``.
    """
    values = evidence.values
    if len(values) <= (like.precision == 0).sum() + 1 or values.std() <= 1e-14 * values.abs().max():
        return start.kernel, start.nugget, start.variance
    trial = _Trial(start, values, free)
    mll = _Restricted(trial, like, evidence)
    if moving := {name: p for name, p in mll.named_parameters() if p.requires_grad}:
        options = {"warning_handler": _is_harmless, **options}
        with torch.enable_grad():
            fit_gpytorch_mll(mll, closure=ForwardBackwardClosure(mll.loss, moving), **options)
    nugget = float(trial.log_nugget.detach().exp()) + _LEAST_NUGGET * (NOISE in free)
    variance = float(mll.requires_grad_(False).loss_and_variance()[1])
    return trial.covar_module.base_kernel, nugget, variance


def _is_harmless(warning: WarningMessage) -> bool:
    """Whether a warning is harmless. With a tiny nugget, line searches fail at the optimum."""
    return "ABNORMAL" in str(warning.message) or DEFAULT_WARNING_HANDLER(warning)
