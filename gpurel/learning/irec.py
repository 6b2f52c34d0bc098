"""The learning function of EPAK."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gpurel.inputs.model import Points
from gpurel.kriging.surrogate import Surrogate
from gpurel.learning.base import Choice
from gpurel.learning.functions import U
from gpurel.prediction.samples import Samples
from gpurel.prediction.sweep import Sweep
from gpurel.prediction.trajectories import most_doubtful_points
from gpurel_kernels.correlation import correlate


@dataclass(frozen=True)
class IREC(U):
    """A sample's chance of a wrong sign, times its remoteness from every call so far.

    The improved relative error contribution of Hu, Dang, Wang, Beer and Wang, Eqs. 40 to 43, in
    logarithms. The call is made at the sample's instant of least U.
    """

    def rank(self, samples: Samples, surrogate: Surrogate) -> Tensor:
        wrong = torch.special.log_ndtr(-samples.mean.abs() / samples.std)
        return wrong + log_influence(surrogate, samples.points)

    def shortlist(self, sweep: Sweep) -> Points:
        return most_doubtful_points(sweep.surrogate, sweep.candidates.u)

    def score(self, choice: Choice) -> Tensor:
        return self.rank(choice.sweep.candidates[choice.index], choice.surrogate)


def log_influence(surrogate: Surrogate, points: Points) -> Tensor:
    """``(n,)`` log of the product over the calls of 1 - R (Eq. 41), averaged over the modes.

    It belongs to a whole trajectory, so R sees only the random variables, if there are any.
    """
    total = torch.zeros_like(points.x[:, 0])
    for model in surrogate.models:
        correlation, z = model.posterior.correlation, model.features(points)
        count = len(model.inputs.marginals) or z.shape[1]
        seen = torch.arange(z.shape[1], device=z.device) < count
        z, calls = z * seen, model.posterior.points * seen
        scale = (correlation.diagonal(z)[:, None] * correlation.diagonal(calls)).sqrt()
        total += (1 - correlate(correlation, z, calls) / scale).clamp_min(1e-16).log().sum(1)
    return total / len(surrogate.models)
