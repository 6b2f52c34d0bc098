"""Problems with time."""

import numpy as np
from numpy import ndarray

from gpurel.inputs.distributions.marginals import Lognormal, Normal
from gpurel.inputs.process import RandomProcess
from gpurel_problems.benchmark import EPAK_PAPER, Benchmark

_SPAN, _UNIT_WEIGHT, _CORROSION = 5.0, 7.85e4, 3e-5


def time_math() -> Benchmark:
    """A polynomial in two variables, a Gaussian process and time."""

    def limit_state(x1: ndarray, x2: ndarray, y: ndarray, t: ndarray) -> ndarray:
        return x1**2 * x2 + (x2 + 1) * t**2 - 5 * x1 * (1 + y) * t - 20

    inputs = {
        "x1": Normal(mean=3.5, std=0.25),
        "x2": Normal(mean=3.5, std=0.25),
        "y": RandomProcess(
            mean=0, std=1, autocorrelation=lambda a, b: np.exp(-((a - b) ** 2)), terms=3
        ),
    }
    time = np.linspace(0, 1, 101)
    return Benchmark(inputs, limit_state, time=time, reference=0.3080, source=EPAK_PAPER)


def corroded_beam(load: float = 3500.0, terms: int | None = 6) -> Benchmark:
    """A steel beam that corrodes for 20 years under a random load at midspan, in SI units.

    Args:
        load: the mean of the load. Its standard deviation is a fifth of that.
        terms: terms of the load's expansion. The paper's 6 lower Pf by 3%; None keeps enough.
    """

    def limit_state(fy: ndarray, b0: ndarray, h0: ndarray, F: ndarray, t: ndarray) -> ndarray:
        loss = 2 * _CORROSION * t
        moment = F * _SPAN / 4 + _UNIT_WEIGHT * b0 * h0 * _SPAN**2 / 8
        return (b0 - loss) * (h0 - loss) ** 2 * fy / 4 - moment

    inputs = {
        "fy": Lognormal(mean=240e6, std=24e6),
        "b0": Lognormal(mean=0.2, std=0.01),
        "h0": Lognormal(mean=0.03, std=0.003),
        "F": RandomProcess(
            mean=load,
            std=load / 5,
            autocorrelation=lambda a, b: np.exp(-((a - b) ** 2) / 25),
            terms=terms,
        ),
    }
    known = 4.846e-2 if terms is None or terms >= 12 else {6: 4.706e-2}.get(terms)
    reference = known if load == 3500 else None
    time = np.linspace(0, 20, 201)
    return Benchmark(inputs, limit_state, time=time, reference=reference, source=EPAK_PAPER)
