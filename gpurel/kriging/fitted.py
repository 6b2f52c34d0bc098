"""The model of one output at frozen hyperparameters."""

import math
from dataclasses import dataclass, replace

from torch import Tensor

from gpurel.inputs.model import Joint, Sites
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel_kernels.posterior import Posterior, mean_variance
from gpurel_kernels.screening import Screen, plan_screen, screened_mean_variance


def features(joint: Joint, space: str, sites: Sites) -> Tensor:
    """``(..., r)`` coordinates in which a model of this `space` sees the sites."""
    return sites.scores if space == "normal" else joint.standardise(sites.x)


@dataclass(frozen=True)
class Fitted:
    """A model of one output: frozen hyperparameters, and the posterior that they give."""

    joint: Joint
    hyperparameters: Hyperparameters
    posterior: Posterior
    screen: Screen | None = None
    cut: float = math.inf

    @staticmethod
    def of(joint: Joint, hyperparameters: Hyperparameters, sites: Sites, g: Tensor) -> "Fitted":
        z = features(joint, hyperparameters.form.space, sites)
        return Fitted(joint, hyperparameters, hyperparameters.posterior(z, g))

    def features(self, sites: Sites) -> Tensor:
        return features(self.joint, self.hyperparameters.form.space, sites)

    def screening(self, probes: Sites, cut: float) -> "Fitted":
        """The same model, made fast for sites like these wherever U is over `cut`."""
        screen = plan_screen(self.posterior, self.features(probes), cut)
        return replace(self, screen=screen, cut=cut)

    def mean_variance(self, sites: Sites) -> tuple[Tensor, Tensor]:
        """``(n,)`` each. With a screen, U over the cut and the sign are all that is sure there."""
        if self.screen is None:
            return mean_variance(self.posterior, self.features(sites))
        return screened_mean_variance(self.posterior, self.screen, self.features(sites), self.cut)
