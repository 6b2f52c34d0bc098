"""Small problems whose sensitivities are known, from closed forms and quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gpurel.inputs.distributions.marginals import Gumbel, Lognormal, Normal, Weibull
from gpurel.problem import Problem

_NODES = np.linspace(-8, 8, 1601)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_Moments = dict[str, tuple[Any, float, float]]


def known_sensitivities(name: str) -> tuple[Problem, np.ndarray]:
    """A problem, and each input's derivatives of beta by mean and std, and its two indices."""
    moments, limit_state, beta, indices = _KNOWN[name]
    rows = []
    for own, (family, mean, std) in moments.items():
        steps = 1e-5 * std * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        betas = [beta(_inputs(moments | {own: (family, mean + a, std + b)})) for a, b in steps]
        rows.append(-np.diff(betas)[::2] / (2e-5 * std))
    inputs = _inputs(moments)
    return Problem(inputs, limit_state), np.column_stack([rows, indices(inputs)])


def _inputs(moments: _Moments) -> dict[str, Any]:
    return {name: family(mean=mean, std=std) for name, (family, mean, std) in moments.items()}


def _plane(terms: Callable[[Any], tuple[float, np.ndarray]]) -> tuple[Any, Any]:
    """For a g with the sign of a normal variable, from its mean and the parts of its std."""

    def beta(inputs: Any) -> float:
        mean, parts = terms(inputs)
        return float(mean / np.linalg.norm(parts))

    def indices(inputs: Any) -> np.ndarray:
        shares = terms(inputs)[1] ** 2 / (terms(inputs)[1] ** 2).sum()
        known = np.stack([shares, 1 - shares])[..., None]
        chances = special.ndtr((np.sqrt(known) * _NODES - beta(inputs)) / np.sqrt(1 - known))
        given_own, given_others = chances**2 @ _WEIGHTS
        return _indices(given_own, given_others, special.ndtr(-beta(inputs)))

    return beta, indices


def _indices(given_own: np.ndarray, given_others: np.ndarray, pf: float) -> np.ndarray:
    """From the mean square of the chance of failure, given each input and given all the others."""
    return np.column_stack([given_own - pf**2, pf - given_others]) / (pf * (1 - pf))


def _sum_terms(inputs: Any) -> tuple[float, np.ndarray]:
    r, dead, live = inputs.values()
    return r.mean - dead.mean - live.mean, np.array([r.std, dead.std, live.std])


def _product_terms(inputs: Any) -> tuple[float, np.ndarray]:
    own = [each.distribution for each in inputs.values()]
    mean = np.log([each.median() for each in own]) @ [1, 1, -1]
    return float(mean), np.array([each.args[0] for each in own])


def _chances(inputs: Any) -> np.ndarray:
    """Of failure at each node of the strength, and at each node of the load."""
    r, s = (each.distribution for each in inputs.values())
    return np.stack([s.sf(r.ppf(special.ndtr(_NODES))), r.cdf(s.isf(special.ndtr(_NODES)))])


def _pair_indices(inputs: Any) -> np.ndarray:
    squares = _chances(inputs) ** 2 @ _WEIGHTS
    return _indices(squares, squares[::-1], _chances(inputs)[0] @ _WEIGHTS)


_KNOWN: dict[str, tuple[_Moments, Any, Any, Any]] = {
    "normal sum": (
        {"r": (Normal, 200, 20), "dead": (Normal, 60, 6), "live": (Normal, 55, 18)},
        lambda r, dead, live: r - dead - live,
        *_plane(_sum_terms),
    ),
    "lognormal product": (
        {"fy": (Lognormal, 300, 30), "area": (Lognormal, 2, 0.1), "load": (Lognormal, 280, 70)},
        lambda fy, area, load: fy * area - load,
        *_plane(_product_terms),
    ),
    "Weibull less Gumbel": (
        {"r": (Weibull, 100, 10), "s": (Gumbel, 45, 9)},
        lambda r, s: r - s,
        lambda inputs: -special.ndtri(_chances(inputs)[0] @ _WEIGHTS),
        _pair_indices,
    ),
}
NAMES = tuple(_KNOWN)
