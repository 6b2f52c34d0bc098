"""The reliability functions of the uqtestfuns package, with references recomputed in NumPy."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from gpurel_problems import Benchmark

_FAMILIES = {
    "normal": stats.norm,
    "gumbel": stats.gumbel_r,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "uniform": lambda low, high: stats.uniform(low, high - low),
}
_WIDENING, _BLOCKS, _BLOCK = 1.3, 20, 10**6


def names() -> list[str]:
    import uqtestfuns

    return uqtestfuns.list_functions(tag="reliability", tabulate=False)


def _function(name: str) -> tuple[Any, list[Any]]:
    import uqtestfuns

    function = getattr(uqtestfuns, name)()
    marginals = function.prob_input.marginals
    return function, [_FAMILIES[each.distribution](*each.parameters) for each in marginals]


def problem(name: str, reference: float) -> Benchmark:
    function, marginals = _function(name)
    return Benchmark(
        {f"x{i}": marginal for i, marginal in enumerate(marginals)},
        lambda **x: function(np.column_stack(list(x.values()))),
        reference=reference,
        source="uqtestfuns",
    )


def reference(name: str) -> tuple[float, float]:
    """Pf and its coefficient of variation, by importance sampling from a wider normal."""
    function, marginals = _function(name)
    generator, total, squares = np.random.default_rng(0), 0.0, 0.0
    for _ in range(_BLOCKS):
        u = _WIDENING * generator.standard_normal((len(marginals), _BLOCK))
        levels = special.ndtr(u).clip(1e-15, 1 - 1e-15)
        x = np.column_stack([m.ppf(level) for m, level in zip(marginals, levels, strict=True)])
        failed = u[:, function(x) <= 0]
        weight = np.exp(
            (stats.norm.logpdf(failed) - stats.norm.logpdf(failed, 0, _WIDENING)).sum(0)
        )
        total, squares = total + weight.sum(), squares + (weight**2).sum()
    count = _BLOCKS * _BLOCK
    return total / count, math.sqrt(squares / total**2 - 1 / count)
