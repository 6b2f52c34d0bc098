"""Variance of a weighted count of failures whose signs are correlated by the Kriging posterior."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gpurel_kernels.fusion import fused
from gpurel_kernels.posterior import Posterior, covariance_block, whiten
from gpurel_kernels.special import gauss_legendre, normal_tail
from gpurel_kernels.tiles import halving_tiles, slices, tile_side

_RULE = gauss_legendre(20)
_PAIR_RULE = gauss_legendre(16)  # errs by 1e-8, or by 2e-6 where two points all but coincide
_WORTH_COMPILING = 2 * 10**9  # pairs
_SURE = 12.0  # beyond this, a covariance is under 1e-32


def indicator_covariance(h: Tensor, k: Tensor, rho: Tensor) -> Tensor:
    """``Phi2(h, k; rho) - Phi(h) Phi(k)``, elementwise (Wang and Shafieezadeh, Eqs. 18 and 36).

    For ``rho >= 0`` it is the integral of ``exp(-(h^2 + k^2) / 4 - (h - k)^2 / (8 x^2) -
    (h + k)^2 x^2 / 8) / (pi (1 + x^2))`` over x from ``sqrt((1 - rho) / (1 + rho))`` to 1. In
    log x that is smooth however near 1 rho is, so one Gauss-Legendre rule serves with no branch.

    Args:
        h, k: the thresholds of two standard normal variables.
        rho: their correlation.

    Example:
        >>> import torch
        >>> from gpurel_kernels import indicator_covariance
        >>> h, k, rho = torch.tensor([[0.0], [0.0], [0.5]], dtype=torch.float64)
        >>> round(indicator_covariance(h, k, rho).item(), 4)
        0.0833
    """
    return _covariance(h, k, rho, _RULE)


def _covariance(
    h: Tensor, k: Tensor, rho: Tensor, rule: Sequence[tuple[float, float]] = _PAIR_RULE
) -> Tensor:
    sign = rho.sign()
    size, h, k = rho.abs().clamp_max_(1), h.clamp(-_SURE, _SURE), sign * k.clamp(-_SURE, _SURE)
    near, far = (h - k).square_().div_(-8), (h + k).square_().div_(-8)
    # Below x^2 = -near / 20 the integrand is under exp(-20).
    least = torch.maximum((1 - size) / (1 + size), near / -20).clamp_(1e-16, 1)
    start, common = least.log(), near + far
    near, total = near / least, torch.zeros_like(start)
    # The nodes come in pairs whose x^2 multiply to `least`, which saves a division for each.
    for node, weight in rule[: len(rule) // 2]:
        first = (start * node).exp_()
        second = least / first
        for squared, other, power in ((first, second, node), (second, first, 1 - node)):
            height = torch.addcmul(common, near, other).addcmul_(far, squared)
            total.addcdiv_(height.add_(start, alpha=power / 2).exp_(), squared + 1, value=weight)
    return total.mul_(start).mul_(sign).div_(-2 * math.pi)


@halving_tiles
def correlated_variance(
    posterior: Posterior,
    points: Tensor,
    weights: Tensor,
    inclusion: Tensor | None = None,
    tile: int | None = None,
) -> Tensor:
    """Variance of ``sum(w_i [g(x_i) <= 0])`` over the posterior, summed over all pairs in tiles.

    Args:
        posterior: the posterior of g.
        points: ``(n, d)``.
        weights: ``(n,)``.
        inclusion: ``(n,)`` probability with which each point was sampled from a larger set.
            The result is then an unbiased estimate of that set's variance.
        tile: side of a tile of pairs.

    Example:
        Two samples at one point, where g is as likely to fail as not, fail together.

        >>> import torch
        >>> import gpurel_kernels as gk
        >>> x = torch.tensor([[0.0], [1.0], [2.0]], dtype=torch.float64)
        >>> kernel = gk.Stationary("matern52", torch.eye(1, dtype=torch.float64))
        >>> posterior = gk.condition(kernel, torch.ones_like, x, 1 - x[:, 0], process_variance=1.0)
        >>> points = torch.full((2, 1), 1.0, dtype=torch.float64)
        >>> round(float(gk.correlated_variance(posterior, points, x.new_tensor([0.5, 0.5]))), 2)
        0.25
    """
    scaled = weights if inclusion is None else weights / inclusion
    side = tile_side(points.device, tile)
    many = len(points) ** 2 // 2 >= _WORTH_COMPILING
    pair = fused(_covariance) if many else _covariance
    white = whiten(posterior, points)
    std = white.variance.sqrt()
    level = white.mean / std
    wrong = normal_tail(level.abs())
    total = (weights * scaled * wrong * (1 - wrong)).sum()
    for a in slices(len(points), side):
        for b in slices(a.stop, side):
            rho = covariance_block(posterior, white[a], white[b]) / std[a, None] / std[b]
            pairs = pair(level[a, None], level[b], rho)
            total += 2 * scaled[a] @ (pairs.tril_(-1) if a == b else pairs) @ scaled[b]
    return total
