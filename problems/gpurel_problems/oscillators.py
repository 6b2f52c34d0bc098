"""Static problems from structural dynamics."""

import numpy as np
from numpy import ndarray

from gpurel.inputs.distributions.marginals import Lognormal, Normal
from gpurel_problems.benchmark import INTERVALS_PAPER, Benchmark


def oscillator() -> Benchmark:
    """An undamped mass on two springs under a rectangular pulse. It fails at three times yield."""

    def limit_state(
        m: ndarray, k1: ndarray, k2: ndarray, r: ndarray, F1: ndarray, t1: ndarray
    ) -> ndarray:
        frequency = np.sqrt((k1 + k2) / m)
        return 3 * r - np.abs(2 * F1 / (k1 + k2) * np.sin(frequency * t1 / 2))

    inputs = {
        "m": Normal(mean=1, std=0.05),
        "k1": Normal(mean=1, std=0.1),
        "k2": Normal(mean=0.1, std=0.01),
        "r": Normal(mean=0.5, std=0.05),
        "F1": Normal(mean=1, std=0.2),
        "t1": Normal(mean=1, std=0.2),
    }
    return Benchmark(inputs, limit_state, reference=2.861e-2, source=INTERVALS_PAPER)


def oscillator_2dof(capacity: float = 15.0) -> Benchmark:
    """A light oscillator on a heavy one under white noise.

    Args:
        capacity: the mean of Fs, the force that the light one's spring can bear.
    """

    def limit_state(
        mp: ndarray,
        ms: ndarray,
        kp: ndarray,
        ks: ndarray,
        zp: ndarray,
        zs: ndarray,
        Fs: ndarray,
        S0: ndarray,
    ) -> ndarray:
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        tuning = (wp - ws) / wa
        alone = np.pi * S0 / (4 * zs * ws**3)
        resonance = za * zs / (zp * zs * (4 * za**2 + tuning**2) + ms / mp * za**2)
        coupling = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
        return Fs - 3 * ks * np.sqrt(alone * resonance * coupling)

    inputs = {
        "mp": Lognormal(mean=1.5, std=0.15),
        "ms": Lognormal(mean=0.01, std=0.001),
        "kp": Lognormal(mean=1, std=0.2),
        "ks": Lognormal(mean=0.01, std=0.002),
        "zp": Lognormal(mean=0.05, std=0.02),
        "zs": Lognormal(mean=0.02, std=0.01),
        "Fs": Lognormal(mean=capacity, cov=0.1),
        "S0": Lognormal(mean=100, std=10),
    }
    reference = {15.0: 4.772e-3, 21.5: 4.409e-5, 27.5: 3.791e-7}.get(capacity)
    return Benchmark(inputs, limit_state, reference=reference, source=INTERVALS_PAPER)
