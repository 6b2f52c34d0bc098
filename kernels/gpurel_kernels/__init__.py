"""The tensor kernels of gpurel, which work in tiles on any torch device."""

from gpurel_kernels.bernoulli import indicator_covariance
from gpurel_kernels.conditioning import condition
from gpurel_kernels.correlation import Stationary
from gpurel_kernels.draws import failure_draws
from gpurel_kernels.evolution import evolve_densities
from gpurel_kernels.lookahead import future_variance, gelf
from gpurel_kernels.pair_sum import correlated_variance
from gpurel_kernels.poisson_binomial import poisson_binomial_quantile
from gpurel_kernels.posterior import Posterior, covariance, mean_variance

__all__ = [
    "Posterior",
    "Stationary",
    "condition",
    "correlated_variance",
    "covariance",
    "evolve_densities",
    "failure_draws",
    "future_variance",
    "gelf",
    "indicator_covariance",
    "mean_variance",
    "poisson_binomial_quantile",
]
