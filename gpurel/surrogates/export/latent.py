"""Differentiable Gaussian posteriors of g, at physical points and in the units of g.

Where a model is of a warped g, the mean is g's median and the spread is linearised there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from linear_operator import to_linear_operator
from linear_operator.operators import LinearOperator, MatmulLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from gpurel.inputs.points import Points
from gpurel.surrogates.frozen_gp import FrozenGP, denominator
from gpurel.surrogates.kernels import General, freeze
from gpurel_kernels.conditioning import condition
from gpurel_kernels.posterior import Posterior, covariance_block, mean_variance, whiten


class Moments(NamedTuple):
    """``(..., n)`` mean and variance at some points, and the `terms` of their covariances."""

    mean: Tensor
    variance: Tensor
    terms: Any


class Tuning(NamedTuple):
    """Hyperparameters that a user has put in place of the fitted ones.

    Attributes:
        variance: the process variance.
        noise: the variance that the nugget stands for, in the units of g.
    """

    kernel: Kernel
    nugget: float
    variance: float
    noise: float


class LatentPosterior(ABC):
    @abstractmethod
    def at(self, x: Tensor) -> Moments:
        """Return the `Moments` at ``(..., n, d)`` points."""

    @abstractmethod
    def between(self, a: Moments, b: Moments) -> Tensor:
        """``(..., n, c)`` covariance."""

    @abstractmethod
    def of_calls(self, x: Tensor, g: Tensor) -> "LatentPosterior":
        """Return the posterior given these calls instead, with the same hyperparameters."""

    @abstractmethod
    def retuned(self, tunings: Sequence[Tuning]) -> "LatentPosterior":
        """Return the posterior of the same calls, with one of the `tunings` for each piece."""

    def joint(self, a: Moments) -> LinearOperator:
        return to_linear_operator(self.between(a, a).diagonal_scatter(a.variance, dim1=-2, dim2=-1))

    def predict(self, x: Tensor, tile: int | None) -> tuple[Tensor, Tensor]:
        """``(..., n)`` mean and variance at ``(n, d)`` points, however many."""
        parts = [self.at(part)[:2] for part in x.split(tile or 4096)]
        return torch.cat([p[0] for p in parts], -1), torch.cat([p[1] for p in parts], -1)


@dataclass(frozen=True)
class SmoothPosterior(LatentPosterior):
    """The posterior of one Kriging model."""

    fitted: FrozenGP
    tuning: Tuning | None = None

    @cached_property
    def kernel(self) -> Kernel:
        if self.tuning is not None:
            return self.tuning.kernel
        return self.fitted.hyperparameters.kernel(self.fitted.x.device)

    def features(self, x: Tensor) -> Tensor:
        return self.fitted.features(self.fitted.inputs.locate(x))

    def to_units(self, x: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """The value of g that gives `target` at x, and its derivative by the target."""
        model, divisor = self.fitted.hyperparameters, self._divisor(x)
        g = model.untargets(target)
        return g / divisor, model.slope(g) / divisor

    def noise_shares(self) -> Tensor | None:
        """``(m,)`` each call's noise over their mean, unless it is just the nugget."""
        posterior, count = self.fitted.posterior, len(self.fitted.x)
        if posterior.noise is None or self.fitted.hyperparameters.plateaus:
            return None
        if not (own := posterior.noise[:count]).any():
            return None
        prior = posterior.correlation.diagonal(posterior.points[:count])
        total = own + posterior.nugget * (prior + own)
        return total / total.mean()

    def to_targets(self, x: Tensor, g: Tensor) -> Tensor:
        return self.fitted.hyperparameters.targets(g * self._divisor(x))

    def at(self, x: Tensor) -> Moments:
        white = whiten(self._differentiable, self.features(x))
        mean, slope = self.to_units(x, white.mean)
        return Moments(mean, white.variance * slope.square(), (white, slope))

    def between(self, a: Moments, b: Moments) -> Tensor:
        block = covariance_block(self._differentiable, a.terms[0], b.terms[0])
        return block * a.terms[1][..., None] * b.terms[1][..., None, :]

    def of_calls(self, x: Tensor, g: Tensor) -> "SmoothPosterior":
        fitted = self.fitted
        posterior = fitted.hyperparameters.posterior(self.features(x), g * self._divisor(x))
        posterior = replace(posterior, process_variance=fitted.posterior.process_variance)
        latent = SmoothPosterior(replace(fitted, posterior=posterior, x=x, screen=None))
        return latent if self.tuning is None else latent.retuned([self.tuning])

    def retuned(self, tunings: Sequence[Tuning]) -> "SmoothPosterior":
        (tuning,), old = tunings, self.fitted.posterior
        noise = None if old.noise is None else old.noise * old.process_variance / tuning.variance
        if noise is not None and (shares := self.noise_shares()) is not None:
            prior = tuning.kernel(old.points[: len(shares)], diag=True)
            # `condition` adds the nugget as a share of the diagonal, this noise included.
            wanted = prior + tuning.nugget * prior.mean() * shares
            noise[: len(shares)] = wanted / (1 + tuning.nugget) - prior
        posterior = condition(
            freeze(tuning.kernel, old.points.shape[1]),
            old.basis,
            old.points,
            old.values,
            process_variance=tuning.variance,
            nugget=tuning.nugget,
            precision=old.precision,
            noise=noise,
            centre=old.centre,
        )
        return SmoothPosterior(replace(self.fitted, posterior=posterior, screen=None), tuning)

    def predict(self, x: Tensor, tile: int | None) -> tuple[Tensor, Tensor]:
        target, variance = mean_variance(self.fitted.posterior, self.features(x), tile)
        mean, slope = self.to_units(x, target)
        return mean, variance * slope.square()

    @cached_property
    def _differentiable(self) -> Posterior:
        return replace(self.fitted.posterior, correlation=General(self.kernel))

    def _divisor(self, x: Tensor) -> Tensor | float:
        slopes = self.fitted.slopes
        return 1.0 if slopes is None else denominator(self.fitted.inputs, x, slopes)


