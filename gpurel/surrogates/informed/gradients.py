"""Gradient-enhanced Kriging, on the derivatives along a few directions at each call.

All of them would make m (d + 1) equations. A point of the process has its coordinates, and then
the number of a direction: 0 stands for the value.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.nn.functional import pad

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.surrogates.kernels import General
from gpurel.surrogates.kriging.hyperparameters import (
    LEAST_VARIANCE,
    NOISE,
    NUGGET,
    Hyperparameters,
)
from gpurel_kernels.conditioning import condition, misfit
from gpurel_kernels.correlation import Correlation
from gpurel_kernels.posterior import Basis, Posterior

_ROWS, _ROWS_AN_INPUT = 240, 3  # derivatives, at most. A prediction costs their square


class Derivatives(NamedTuple):
    """The directional derivatives on which a model is conditioned.

    Attributes:
        z, g: ``(m, r)`` calls, and their ``(m,)`` values.
        axes: ``(s, r)`` orthonormal directions, from that in which g changes most.
        call, axis, slope: ``(q,)`` for each derivative its call, its direction, and its value.
        bends: ``(r,)`` how much the slope by each input varies, over the most that any does.
    """

    z: np.ndarray
    g: np.ndarray
    axes: np.ndarray
    call: np.ndarray
    axis: np.ndarray
    slope: np.ndarray
    bends: np.ndarray

    @staticmethod
    def of(z: np.ndarray, g: np.ndarray, gradient: np.ndarray) -> "Derivatives | None":
        """Select derivatives from ``(m, r)`` gradients, NaN where unknown; None if there are none.

        The calls nearest to the limit state keep every direction, and the others the first few.
        """
        known = ~np.isnan(gradient)
        columns = known.sum(0) > known.any(1).sum() / 2
        rows = known[:, columns].all(1)
        sizes = np.linalg.norm(given := gradient[rows][:, columns], axis=1)
        if not sizes.any():
            return None
        unit = given / sizes.clip(1e-300)[:, None]
        own, count = np.linalg.svd(unit)[2], len(unit)
        axes, bends = np.zeros((len(own), z.shape[1])), np.ones(z.shape[1])
        axes[:, columns] = own
        varying = unit.var(0) + 0.01 * (unit**2).mean(0)
        bends[columns] = (varying / varying.max()).clip(1e-4)
        budget = max(_ROWS, _ROWS_AN_INPUT * len(own))
        whole = min(math.ceil(budget / 2 / len(own)), count)
        few = min(max((budget - whole * len(own)) // max(count - whole, 1), 1), len(own))
        order = np.argsort(abs(g[rows]) / sizes.clip(1e-100))
        depths = [len(own)] * whole + [few] * (count - whole)
        call = np.repeat(order, depths)[:budget]
        axis = np.concatenate([np.arange(depth) for depth in depths])[:budget]
        slope = (given @ own.T)[call, axis]
        return Derivatives(z[rows], g[rows], axes, call, axis, slope, bends)

    def points(self, like: Tensor) -> Tensor:
        """Return the ``(q, r + 1)`` points of the derivatives, on the device of `like`."""
        return like.new_tensor(np.column_stack([self.z[self.call], self.axis + 1]))

    def directions(self, like: Tensor) -> Tensor:
        """Return the ``(s + 1, r)`` directions by their numbers. Row 0, for values, is zero."""
        return like.new_tensor(np.pad(self.axes, ((1, 0), (0, 0))))


def matern_with_derivatives(metric: Tensor, directions: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """``(..., n, c)`` correlations of a Matern 5/2 process's values and derivatives."""
    metric = math.sqrt(5) * metric
    p, q, table = a[..., :-1] @ metric, b[..., :-1] @ metric, directions @ metric
    u, v = table[a[..., -1].long()], table[b[..., -1].long()]
    of_a, of_b = (a[..., -1:] == 0).to(p), (b[..., -1:] == 0).to(p).mT
    square = (p * p).sum(-1, keepdim=True) + (q * q).sum(-1)[..., None, :] - 2 * p @ q.mT
    distance = square.clamp_min(1e-30).sqrt()
    decay = torch.exp(-distance)
    along_u = (u * p).sum(-1, keepdim=True) - u @ q.mT
    along_v = p @ v.mT - (v * q).sum(-1)[..., None, :]
    once = 1 + distance
    first = once * (u @ v.mT + along_v * of_a - along_u * of_b)
    return decay * ((once + square / 3) * (of_a * of_b) + (first - along_u * along_v) / 3)


