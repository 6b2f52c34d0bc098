"""The Kriging equations: conditioning on values, and what follows from their factors."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from gpurel_kernels.correlation import Correlation, correlate
from gpurel_kernels.posterior import Basis, Posterior, mean_variance

_LARGEST_NUGGET = 1e-2


class Factors(NamedTuple):
    """Generalised least squares of values y on a trend F, with correlation R.

    Attributes:
        cholesky: ``(m, m)`` lower factor L of R plus the nugget.
        trend: ``(m, p)`` Q, where ``L^-1 F = Q T``.
        triangle: ``(p, p)`` T, where ``T' T = F' R^-1 F + diag(precision)``.
        coefficients: ``(p,)`` estimated trend coefficients.
        residual: ``(m,)`` ``L^-1 (y - F coefficients)``.
        misfit: the residual's sum of squares plus the coefficients' penalty.
        nugget: what was added to the diagonal of R.
    """

    cholesky: Tensor
    trend: Tensor
    triangle: Tensor
    coefficients: Tensor
    residual: Tensor
    misfit: Tensor
    nugget: float


def least_nugget_cholesky(matrix: Tensor, nugget: float) -> tuple[Tensor, float]:
    """The lower factor, and the share of the diagonal that was added: `nugget`, or tenfold more
    until there is a factor."""
    diagonal = matrix.diagonal()
    while True:
        cholesky, failed = torch.linalg.cholesky_ex(
            matrix.diagonal_scatter(diagonal + nugget * diagonal)
        )
        if not failed:
            return cholesky, nugget
        nugget = max(10 * nugget, 1e-14)
        if nugget > _LARGEST_NUGGET:
            raise ValueError("the kernel's matrix is not positive definite, or is not finite")


def factorize(
    matrix: Tensor, trend: Tensor, values: Tensor, precision: Tensor, nugget: float
) -> Factors:
    """Factor the Kriging equations, raising the nugget tenfold until Cholesky succeeds.

    Args:
        matrix: ``(m, m)`` prior correlation of the training points.
        trend: ``(m, p)`` basis functions at the training points.
        values: ``(m,)`` observations.
        precision: ``(p,)`` prior precision of each coefficient, times the process variance.
            Zero is the flat prior of universal Kriging.
        nugget: share of the diagonal to add to it.
    """
    cholesky, nugget = least_nugget_cholesky(matrix, nugget)
    white = torch.linalg.solve_triangular(
        cholesky, torch.cat([trend, values[:, None]], dim=1), upper=False
    )
    white_trend, white_values = white[:, :-1], white[:, -1]
    # The small ridge keeps a trend that the design cannot identify finite, and very uncertain.
    ridge = precision + 1e-20 * (1 + white_trend.square().sum(0))
    orthogonal, triangle = torch.linalg.qr(torch.cat([white_trend, torch.diag(ridge.sqrt())]))
    orthogonal = orthogonal[: len(values)]
    coefficients = torch.linalg.solve_triangular(
        triangle, (white_values @ orthogonal)[:, None], upper=True
    )[:, 0]
    residual = white_values - white_trend @ coefficients
    misfit = residual @ residual + precision @ coefficients.square()
    return Factors(cholesky, orthogonal, triangle, coefficients, residual, misfit, nugget)


def condition(
    correlation: Correlation,
    basis: Basis,
    points: Tensor,
    values: Tensor,
    *,
    process_variance: float,
    nugget: float = 1e-10,
    precision: Tensor | None = None,
    noise: Tensor | None = None,
    centre: Tensor | None = None,
) -> Posterior:
    """Condition a Gaussian process with an unknown trend on its values at some points.

    The covariance is ``s2 (R** - r' R^-1 r + u' (F' R^-1 F)^-1 u)`` with ``u = F' R^-1 r - f``
    (Wang and Shafieezadeh, Eq. 8).

    Args:
        correlation: the prior correlation R.
        basis: maps ``(n, d)`` points to the ``(n, p)`` trend functions f.
        points: ``(m, d)`` training points.
        values: ``(m,)`` observations.
        process_variance: s2.
        nugget: share of the prior variance added to the diagonal.
        precision: ``(p,)`` as in `factorize`; flat by default.
        noise: ``(m,)`` variance of each value's own error, over s2; none by default.
        centre: ``(p,)`` prior mean of the coefficients; 0 by default. A known mean function is a
            term with a centre of 1 and a vast precision.

    Returns:
        A `Posterior`.

    Example:
        With one input, ``torch.ones_like`` is the basis of a constant trend.

        >>> import torch
        >>> import gpurel_kernels as gk
        >>> x = torch.tensor([[0.0], [1.0], [2.0]], dtype=torch.float64)
        >>> kernel = gk.Stationary("matern52", torch.eye(1, dtype=torch.float64))
        >>> posterior = gk.condition(kernel, torch.ones_like, x, 1 - x[:, 0], process_variance=1.0)
        >>> mean, variance = gk.mean_variance(posterior, x[:1])
        >>> round(mean.item(), 6), round(variance.item(), 6)
        (1.0, 0.0)
    """
    trend = basis(points)
    if precision is None:
        precision = trend.new_zeros(trend.shape[1])
    matrix = correlate(correlation, points, points)
    if noise is not None:
        matrix = matrix + torch.diag(noise)
    if centre is None:
        factors = factorize(matrix, trend, values, precision, nugget)
    else:
        factors = factorize(matrix, trend, values - trend @ centre, precision, nugget)
        factors = factors._replace(coefficients=factors.coefficients + centre)
    inverse_triangle = torch.linalg.solve_triangular(
        factors.triangle, torch.diag(torch.ones_like(precision)), upper=True
    )
    return Posterior(
        correlation,
        basis,
        points,
        values,
        precision,
        process_variance,
        factors.nugget,
        factors.coefficients,
        factors.cholesky,
        projection=torch.cat([factors.trend, factors.residual[:, None]], dim=1),
        trend_projection=torch.cat([-inverse_triangle, factors.coefficients[:, None]], dim=1),
        noise=noise,
        centre=centre,
    )


def misfit(posterior: Posterior) -> Tensor:
    """The squared length of the whitened residuals, and the coefficients' penalty."""
    residual, moved = posterior.projection[:, -1], posterior.coefficients
    if posterior.centre is not None:
        moved = moved - posterior.centre
    return residual @ residual + posterior.precision @ moved.square()


def believe(posterior: Posterior, points: Tensor) -> Posterior:
    """Condition on the predicted means at ``(q, d)`` points, as a Kriging believer does.

    The mean is unchanged, and the variance is what it will be whatever they return.
    """
    believed = conditioned_on(posterior, points, mean_variance(posterior, points)[0])
    if posterior.outputs is None:
        return believed
    near, far = posterior.outputs.weights.split([len(posterior.points), len(posterior.precision)])
    weights = torch.cat([near, near.new_zeros(len(points), near.shape[1]), far])
    return replace(believed, outputs=replace(posterior.outputs, weights=weights))


def conditioned_on(
    posterior: Posterior, points: Tensor, values: Tensor, noise: Tensor | None = None
) -> Posterior:
    """The posterior given more values too, with any `noise` as in `condition`."""
    if noise is not None or posterior.noise is not None:
        pairs = (posterior.noise, posterior.values), (noise, values)
        noise = torch.cat([torch.zeros_like(like) if own is None else own for own, like in pairs])
    return condition(
        posterior.correlation,
        posterior.basis,
        torch.cat([posterior.points, points]),
        torch.cat([posterior.values, values]),
        process_variance=posterior.process_variance,
        nugget=posterior.nugget,
        precision=posterior.precision,
        noise=noise,
        centre=posterior.centre,
    )


def solve_outputs(posterior: Posterior, values: Tensor) -> tuple[Tensor, Tensor]:
    """The ``(p, k)`` trend coefficients and whitened residuals of other ``(m, k)`` values."""
    white = torch.linalg.solve_triangular(posterior.cholesky, values, upper=False)
    fitted = posterior.projection[:, :-1].mT @ white
    return -posterior.trend_projection[:, :-1] @ fitted, white - posterior.projection[
        :, :-1
    ] @ fitted


def leave_one_out(posterior: Posterior) -> tuple[Tensor, Tensor]:
    """``(m,)`` mean and variance at each training point from the others, the trend refitted.

    Dubrule, "Cross validation of kriging in a unique neighborhood".
    """
    inverse = torch.cholesky_inverse(posterior.cholesky).diagonal()
    solved = torch.linalg.solve_triangular(posterior.cholesky.mT, posterior.projection, upper=True)
    diagonal = torch.maximum(inverse - solved[:, :-1].square().sum(1), 1e-15 * inverse)
    return (
        posterior.values - solved[:, -1] / diagonal,
        posterior.process_variance / diagonal,
    )
