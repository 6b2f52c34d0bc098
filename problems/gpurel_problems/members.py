"""Checks of many members at once: a truss's bars, and the sections of a beam."""

from functools import lru_cache

import numpy as np
from numpy import ndarray
from scipy import special
from scipy.stats import qmc

from gpurel import checks
from gpurel.inputs.distributions.marginals import Gumbel, Lognormal
from gpurel_problems.benchmark import Benchmark

_PANELS, _STRENGTH_COV = 8, 0.08
_SOURCE = "generated; the reference is by conditional sampling"


def pratt_truss(system: bool = False, member: int = 0) -> Benchmark:
    """A truss of 29 bars of like reliability, which fails when any bar reaches its capacity.

    Args:
        system: return each bar's margin, and not only the least.
        member: seeds the truss's height and loads.
    """
    random = np.random.default_rng([29, checks.whole("member", member, minimum=0)])
    forces, groups = _pratt_forces(height=random.uniform(0.7, 1.2))
    loads = [Gumbel(mean=random.uniform(80, 120), cov=0.15) for _ in range(_PANELS - 1)]
    return member_check(forces, groups, loads, random.uniform(3.4, 3.8), system)


def tapered_beam(sections: int = 1000, system: bool = False, member: int = 0) -> Benchmark:
    """A tapered beam under five loads, which fails when the bending stress at any section yields.

    Args:
        sections: how many are checked.
        system, member: as in `pratt_truss`.
    """
    random = np.random.default_rng([5, checks.whole("member", member, minimum=0)])
    at = (np.arange(checks.whole("sections", sections)) + 0.5)[:, None] / sections
    places = (np.arange(5) + random.uniform(0.3, 0.7, 5)) / 5
    moments = np.minimum(at * (1 - places), places * (1 - at))
    depth = 1 - random.uniform(0.4, 0.6) * abs(2 * at - 1) ** 1.5
    loads = [Gumbel(mean=random.uniform(80, 120), cov=0.2) for _ in places]
    groups = np.zeros(len(at), dtype=int)
    return member_check(moments / depth**2, groups, loads, random.uniform(2.9, 3.3), system, True)


def member_check(
    effects: ndarray,
    groups: ndarray,
    loads: list[Gumbel],
    beta: float,
    system: bool,
    one_size: bool = False,
) -> Benchmark:
    """Members with ``(k, loads)`` effects of unit loads, each of the strength of its group.

    Each is sized to about the reliability index `beta`, or with `one_size` the weakest is.
    """
    mean = abs(effects @ [each.mean for each in loads])
    std = np.sqrt(effects**2 @ [each.std**2 for each in loads])
    # The root of (size - mean)^2 = beta^2 (std^2 + (size cov)^2).
    lead = 1 - (beta * _STRENGTH_COV) ** 2
    size = (mean + np.sqrt(mean**2 - lead * (mean**2 - (1.15 * beta * std) ** 2))) / lead
    ratios = effects / (size.max() if one_size else size[:, None])
    count = int(groups.max()) + 1

    def limit_state(**x: ndarray) -> ndarray:
        load = np.stack([x[f"P{i + 1}"] for i in range(len(loads))], axis=-1)
        strength = np.stack([x[f"R{i + 1}"] for i in range(count)], axis=-1)
        g = 1 - abs(load @ ratios.T) / strength[..., groups]
        return g if system else g.min(-1)

    inputs = {f"P{i + 1}": each for i, each in enumerate(loads)} | {
        f"R{i + 1}": Lognormal(mean=1, cov=_STRENGTH_COV) for i in range(count)
    }
    key = (ratios.tobytes(), tuple(groups.tolist()), tuple((p.mean, p.std) for p in loads))
    return Benchmark(
        inputs,
        limit_state,
        system="series" if system else None,
        reference=_reference(*key),
        source=_SOURCE,
    )


@lru_cache(maxsize=8)
def _reference(
    ratio_bytes: bytes, groups: tuple[int, ...], moments: tuple[tuple[float, float], ...]
) -> float:
    """The strengths are integrated in closed form, and the loads by wide Sobol samples."""
    ratios = np.frombuffer(ratio_bytes).reshape(len(groups), -1)
    step = max(len(groups) // 500, 1)  # finer sections change nothing that can be measured
    ratios, owners = ratios[::step], np.array(groups[::step])
    mean, std = np.array(moments).T
    scale, spread = std * 6**0.5 / np.pi, np.sqrt(np.log1p(_STRENGTH_COV**2))
    engine, total, blocks, wide = qmc.Sobol(len(mean), seed=0), 0.0, 32, 1.3
    for _ in range(blocks):
        u = wide * special.ndtri(engine.random(2**13) + 2.0**-31)
        weight = np.exp(-0.5 * (1 - wide**-2) * (u**2).sum(1)) * wide ** len(mean)
        demand = abs((mean - scale * (np.euler_gamma + np.log(-special.log_ndtr(u)))) @ ratios.T)
        worst = np.stack([demand[:, owners == each].max(1) for each in set(groups)])
        survival = special.log_ndtr(-(np.log(worst) + spread**2 / 2) / spread).sum(0)
        total += np.mean(weight * -np.expm1(survival)) / blocks
    return float(total)


def _pratt_forces(height: float) -> tuple[ndarray, ndarray]:
    """``(29, 7)`` bar forces under a unit load at each lower node, by the stiffness method.

    Each bar's group is 0 for a chord, 1 for a diagonal and 2 for a post.
    """
    lower = [(i, 0.0) for i in range(_PANELS + 1)]
    nodes, top = np.array(lower + [(i, height) for i in range(1, _PANELS)]), _PANELS
    chords = [(i, i + 1) for i in (*range(_PANELS), *range(top + 1, 2 * top - 1))]
    diagonals = [(0, top + 1), (_PANELS, 2 * top - 1)]
    diagonals += [(top + i, i + 1) for i in (1, 2, 3)] + [(top + i, i - 1) for i in (5, 6, 7)]
    posts = [(i, top + i) for i in range(1, _PANELS)]
    bars = np.array(chords + diagonals + posts)
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    stretch = np.zeros((len(bars), len(nodes), 2))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths
    free = np.setdiff1d(np.arange(nodes.size), [0, 1, 2 * _PANELS + 1])
    compatibility = stretch.reshape(len(bars), -1)[:, free]
    unit_loads = -(free[:, None] == 2 * np.arange(1, _PANELS) + 1).astype(float)
    axial = compatibility / lengths
    forces = axial @ np.linalg.solve(compatibility.T @ axial, unit_loads)
    # The middle post carries nothing under these loads. It takes a tenth of the one beneath it.
    forces[len(chords) + len(diagonals) + 3, 3] = 0.1
    return forces, np.repeat([0, 1, 2], [len(chords), len(diagonals), len(posts)])