class GradientKernel(Kernel):
    """A Matern 5/2 kernel of the distance ``|(a - b) @ metric|``, for values and derivatives."""

    directions: Tensor

    def __init__(self, metric: Tensor, directions: Tensor) -> None:
        super().__init__()
        self.metric = torch.nn.Parameter(metric, requires_grad=False)
        self.register_buffer("directions", directions)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if not diag:
            return matern_with_derivatives(self.metric, self.directions, x1, x2)
        variances = 5 / 3 * (self.directions @ self.metric).square().sum(1)
        return variances[x1[..., -1].long()] + (x1[..., -1] == 0)


@dataclass(frozen=True)
class _Swept(General):
    """The gradient kernel for sweeps, which predict only values and reuse shared points."""

    kernel: GradientKernel

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        metric = math.sqrt(5) * self.kernel.metric
        sites, site = columns[:, :-1].unique_consecutive(dim=0, return_inverse=True)
        p, q = sites @ metric, rows[:, :-1] @ metric
        distance = torch.cdist(p, q)
        decay = torch.exp(-distance)
        once = (distance + 1).mul_(decay)
        table = torch.cat([torch.addcmul(once, distance.square_(), decay, value=1 / 3), once / 3])
        u, valued = self.kernel.directions[columns[:, -1].long()] @ metric, columns[:, -1] == 0
        torch.addmm((valued.to(p) - (u * p[site]).sum(1))[:, None], u, q.mT, out=out)
        return out.mul_(torch.index_select(table, 0, site + len(p) * ~valued, out=spare))


@dataclass(frozen=True)
class GradientTrend:
    """The constant, each input and its square; or their derivatives."""

    directions: Tensor

    def __call__(self, points: Tensor) -> Tensor:
        z, valued = points[..., :-1], points[..., -1:] == 0
        along = self.directions[points[..., -1].long()]
        squares = torch.where(valued, (z * z - 1) / 2, z * along) * math.sqrt(2)
        return torch.cat([valued.to(z), torch.where(valued, z, along), squares], -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class GradientPrior(Hyperparameters):
    """A process that is given some `derivatives`. Its learnt noise is theirs alone."""

    derivatives: Derivatives

    @property
    def trend_prior(self) -> tuple[np.ndarray, np.ndarray]:
        groups, factors = super().trend_prior
        return groups, np.append(factors[: 1 + self.dimension], self.derivatives.bends)

    def lowered(self, level: float) -> Self:
        given = self.derivatives
        return replace(super().lowered(level), derivatives=given._replace(g=given.g - level))

    def features(self, inputs: InputModel, points: Points) -> Tensor:
        return pad(super().features(inputs, points), (0, 1))

    def kernel(self, device: torch.device) -> GradientKernel:
        metric = torch.tensor(self.metric, device=device)
        return GradientKernel(metric, self.derivatives.directions(metric))

    def basis(self, device: torch.device) -> Basis:
        like = torch.empty(0, dtype=torch.float64, device=device)
        return GradientTrend(self.derivatives.directions(like))

    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        given, correlation = self.derivatives, self._correlation(z)
        rows = given.points(z)
        slopes = z.new_tensor(given.slope) / self.slope(z.new_tensor(given.g[given.call]))
        noise = math.exp(self.values[NOISE]) * correlation.diagonal(rows)
        unit = condition(
            correlation,
            self.basis(z.device),
            torch.cat([z, rows]),
            torch.cat([self.targets(g), slopes]),
            process_variance=1.0,
            nugget=NUGGET,
            precision=z.new_tensor(self.precision),
            noise=pad(noise, (len(z), 0)),
        )
        variance = float(misfit(unit)) / (len(unit.points) - 1) + LEAST_VARIANCE
        return replace(unit, process_variance=variance)

    def _correlation(self, z: Tensor) -> Correlation:
        return _Swept(self.kernel(z.device))
