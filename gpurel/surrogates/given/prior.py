"""A user's Gaussian process as a `FrozenPrior`."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpurel.surrogates.given.correlation import Normalised, normalised, on_rows
from gpurel.surrogates.given.process import GaussianProcess
from gpurel.surrogates.kriging.hyperparameters import NUGGET
from gpurel.surrogates.prior import FrozenPrior
from gpurel_kernels.conditioning import condition
from gpurel_kernels.correlation import Stationary
from gpurel_kernels.posterior import Posterior

_KNOWN = 1e30  # the precision of the mean's coefficient
_LEAST_NOISE = 1e-3  # of g's usual size. Less is only a guard against rounding
_STEP = 1e-4


@dataclass(frozen=True)
class _MeanTerm:
    """The mean as the one term of a trend, shifted and scaled as the values are."""

    mean: float | Callable[[Tensor], Tensor]
    zero: float
    unit: float

    def __call__(self, z: Tensor) -> Tensor:
        if callable(self.mean):
            return ((on_rows(self.mean, z) - self.zero) / self.unit).reshape(*z.shape[:-1], 1)
        return torch.full_like(z[..., :1], (self.mean - self.zero) / self.unit)


@dataclass(frozen=True, eq=False)
class GivenPrior(FrozenPrior):
    """A user's process, shifted to be 0 where g is, and scaled to a typical size of 1.

    Attributes:
        noise: ``(1,)`` or ``(m,)`` variance, in the units of the process.
        level: it models g less this.
        zero, unit: the process's value at that level, and its median distance from there.
    """

    covariance: Normalised
    mean: float | Callable[[Tensor], Tensor]
    noise: Tensor
    transform: Any
    level: float = 0.0
    zero: float = 0.0
    unit: float = 1.0
    scale: float = 1.0

    @staticmethod
    def of(process: GaussianProcess, z: Tensor, g: Tensor) -> "GivenPrior":
        """Freeze a copy of a process that was fitted to ``(m,)`` values."""
        if not isinstance(process, GaussianProcess) or not isinstance(process.kernel, Kernel):
            raise TypeError(f"expected a GaussianProcess with a GPyTorch kernel, got {process!r}")
        if process.kernel.batch_shape:
            raise ValueError("its kernel has a batch shape")
        kernel, mean, transform = (
            _frozen(each, z) for each in (process.kernel, process.mean, process.outcome_transform)
        )
        noise = torch.as_tensor(process.noise, dtype=z.dtype, device=z.device).detach().flatten()
        if len(noise) not in (1, len(g)) or not (noise.isfinite() & (noise >= 0)).all():
            raise ValueError("its noise must be one variance, or one for each call")
        mean = mean if callable(mean) else float(mean)
        prior = GivenPrior(normalised(kernel, z), mean, noise.clone(), transform).lowered(0.0)
        if not (sizes := prior.targets(g).abs()).isfinite().all():
            raise ValueError("its outcome transform must be finite for any g, of either sign")
        sizes = sizes[sizes > 0].sort().values
        return replace(prior, unit=float(sizes[len(sizes) // 2]) if len(sizes) else 1.0).lowered(
            0.0
        )

    @property
    def space(self) -> str:
        return "normal"

    @property
    def noisy(self) -> bool:
        return float(self.noise.mean().sqrt()) > _LEAST_NOISE * self.unit

    @property
    def lengthscales(self) -> np.ndarray | None:
        if not isinstance(fused := self.covariance.correlation, Stationary):
            return None
        return fused.metric.norm(dim=1).reciprocal().cpu().numpy()

    def targets(self, g: Tensor) -> Tensor:
        return (self._transformed(g + self.level) - self.zero) / self.unit

    def untargets(self, targets: Tensor) -> Tensor:
        values = targets * self.unit + self.zero
        if self.transform is not None:
            values = self.transform.untransform(values.reshape(-1, 1))[0].view(values.shape)
        return values - self.level

    def slope(self, g: Tensor) -> Tensor:
        at = self.targets(g)
        return (self.untargets(at + _STEP) - self.untargets(at - _STEP)) / (2 * _STEP)

    def lowered(self, level: float) -> Self:
        origin = self.noise.new_zeros(1)
        zero = float(self._transformed(origin + self.level + level))
        prior = replace(self, level=self.level + level, zero=zero)
        return replace(prior, scale=float(prior.slope(origin)))

    def kernel(self, device: torch.device) -> Kernel:
        return copy.deepcopy(self.covariance.kernel).to(device)

    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        variance, correlation, _ = self.covariance
        share = (self.noise if len(self.noise) == len(g) else self.noise.mean()) / variance
        nugget = max(float(share.mean()), NUGGET)
        # The nugget is a share of the prior variance. This makes up the noise where that varies.
        prior = correlation.diagonal(z)
        rest = (prior + share.maximum(NUGGET * prior)) / (1 + nugget) - prior
        return condition(
            correlation,
            _MeanTerm(self.mean, self.zero, self.unit),
            z,
            self.targets(g),
            process_variance=variance / self.unit**2,
            nugget=nugget,
            precision=z.new_full((1,), _KNOWN),
            noise=rest if rest.abs().max() > 1e-15 else None,
            centre=z.new_ones(1),
        )

    def _transformed(self, g: Tensor) -> Tensor:
        return g if self.transform is None else self.transform(g.reshape(-1, 1))[0].view(g.shape)


def _frozen(part: Any, like: Tensor) -> Any:
    if not isinstance(part, torch.nn.Module):
        return part
    return copy.deepcopy(part).to(like).eval().requires_grad_(False)
