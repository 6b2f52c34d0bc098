"""The model of one output at frozen hyperparameters."""

import math
from dataclasses import dataclass, replace

from torch import Tensor

from gpurel.inputs.model import InputModel, Points
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel_kernels.posterior import Posterior, leave_one_out, mean_variance
from gpurel_kernels.screening import Screen, plan_screen, screened_mean_variance


def features(inputs: InputModel, space: str, points: Points) -> Tensor:
    """``(..., r)`` coordinates in which a model of this `space` sees the points."""
    return points.scores if space == "normal" else inputs.standardise(points.x)


@dataclass(frozen=True)
class Fitted:
    """A model of one output: frozen hyperparameters, and the posterior that they give."""

    inputs: InputModel
    hyperparameters: Hyperparameters
    posterior: Posterior
    screen: Screen | None = None
    cut: float = math.inf

    @staticmethod
    def of(
        inputs: InputModel, hyperparameters: Hyperparameters, points: Points, g: Tensor
    ) -> "Fitted":
        z = features(inputs, hyperparameters.spec.space, points)
        return Fitted(inputs, hyperparameters, hyperparameters.posterior(z, g))

    def features(self, points: Points) -> Tensor:
        return features(self.inputs, self.hyperparameters.spec.space, points)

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
        return (self.posterior.values - mean) / variance.sqrt()
