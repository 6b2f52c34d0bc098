"""Families of limit states with kinks, jumps and hidden branches, each with a known Pf.

In most, the inputs are standard normal, and v is their vector along random orthonormal directions.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy import ndarray
from numpy.random import Generator
from scipy import integrate, special, stats

from gpurel import checks
from gpurel.inputs.distributions.marginals import Gumbel, Lognormal, Normal, Uniform, Weibull
from gpurel_problems.benchmark import Benchmark
from gpurel_problems.members import member_check, pratt_truss, tapered_beam
from gpurel_problems.nested import Nest, nested, polylines

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _rotated(
    random: Generator, dimension: int, count: int, g: Callable[[ndarray], ndarray], pf: float
) -> Benchmark:
    """The problem whose limit state is `g` of ``(..., count)`` coordinates v."""
    directions = np.linalg.qr(random.normal(size=(dimension, count))).Q
    inputs = {f"u{i + 1}": Normal(mean=0, std=1) for i in range(dimension)}

    def limit_state(**u: ndarray) -> ndarray:
        return g(np.stack([u[name] for name in inputs], axis=-1) @ directions)

    return Benchmark(inputs, limit_state, reference=float(pf), source="generated; Pf is exact")


def _dimension(random: Generator, most: int = 20) -> int:
    return int(random.integers(5, most + 1))


def _branches(random: Generator) -> Benchmark:
    """The least of two to five planes, of which the steep ones govern only far out."""
    dimension, count = _dimension(random), int(random.integers(2, 6))
    b, slope = random.uniform(3, 3.5, count), random.uniform(0.5, 2, count)
    pf = 1 - special.ndtr(b).prod()
    return _rotated(random, dimension, count, lambda v: (slope * (b - v)).min(-1), pf)


def _curved(random: Generator) -> Benchmark:
    """The least of two or three parabolic cylinders."""
    dimension = _dimension(random)
    count = min(int(random.integers(2, 4)), dimension // 2)
    b, slope = random.uniform(3, 3.5, count), random.uniform(0.5, 2, count)
    bend = random.uniform(-0.05, 0.1, count)
    pf = 1 - (special.ndtr(b[:, None] + bend[:, None] * _NODES**2) @ _WEIGHTS).prod()

    def g(v: ndarray) -> ndarray:
        return (slope * (b - v[..., :count] + bend * v[..., count:] ** 2)).min(-1)

    return _rotated(random, dimension, 2 * count, g, pf)


def _two_sided(random: Generator) -> Benchmark:
    """A response with a limit on each side, as in tension and in buckling."""
    dimension, b, slope = _dimension(random), random.uniform(2.8, 3.5, 2), random.uniform(2, 6)

    def g(v: ndarray) -> ndarray:
        return np.minimum(b[0] - v[..., 0], slope * (b[1] + v[..., 0]))

    return _rotated(random, dimension, 1, g, special.ndtr(-b).sum())


def _corner(random: Generator) -> Benchmark:
    """The greater of two planes, as in a redundant structure."""
    dimension, b, slope = _dimension(random), random.uniform(1.5, 2.2, 2), random.uniform(0.5, 2, 2)
    return _rotated(
        random, dimension, 2, lambda v: (slope * (b - v)).max(-1), special.ndtr(-b).prod()
    )


def _resonance(random: Generator) -> Benchmark:
    """A lightly damped oscillator whose frequency ratio may come near 1."""
    dimension, limit, centre = (
        _dimension(random, 8),
        random.uniform(8, 10),
        random.uniform(0.76, 0.8),
    )

    def gain(v: ndarray) -> ndarray:
        ratio = centre + 0.07 * v
        return 1 / np.sqrt((1 - ratio**2) ** 2 + (0.1 * ratio) ** 2)

    def g(v: ndarray) -> ndarray:
        return limit - np.exp(0.15 * v[..., 1]) * gain(v[..., 0])

    v = np.linspace(-9, 9, 18_001)
    pf = integrate.trapezoid(stats.norm.pdf(v) * special.ndtr(np.log(gain(v) / limit) / 0.15), v)
    return _rotated(random, dimension, 2, g, pf)


def _jump(random: Generator) -> Benchmark:
    """A plane that drops by a step beyond another plane, as when a brittle part breaks."""
    dimension = _dimension(random)
    b, drop, edge = random.uniform(3.2, 3.7), random.uniform(0.6, 1.4), random.uniform(0.5, 1.5)
    pf = special.ndtr(edge) * special.ndtr(-b) + special.ndtr(-edge) * special.ndtr(drop - b)
    return _rotated(random, dimension, 2, lambda v: b - v[..., 0] - drop * (v[..., 1] > edge), pf)


def _staircase(random: Generator) -> Benchmark:
    """A sum of resistances less a Poisson count of loads, which one uniform input sets."""
    count, total, rate = _dimension(random) - 1, random.uniform(11, 12.5), random.uniform(2.5, 3.5)
    shares = random.dirichlet(np.full(count, 4.0))
    inputs = {f"r{i + 1}": Normal(mean=total * s, std=1.5 * s**0.5) for i, s in enumerate(shares)}
    loads = np.arange(60)
    pf = stats.poisson.pmf(loads, rate) @ special.ndtr((loads - total) / 1.5)
    levels = stats.poisson.cdf(loads, rate)

    def limit_state(level: ndarray, **resistances: ndarray) -> ndarray:
        return sum(resistances.values()) - np.searchsorted(levels, level)

    return Benchmark(
        inputs | {"level": Uniform(low=0, high=1)},
        limit_state,
        reference=float(pf),
        source="generated; Pf is exact",
    )


def _members(random: Generator) -> Benchmark:
    """The least margin of two to four members, with Gumbel loads and lognormal strengths."""
    dimension = _dimension(random)
    count = min(int(random.integers(2, 5)), dimension - 2)
    loads = [Gumbel(mean=100, cov=random.uniform(0.1, 0.2)) for _ in range(dimension - count)]
    effects = random.dirichlet(np.full(len(loads), 0.7), count)
    return member_check(effects, np.arange(count), loads, random.uniform(3, 3.4), system=False)


def _skewed(random: Generator) -> Benchmark:
    """Branches or curved ones, in the normal scores of lognormal, Gumbel and Weibull inputs."""
    inner = (_branches, _curved)[random.integers(2)](random)
    families = [(Lognormal, Gumbel, Weibull)[i] for i in random.integers(3, size=len(inner.inputs))]
    inputs = {
        f"x{i + 1}": family(mean=10, cov=random.uniform(0.1, 0.3))
        for i, family in enumerate(families)
    }

    def limit_state(**x: ndarray) -> ndarray:
        scores = [each.to_normal(torch.as_tensor(x[name])).numpy() for name, each in inputs.items()]
        return inner.limit_state(**dict(zip(inner.inputs, scores, strict=True)))

    return Benchmark(inputs, limit_state, reference=inner.reference, source=inner.source)


def _wavy(random: Generator) -> Benchmark:
    """The least of two or three branches that each curve in their own way: none is a parabola."""
    dimension = _dimension(random, 12)
    count = min(int(random.integers(2, 4)), dimension // 2)
    b, slope = random.uniform(3, 3.5, count), random.uniform(0.5, 2, count)
    height, rate = random.uniform(0.2, 0.4, count), random.uniform(0.3, 0.8, count)

    def bends(v: ndarray) -> ndarray:
        return b + height * np.sin(rate * v + b)

    def g(v: ndarray) -> ndarray:
        return (slope * np.expm1(0.15 * (bends(v[..., count:]) - v[..., :count]))).min(-1)

    pf = 1 - (_WEIGHTS @ special.ndtr(bends(_NODES[:, None]))).prod()
    return _rotated(random, dimension, 2 * count, g, pf)


def _nest(make: Callable[[Generator, int], Nest], random: Generator) -> Benchmark:
    dimension = int(random.integers(2, 9))
    g = make(random, dimension)
    return _rotated(random, dimension, g.axes, g.__call__, g.pf())


_KINDS: dict[str, Callable[[Generator], Benchmark]] = {
    "branches": _branches,
    "curved": _curved,
    "two-sided": _two_sided,
    "corner": _corner,
    "members": _members,
    "resonance": _resonance,
    "jump": _jump,
    "staircase": _staircase,
    "skewed": _skewed,
    "wavy": _wavy,
    "truss": lambda random: pratt_truss(member=int(random.integers(2**31))),
    "beam": lambda random: tapered_beam(200, member=int(random.integers(2**31))),
    "nested": partial(_nest, nested),
    "polylines": partial(_nest, polylines),
}


def kinds() -> list[str]:
    """The name of every family of generated problems."""
    return list(_KINDS)


def generate(kind: str, member: int) -> Benchmark:
    """A problem with kinks or jumps, in 2 to 20 inputs.

    Args:
        kind: one of `kinds`.
        member: a whole number. The same one gives the same problem.
    """
    checks.one_of("kind", kind, _KINDS)
    seed = [checks.whole("member", member, minimum=0), *kind.encode()]
    return _KINDS[kind](np.random.default_rng(seed))
