"""A curve of Pf between the values at which it was estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, special

_LARGEST_BETA = 8.0


def beta_of(pf: np.ndarray) -> np.ndarray:
    return (-special.ndtri(pf)).clip(-_LARGEST_BETA, _LARGEST_BETA)


@dataclass(frozen=True)
class Nodes:
    """``(n,)`` rising `values`, and the ``(n, 3)`` `estimates` there: Pf, and its interval.

    Between them, beta is a monotone cubic.
    """

    values: np.ndarray
    estimates: np.ndarray

    @cached_property
    def errors(self) -> np.ndarray:
        """``(n - 1,)`` allowances for that cubic's error in beta: half its distance from a line."""
        middles, beta = (self.values[1:] + self.values[:-1]) / 2, beta_of(self.estimates[:, 0])
        return abs(self._beta(middles)[:, 0] - (beta[1:] + beta[:-1]) / 2) / 2

    def at(self, values: np.ndarray) -> np.ndarray:
        """``(m, 3)`` Pf and its band, at values within their range."""
        gap = np.searchsorted(self.values[1:-1], values)
        share = (values - self.values[gap]) / np.diff(self.values)[gap]
        allowance = 4 * share * (1 - share) * self.errors[gap]
        beta = self._beta(values)
        pf = special.ndtr(-beta - allowance[:, None] * [0, 1, -1])
        pf[beta >= _LARGEST_BETA] = 0
        pf[beta <= -_LARGEST_BETA] = 1
        return np.column_stack([pf[:, 0], pf.min(1), pf.max(1)])

    @cached_property
    def _beta(self) -> interpolate.PchipInterpolator:
        return interpolate.PchipInterpolator(self.values, beta_of(self.estimates))
