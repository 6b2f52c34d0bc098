"""The model of one output at frozen hyperparameters."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Generator, Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.sampling.streams import normal
from gpurel.surrogates.prior import FrozenPrior
from gpurel_kernels.conditioning import believe, leave_one_out
from gpurel_kernels.correlation import Stationary, correlate
from gpurel_kernels.draws import correlation_factor
from gpurel_kernels.lookahead import expected_gains, future_wrong_signs
from gpurel_kernels.pair_sum import correlated_variance
from gpurel_kernels.posterior import Posterior, covariance, mean_variance, whiten
from gpurel_kernels.screening import Screen, plan_screen, screened_mean_variance

LEAST_DENOMINATOR = 0.05  # far from the calls, a fitted one may reach zero
_ROUNDING = 1e-9  # of the largest value, in any prediction


def denominator(inputs: InputModel, x: Tensor, slopes: Tensor) -> Tensor:
    """A positive plane at ``(..., d)`` physical points, for ``(r,)`` or ``(r, k)`` slopes."""
    return (1 + inputs.standardise(x) @ slopes).clamp_min(LEAST_DENOMINATOR)


@dataclass(frozen=True)
class FrozenGP:
    """A model of one output: frozen hyperparameters, and the posterior that they give.

    Attributes:
        x: ``(m, d)`` the physical points of its calls. They come first among the posterior's.
        slopes: ``(r,)`` if the model is of g times the `denominator` with these.
    """

    inputs: InputModel
    hyperparameters: FrozenPrior
    posterior: Posterior
    x: Tensor
    screen: Screen | None = None
    cut: float = math.inf
    slopes: Tensor | None = None

    @staticmethod
    def of(
        inputs: InputModel, hyperparameters: FrozenPrior, points: Points, g: Tensor
    ) -> "FrozenGP":
        z = hyperparameters.features(inputs, points)
        return FrozenGP(inputs, hyperparameters, hyperparameters.posterior(z, g), points.x)

    def features(self, points: Points) -> Tensor:
        return self.hyperparameters.features(self.inputs, points)

    def with_pending(self, pending: Points) -> "FrozenGP":
        """Return the model with the variance that it will have after the pending calls."""
        calls_only = len(self.x) == len(self.posterior.points)
        x = torch.cat([self.x, pending.x]) if calls_only else self.x
        return replace(self, posterior=believe(self.posterior, self.features(pending)), x=x)

    def screening(self, probes: Points, cut: float) -> "FrozenGP":
        """Return the model with fast screening for points like these, wherever U is over `cut`."""
        screen = plan_screen(self.posterior, self.features(probes), cut)
        return replace(self, screen=screen, cut=cut)

    def mean_variance(self, points: Points) -> tuple[Tensor, Tensor]:
        """Return ``(n,)`` mean and variance. A screen keeps only the sign and U over the cut."""
        if self.screen is None:
            return mean_variance(self.posterior, self.features(points))
        return screened_mean_variance(self.posterior, self.screen, self.features(points), self.cut)

    def covariance(self, a: Points, b: Points) -> Tensor:
        """``(n, c)`` posterior covariance."""
        return covariance(self.posterior, self.features(a), self.features(b))

    def expected_gains(
        self, points: Points, weight: Tensor, candidates: Points, z_score: Tensor, variance: Tensor
    ) -> Tensor:
        """As `gpurel_kernels.expected_gains`, for calls at the candidates."""
        z, at = self.features(points), self.features(candidates)
        return expected_gains(self.posterior, z, weight, at, z_score, variance)

    def future_wrong_signs(
        self, points: Points, weight: Tensor, candidates: Points, inclusion: Tensor
    ) -> Tensor:
        """As `gpurel_kernels.future_wrong_signs`, for calls at the candidates."""
        z, at = self.features(points), self.features(candidates)
        return future_wrong_signs(self.posterior, z, weight, at, inclusion)

    def correlated_variance(self, points: Points, weight: Tensor, inclusion: Tensor) -> Tensor:
        """The variance of the weight of the points that fail, to a thousandth of itself."""
        z = self.features(points)
        return correlated_variance(self.posterior, z, weight, inclusion, tolerance=1e-3)

    def error_draws(self, points: Points, count: int, rank: int, generator: Generator) -> Tensor:
        """``(n, count)`` joint draws of its errors, in standard deviations, from a factor of at
        most this `rank`. What that omits is drawn independently."""
        white = whiten(self.posterior, self.features(points))
        factor, rest = correlation_factor(self.posterior, white, rank, generator)
        own = normal(generator, len(points), count) * rest.sqrt()[:, None]
        return own + factor @ normal(generator, factor.shape[1], count)

    def correlation_with_calls(self, points: Points, longest: float | None = None) -> Tensor:
        """``(n, m)`` prior correlation by the random variables alone, if there are any.

        Args:
            longest: if given, the kernel is a Gaussian one with no lengthscale over this.
        """
        correlation, z = self.posterior.correlation, self.features(points)
        if longest is not None and (lengths := self.hyperparameters.lengthscales) is not None:
            metric = np.diag(1 / lengths.clip(max=longest))
            correlation = Stationary("gaussian", z.new_tensor(metric))
        count = len(self.inputs.marginals) or z.shape[1]
        seen = torch.arange(z.shape[1], device=z.device) < count
        z, calls = z * seen, self.posterior.points * seen
        scale = (correlation.diagonal(z)[:, None] * correlation.diagonal(calls)).sqrt()
        return correlate(correlation, z, calls) / scale

    def targets(self, points: Points, g: Tensor) -> Tensor:
        """``(n,)`` values in the model's units. One on a plateau is any prediction beyond it."""
        prior = self.hyperparameters
        if not prior.plateaus:
            return prior.targets(g)
        targets = prior.targets(g)
        mean = mean_variance(self.posterior, self.features(points))[0]
        return torch.where(prior.plateaus.side(g) * (mean - targets) > 0, mean, targets)

    def revealed(self, points: Points) -> Tensor | None:
        """``(n,)`` the share of its variance that a call there would remove; None if all."""
        return None

    def lone_calls(self) -> Tensor:
        """``(n, d)`` the physical points of those of `FrozenPrior.lone_calls`. Bounds are none."""
        x, z, noise = self.x, self.posterior.points[: len(self.x)], self.posterior.noise
        if noise is not None and self.hyperparameters.plateaus:
            x, z = (each[noise[: len(self.x)] == 0] for each in (x, z))
        return x[self.hyperparameters.lone_calls(z)]

    def to_g(self, targets: Tensor) -> Tensor:
        """The values of g that these values of the model stand for."""
        return self.hyperparameters.untargets(targets)

    def left_out_errors(self) -> Tensor:
        """Return the ``(m,)`` standardised leave-one-out errors."""
        mean, variance = leave_one_out(self.posterior)
        return ((self.posterior.values - mean) / self._with_rounding(variance))[: len(self.x)]

    def left_out_moments(self, points: Points) -> tuple[Tensor, Tensor]:
        """Return the ``(n,)`` leave-one-out mean and standard deviation at each point."""
        posterior, z = self.posterior, self.features(points)
        mean, variance = leave_one_out(posterior)
        if posterior.noise is not None:  # that of a bound, which is no part of the prediction
            variance = (variance - posterior.noise * posterior.process_variance).clamp_min(0)
        distance, nearest = torch.cdist(z, posterior.points, p=math.inf).min(1)
        elsewhere = torch.stack(mean_variance(posterior, z))
        mean, variance = torch.where(
            distance == 0, torch.stack([mean, variance])[:, nearest], elsewhere
        )
        return mean, self._with_rounding(variance)

    def _with_rounding(self, variance: Tensor) -> Tensor:
        return variance.sqrt().hypot(_ROUNDING * self.posterior.values.abs().max())
