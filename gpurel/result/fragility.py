"""What `fragility` returns."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from gpurel import checks
from gpurel.estimation.interpolation import Nodes, beta_of
from gpurel.estimation.step import Interval, reliability_index
from gpurel.plots import canvas, decisions
from gpurel.questions.fragility import CEILING
from gpurel.result import Result, display
from gpurel.result.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _ROWS, _CELLS = 101, 9, 2000
_MATERIAL = 0.05  # of a rate, if as many events again lay under the start of the hazard curve


class Estimate(NamedTuple):
    """A probability of failure `pf`, or a rate of failures, and its `interval`."""

    pf: float
    interval: Interval

    @property
    def beta(self) -> float:
        """The generalised reliability index."""
        return reliability_index(self.pf)


class Fragility(Answer):
    """Pf over a parameter, or over the threshold. It also has the attributes of every `Answer`.

    Attributes:
        parameter: its name; None for the threshold.
        floor: the Pf above which the tolerance holds.
        values: ``(101,)`` evenly spaced over the curve's range.
        pf: ``(101,)`` at each.
        low, high: ``(101,)`` the band. It holds at each value with the probability `confidence`.
    """

    _FIGURES = ("parameter", "floor", "values", "pf", "low", "high")

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.parameter: str | None = self._answer["parameter"]
        self.floor: float = self._answer["floor"]
        self._nodes = nodes = Nodes(
            *(np.array(self._answer[key]) for key in ("values", "estimates"))
        )
        ends = nodes.values[[0, -1]]
        if self.parameter is None:  # Pf falls as the threshold rises
            inside = np.searchsorted(-nodes.estimates[:, 0], [-CEILING, -self.floor])
            first, last = (inside - [1, 0]).clip(0, len(nodes.values) - 1)
            ends = nodes.values[[first, last]] if first < last else ends
        self.values = np.linspace(ends[0], ends[1], _POINTS)
        self.pf, self.low, self.high = nodes.at(self.values).T

    def at(self, value: float) -> Estimate:
        """Pf and its interval at one value.

        Args:
            value: within a parameter's bounds. Beyond the range of a curve over the threshold, Pf
                is that at its end, and only the interval says more.
        """
        first, last = self._nodes.values[[0, -1]]
        if not first <= checks.finite("value", value) <= last and self.parameter is not None:
            raise ValueError(
                f"{self.parameter} must lie between {first:g} and {last:g}, got {value:g}"
            )
        pf, low, high = self._nodes.at(np.clip([value], first, last))[0].tolist()
        return Estimate(pf, Interval(0.0 if value > last else low, 1.0 if value < first else high))

    @property
    def median(self) -> float:
        """That of the lognormal curve which is nearest in beta, from the floor to a Pf of 0.99."""
        return self._lognormal[0]

    @property
    def dispersion(self) -> float:
        """The standard deviation of the logarithm in that curve."""
        return abs(self._lognormal[1])

    def integrate(self, hazard: Any) -> Estimate:
        """The rate of failures under a hazard curve, as `pf`, with its interval.

        Beyond the parameter's upper bound, Pf is taken to stay as it is there, and the interval
        allows for it to be 1. Under the lower bound it is taken to be 0, and the interval allows
        for as much as it is at that bound, as far down as a table or a distribution reaches.
        For a curve that falls, the two ends change places. It warns if the failures under the
        start of a table, or of a function's range, may matter.

        Args:
            hazard: the rate, or the probability, at which each value is exceeded: a function of an
                array, a pair of arrays ``(values, rates)``, or a distribution.
        """
        exceeded, start, end = _hazard(hazard)
        first, last = self._nodes.values[[0, -1]]
        if not (low := max(start, first)) < (high := min(end, last)):
            raise ValueError(f"the hazard curve has no values between {first:g} and {last:g}")
        grid = np.linspace(low, high, _CELLS + 1)
        with np.errstate(all="ignore"):
            rates = np.broadcast_to(np.asarray(exceeded(grid), dtype=float), grid.shape)
        if not (np.isfinite(rates).all() and rates[-1] >= 0 and (np.diff(rates) <= 0).all()):
            raise ValueError(f"the hazard must be finite, and never rise, from {low:g} to {high:g}")
        ends = self._nodes.at(grid[[0, -1]])
        total = -np.diff(rates) @ self._nodes.at((grid[1:] + grid[:-1]) / 2)
        rises = ends[1, 0] >= ends[0, 0]
        total += rates[-1] * np.array([*ends[1, :2], 1.0] if rises else [ends[1, 0], 0, ends[1, 2]])
        if start < low and not callable(hazard):
            under = exceeded(np.array(start)) - rates[0]
            total += under * np.array([0, 0, ends[0, 2]] if rises else [*ends[0, :2], 1.0])
        elif rates[0] * ends[0, 0] > _MATERIAL * total[0]:
            warnings.warn(
                f"Pf is already {ends[0, 0]:.3g} at {low:g}, where the hazard curve or the "
                "fragility curve starts. Failures at lower values are not counted.",
                stacklevel=2,
            )
        return Estimate(float(total[0]), Interval(*total[1:].tolist()))

    @cached_property
    def _lognormal(self) -> tuple[float, float]:
        """The median, and the dispersion with the sign of the curve's slope."""
        used = (self.floor <= self.pf) & (self.pf <= CEILING)
        if used.sum() < 3 or self.values[used].min() <= 0 or np.ptp(self.pf[used]) == 0:
            raise ValueError("a lognormal needs a curve that passes the floor, at positive values")
        slope, offset = np.polyfit(np.log(self.values[used]), -beta_of(self.pf[used]), 1)
        return math.exp(min(-offset / slope, 700)), float(1 / slope)

    @property
    def _headline(self) -> str:
        level = canvas.percent(self.confidence)
        return f"Pf over {self.parameter or 'the threshold'}, with a {level} band"

    def _draw(self, figure: "Figure") -> list[Any]:
        fitted = None
        with suppress(ValueError), np.errstate(all="ignore"):
            fitted = special.ndtr(np.log(self.values / self.median) / self._lognormal[1])
        curve, label = (self.values, self.pf, self.low, self.high), self.parameter or "threshold"
        return [
            decisions.fragility(figure.add_subplot(), label, curve, fitted, floor)
            for floor in (None, self.floor)
        ]

    def _own_rows(self) -> display.Rows:
        rows = [
            (
                self.parameter or "threshold",
                f"Pf and its {canvas.percent(self.confidence)} interval",
            )
        ]
        for value in np.linspace(self.values[0], self.values[-1], _ROWS):
            pf, interval = self.at(value)
            rows.append((f"{value:.5g}", f"{pf:.4g} {display.brackets(interval)}"))
        with suppress(ValueError):
            rows.append(
                ("lognormal", f"median {self.median:.5g}, dispersion {self.dispersion:.3g}")
            )
        return rows


def _hazard(given: Any) -> tuple[Callable[[np.ndarray], Any], float, float]:
    """It as a function, and the range over which it is known."""
    given = getattr(given, "distribution", given)
    if hasattr(given, "sf") or callable(given):
        return getattr(given, "sf", given), -math.inf, math.inf
    try:
        values, rates = np.array(given, dtype=float)
        order = np.argsort(values)
        values, rates = values[order], rates[order]
    except (TypeError, ValueError, IndexError):
        raise TypeError(
            "hazard must be a function, a pair of arrays (values, rates), or a distribution"
        ) from None
    if len(values) < 2 or not (np.isfinite(values).all() and (rates >= 0).all()):
        raise ValueError("a hazard table needs two or more finite values, and no negative rate")
    scale = np.log if values[0] > 0 else np.positive  # a power law is then followed exactly

    def exceeded(x: np.ndarray) -> Any:
        return np.exp(np.interp(scale(x), scale(values), np.log(rates.clip(1e-300))))

    return exceeded, values[0], values[-1]
