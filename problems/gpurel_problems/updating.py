"""Problems with measurements. Each `reference` is the posterior Pf."""

import itertools

import numpy as np
from numpy import ndarray
from scipy import special

from gpurel.inputs.distributions.marginals import Gamma, Gumbel, Lognormal, Normal
from gpurel.inputs.observations import Measurement
from gpurel_problems.benchmark import RUAK_PAPER, Benchmark
from gpurel_problems.oscillators import oscillator
from gpurel_problems.trusses import truss_23

_COEFFICIENTS = np.array([2, 3, 6, 4, -1, -2, -4, -4])


def updating_linear(std: float = 1.0) -> Benchmark:
    """A plane in eight normal inputs. Three sums of neighbours are measured.

    Args:
        std: the standard deviation of each measurement's error.
    """

    def limit_state(**x: ndarray) -> ndarray:
        return _COEFFICIENTS @ np.array([x[f"x{i + 1}"] for i in range(8)])

    observations = [
        Measurement(lambda x1, x2: x1 + x2, value=20, std=std),
        Measurement(lambda x2, x3: x2 + x3, value=20, std=std),
        Measurement(lambda x3, x4: x3 + x4, value=20, std=std),
    ]
    sums = np.eye(3, 8) + np.eye(3, 8, 1)
    covariances = 4 * np.eye(8), np.linalg.inv(np.eye(8) / 4 + sums.T @ sums / std**2)
    prior, posterior = (
        float(
            special.ndtr(-10 * _COEFFICIENTS.sum() / np.sqrt(_COEFFICIENTS @ each @ _COEFFICIENTS))
        )
        for each in covariances
    )
    return Benchmark(
        {f"x{i + 1}": Normal(mean=10, std=2) for i in range(8)},
        limit_state,
        reference=posterior,
        prior_reference=prior,
        observations=observations,
        source=RUAK_PAPER,
    )


def updating_frame(*, system: bool = False) -> Benchmark:
    """A ductile frame with three mechanisms. Two of its five plastic moments are measured.

    Args:
        system: return the three mechanisms, and not their minimum.
    """

    def limit_state(
        R1: ndarray, R2: ndarray, R3: ndarray, R4: ndarray, R5: ndarray, H: ndarray, V: ndarray
    ) -> ndarray:
        sway, beam = R1 + R2 + R4 + R5 - 5 * H, R2 + 2 * R3 + R4 - 5 * V
        mechanisms = np.stack([sway, beam, R1 + 2 * R3 + 2 * R4 + R5 - 5 * H - 5 * V], axis=-1)
        return mechanisms if system else mechanisms.min(axis=-1)

    moments = {f"R{i + 1}": Lognormal(mean=150, cov=0.2) for i in range(5)}
    return Benchmark(
        {**moments, "H": Gumbel(mean=50, cov=0.4), "V": Gamma(mean=60, cov=0.2)},
        limit_state,
        correlation=dict.fromkeys(itertools.combinations(moments, 2), 0.3),
        system="series" if system else None,
        reference=7.00e-3,
        prior_reference=2.586e-2,
        observations=[Measurement("R4", value=150, std=15), Measurement("R5", value=200, std=15)],
        source=RUAK_PAPER,
    )


def updating_truss() -> Benchmark:
    """`truss_23`, with its two end loads and both cross-sections measured."""
    observations = [
        Measurement("P1", value=8.5e4, std=5e3),
        Measurement("P6", value=7.5e4, std=5e3),
        Measurement("A1", value=1.85e-3, std=1e-4),
        Measurement("A2", value=0.9e-3, std=1e-4),
    ]
    return _measured(truss_23(), observations, 1.351e-2)


def updating_oscillator() -> Benchmark:
    """`oscillator`, with its yield displacement and its force measured."""
    observations = [Measurement("r", value=1, std=0.1), Measurement("F1", value=0.9, std=0.1)]
    return _measured(oscillator(), observations, 3.191e-5)


def _measured(prior: Benchmark, observations: list[Measurement], reference: float) -> Benchmark:
    return Benchmark(
        prior.inputs,
        prior.limit_state,
        reference=reference,
        prior_reference=prior.reference,
        observations=observations,
        source=RUAK_PAPER,
    )
