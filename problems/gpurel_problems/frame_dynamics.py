"""The shear frame's equations of motion, compiled by numba on first use.

The frame is that of Zhou, Marelli, Sudret and Peng, Section 4.3. Its state is, for each storey, the
drift x, its rate v, the hysteretic drift z, and e, the integral of z v over time.
"""

import numpy as np
from numba import njit

MASSES = 1e5 * np.array([3.487, 3.225, 2.887, 2.667, *[2.558] * 6])
# Rayleigh damping, on the initial stiffness.
MASS_DAMPING, STIFFNESS_DAMPING = 0.2904, 0.0066
# The extended Bouc-Wen model, with A = n = 1.
ALPHA, BETA, GAMMA = 0.04, 320.0, 150.0
DELTA_NU, DELTA_ETA = 2000.0, 2000.0
P, Q, PSI, DELTA_PSI, LAMBDA, ZETA_S = 1000.0, 0.25, 0.05, 5.0, 0.5, 0.99

# Samples integrated side by side: enough to fill vector registers, few enough to stay in cache.
_BLOCK = 8
# The exact z never passes 1 / (beta + gamma), so one well beyond it shows an unstable step.
_UNSTABLE = 2 / (BETA + GAMMA)

# Python's check for division by zero would keep the loops from being vectorised.
_compiled = njit(error_model="numpy", nogil=True)
_inlined = njit(error_model="numpy", inline="always")


def peak_drift(stiffness: np.ndarray, ground: np.ndarray, step: float) -> np.ndarray:
    """The largest drift of any storey, from rest, by the classical Runge-Kutta method.

    Args:
        stiffness: ``(n, 10)`` initial stiffness of each storey from the ground up, in N/m.
        ground: ``(2 * steps + 1,)`` ground acceleration at every half step, in m/s^2.
        step: in seconds.

    Returns:
        ``(n,)`` drift in metres; NaN for a sample at which the step is too long to be stable.
    """
    drift = np.empty(len(stiffness))
    for start in range(0, len(stiffness), _BLOCK):
        block = stiffness[start : start + _BLOCK]
        peaks = _integrate(block.T.flatten(), np.repeat(1 / MASSES, len(block)), ground, step)
        drift[start : start + _BLOCK] = peaks.reshape(len(MASSES), -1).max(axis=0)
    return drift


@_inlined
def _decay(x: float) -> float:
    """exp(-x) to within 1e-14 for x >= 0, in arithmetic that vectorises, as a call to exp won't."""
    y = -min(x, 40.0) / 64
    square = y * y
    low = (1 + y) + square * (1 / 2 + y * (1 / 6))
    high = (1 / 24 + y * (1 / 120)) + square * (1 / 720 + y * (1 / 5040) + square * (1 / 40320))
    return (low + square * square * high) ** 64


@_inlined
def _hysteretic_rate(v: float, z: float, e: float) -> float:
    nu, eta = 1 + DELTA_NU * e, 1 + DELTA_ETA * e
    z1 = ZETA_S * (1 - _decay(P * e))
    z2 = (PSI + DELTA_PSI * e) * (LAMBDA + z1)
    # (z sign(v) - q zu) / z2, with zu = 1 / (nu (beta + gamma)), in one division.
    offset = ((z if v > 0 else -z) * nu - Q / (BETA + GAMMA)) / (z2 * nu)
    pinching = 1 - z1 * _decay(offset * offset)
    return pinching * (v - nu * (BETA * abs(v) * z + GAMMA * v * abs(z))) / eta


@_compiled
def _integrate(
    stiffness: np.ndarray, inverse_mass: np.ndarray, ground: np.ndarray, step: float
) -> np.ndarray:
    """The peak drifts of m samples. Every array is flat, with storey j of sample i at j m + i."""
    size = len(stiffness)
    m = size // len(MASSES)
    state, trial, total = np.zeros(4 * size), np.zeros(4 * size), np.zeros(4 * size)
    rates, peaks = np.zeros(4 * size), np.zeros(size)
    x, v, z, e = _quarters(trial)
    dx, dv, dz, de = _quarters(rates)
    # No storey stands on the roof, and the ground is the floor under the first storey.
    shears, floors = np.zeros(size + m), np.zeros(size + m)
    shear, shear_above = shears[:size], shears[m:]
    floor_below, floor = floors[:size], floors[m:]

    for index in range(len(ground) // 2):
        for stage in range(4):
            for i in range(size):
                dz[i] = _hysteretic_rate(v[i], z[i], e[i])
            for i in range(size):
                spring = ALPHA * x[i] + (1 - ALPHA) * z[i]
                shear[i] = stiffness[i] * (spring + STIFFNESS_DAMPING * v[i])
                dx[i], de[i] = v[i], z[i] * v[i]
            for i in range(m):
                floor_below[i] = ground[2 * index + (stage + 1) // 2]
            for i in range(size):
                floor[i] = (shear_above[i] - shear[i]) * inverse_mass[i]
            for i in range(size):
                dv[i] = floor[i] - floor_below[i] - MASS_DAMPING * v[i]

            weight = step / 6 if stage in (0, 3) else step / 3
            if stage < 3:
                reach = step if stage == 2 else step / 2
                for i in range(4 * size):
                    total[i] += weight * rates[i]
                    trial[i] = state[i] + reach * rates[i]
            else:
                for i in range(4 * size):
                    total[i] += weight * rates[i]
                    trial[i] = state[i] = total[i]
        for i in range(size):
            if not abs(z[i]) < _UNSTABLE:
                peaks[i] = np.nan
            elif abs(x[i]) > peaks[i]:
                peaks[i] = abs(x[i])
    return peaks


@_inlined
def _quarters(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    size = len(flat) // 4
    return flat[:size], flat[size : 2 * size], flat[2 * size : 3 * size], flat[3 * size :]
