"""Markov chains that keep the standard normal distribution, or a tilt of it."""

import math

import torch
from torch import Tensor

from gpurel.sampling.streams import normal, uniform

_ACCEPTANCE = 0.44


class PCNKernel:
    """Preconditioned Crank-Nicolson proposals, with a step that adapts to their acceptance."""

    def __init__(self, generator: torch.Generator, step: float) -> None:
        self._generator, self._step = generator, step

    def propose(self, points: Tensor) -> Tensor:
        noise = normal(self._generator, *points.shape)
        return math.sqrt(1 - self._step**2) * points + self._step * noise

    def accepts(self, log_ratio: Tensor) -> Tensor:
        """Metropolis' test of ``(n,)`` changes in the log of the tilt."""
        return uniform(self._generator, len(log_ratio)).log() < log_ratio

    def adapt(self, accepted: Tensor) -> None:
        change = math.exp(0.7 * (float(accepted.double().mean()) - _ACCEPTANCE))
        self._step = min(1.0, self._step * change)
