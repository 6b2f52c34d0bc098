"""Variance of a weighted count of failures whose signs are correlated by the Kriging posterior."""

import math

import torch
from torch import Tensor

from gpurel_kernels.posterior import Posterior, covariance_block, whiten
from gpurel_kernels.special import gauss_legendre, normal_tail
from gpurel_kernels.tiles import slices, tile_side

_NODES = 20


def indicator_covariance(h: Tensor, k: Tensor, rho: Tensor) -> Tensor:
    """``Phi2(h, k; rho) - Phi(h) Phi(k)``, elementwise (Wang and Shafieezadeh, Eqs. 18 and 36).

    For ``rho >= 0`` it is the integral of ``exp(-(h^2 + k^2) / 4 - (h - k)^2 / (8 x^2) -
    (h + k)^2 x^2 / 8) / (pi (1 + x^2))`` over x from ``sqrt((1 - rho) / (1 + rho))`` to 1. In
    log x that is smooth however near 1 rho is, so one Gauss-Legendre rule serves with no branch.
    """
    sign = torch.where(rho < 0, -1.0, 1.0)
    size = rho.abs().clamp_max(1)
    near = (h - sign * k).square_().div_(-8)
    far = (h + sign * k).square_().div_(-8)
    # Below x^2 = -near / 20 the integrand is under exp(-20).
    start = torch.maximum((1 - size) / (1 + size), near / -20).clamp_(1e-16, 1).log_().mul_(0.5)
    common = near + far
    total = torch.zeros_like(start)
    for node, weight in gauss_legendre(_NODES):
        x = (start * node).exp_()
        squared = x * x
        height = torch.addcdiv(common, near, squared).addcmul_(far, squared).clamp_min_(-200).exp_()
        total.addcdiv_(height.mul_(x), squared.add_(1), value=weight)
    return total.mul_(start).mul_(sign).div_(-math.pi)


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
    """
    scaled = weights if inclusion is None else weights / inclusion
    side = tile_side(points.device, tile)
    white = whiten(posterior, points)
    std = white.variance.sqrt()
    level = white.mean / std
    wrong = normal_tail(level.abs())
    total = (weights * scaled * wrong * (1 - wrong)).sum()
    for a in slices(len(points), side):
        for b in slices(a.stop, side):
            rho = covariance_block(posterior, white[a], white[b]) / std[a, None] / std[b]
            pairs = indicator_covariance(level[a, None], level[b], rho)
            total += 2 * scaled[a] @ (pairs.tril_(-1) if a == b else pairs) @ scaled[b]
    return total
