"""The learning function of AK-PDEM."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from gpurel.estimation.prediction.samples import Samples
from gpurel.estimation.prediction.sweep import negative_u
from gpurel.sources.learning.base import Learning
from gpurel.surrogates.surrogate import Surrogate
from gpurel.surrogates.training_set import coincide
from gpurel_kernels.special import tail_entropy


@dataclass(frozen=True)
class PIE(Learning):
    """The entropy of a prediction over the region of interest (Zhou, Marelli, Sudret and Peng).

    That region reaches one standard deviation into the safe side. An entropy depends on its units,
    which here are the median size of g in the initial design.
    """

    provides = ("entropy",)

    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        # No call can change a point this far from the threshold. It ranks by U, below all others.
        near = mean.abs() < 20 * std
        return torch.where(near, tail_entropy(mean, std), negative_u(mean, std))

    def rank(self, samples: Samples, surrogate: Surrogate) -> Tensor:
        # PIE grows without bound as the deviation falls to 0, so calls must leave the pool.
        called = coincide(surrogate.inputs, samples.points.x, surrogate.points.x)
        return self.screen(samples.mean, samples.std).masked_fill(called, -math.inf)
