"""A resistance less a load from any continuous SciPy family, with Pf by quadrature."""

import warnings
from typing import Any

import numpy as np
from scipy import optimize, stats

from gpurel.inputs.distributions.marginals import Normal
from gpurel_problems.benchmark import Benchmark


def load_families() -> dict[str, Any]:
    """Each continuous family by name, with the parameters of SciPy's own examples."""
    from scipy.stats._distr_params import distcont  # SciPy has no public list of valid parameters

    return {name: getattr(stats, name)(*shapes) for name, shapes in reversed(distcont)}


def resistance_less_load(family: str, pf: float = 1e-3) -> Benchmark:
    """The resistance is normal, with a tenth of the distance from the load's median to its quantile
    at `pf` as its standard deviation. Its mean is set to give about that Pf."""
    load = load_families()[family]
    if family == "vonmises":  # its cdf goes on rising around the circle
        load = stats.vonmises_line(*load.args)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        quantile = float(load.isf(pf))
        std = 0.1 * (quantile - float(load.median()))
        # On one grid, so that a slow survival function is evaluated once.
        levels = quantile + std * np.linspace(-8, 12, 801)
        survival = np.nan_to_num(load.sf(levels)).clip(0, 1)

    def probability(mean: float) -> float:
        density = stats.norm.pdf(levels, mean, std)
        return float(density @ survival / density.sum())

    mean = optimize.brentq(lambda m: probability(m) - pf, quantile - 2 * std, quantile + 5 * std)
    return Benchmark(
        {"resistance": Normal(mean=mean, std=std), "load": load},
        lambda resistance, load: resistance - load,
        reference=probability(mean),
        source="generated; Pf is by quadrature",
    )
