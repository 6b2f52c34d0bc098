"""Mixtures of isotropic Gaussians, as importance sampling densities."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from gpurel.sampling.streams import normal, uniform

_EM_ROUNDS = 5


@dataclass(frozen=True)
class Mixture:
    """``(k, d)`` centres, ``(k,)`` standard deviations, and ``(k,)`` shares that sum to 1."""

    centres: Tensor
    scales: Tensor
    shares: Tensor

    @staticmethod
    def around(centres: Tensor, scale: float = 1.0) -> "Mixture":
        ones = centres.new_ones(len(centres))
        return Mixture(centres, scale * ones, ones / len(centres))

    @staticmethod
    def blend(parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        shares = torch.cat([share * part.shares for share, part in parts])
        return Mixture(
            torch.cat([part.centres for _, part in parts]),
            torch.cat([part.scales for _, part in parts]),
            shares / shares.sum(),
        )

    def draw(self, generator: torch.Generator, count: int) -> Tensor:
        which = torch.searchsorted(self.shares.cumsum(0)[:-1], uniform(generator, count))
        noise = normal(generator, count, self.centres.shape[1])
        return torch.addcmul(self.centres[which], self.scales[which, None], noise)

    def log_components(self, u: Tensor) -> Tensor:
        """``(n, k)`` log of each component's weighted density over the standard normal density."""
        precision = self.scales**-2
        constant = (
            self.shares.log()
            - u.shape[1] * self.scales.log()
            - 0.5 * precision * self.centres.square().sum(1)
        )
        slopes = torch.cat([self.centres * precision[:, None], 0.5 * (1 - precision)[:, None]], 1)
        squared = torch.linalg.vector_norm(u, dim=1, keepdim=True).square()
        return torch.addmm(constant, torch.cat([u, squared], dim=1), slopes.mT)

    def ratio(self, u: Tensor) -> Tensor:
        """``(n,)`` standard normal density over the mixture's: the importance weight."""
        return 1 / self.log_components(u).clamp_(-300, 300).exp_().sum(1)


def wide_mixture(like: Tensor) -> Mixture:
    """The standard normal, which bounds every weight, and two wider ones, for ``(n, d)`` points."""
    origin, extra = like.new_zeros(1, like.shape[1]), min(1.0, (4 / like.shape[1]) ** 0.5)
    return Mixture.blend([(1.0, Mixture.around(origin, 1 + k * extra)) for k in range(3)])


def guarded_normal(like: Tensor) -> Mixture:
    """Mostly the standard normal, for a target that is near it but may have heavier tails."""
    return Mixture.blend([(0.85, Mixture.around(0 * like[:1])), (0.15, wide_mixture(like))])


def fit_mixture(u: Tensor, weight: Tensor, components: int, generator: torch.Generator) -> Mixture:
    """Fit weighted points by expectation-maximisation, from centres that are far apart.

    No component is narrower than the standard normal, which keeps the weights' variance finite.
    """
    weight = weight / weight.sum()
    chosen, nearest = [], torch.full_like(weight, 1e6)
    for _ in range(min(components, len(u))):
        odds = weight.sqrt() * nearest.square() + 1e-300
        chosen.append(
            u[torch.searchsorted(odds.cumsum(0)[:-1], odds.sum() * uniform(generator, 1))]
        )
        nearest = torch.minimum(nearest, (u - chosen[-1]).square().sum(1))
    mixture = Mixture.around(torch.cat(chosen))
    for _ in range(_EM_ROUNDS):
        owned = mixture.log_components(u).softmax(1) * weight[:, None] + 1e-200
        mass = owned.sum(0)
        centres = owned.mT @ u / mass[:, None]
        spread = (u.square().sum(1) @ owned / mass - centres.square().sum(1)) / u.shape[1]
        mixture = Mixture(centres, spread.clamp_min(1).sqrt(), mass)
    # A small region needs more than its share of samples to be measured at all.
    return Mixture(mixture.centres, mixture.scales, 0.85 * mass + 0.15 / len(mass))
