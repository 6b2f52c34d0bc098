"""Static problems on trusses."""

from functools import cache

import numpy as np
from numpy import ndarray

from gpurel.inputs.distributions.marginals import Gumbel, Lognormal, Normal
from gpurel_problems.benchmark import INTERVALS_PAPER, Benchmark

_BAYS, _BAY, _HEIGHT = 6, 4.0, 2.0


def roof_truss() -> Benchmark:
    """A roof truss of concrete and steel that fails when its apex sinks 3 cm."""

    def limit_state(
        q: ndarray, span: ndarray, Ac: ndarray, Ec: ndarray, As: ndarray, Es: ndarray
    ) -> ndarray:
        return 0.03 - q * span**2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es))

    inputs = {
        "q": Normal(mean=2e4, cov=0.07),
        "span": Normal(mean=12, cov=0.01),
        "Ac": Normal(mean=4e-2, cov=0.12),
        "Ec": Normal(mean=2e10, cov=0.06),
        "As": Normal(mean=9.82e-4, cov=0.06),
        "Es": Normal(mean=1e11, cov=0.06),
    }
    return Benchmark(inputs, limit_state, reference=9.361e-3, source=INTERVALS_PAPER)


def truss_23(limit: float = 0.14) -> Benchmark:
    """A Warren truss of 23 bars and six loads that fails when midspan sinks too far.

    Args:
        limit: the deflection at failure, in metres.
    """

    def limit_state(
        A1: ndarray, A2: ndarray, E1: ndarray, E2: ndarray, **loads: ndarray
    ) -> ndarray:
        forces = np.stack([loads[f"P{i + 1}"] for i in range(_BAYS)], axis=-1)
        return limit - np.abs(midspan_deflection(forces, E1 * A1, E2 * A2))

    inputs = {
        **{f"P{i + 1}": Gumbel(mean=6.5e4, std=6.5e3) for i in range(_BAYS)},
        "A1": Lognormal(mean=2e-3, std=2e-4),
        "A2": Lognormal(mean=1e-3, std=1e-4),
        "E1": Lognormal(mean=2.1e11, std=2.1e10),
        "E2": Lognormal(mean=2.1e11, std=2.1e10),
    }
    reference = 8.505e-3 if limit == 0.14 else None
    return Benchmark(inputs, limit_state, reference=reference, source=INTERVALS_PAPER)


def midspan_deflection(
    loads: ndarray, chord_rigidity: ndarray, diagonal_rigidity: ndarray
) -> ndarray:
    """``(n,)`` sag under ``(n, 6)`` loads, for the ``(n,)`` EA of each kind of bar."""
    chords, diagonals = _flexibilities()
    return loads @ chords / chord_rigidity + loads @ diagonals / diagonal_rigidity


@cache
def _flexibilities() -> tuple[ndarray, ndarray]:
    """Midspan sag per unit load at each top node, from the chords and from the diagonals at EA = 1.

    The truss is statically determinate, so one stiffness solve gives the bar forces for every EA.
    """
    count = 2 * _BAYS + 1  # nodes zigzag from the pin to the roller: even below, odd on top
    nodes = np.column_stack([np.arange(count) * _BAY / 2, np.arange(count) % 2 * _HEIGHT])
    bars = np.array([(i, i + gap) for gap in (2, 1) for i in range(count - gap)])
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.zeros((len(bars), count, 2))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None]
    free = np.setdiff1d(np.arange(2 * count), [0, 1, 2 * count - 1])
    compatibility = stretch.reshape(len(bars), -1)[:, free]
    loaded = np.array([*range(1, count, 2), _BAYS])  # the top nodes, then midspan
    unit_loads = -(free[:, None] == 2 * loaded + 1).astype(float)
    axial = compatibility / lengths[:, None]
    forces = axial @ np.linalg.solve(compatibility.T @ axial, unit_loads)
    work = forces[:, :-1] * (forces[:, -1] * lengths)[:, None]
    is_chord = spans[:, 1] == 0
    return work[is_chord].sum(0), work[~is_chord].sum(0)
