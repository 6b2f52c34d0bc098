"""Small numerical building blocks."""

import math

import torch
from torch import Tensor


def normal_tail(z: Tensor) -> Tensor:
    """``Phi(-z)``, accurate far into the tail, where ``torch.special.ndtr`` is not."""
    return torch.erfc(z * math.sqrt(0.5)).mul_(0.5)


def gauss_legendre(count: int) -> tuple[tuple[float, float], ...]:
    """Nodes and weights of the Gauss-Legendre rule on [0, 1], by Golub and Welsch's method."""
    order = torch.arange(1, count, dtype=torch.float64, device="cpu")
    nodes, vectors = torch.linalg.eigh(torch.diag(order / (4 * order**2 - 1).sqrt(), -1))
    return tuple(zip(((nodes + 1) / 2).tolist(), vectors[0].square().tolist(), strict=True))


def expected_feasibility(mean: Tensor, std: Tensor) -> Tensor:
    """EFF: the mean of ``max(2 std - |g|, 0)`` (Zhang, Song and Shafieezadeh, Eq. 4).

    That hat function is a second difference of ramps, which keeps the far tail accurate.
    """
    margin = (mean.abs() / std).clamp_max_(25)

    def ramp(z: Tensor) -> Tensor:
        return torch.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) - z * normal_tail(z)

    return std * (ramp(margin - 2) - 2 * ramp(margin) + ramp(margin + 2))


def tail_entropy(mean: Tensor, std: Tensor) -> Tensor:
    """PIE: the size of ``-integral(p log p)`` over ``g <= std``, for a normal density p of g.

    Zhou, Marelli, Sudret and Peng, Eq. 23, whose last term lacks a division by the deviation.
    """
    z = (mean / std - 1).clamp(-30, 30)
    whole = (math.sqrt(2 * math.pi) * std).log() + 0.5
    return (whole * normal_tail(z) + z * torch.exp(-0.5 * z * z) / math.sqrt(8 * math.pi)).abs()


def running_sum(values: Tensor, dim: int = 0) -> Tensor:
    """``cumsum``, which CUDA may refuse when it is asked to be deterministic."""
    if not torch.are_deterministic_algorithms_enabled():
        return values.cumsum(dim)
    total, shift = values.movedim(dim, 0).clone(), 1
    while shift < len(total):
        total, shift = torch.cat([total[:shift], total[shift:] + total[:-shift]]), 2 * shift
    return total.movedim(0, dim).contiguous()
