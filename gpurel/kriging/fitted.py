"""The model of one output at frozen hyperparameters."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel.kriging.trends import LEAST_DENOMINATOR
from gpurel_kernels.posterior import Posterior, believe, leave_one_out, mean_variance
from gpurel_kernels.screening import Screen, plan_screen, screened_mean_variance

_END_SCORE = 9.0  # stands for the infinite score at, and beyond, the end of a bounded input
_ROUNDING = 1e-9  # of the largest value, in any prediction


def features(inputs: InputModel, space: str, points: Points) -> Tensor:
    """``(..., r)`` coordinates in which a model of this `space` sees the points."""
    if space == "physical":
        return inputs.standardise(points.x)
    return points.scores.nan_to_num(math.nan, _END_SCORE, -_END_SCORE)


def denominator(inputs: InputModel, x: Tensor, slopes: Tensor) -> Tensor:
    """A positive plane at ``(..., d)`` physical points, for ``(r,)`` or ``(r, k)`` slopes."""
    return (1 + inputs.standardise(x) @ slopes).clamp_min(LEAST_DENOMINATOR)


@dataclass(frozen=True)
class Fitted:
    """A model of one output: frozen hyperparameters, and the posterior that they give.

    Attributes:
        x: ``(m, d)`` the physical points of its calls. They come first among the posterior's.
        slopes: ``(r,)`` if the model is of g times the `denominator` with these.
    """

    inputs: InputModel
    hyperparameters: Hyperparameters
    posterior: Posterior
    x: Tensor
    screen: Screen | None = None
    cut: float = math.inf
    slopes: Tensor | None = None

    @staticmethod
    def of(
        inputs: InputModel, hyperparameters: Hyperparameters, points: Points, g: Tensor
    ) -> "Fitted":
        z = features(inputs, hyperparameters.spec.space, points)
        return Fitted(inputs, hyperparameters, hyperparameters.posterior(z, g), points.x)

    def features(self, points: Points) -> Tensor:
        return features(self.inputs, self.hyperparameters.spec.space, points)

    def believing(self, pending: Points) -> "Fitted":
        """With the variance that it will have once the pending calls are back."""
        calls_only = len(self.x) == len(self.posterior.points)
        x = torch.cat([self.x, pending.x]) if calls_only else self.x
        return replace(self, posterior=believe(self.posterior, self.features(pending)), x=x)

    def screening(self, probes: Points, cut: float) -> "Fitted":
        """The same model, made fast for points like these wherever U is over `cut`."""
        screen = plan_screen(self.posterior, self.features(probes), cut)
        return replace(self, screen=screen, cut=cut)

    def mean_variance(self, points: Points) -> tuple[Tensor, Tensor]:
        """``(n,)`` each. With a screen, U over the cut and the sign are all that is sure there."""
        if self.screen is None:
            return mean_variance(self.posterior, self.features(points))
        return screened_mean_variance(self.posterior, self.screen, self.features(points), self.cut)

    def left_out_errors(self) -> Tensor:
        """``(m,)`` each value less its prediction from the others, in standard deviations."""
        mean, variance = leave_one_out(self.posterior)
        return (self.posterior.values - mean) / self._with_rounding(variance)

    def left_out_moments(self, points: Points) -> tuple[Tensor, Tensor]:
        """``(n,)`` mean and standard deviation at each point, without what it was told there."""
        posterior, z = self.posterior, self.features(points)
        mean, variance = leave_one_out(posterior)
        if posterior.noise is not None:  # that of a bound, which is no part of the prediction
            variance = (variance - posterior.noise * posterior.process_variance).clamp_min(0)
        distance, own = torch.cdist(z, posterior.points, p=math.inf).min(1)
        elsewhere = torch.stack(mean_variance(posterior, z))
        mean, variance = torch.where(
            distance == 0, torch.stack([mean, variance])[:, own], elsewhere
        )
        return mean, self._with_rounding(variance)

    def _with_rounding(self, variance: Tensor) -> Tensor:
        return variance.sqrt().hypot(_ROUNDING * self.posterior.values.abs().max())
