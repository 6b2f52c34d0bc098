"""What one smooth piece of g may look like, and how well each shape explains a group of calls.

A shape is a trend plus a Matern 5/2 term whose size is one of a few levels, with the variance
integrated out. The trend is a plane, a ratio of two planes, as demand over capacity is, or a plane
that bends along one direction. It runs on the host.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from gpurel.surrogates.kriging.likelihood import correlation_and_slope
from gpurel.surrogates.kriging.trends import Factor

# The sizes of the Matern term, over the plane's slope.
_LEVELS = {
    ("physical", "plane"): (0.0, 2e-3, 0.02, 0.12, 0.6, 3.0),
    ("physical", "ratio"): (0.0, 0.02, 0.12),
    ("physical", "parabola"): (0.0, 0.02, 0.12),
    ("normal", "plane"): (0.0, 0.02, 0.12, 0.6),
    ("normal", "parabola"): (0.0, 0.02, 0.12),
}
_LOG_PRIOR = -math.log(sum(map(len, _LEVELS.values())))
_RATIO, _BEND = 0.2, 0.1  # the usual slope of a denominator, and curvature over the plane's slope
_VANISHING = 0.05  # a denominator that is nearly 0 at calls on one slice explains any values
_SQUARE_LENGTH = 9  # the Matern term's lengthscale, squared, for each input
_ROUNDING = 1e-10  # variance, over the slope's square
_SPARE_CALLS = 4  # beyond two an input, before a direction can be told from chance
_EXACT = 30.0  # log density by which a bare plane beats the next shape, once no other can matter
_LOG_ROOT = math.log(2 * math.pi) / 2


class ShapeFit(NamedTuple):
    """One shape, fitted to a group among m calls.

    Attributes:
        factor: what makes its trend more than a plane, if it is.
        density: the log density of the group's values, and the shape's log prior.
        toggled: ``(m,)`` the same with each call added, or taken out if it is in the group.
        mean, variance: ``(m,)`` the prediction of each call, from the others if it is in the group.
    """

    space: str
    trend: str
    level: float
    factor: Factor | None
    density: float
    toggled: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class Shapes:
    """Fits every shape to groups of ``(m,)`` standardised values y, at points in some `spaces`."""

    def __init__(self, spaces: Mapping[str, np.ndarray], y: np.ndarray) -> None:
        self._spaces, self._y = spaces, y
        self._products = {name: z @ z.T / z.shape[1] for name, z in spaces.items()}
        self._materns = {
            name: correlation_and_slope("matern52", _square_distances(z))[0]
            for name, z in spaces.items()
        }

    def fits(self, members: np.ndarray) -> list[ShapeFit]:
        fits: list[ShapeFit] = []
        for space, trend in _LEVELS:
            if space in self._spaces:
                for fit in self._at_each_level(space, trend, members):
                    fits.append(fit)
                    if len(fits) == 3 and fits[0].density > fit.density + _EXACT:
                        return fits
        return fits

    def slopes(self, members: np.ndarray) -> np.ndarray:
        """``(n, d)`` the gradient at each member, by one rough model of them all."""
        space, among = next(iter(self._spaces)), np.ix_(members, members)
        z = self._spaces[space][members]
        matern, slope = correlation_and_slope("matern52", _square_distances(z))
        kernel = 4 + self._products[space][among] + matern + 1e-8 * np.eye(len(z))
        weights = np.linalg.solve(kernel, self._y[members])
        pulls = slope * weights * 2 / _SQUARE_LENGTH
        return (weights @ z + pulls.sum(1)[:, None] * z - pulls @ z) / z.shape[1]

    def _at_each_level(self, space: str, trend: str, members: np.ndarray) -> Iterator[ShapeFit]:
        z, products, factor = self._spaces[space], self._products[space], None
        if trend == "parabola":
            if len(members) < 2 * z.shape[1] + _SPARE_CALLS:
                return
            direction = _BEND * _bending_direction(z[members], self._y[members])
            factor, multiplier = Factor((0.0, *direction), (0.0,) * z.shape[1]), z @ direction
        else:
            # y (1 + w z) is a plane, so given the values found, y z are just more terms.
            multiplier = self._y * (_RATIO if trend == "ratio" else 0.0)
        rows = 4 + products[members] * (1 + multiplier[members, None] * multiplier)
        diagonal = 4 + products.diagonal() * (1 + multiplier**2) + _ROUNDING
        rows[np.arange(len(members)), members] += _ROUNDING
        matern = self._materns[space][members]
        for level in _LEVELS[space, trend]:
            fit = _conditioned(rows + level**2 * matern, diagonal + level**2, self._y, members)
            if fit is None:
                continue
            density, toggled = fit.density, fit.toggled
            if trend == "ratio":
                factor = _ratio(z[members], self._y[members], fit.weights)
                denominators = abs(1 + z[members] @ factor.denominator)
                if 2 * (denominators < _VANISHING).sum() > len(members):
                    continue
                # Those densities are of y times the denominator, and a small one flatters them.
                density += _log_sizes(denominators).sum()
                toggled = toggled + _toggled_jacobians(fit, products, self._y, members)
            yield ShapeFit(space, trend, level, factor, density, toggled, fit.mean, fit.variance)


class _Conditioned(NamedTuple):
    """A kernel's fit to n members, with the last four fields of a `ShapeFit`.

    Attributes:
        weights: ``(n,)`` the inverse of the members' kernel, times their values.
        inverse, paths, steps: adding or taking out call i lowers the weights by
            ``inverse.T @ paths[:, i] * steps[i]``. An added call's own weight is its step.
    """

    weights: np.ndarray
    inverse: np.ndarray
    paths: np.ndarray
    steps: np.ndarray
    density: float
    toggled: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def _square_distances(z: np.ndarray) -> np.ndarray:
    return cdist(z, z, "sqeuclidean") / (_SQUARE_LENGTH * z.shape[1])


def _conditioned(
    rows: np.ndarray, diagonal: np.ndarray, y: np.ndarray, members: np.ndarray
) -> _Conditioned | None:
    """From a kernel's ``(n, m)`` rows; None if it cannot be factored."""
    count, inverse = len(members), np.zeros((0, 0))
    if count:
        lower, failed = lapack.dpotrf(rows[:, members], lower=True)
        if failed:
            return None
        inverse = lapack.dtrtri(lower, lower=True)[0]
    white, values = inverse @ rows, inverse @ y[members]
    mean, misfit, volume = values @ white, values @ values, -np.log(inverse.diagonal()).sum()
    variance = np.maximum(diagonal - np.einsum("ij,ij->j", white, white), _ROUNDING)
    toggled = _student(
        count + 1, misfit + (y - mean) ** 2 / variance, volume + np.log(variance) / 2
    )
    weights, precision = values @ inverse, np.einsum("ij,ij->j", inverse, inverse)
    without = np.maximum(misfit - weights**2 / precision, 0)
    toggled[members] = _student(count - 1, without, volume + np.log(precision) / 2)
    steps = (y - mean) / variance
    steps[members], white[:, members] = weights / precision, inverse
    variance *= (misfit + 2) / (count + 2)
    mean[members] = y[members] - weights / precision
    variance[members] = (without + 2) / (count + 1) / precision
    density = _student(count, misfit, volume)
    return _Conditioned(weights, inverse, white, steps, density, toggled, mean, variance)


