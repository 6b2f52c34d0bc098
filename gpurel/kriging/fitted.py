"""The model of one output at frozen hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from gpurel.inputs.joint import Joint, Sites
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel_kernels.posterior import Posterior, mean_variance
from gpurel_kernels.screening import pilot_of, screened_mean_variance


def features(joint: Joint, space: str, sites: Sites) -> Tensor:
    """``(..., r)`` coordinates in which a model of this `space` sees the sites."""
    return sites.scores if space == "normal" else joint.standardise(sites.x)


@dataclass(frozen=True)
class Fitted:
    """A model of one output: frozen hyperparameters, and the posterior that they give."""

    joint: Joint
    hyperparameters: Hyperparameters
    posterior: Posterior

    @staticmethod
    def of(joint: Joint, hyperparameters: Hyperparameters, sites: Sites, g: Tensor) -> "Fitted":
        z = features(joint, hyperparameters.form.space, sites)
        return Fitted(joint, hyperparameters, hyperparameters.posterior(z, g))

    def features(self, sites: Sites) -> Tensor:
        return features(self.joint, self.hyperparameters.form.space, sites)

    def mean_variance(self, sites: Sites, cut: float | None = None) -> tuple[Tensor, Tensor]:
        """``(n,)`` each. Where U is above any `cut`, the variance may be only an upper bound."""
        if cut is None or self._pilot is None:
            return mean_variance(self.posterior, self.features(sites))
        return screened_mean_variance(self.posterior, self._pilot, self.features(sites), cut)

    @cached_property
    def _pilot(self) -> Posterior | None:
        return pilot_of(self.posterior)
