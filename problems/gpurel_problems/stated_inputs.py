"""Small problems whose inputs are discrete, mixed, conditional, or joined by a copula."""

import numpy as np
from numpy import ndarray
from scipy import stats

from gpurel.inputs.dependence.copula import Copula
from gpurel.inputs.distributions.composite import Mixture
from gpurel.inputs.distributions.conditional import Conditional
from gpurel.inputs.distributions.marginals import Normal
from gpurel_problems.benchmark import OURS, Benchmark


def discrete_load() -> Benchmark:
    """A normal resistance under a Poisson number of unit loads."""
    inputs = {"r": Normal(mean=12, std=1.5), "n": stats.poisson(3)}
    return Benchmark(inputs, lambda r, n: r - n, reference=2.7347e-4, source=OURS)


def rare_load() -> Benchmark:
    """A normal resistance under an exponential load that is absent nine times in ten."""
    load = Mixture([0, stats.expon(scale=10)], weights=[0.9, 0.1])
    inputs = {"r": Normal(mean=60, std=5), "q": load}
    return Benchmark(inputs, lambda r, q: r - q, reference=2.809e-4, source=OURS)


def sea_state() -> Benchmark:
    """A wave height, and a period whose distribution depends on it."""

    def period(h: ndarray) -> object:
        spread = 0.04 + 0.175 * np.exp(-0.224 * h)
        return stats.lognorm(spread, scale=np.exp(0.1 + 1.489 * h**0.19))

    inputs = {"h": stats.weibull_min(1.5, scale=2.8), "p": Conditional(period)}
    return Benchmark(inputs, lambda h, p: 130 - h * p, reference=3.855e-4, source=OURS)


def student_copula() -> Benchmark:
    """The sum of two inputs with a bivariate t distribution."""
    return Benchmark(
        {"a": stats.t(5), "b": stats.t(5)},
        lambda a, b: 9 - a - b,
        copula=Copula("t", ("a", "b"), rho=0.5, df=5),
        reference=float(stats.t.sf(9 / 3**0.5, 5)),
        source=OURS,
    )


def clayton_copula() -> Benchmark:
    """The sum of two standard normal inputs whose low values come together."""
    return Benchmark(
        {"a": Normal(mean=0, std=1), "b": Normal(mean=0, std=1)},
        lambda a, b: 6 + a + b,
        copula=Copula("clayton", ("a", "b"), theta=2),
        reference=1.244e-3,
        source=OURS,
    )
