"""Quantiles of a sum of independent Bernoulli variables."""

from statistics import NormalDist

import torch
from torch import Tensor

from gpurel_kernels.special import running_sum


def poisson_binomial_pmf(probabilities: Tensor) -> Tensor:
    """``(n + 1,)`` distribution of the number of successes in ``(n,)`` independent trials.

    The trials' generating polynomials are multiplied in pairs by FFT, in O(n log^2 n).
    """
    count = len(probabilities)
    padded = torch.nn.functional.pad(probabilities, (0, (1 << (count - 1).bit_length()) - count))
    factors = torch.stack([1 - padded, padded], dim=1)
    while len(factors) > 1:
        degree = 2 * (factors.shape[1] - 1)
        spectra = torch.fft.rfft(factors, 2 * degree)
        factors = torch.fft.irfft(spectra[0::2] * spectra[1::2], 2 * degree)[:, : degree + 1]
    return factors[0, : count + 1].clamp_min(0)


def poisson_binomial_quantile(probabilities: Tensor, levels: Tensor) -> Tensor:
    """Exact quantiles of the number of successes in independent trials.

    Args:
        probabilities: ``(n,)`` the chance of success in each trial.
        levels: ``(q,)`` values of the distribution function.

    Returns:
        ``(q,)`` the smallest count at which it reaches each level.

    Example:
        >>> import torch
        >>> from gpurel_kernels import poisson_binomial_quantile
        >>> chances = torch.full((10,), 0.5, dtype=torch.float64)
        >>> poisson_binomial_quantile(chances, chances.new_tensor([0.025, 0.975])).tolist()
        [2, 8]
    """
    cumulative = running_sum(poisson_binomial_pmf(probabilities))
    return torch.searchsorted(cumulative, levels).clamp_max(len(probabilities))


def bernoulli_cumulants(probabilities: Tensor, powers: Tensor) -> Tensor:
    """First three cumulants of weighted sums of independent Bernoulli variables.

    Args:
        probabilities: ``(n, c)``, one column for each set of trials.
        powers: ``(3, s, n)`` the weights of s sums, their squares and their cubes.

    Returns:
        ``(3, s, c)`` mean, variance and third cumulant.
    """
    variance = torch.addcmul(probabilities, probabilities, probabilities, value=-1)
    second = powers[1] @ variance
    skew = variance.addcmul_(variance, probabilities, value=-2)
    return torch.stack([powers[0] @ probabilities, second, powers[2] @ skew])


def cumulant_quantile(cumulants: Tensor, level: float) -> Tensor:
    """Cornish-Fisher quantile of a sum with ``(3, ...)`` cumulants; continuous, and never negative.

    It serves where the exact quantile cannot: unequal weights, a thinned set, many sets at once.
    """
    z = NormalDist().inv_cdf(level)
    mean, variance, third = cumulants
    spread = variance.sqrt()
    skew = (z * z - 1) / 6 * third / variance.clamp_min(torch.finfo(variance.dtype).tiny)
    # Uncapped, the correction would stay finite as every probability goes to zero.
    return (mean + z * spread + torch.clamp(skew, -spread, spread)).clamp_min(0)
