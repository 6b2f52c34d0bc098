"""Calibrated errors, which have a Student distribution."""

from functools import cache

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpurel.sampling.streams import uniform
from gpurel.surrogates.surrogate import Surrogate


def freedom(surrogate: Surrogate) -> float:
    """Degrees of freedom of the Student distribution that stands for a calibrated error.

    The variance and the lengthscales are themselves estimates, and poorer with few calls an input.
    """
    calls_per_input = len(surrogate.points) / surrogate.points.scores.shape[1]
    return min(max(round(5 + 0.7 * calls_per_input) / 2, 4.5), 10.0)


def band_reach(surrogate: Surrogate, confidence: float) -> float:
    """Half the width of a prediction's band, in calibrated standard deviations."""
    return float(special.stdtrit(freedom(surrogate), (1 + confidence) / 2))


def student_scales(surrogate: Surrogate, count: int, generator: torch.Generator) -> Tensor:
    """``(k, count)`` stratified factors that turn Gaussian draws into calibrated Student draws."""
    factors = surrogate.calibration_factor.new_tensor(_student_quantiles(count, freedom(surrogate)))
    order = uniform(generator, len(surrogate.models), count).argsort(1)
    return surrogate.calibration_factor[:, None] * factors[order]


@cache
def _student_quantiles(count: int, degrees: float) -> np.ndarray:
    return np.sqrt(degrees / special.chdtri(degrees, (np.arange(count) + 0.5) / count))