def _toggled_jacobians(
    fit: _Conditioned, products: np.ndarray, y: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """``(m,)`` the sum of a group's log denominators, with each call added or taken out."""
    pulls = (fit.weights[:, None] - fit.inverse.T @ fit.paths * fit.steps) * y[members, None]
    added, rows = fit.steps * y, products[members]
    added[members] = 0
    others = _log_sizes(1 - _RATIO**2 * (rows[:, members] @ pulls + rows * added))
    of_toggled = _log_sizes(1 - _RATIO**2 * ((rows * pulls).sum(0) + products.diagonal() * added))
    of_toggled[members] *= -1  # a member that is taken out is among the others
    return others.sum(0) + of_toggled


def _log_sizes(denominators: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(abs(denominators), _VANISHING))


def _student(count: int, misfit: Any, volume: Any) -> Any:
    """The log density of `count` values, under an inverse gamma prior on their variance."""
    half = count / 2 + 1
    return (
        _LOG_PRIOR + math.lgamma(half) - half * np.log(1 + misfit / 2) - count * _LOG_ROOT - volume
    )


def _ratio(z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Factor:
    numerator = _RATIO * np.append(4 * weights.sum(), weights @ z / z.shape[1])
    return Factor(tuple(numerator), tuple(-(_RATIO**2) * (weights * y) @ z / z.shape[1]))


def _bending_direction(z: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The unit u for which a plane plus a multiple of ``(u z)^2`` fits best (Gauss-Newton)."""
    products, plane = z @ z.T / z.shape[1], np.c_[np.ones(len(z)), z]
    quadratic = 4 + products + (_BEND * products) ** 2 + 1e-6 * np.eye(len(z))
    values, vectors = np.linalg.eigh(z.T * np.linalg.solve(quadratic, y) @ z)
    direction = vectors[:, abs(values).argmax()]
    for _ in range(12):
        terms = np.c_[plane, z * (_BEND * z @ direction)[:, None]]
        gram = terms.T @ terms
        gram += np.diag(1e-12 * gram.diagonal() + 1e-9)
        change = np.linalg.solve(gram, y @ terms)[plane.shape[1] :]
        along = change @ direction
        across = change - along * direction
        step = across * np.sign(along) / max(2 * abs(along), np.linalg.norm(across), 1e-300)
        direction = (direction + step) / np.linalg.norm(direction + step)
        if step @ step < 1e-8:
            break
    return direction
