"""A curve of Pf between the values at which it was estimated."""

import itertools
from collections.abc import Sequence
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

    Between them, beta is a monotone cubic. In the gaps whose indices are `rough` the curve has
    steps, so the band spans both ends. Those that are `jumps` hold one step, and take its upper
    side, since a g of exactly 0 is failure.
    """

    values: np.ndarray
    estimates: np.ndarray
    rough: Sequence[int] = ()
    jumps: Sequence[int] = ()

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
        interpolated = np.column_stack([pf[:, 0], pf.min(1), pf.max(1)])
        ends, inside = self.estimates[[gap, gap + 1]], (share > 0) & (share < 1)
        spanning = np.column_stack([ends[..., 0].max(0), ends[..., 1].min(0), ends[..., 2].max(0)])
        kinds = np.column_stack([np.isin(gap, self.jumps), *[np.isin(gap, self.rough)] * 2])
        return np.where(kinds & inside[:, None], spanning, interpolated)

    @cached_property
    def _beta(self) -> interpolate.PPoly:
        """Each smooth stretch has its own cubic, so that a step bends none of its neighbours."""
        beta, rough = beta_of(self.estimates), np.array(self.rough, dtype=int)
        breaks = np.unique([0, *rough, *(rough + 1), len(self.values) - 1])
        stretches = (slice(first, last + 1) for first, last in itertools.pairwise(breaks))
        cubics = [interpolate.PchipInterpolator(self.values[at], beta[at]).c for at in stretches]
        return interpolate.PPoly(np.concatenate(cubics, axis=1), self.values)
