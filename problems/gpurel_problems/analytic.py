"""Static problems that are formulas with no physical meaning."""

import math

import numpy as np

from gpurel import checks
from gpurel.inputs.distributions.marginals import Lognormal, Normal, Uniform
from gpurel_problems.benchmark import GELF_PAPER, INTERVALS_PAPER, PDEM_PAPER, Benchmark


def four_branch(a: float = 3.0, b: float = 6.0, *, system: bool = False) -> Benchmark:
    """Two parabolic branches and two straight ones, in series.

    Args:
        a: the distance of the parabolic branches from the origin.
        b: twice that of the straight ones.
        system: return the four branches, and not their minimum.
    """

    def limit_state(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        along, across = (x1 + x2) / math.sqrt(2), x1 - x2
        bowl, wall = a + 0.1 * across**2, b / math.sqrt(2)
        branches = np.stack([bowl - along, bowl + along, wall + across, wall - across], axis=-1)
        return branches if system else branches.min(axis=-1)

    return Benchmark(
        {"x1": Normal(mean=0, std=1), "x2": Normal(mean=0, std=1)},
        limit_state,
        reference={(3.0, 6.0): 4.45733e-3, (3.5, 7.5): 4.68516e-4}.get((a, b)),
        source=PDEM_PAPER if (a, b) == (3.5, 7.5) else INTERVALS_PAPER,
        system="series" if system else None,
    )


def four_branch_rare(*, system: bool = False) -> Benchmark:
    """`four_branch` with ``a = 3.5`` and ``b = 7.5``.

    Args:
        system: return the four branches, and not their minimum.
    """
    return four_branch(3.5, 7.5, system=system)


def quartic_2d() -> Benchmark:
    """A quartic in two uniform inputs. The paper prints g with the opposite sign."""

    def limit_state(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        y, z = 0.9063 * x1 + 0.4226 * x2 - 6, 0.4226 * x1 - 0.9063 * x2
        return 1 - y**2 - y**3 + 0.6 * y**4 - z

    inputs = {"x1": Uniform(low=4.5, high=7.5), "x2": Uniform(low=4.7, high=7.7)}
    return Benchmark(inputs, limit_state, reference=7.157e-3, source=GELF_PAPER)


def lognormal_sum(dimension: int = 10) -> Benchmark:
    """A sum of lognormal inputs that fails three standard deviations above its mean.

    Args:
        dimension: the number of inputs.
    """
    dimension = checks.whole("dimension", dimension)
    threshold = dimension + 3 * 0.2 * math.sqrt(dimension)
    return Benchmark(
        {f"x{i + 1}": Lognormal(mean=1, std=0.2) for i in range(dimension)},
        lambda **x: threshold - sum(x.values()),
        reference={10: 2.731e-3, 40: 1.9814e-3, 100: 1.7349e-3, 200: 1.6169e-3}.get(dimension),
        source=GELF_PAPER,
    )


def nonlinear_20d(threshold: float = 27.5) -> Benchmark:
    """A sum of twenty squares, with a ripple in the first input.

    Args:
        threshold: the sum at which it fails.
    """

    def response(**x: np.ndarray) -> np.ndarray:
        ripple = (x["x1"] ** 2 + 4) * (x["x2"] - 1) / 20 - np.cos(5 * x["x1"])
        return ripple + sum(value**2 for value in x.values())

    return Benchmark(
        {f"x{i + 1}": Normal(mean=1, std=0.2) for i in range(20)},
        response=response,
        threshold=threshold,
        reference={27.5: 2.001e-4, 28.7: 2.045e-5}.get(threshold),
        source=PDEM_PAPER,
    )
