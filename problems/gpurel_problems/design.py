"""Problems with parameters, for fragility curves and for design."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import stats

from gpurel.inputs.distributions.conditional import Conditional
from gpurel.inputs.distributions.marginals import Lognormal
from gpurel.inputs.distributions.parameter import Parameter
from gpurel.problem import Problem
from gpurel_problems.frame import _PeakDrift, shear_frame
from gpurel_problems.oscillators import oscillator
from gpurel_problems.trusses import truss_23


class DesignBenchmark(NamedTuple):
    """The arguments of `optimize`, and the parameters of the true optimum."""

    problem: Problem
    cost: Callable[..., float]
    options: dict[str, Any]
    optimum: dict[str, float]


def column_design() -> DesignBenchmark:
    """The least section of a column that must not buckle, from the RBDO manual of UQLab."""

    def limit_state(k: ndarray, E: ndarray, L: ndarray, b: ndarray, h: ndarray) -> ndarray:
        return k * math.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6

    inputs = {
        "k": Lognormal(mean=0.6, cov=0.1),
        "E": Lognormal(mean=1e4, cov=0.05),
        "L": Lognormal(mean=3000, cov=0.01),
        "b": Parameter(low=150, high=350),
        "h": Parameter(low=150, high=350),
    }
    options = {"target_pf": 0.05, "constraints": [lambda b, h: b - h]}
    optimum = {"b": 238.452, "h": 238.452}
    return DesignBenchmark(Problem(inputs, limit_state), lambda b, h: b * h, options, optimum)


def three_constraints() -> DesignBenchmark:
    """Youn and Choi's two means under three limit states, each at a beta of 3."""

    def limit_state(x1: ndarray, x2: ndarray) -> tuple[ndarray, ...]:
        second = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1
        return x1**2 * x2 / 20 - 1, second, 80 / (x1**2 + 8 * x2 + 5) - 1

    inputs = {
        "d1": Parameter(low=0, high=10),
        "d2": Parameter(low=0, high=10),
        "x1": Conditional(lambda d1: stats.norm(d1, 0.3)),
        "x2": Conditional(lambda d2: stats.norm(d2, 0.3)),
    }
    problem, options = (
        Problem(inputs, limit_state, system="series"),
        {"target_beta": 3, "per_mode": True},
    )
    return DesignBenchmark(problem, lambda d1, d2: d1 + d2, options, {"d1": 3.4539, "d2": 3.2750})


def truss_over_load(low: float = 0.75, high: float = 1.38) -> Problem:
    """`truss_23` with a factor on its six loads."""
    truss = truss_23()

    def limit_state(factor: ndarray, **own: ndarray) -> ndarray:
        loads = {name: factor * value for name, value in own.items() if name.startswith("P")}
        return np.asarray(truss.limit_state(**own | loads))

    return Problem(truss.inputs | {"factor": Parameter(low=low, high=high)}, limit_state)


def oscillator_over_force(low: float = 0.25, high: float = 1.65) -> Problem:
    """`oscillator` over the mean of its force, whose std stays at 0.2."""
    own = oscillator()
    force = {
        "F1": Conditional(lambda mean: stats.norm(mean, 0.2)),
        "mean": Parameter(low=low, high=high),
    }
    return Problem(own.inputs | force, own.limit_state)


def frame_over_shaking(low: float = 2.8, high: float = 5.2) -> Problem:
    """`shear_frame` over the peak ground acceleration, in m/s^2."""
    frame = shear_frame()

    def drift(peak: ndarray, **stiffness: ndarray) -> ndarray:
        response, drifts = frame.response, np.empty(len(peak))
        assert isinstance(response, _PeakDrift)
        for each in np.unique(peak):
            own = {name: values[peak == each] for name, values in stiffness.items()}
            drifts[peak == each] = replace(response, peak=float(each))(**own)
        return drifts

    inputs = frame.inputs | {"peak": Parameter(low=low, high=high)}
    return Problem(inputs, response=drift, threshold=frame.threshold)
