"""The restricted likelihood of hyperparameters, and its gradient in closed form."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import lapack

from gpurel.surrogates.kernels import kernel_matrix
from gpurel.surrogates.kriging import proportional
from gpurel.surrogates.kriging.algebra import HOST, Algebra, Matrix
from gpurel.surrogates.kriging.hinged import HingedHyperparameters
from gpurel.surrogates.kriging.hyperparameters import (
    DIRECTIONS,
    LEAST_VARIANCE,
    LENGTHS,
    NOISE,
    OFFSET,
    PARTS,
    SCALES,
    TREND,
    WIDTH,
    Hyperparameters,
    typical_log_lengthscale,
)
from gpurel.surrogates.kriging.reduced import ReducedHyperparameters

Gradients = dict[str, np.ndarray]
# The correlations, the loss from the kernel's prior, and a step back from the first's gradient.
_Correlations = tuple[Matrix, float, Callable[[Matrix], Gradients]]

# The mean and the standard deviation of a weak normal prior.
_PRIORS = {
    TREND: (-3.0, 4.0),
    NOISE: (-8.0, 5.0),
    WIDTH: (1.0, 2.0),
    OFFSET: (0.0, 2.0),
    PARTS: (-2.0, 6.0),
}


class TrainingData(NamedTuple):
    """``(m, r)`` standardised points, their ``(m, p)`` trend terms, and ``(m, k)`` values of g.

    Several columns of g share the hyperparameters, and count as much as one.
    """

    z: np.ndarray
    trend: np.ndarray
    g: np.ndarray
    algebra: Algebra = HOST


class Solution(NamedTuple):
    """Generalised least squares on a trend F, with the correlation R.

    Attributes:
        weights: ``(m, k)`` the inverse of R times the residuals.
        projector: ``(m, m)`` takes the values to those weights.
        misfit: ``(k,)`` the values times the weights.
        coefficients: ``(p, k)``.
        variances: ``(p,)`` those of the coefficients, over the process variance.
        log_volume: half the log determinants of R and of the coefficients' precision.
    """

    weights: np.ndarray
    projector: Matrix
    misfit: np.ndarray
    coefficients: np.ndarray
    variances: np.ndarray
    log_volume: float


def solve(
    matrix: Matrix, trend: np.ndarray, y: np.ndarray, precision: np.ndarray, algebra: Algebra = HOST
) -> Solution:
    """Solve as `gpurel_kernels.conditioning.factorize` does, keeping what a gradient needs."""
    factor, terms = algebra.factor(matrix), len(precision)
    white_trend, white_y = factor.whitened(trend), factor.whitened(y)
    ridge = precision + 1e-20 * (1 + np.einsum("ij,ij->j", white_trend, white_trend))
    packed, scalars = lapack.dgeqrf(np.vstack([white_trend, np.diag(np.sqrt(ridge))]))[:2]
    orthogonal = lapack.dorgqr(packed, scalars)[0][: len(y)]
    unfactor = lapack.dtrtri(packed[:terms] * _upper(terms))[0]
    coefficients = unfactor @ (orthogonal.T @ white_y)
    residual, removed = white_y - white_trend @ coefficients, algebra.put(factor.solved(orthogonal))
    return Solution(
        weights=factor.solved(residual),
        projector=factor.precision() - removed @ removed.T,
        misfit=np.einsum("ij,ij->j", residual, residual) + precision @ coefficients**2,
        coefficients=coefficients,
        variances=np.einsum("ij,ij->i", unfactor, unfactor),
        log_volume=factor.log_volume + np.log(abs(packed.diagonal())).sum(),
    )


def loss_and_gradients(model: Hyperparameters, data: TrainingData) -> tuple[float, Gradients]:
    """Minus the log of the restricted, concentrated likelihood times the prior."""
    algebra, diag = data.algebra, data.algebra.functions.diag
    matrix, loss, backward = correlations(model, data.z, algebra)
    y, precision, warp = data.g / model.scale, model.precision, model.warp
    if warp is not None:
        (y, *moves), log_slopes = warp.with_derivatives(y)
    noise = model.noise * matrix.diagonal()
    # A linearised trend has been fitted already, and pays for the size of its coefficients too.
    centre = np.zeros(len(precision)) if model.centre is None else model.centre
    y = y - (data.trend @ centre)[:, None]
    noisy = matrix + diag(noise) if model.noise else matrix
    solution = solve(noisy, data.trend, y, precision, algebra)
    freedom = max(len(y) - model.flat_terms, 1)
    variance = (solution.misfit + precision @ centre**2) / freedom + LEAST_VARIANCE
    loss += 0.5 * freedom * np.log(variance).mean() + solution.log_volume
    by_y = solution.weights / (variance * len(variance))
    by_matrix = 0.5 * (solution.projector - algebra.put(by_y) @ algebra.put(solution.weights).T)
    by_noise = by_matrix.diagonal()
    gradients = backward(by_matrix + diag(model.noise * by_noise) if model.noise else by_matrix)
    if model.spec.noisy:
        gradients[NOISE] = algebra.get(by_noise @ noise)
    if TREND in model.values:
        loss -= 0.5 * np.log(precision[1:]).sum()
        squares = ((solution.coefficients**2 + centre[:, None] ** 2) / variance).mean(1)
        by_terms = 0.5 * (1 - precision * (squares + solution.variances))
        gradients[TREND] = np.bincount(model.trend_prior[0][1:], by_terms[1:])
    if warp is not None:
        # A value that repeats counts once, or a warp would gain without bound by stretching it.
        distinct = np.unique(data.g, return_index=True)[1]
        jacobian, *changes = freedom * log_slopes.reshape(3, -1)[:, distinct].mean(1)
        loss -= jacobian
        for name, move, change in zip((WIDTH, OFFSET), moves, changes, strict=True):
            gradients[name] = (by_y * move).sum() - change
    for name in filter(model.values.__contains__, _PRIORS):
        mean, std = _PRIORS[name]
        score = (model.values[name] - mean) / std
        loss += 0.5 * float((score**2).sum())
        gradients[name] = gradients[name] + score / std
    return float(loss), gradients


def correlation_and_slope(
    family: str, square: Matrix, algebra: Algebra = HOST
) -> tuple[Matrix, Matrix]:
    """A named correlation at these squared distances, and its derivative by them."""
    functions = algebra.functions
    if family == "gaussian":
        value = functions.exp(-0.5 * square)
        return value, -0.5 * value
    distance = functions.sqrt(int(family[-2]) * square)
    decay = functions.exp(-distance)
    if family == "matern12":
        return decay, -0.5 * decay / functions.where(distance > 0, distance, np.inf)
    once = (1 + distance) * decay
    if family == "matern32":
        return once, -1.5 * decay
    return once + 5 / 3 * square * decay, -5 / 6 * once


def correlations(model: Hyperparameters, z: np.ndarray, algebra: Algebra = HOST) -> _Correlations:
    if isinstance(model, ReducedHyperparameters):
        return _reduced_kernel(model, z, algebra)
    return (_named_kernel if model.own_kernel else _users_kernel)(model, z, algebra)


def _reduced_kernel(
    model: ReducedHyperparameters, z: np.ndarray, algebra: Algebra
) -> _Correlations:
    """As `gpurel_kernels.additive.Additive` has it."""
    sums, scales, squares = model.groups.sums, model.scales()[0], (z * z - 1) * 2**-0.5
    plain, squares = np.hstack([z, z @ sums[0]]), np.hstack([squares, squares @ sums[1]])
    scaled, terms = plain * scales[0], np.hstack([plain * scales[1], squares * scales[2]])
    scaled, terms = algebra.put(scaled), algebra.put(terms)
    products = scaled @ scaled.T
    square = (products.diagonal() + products.diagonal()[:, None] - 2 * products).clip(0)
    matern, slope = correlation_and_slope("matern52", square, algebra)
    mean, std = model.prior
    score = (model.values[SCALES] - mean) / std

    def backward(by_matrix: Matrix) -> Gradients:
        pairs = by_matrix * slope
        by_lengths = 4 * (scaled * (pairs.sum(1)[:, None] * scaled - pairs @ scaled)).sum(0)
        by_terms = 2 * (terms * (by_matrix @ terms)).sum(0)
        by_logs = np.append(algebra.get(by_lengths), algebra.get(by_terms)).reshape(3, -1)
        # Heavy tails let a term vanish, or take over, where g is exactly of that kind.
        return {SCALES: model.by_scales(by_logs) + 5 * score / (4 + score**2) / std}

    return matern + terms @ terms.T, 2.5 * np.log1p(score**2 / 4).sum(), backward


def _named_kernel(model: Hyperparameters, z: np.ndarray, algebra: Algebra) -> _Correlations:
    metric, logs = model.metric, model.values[LENGTHS][0]
    scaled = z @ metric
    square = algebra.squared_distances(scaled)
    parts: tuple[Matrix, ...] = ()
    if isinstance(model, HingedHyperparameters):
        trend, variances = model.hinges(z), np.exp(model.values[PARTS])
        matrix, slope, parts = proportional.with_derivatives(square, trend, variances, algebra)
    else:
        matrix, slope = correlation_and_slope(model.spec.kernel, square, algebra)
    # Heavy tails tie the lengthscales together, yet let an idle input's run away.
    centre = logs.mean()
    spread, shift = logs - centre, centre - typical_log_lengthscale(len(logs))
    pull = 5 * spread / (4 + spread**2)

    def backward(by_matrix: Matrix) -> Gradients:
        pairs = by_matrix * slope
        each = algebra.put(scaled)
        by_metric = 4 * z.T @ algebra.get(pairs.sum(1)[:, None] * each - pairs @ each)
        prior = pull + (shift / 4 - pull.sum()) / len(logs)
        by_logs = prior - by_metric.diagonal() * metric.diagonal()
        by_parts = np.array([float(part.ravel() @ by_matrix.ravel()) for part in parts])
        return {LENGTHS: by_logs, DIRECTIONS: by_metric[:, len(logs) :], PARTS: by_parts}

    return matrix, 2.5 * np.log1p(spread**2 / 4).sum() + shift**2 / 8, backward


@torch.inference_mode(False)
@torch.enable_grad()
def _users_kernel(model: Hyperparameters, z: np.ndarray, algebra: Algebra) -> _Correlations:
    device = algebra.device
    kernel, points = model.kernel(device).requires_grad_(), torch.tensor(z, device=device)
    with torch.device(device):
        matrix = kernel_matrix(kernel, points, points)
    priors = (prior.log_prob(value(owner)) for _, owner, prior, value, _ in kernel.named_priors())
    penalty = -sum((each.sum() for each in priors), matrix.new_zeros(()))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def backward(by_matrix: Matrix) -> Gradients:
        if matrix.requires_grad:  # a kernel may have nothing to learn
            (
                (matrix * torch.as_tensor(by_matrix, device=device).clone()).sum() + penalty
            ).backward()
        named = kernel.named_parameters("kernel")
        return {name: (0 * p.data if p.grad is None else p.grad).cpu().numpy() for name, p in named}

    return algebra.put(matrix.detach()), penalty.item(), backward


@lru_cache(maxsize=16)
def _upper(size: int) -> np.ndarray:
    return np.triu(np.ones((size, size)))
