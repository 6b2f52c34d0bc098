"""Problems whose measurements only the solver can predict. Each `reference` is the posterior Pf."""

from typing import Any

import numpy as np
from numpy import ndarray
from scipy import stats

from gpurel.inputs.distributions.marginals import Lognormal
from gpurel.inputs.observations import Likelihood, Measurement
from gpurel_problems.benchmark import OURS, Benchmark
from gpurel_problems.bridge import LIMIT, arch_bridge, deck_sag
from gpurel_problems.trusses import midspan_deflection, truss_23

_MASSES, _STIFFNESS, _MEASURED = (16.5e3, 16.1e3), 29.7e6, (3.13, 9.83)
TEST_LOAD = 3e5  # N, at the bridge's midspan


def tested_truss() -> Benchmark:
    """`truss_23`, whose sag under six test loads of 50 kN is measured."""
    truss = truss_23()

    def limit_state(**x: ndarray) -> dict[str, ndarray]:
        sag = midspan_deflection(np.full(6, 5e4), x["E1"] * x["A1"], x["E2"] * x["A2"])
        return {"g": truss.limit_state(**x), "sag": sag}

    return Benchmark(
        truss.inputs,
        limit_state,
        outputs=("sag",),
        observations=[Measurement("sag", value=0.094, std=0.002)],
        reference=4.95e-3,
        prior_reference=truss.reference,
        source=OURS,
    )


def two_storeys() -> Benchmark:
    """A shear building whose two frequencies are measured. Two sets of stiffnesses explain them."""

    def limit_state(x1: ndarray, x2: ndarray, V: ndarray) -> dict[str, ndarray]:
        lower, upper = _STIFFNESS * x1, _STIFFNESS * x2
        half = ((lower + upper) / _MASSES[0] + upper / _MASSES[1]) / 2
        root = np.sqrt(half**2 - lower * upper / (_MASSES[0] * _MASSES[1]))
        f1, f2 = (np.sqrt(half + sign * root) / (2 * np.pi) for sign in (-1, 1))
        return {"g": 0.012 - V / lower, "f1": f1, "f2": f2}

    def frequencies(f1: ndarray, f2: ndarray) -> ndarray:
        return -128 * ((f1**2 / _MEASURED[0] ** 2 - 1) ** 2 + (f2**2 / _MEASURED[1] ** 2 - 1) ** 2)

    inputs = {
        "x1": stats.lognorm(0.49787, scale=np.exp(0.51024)),
        "x2": stats.lognorm(0.62667, scale=np.exp(0.16958)),
        "V": Lognormal(mean=1e5, cov=0.2),
    }
    return Benchmark(
        inputs,
        limit_state,
        outputs=("f1", "f2"),
        observations=[Likelihood(frequencies)],
        reference=1.287e-3,
        prior_reference=3.887e-4,
        source='Beck and Au, "Bayesian updating of structural models and reliability using Markov '
        'chain Monte Carlo simulation"',
    )


def monitored_bridge() -> Benchmark:
    """`arch_bridge`, whose midspan sag under a test load is measured at year 20."""
    bridge = arch_bridge()

    def response(**x: Any) -> dict[str, float]:
        tested: dict[str, Any] = x | {"F": TEST_LOAD}
        sags = deck_sag(**tested)
        return {"response": float(deck_sag(**x).max()), "sag": float(sags[len(sags) // 2])}

    return Benchmark(
        bridge.inputs,
        response=response,
        threshold=LIMIT,
        time=bridge.time,
        vectorized=False,
        outputs=("sag",),
        observations=[Measurement("sag", value=0.07, std=0.004, time=20)],
        reference=1.179e-3,
        prior_reference=bridge.reference,
        source=OURS,
    )
