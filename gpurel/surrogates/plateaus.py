"""Plateaus: values at which g is cut off, so that a call there is a censored observation."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpurel.surrogates.inequalities import positive_sites
from gpurel_kernels.conditioning import condition, conditioned_on
from gpurel_kernels.posterior import Posterior, covariance, mean_variance

REPEATS = 3  # equal values that make a plateau, and other values that a model needs beside it
_SILENT = 1e8  # the noise of a bound that says nothing, over the variance at its call
_SLACK = 4.0  # standard deviations inside its bound, beyond which a call says nothing


class Plateaus(NamedTuple):
    """The least and the greatest g, where these repeat. The first fails and the second is safe."""

    low: float = -math.inf
    high: float = math.inf

    @staticmethod
    def of(g: np.ndarray) -> "Plateaus":
        values, counts = np.unique(g, return_counts=True)
        low = float(values[0]) if counts[0] >= REPEATS and values[0] < 0 else -math.inf
        high = float(values[-1]) if counts[-1] >= REPEATS and values[-1] > 0 else math.inf
        between = ((low < values) & (values < high)).sum()
        return Plateaus(low, high) if between >= REPEATS else NO_PLATEAUS

    def __bool__(self) -> bool:
        return self != NO_PLATEAUS

    def side(self, g: Any) -> Any:
        """1 for each value on the high plateau, -1 on the low one, and 0 between."""
        return 1 * (g == self.high) - 1 * (g == self.low)

    def lowered(self, level: float) -> "Plateaus":
        """Return the plateaus of ``g - level``, less any that is then on the wrong side of zero."""
        low, high = self.low - level, self.high - level
        return Plateaus(low if low < 0 else -math.inf, high if high > 0 else math.inf)


NO_PLATEAUS = Plateaus()


class Bounded(NamedTuple):
    """A posterior of all the calls, and the log probability of the bounds given the values."""

    posterior: Posterior
    log_probability: float


def bounded(known: Posterior, z: Tensor, targets: Tensor, side: Tensor) -> Bounded:
    """The posterior that is `known` from the calls of `side` 0, given the others' bounds too."""
    rows = side.nonzero()[:, 0]
    mean, variance = mean_variance(known, z[rows])
    values, noise = targets.index_put((rows,), mean), torch.zeros_like(targets)
    noise[rows] = _SILENT * variance
    near, *sites, log_probability = _sites(
        known, z[rows], targets[rows], side[rows], mean, variance
    )
    values[rows[near]], noise[rows[near]] = sites
    posterior = condition(
        known.correlation,
        known.basis,
        z,
        values,
        process_variance=known.process_variance,
        nugget=known.nugget,
        precision=known.precision,
        noise=noise / known.process_variance,
        centre=known.centre,
    )
    return Bounded(posterior, log_probability)


def with_bounds(
    known: Posterior, z: Tensor, bounds: Tensor, side: Tensor
) -> tuple[Bounded, Tensor]:
    """A posterior given bounds at further points, and the rows of those that it has added."""
    rows, values, noise, log_probability = _sites(known, z, bounds, side, *mean_variance(known, z))
    if len(rows):
        known = conditioned_on(known, z[rows], values, noise / known.process_variance)
    return Bounded(known, log_probability), rows


def _sites(
    known: Posterior, z: Tensor, bounds: Tensor, side: Tensor, mean: Tensor, variance: Tensor
) -> tuple[Tensor, Tensor, Tensor, float]:
    """The rows whose bound says anything, a noisy value for each, and their log probability."""
    slack = side * (mean - bounds)
    if len(rows := (slack < _SLACK * variance.sqrt()).nonzero()[:, 0]) == 0:
        return rows, mean[:0], mean[:0], 0.0
    matrix, sign = covariance(known, z[rows], z[rows]).diagonal_scatter(variance[rows]), side[rows]
    table = torch.cat([slack[rows][None], matrix * sign * sign[:, None]]).cpu().numpy()
    sites = positive_sites(table[0], table[1:])
    rows = rows[torch.tensor(sites.rows, device=z.device)]
    values = bounds[rows] + side[rows] * z.new_tensor(sites.value)
    return rows, values, z.new_tensor(sites.variance), sites.score
