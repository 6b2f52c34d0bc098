"""Fitting a `GradientPrior` by automatic differentiation of its likelihood. It runs on the host."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import torch
from scipy import optimize
from torch import Tensor
from torch.nn.functional import pad

from gpurel.surrogates.informed.gradients import (
    Derivatives,
    GradientPrior,
    GradientTrend,
    matern_with_derivatives,
)
from gpurel.surrogates.kriging.hyperparameters import (
    DIRECTIONS,
    LEAST_VARIANCE,
    LENGTHS,
    NOISE,
    NUGGET,
    OFFSET,
    TREND,
    WIDTH,
    Hyperparameters,
    typical_log_lengthscale,
)
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel_kernels.conditioning import factorize

_RIDGES = 2  # the first directions, along which the kernel may be shorter
# The mean, the standard deviation and the bounds of: the shift of all log lengthscales, the two
# trend variances, the noise, the warp's width and offset, and the log sharpness of each ridge.
_PRIORS = np.array(
    [
        (0.0, 2.0, -4.0, 6.0),
        (0.0, 4.0, -10.0, 20.0),
        (-3.0, 4.0, -20.0, 20.0),
        (-12.0, 4.0, -18.0, 0.0),
        (2.0, 1.5, -3.0, 6.0),
        (0.0, 2.0, -4.0, 4.0),
        *[(-3.0, 2.0, -9.0, 1.5)] * _RIDGES,
    ]
)
_OWN_LENGTH = (-4.0, 6.0)  # the bounds on the log of each lengthscale, over its usual one
_BY_BEND = 0.35  # the power of an input's bend by which its usual lengthscale falls


def first_guess(width: int) -> np.ndarray:
    return np.append(_PRIORS[:, 0], np.zeros(width))


def prior_of(vector: np.ndarray, space: str, scale: float, given: Derivatives) -> GradientPrior:
    """The hyperparameters for which this vector stands."""
    spec = ModelSpec("matern52", "shrunk", space, warped=True, directions=_RIDGES)
    plain = Hyperparameters.initial(spec, len(given.bends), scale)
    logs, ridges = (each.numpy() for each in _metric(torch.from_numpy(vector), given))
    values = {LENGTHS: logs[None], DIRECTIONS: ridges, TREND: vector[1:3]}
    values |= dict(zip((NOISE, WIDTH, OFFSET), map(np.array, vector[3:6]), strict=True))
    return GradientPrior(**vars(replace(plain, values=values)), derivatives=given)


@torch.inference_mode(False)
@torch.enable_grad()
def likeliest(
    start: np.ndarray, z: np.ndarray, g: np.ndarray, given: Derivatives, scale: float, steps: int
) -> tuple[np.ndarray, float]:
    """The best vector visited, and its loss, for the ``(m,)`` values g at z."""
    cpu = torch.from_numpy(z.copy())
    points, directions = torch.cat([pad(cpu, (0, 1)), given.points(cpu)]), given.directions(cpu)
    trend, derived = GradientTrend(directions)(points), points[:, -1] > 0
    levels = cpu.new_tensor(np.append(g, given.g[given.call])) / scale
    slopes = pad(cpu.new_tensor(given.slope) / scale, (len(g), 0))
    bends, best, least = cpu.new_tensor(given.bends), start, math.inf

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, least
        vector = cpu.new_tensor(values).requires_grad_()
        logs, ridges = _metric(vector, given)
        metric = torch.cat([torch.diag(torch.exp(-logs)), ridges], 1)
        matrix = matern_with_derivatives(metric, directions, points, points)
        matrix = matrix + torch.diag(matrix.diagonal() * derived * vector[3].exp())
        warped, steepness = _warped(levels, vector[4], vector[5])
        precision = torch.cat([(-vector[1]).exp().expand(len(bends)), (-vector[2]).exp() / bends])
        targets = torch.where(derived, slopes * steepness, warped)
        factors = factorize(matrix, trend, targets, pad(precision, (1, 0)), NUGGET)
        freedom = len(points) - 1
        loss = freedom / 2 * (factors.misfit / freedom + LEAST_VARIANCE).log()
        loss = loss + factors.cholesky.diagonal().log().sum() - precision.log().sum() / 2
        loss = loss + factors.triangle.diagonal().abs().log().sum()
        loss = loss - freedom * steepness.log().mean() + _penalty(vector)
        loss.backward()
        if loss.item() < least:
            best, least = values.copy(), loss.item()
        assert vector.grad is not None
        return loss.item(), vector.grad.nan_to_num(0, 0, 0).numpy()

    bounds = [*_PRIORS[:, 2:], *[_OWN_LENGTH] * len(bends)]
    options = {"maxfun": steps, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
    # A ValueError means that no factorisation exists at a trial point.
    with contextlib.suppress(ValueError):
        optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best, least


def _metric(vector: Tensor, given: Derivatives) -> tuple[Tensor, Tensor]:
    """``(r,)`` the log lengthscales, and the ``(r, 2)`` ridges."""
    usual = typical_log_lengthscale(given.bends.sum()) - _BY_BEND * np.log(given.bends)
    logs = vector.new_tensor(usual) + vector[0] + vector[len(_PRIORS) :]
    axes = np.pad(given.axes, ((0, _RIDGES), (0, 0)))[:_RIDGES]
    return logs, vector.new_tensor(axes.T) * vector[len(_PRIORS) - _RIDGES : len(_PRIORS)].exp()


def _warped(g: Tensor, log_width: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
    """As `Warp` has it, and its slope."""
    argument = g / log_width.exp() - offset.sinh()
    height = log_width.exp() * offset.cosh()
    return height * (argument.asinh() + offset), offset.cosh() / (1 + argument.square()).sqrt()


def _penalty(vector: Tensor) -> Tensor:
    """Return a heavy-tailed prior's penalty, which ties lengthscales but frees an idle input's."""
    mean, std = vector.new_tensor(_PRIORS[:, :2].T)
    shared, own = vector.split([len(_PRIORS), len(vector) - len(_PRIORS)])
    return ((shared - mean) / std).square().sum() / 2 + 2.5 * own.square().log1p().sum()
