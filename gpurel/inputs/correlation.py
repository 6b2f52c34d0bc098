"""Gaussian-copula correlation, and the Nataf conversion from Pearson's."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import torch
from scipy import optimize

from gpurel import checks
from gpurel.inputs.marginals import Marginal, as_marginal
from gpurel.inputs.process import RandomProcess

Pairs = Mapping[tuple[str, str], float]


def copula_factor(names: Sequence[str], correlation: Pairs) -> np.ndarray:
    """The lower Cholesky factor of the copula's correlation matrix over the random `names`."""
    matrix = np.eye(len(names))
    for (a, b), value in _checked(names, correlation).items():
        i, j = names.index(a), names.index(b)
        matrix[i, j] = matrix[j, i] = value
    values, vectors = np.linalg.eigh(matrix)
    if len(names) and values[0] <= 1e-12:
        involved = [name for name, v in zip(names, vectors[:, 0], strict=True) if abs(v) > 1e-6]
        raise ValueError(
            "the correlation matrix is not positive definite: the correlations among "
            f"{', '.join(map(repr, involved))} cannot all hold together"
        )
    return np.linalg.cholesky(matrix)


def nataf(inputs: Mapping[str, object], pearson: Pairs) -> dict[tuple[str, str], float]:
    """The Gaussian-copula correlations that give the inputs these Pearson correlations.

    Args:
        inputs: the inputs, as given to `Problem`.
        pearson: linear correlations of the variables themselves, as ``{("a", "b"): 0.3}``.

    Returns:
        The `correlation` argument for `Problem`.
    """
    variables = {k: v for k, v in inputs.items() if not isinstance(v, Real | RandomProcess)}
    marginals = {name: as_marginal(name, value) for name, value in variables.items()}
    return {
        pair: _copula_correlation(pair, marginals[pair[0]], marginals[pair[1]], value)
        for pair, value in _checked(list(marginals), pearson).items()
    }


def _copula_correlation(pair: tuple[str, str], a: Marginal, b: Marginal, target: float) -> float:
    if not np.isfinite([a.std, b.std]).all():
        raise ValueError(f"{pair} have no Pearson correlation: one has no finite variance")
    nodes, weights = map(torch.from_numpy, np.polynomial.hermite_e.hermegauss(64))
    weights = weights / weights.sum()

    def standardised(marginal: Marginal, scores: torch.Tensor) -> torch.Tensor:
        values = marginal.from_normal(nodes)
        mean = weights @ values
        return (marginal.from_normal(scores) - mean) / (weights @ (values - mean) ** 2).sqrt()

    def pearson(rho: float) -> float:
        second = standardised(b, rho * nodes[:, None] + (1 - rho**2) ** 0.5 * nodes)
        return float((weights * standardised(a, nodes)) @ second @ weights)

    low, high = pearson(-1), pearson(1)
    if not low < target < high:
        raise ValueError(
            f"the marginals of {pair} allow a Pearson correlation only between {low:.3f} and "
            f"{high:.3f}, got {target}"
        )
    return float(optimize.brentq(lambda rho: pearson(rho) - target, -1, 1))


def _checked(names: Sequence[str], correlation: Pairs) -> dict[tuple[str, str], float]:
    if not isinstance(correlation, Mapping):
        raise TypeError('correlation must map pairs of names to numbers, as {("a", "b"): 0.3}')
    checked: dict[tuple[str, str], float] = {}
    for pair, value in correlation.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"a correlation needs a pair of two different inputs, got {pair!r}")
        for name in pair:
            if name not in names:
                raise ValueError(
                    f"the correlation of {pair} names {name!r}, which is not a random variable "
                    f"of the problem.{checks.suggestion(name, names)}"
                )
        number = checks.finite(f"the correlation of {pair}", value)
        if not -1 < number < 1:
            raise ValueError(f"the correlation of {pair} must lie between -1 and 1, got {value}")
        if checked.get((pair[1], pair[0]), number) != number:
            raise ValueError(f"the correlation of {pair} is given twice, with different values")
        checked[pair] = number
    return checked
