"""Entries in BoTorch's dispatchers. They apply to the exported model alone."""

from typing import Any, NoReturn

import botorch.fit
import torch
from botorch.sampling.pathwise import draw_kernel_feature_paths, gaussian_update
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from botorch.sampling.pathwise.prior_samplers import DrawKernelFeaturePaths
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood

from gpurel.surrogates.export.paths import PosteriorPaths
from gpurel.surrogates.export.plain import refusal


def register(model_type: type) -> None:
    DrawMatheronPaths.register(model_type)(_posterior_paths)
    DrawKernelFeaturePaths.register(model_type)(_prior_paths)
    # Earlier versions of BoTorch have this in place of the method `custom_fit`.
    if (fits := getattr(botorch.fit, "FitGPyTorchMLL", None)) is not None:
        fits.register(ExactMarginalLogLikelihood, object, model_type)(_fit)


def _posterior_paths(
    model: Any, *, sample_shape: torch.Size, prior_sampler: Any, update_strategy: Any
) -> PosteriorPaths:
    if prior_sampler is not draw_kernel_feature_paths or update_strategy is not gaussian_update:
        raise refusal(
            "The surrogate's paths are drawn from its posterior directly, so they take no "
            "prior_sampler and no update_strategy"
        )
    return model._paths(torch.Size(sample_shape))


def _prior_paths(model: Any, **_: Any) -> NoReturn:
    raise refusal(
        "The surrogate has no paths of its prior, since its trend may have a flat one. "
        "draw_matheron_paths gives those of its posterior"
    )


def _fit(mll: MarginalLogLikelihood, *_: type, **options: Any) -> MarginalLogLikelihood:
    return mll.model.custom_fit(mll, **options)
