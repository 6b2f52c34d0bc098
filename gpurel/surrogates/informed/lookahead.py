"""Look-ahead criteria for a call of the approximation with a given `index`."""

from dataclasses import replace

import torch
from torch import Tensor

from gpurel.inputs.points import Points
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.informed.fidelities import FidelityPrior
from gpurel.surrogates.surrogate import Surrogate
from gpurel_kernels.conditioning import believe
from gpurel_kernels.lookahead import expected_gains
from gpurel_kernels.posterior import covariance_block, whiten


def models_of(surrogate: Surrogate) -> set[int]:
    """The indices of the approximations on which any of its modes draws."""
    priors = (model.hyperparameters for model in surrogate.models)
    return {index for each in priors if isinstance(each, FidelityPrior) for index in each.indices}


def cheap_gains(
    model: FrozenGP, index: int, points: Points, weight: Tensor, candidates: Points, *before: Tensor
) -> Tensor:
    """Return `FrozenGP.expected_gains` for calls of an approximation."""
    if (at := _of_approximation(model, candidates, index)) is None:
        return weight.new_zeros(2, len(candidates))
    z_score, variance = before
    return expected_gains(model.posterior, model.features(points), weight, at, z_score, variance)


def with_cheap_pending(surrogate: Surrogate, points: Points, index: int) -> Surrogate:
    """Return `Surrogate.with_pending` for pending calls of an approximation."""
    pairs = ((model, _of_approximation(model, points, index)) for model in surrogate.models)
    models = (
        m if at is None else replace(m, posterior=believe(m.posterior, at)) for m, at in pairs
    )
    return replace(surrogate, models=tuple(models))


def shared_variance(surrogate: Surrogate, points: Points, index: int) -> Tensor:
    """``(n,)`` the largest share of a mode's variance that a call at the point would remove."""
    shares = torch.zeros_like(points.x[:, 0])
    for model in surrogate.models:
        if (at := _of_approximation(model, points, index)) is not None:
            white = whiten(model.posterior, torch.stack([model.features(points), at], 1))
            cross = covariance_block(model.posterior, white, white)[:, 0, 1]
            shares = shares.maximum(cross.square() / white.variance.prod(1))
    return shares


def _of_approximation(model: FrozenGP, points: Points, index: int) -> Tensor | None:
    if isinstance(prior := model.hyperparameters, FidelityPrior) and index in prior.indices:
        return prior.of_model(model.features(points), index)
    return None
