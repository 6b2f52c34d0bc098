"""Mixtures of Gaussians, as importance sampling densities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from gpurel.sampling.streams import uniform
from gpurel_kernels.special import running_sum
from gpurel_kernels.tiles import tile_rows


@dataclass(frozen=True)
class Mixture:
    """Gaussians that are isotropic but for one direction: that of their centre.

    Attributes:
        centres: ``(k, d)``.
        scales: ``(k,)`` standard deviations.
        shares: ``(k,)``, which sum to 1.
        narrowing: ``(k,)`` factor on the standard deviation along the centre. Failures crowd just
            beyond the limit state, so a narrow component wastes fewer samples.
    """

    centres: Tensor
    scales: Tensor
    shares: Tensor
    narrowing: Tensor

    @staticmethod
    def around(centres: Tensor, scale: float = 1.0) -> "Mixture":
        ones = centres.new_ones(len(centres))
        return Mixture(centres, scale * ones, ones / max(len(centres), 1), ones)

    @staticmethod
    def blend(parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        columns = [(p.centres, p.scales, share * p.shares, p.narrowing) for share, p in parts]
        centres, scales, shares, narrowing = map(torch.cat, zip(*columns, strict=True))
        return Mixture(centres, scales, shares / shares.sum(), narrowing)

    def draw(self, generator: torch.Generator, count: int) -> Tensor:
        which = torch.searchsorted(running_sum(self.shares)[:-1], uniform(generator, count))
        # float32 noise is several times as fast to draw, and reaches 5.7 deviations from a centre.
        shape, device = (self.centres.shape[1], count), generator.device
        noise = torch.randn(shape, generator=generator, dtype=torch.float32, device=device).double()
        scale, narrowing, length = self._columns[:, which]
        along = self._axes @ noise
        shift = length.addcmul_(along.gather(0, which[None])[0], (narrowing - 1).mul_(scale))
        along.zero_().scatter_(0, which[None], shift[None])
        return noise.mul_(scale).addmm_(self._axes.mT, along).mT

    def log_components(self, u: Tensor) -> Tensor:
        """``(k, n)`` log of each component's weighted density over the standard normal density."""
        constant, radial, slope, bend = self._coefficients
        along = torch.addmm(-self._columns[2, :, None], self._axes, u.mT)
        logs = torch.addcmul(constant, radial, (u.mT * u.mT).sum(0))
        return logs.addcmul_(along, torch.addcmul(slope, along, bend))

    def ratio(self, u: Tensor) -> Tensor:
        """``(n,)`` standard normal density over the mixture's: the importance weight."""
        parts = u.split(max(tile_rows(len(self.shares), u.device), 1024))
        logs = (self.log_components(part).clamp_(-300, 300) for part in parts)
        return 1 / torch.cat([each.mul_(1 / math.log(2)).exp2_().sum(0) for each in logs])

    @cached_property
    def _columns(self) -> Tensor:
        return torch.stack([self.scales, self.narrowing, self.centres.norm(dim=1)])

    @cached_property
    def _coefficients(self) -> tuple[Tensor, ...]:
        """``(k, 1)`` of 1, the squared length, the offset along the axis, and its square."""
        scale, narrowing, length = self._columns[..., None]
        half, dimension = 0.5 * scale**-2, self.centres.shape[1]
        constant = (self.shares[:, None] / narrowing).log() - dimension * scale.log()
        return (
            constant + half * length.square(),
            0.5 - half,
            2 * half * length,
            half * (1 - narrowing**-2),
        )

    @cached_property
    def _axes(self) -> Tensor:
        return self.centres / self._columns[2, :, None].clamp_min(1e-300)


def wide_mixture(like: Tensor) -> Mixture:
    """The standard normal, which bounds every weight, and two wider ones, for ``(n, d)`` points."""
    plain, extra = (
        Mixture.around(like.new_zeros(3, like.shape[1])),
        min(1, 2 / like.shape[1] ** 0.5),
    )
    return replace(plain, scales=running_sum(plain.scales).sub_(1).mul_(extra).add_(1))


def guarded_normal(like: Tensor) -> Mixture:
    """Mostly the standard normal, for a target that is near it but may have heavier tails."""
    return Mixture.blend([(0.85, Mixture.around(0 * like[:1])), (0.15, wide_mixture(like))])