@dataclass(frozen=True)
class PiecewisePosterior(LatentPosterior):
    """The posterior of the piece that holds at each point. Different pieces are independent."""

    pieces: tuple[SmoothPosterior, ...]
    piece_at: Callable[[Points], Tensor]

    def at(self, x: Tensor) -> Moments:
        own, holds = [piece.at(x) for piece in self.pieces], self.holds(x)
        mean, variance = ((holds * torch.stack([m[i] for m in own])).sum(0) for i in (0, 1))
        return Moments(mean, variance, list(zip(own, holds, strict=True)))

    def between(self, a: Moments, b: Moments) -> Tensor:
        each = zip(self.pieces, a.terms, b.terms, strict=True)
        blocks = [p.between(c, r) * i[..., None] * j[..., None, :] for p, (c, i), (r, j) in each]
        return torch.stack(blocks).sum(0)

    def of_calls(self, x: Tensor, g: Tensor) -> "PiecewisePosterior":
        pairs = zip(self.pieces, self.holds(x).bool(), strict=True)
        pieces = (p.of_calls(x[own], g[own]) if own.any() else p for p, own in pairs)
        return replace(self, pieces=tuple(pieces))

    def retuned(self, tunings: Sequence[Tuning]) -> "PiecewisePosterior":
        pairs = zip(self.pieces, tunings, strict=True)
        return replace(self, pieces=tuple(piece.retuned([own]) for piece, own in pairs))

    def predict(self, x: Tensor, tile: int | None) -> tuple[Tensor, Tensor]:
        every = torch.stack([torch.stack(piece.predict(x, tile)) for piece in self.pieces], 1)
        mean, variance = (every * self.holds(x)).sum(1)
        return mean, variance

    def holds(self, x: Tensor) -> Tensor:
        """``(pieces, ..., n)`` 1 where each holds."""
        points = self.pieces[0].fitted.inputs.locate(x.detach().flatten(0, -2))
        index = self.piece_at(points).view(x.shape[:-1])
        return torch.nn.functional.one_hot(index, len(self.pieces)).movedim(-1, 0)


class ConditionedPosterior(LatentPosterior):
    """An `earlier` posterior, conditioned on ``(..., q)`` values g at ``(..., q, d)`` points x.

    Args:
        noise: ``(..., q)`` the variance of each value's own error.
        stated: whether the user gave that noise. If not, it is the model's, and changes with it.
    """

    def __init__(
        self, earlier: LatentPosterior, x: Tensor, g: Tensor, noise: Tensor, stated: bool
    ) -> None:
        self._earlier, self._given, self._data = earlier, earlier.at(x), (x, g, noise, stated)
        covariance = earlier.joint(self._given).to_dense() + torch.diag_embed(noise)
        # Any jitter is then relative, whatever the units of g.
        std = covariance.diagonal(dim1=-2, dim2=-1).sqrt()[..., None]
        self._cholesky = std * psd_safe_cholesky(covariance / std / std.mT, max_tries=8)
        self._surprise = self._whitened((g - self._given.mean)[..., None])

    def at(self, x: Tensor) -> Moments:
        before = self._earlier.at(x)
        gain = self._whitened(self._earlier.between(self._given, before))
        mean = before.mean + (gain.mT @ self._surprise)[..., 0]
        variance = (before.variance - gain.square().sum(-2)).maximum(1e-15 * before.variance)
        return Moments(mean, variance.expand_as(mean), (before, gain))

    def between(self, a: Moments, b: Moments) -> Tensor:
        return self._earlier.between(a.terms[0], b.terms[0]) - a.terms[1].mT @ b.terms[1]

    def joint(self, a: Moments) -> LinearOperator:
        """Return the covariance lazily: many fantasies share one, and few uses need all of it."""
        before, gain = a.terms
        change = MatmulLinearOperator(-gain.mT, gain)
        total = self._earlier.joint(before) + change
        return total.expand(*a.mean.shape, a.mean.shape[-1])

    def of_calls(self, x: Tensor, g: Tensor) -> LatentPosterior:
        return self._earlier.of_calls(x, g)

    def retuned(self, tunings: Sequence[Tuning]) -> "ConditionedPosterior":
        x, g, noise, stated = self._data
        if not stated:
            noise = torch.full_like(noise, min(each.noise for each in tunings))
        return ConditionedPosterior(self._earlier.retuned(tunings), x, g, noise, stated)

    def _whitened(self, values: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._cholesky, values, upper=False)
