"""The record of one iteration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scipy import special

from gpurel.inputs.model import InputModel


class Goal(NamedTuple):
    """What the user asked for."""

    tolerance: float
    confidence: float
    sampling_share: float = InputModel.sampling_share


class Interval(NamedTuple):
    """Bounds on a probability."""

    low: float
    high: float

    def reaching(self, value: float) -> "Interval":
        return Interval(min(self.low, value), max(self.high, value))

    def widened(self, padding: float) -> "Interval":
        return Interval(max(self.low - padding, 0.0), min(self.high + padding, 1.0))


@dataclass(frozen=True, kw_only=True)
class Step:
    """The estimate after some number of solver calls.

    Attributes:
        calls: solver calls so far.
        pf: the probability of failure.
        interval: bounds from surrogate and sampling error together; None if the method has none.
        surrogate_interval: bounds from the surrogate's error alone; None without a surrogate.
        sampling_cov: coefficient of variation from sampling; None without sampling.
        population: how many samples the estimate rests on.
        criterion: the value that the method's stopping rule watches.
        checks: calls whose value the surrogate predicted first, which calibrate its error.
        effective_sample_size: with observations, what the weighted population is worth.
        prior_pf: Pf before the observations, for the RUAK methods and ``mcs``.
        prior_error: RUAK's bound on the relative error of that.
        posterior_error: RUAK's bound on the relative error of `pf`.
        phase: 1 or 2, for the RUAK methods.
        failed_region: the probability of the inputs at which the solver fails, once it has.
        loop: for the PDEM methods, how many times the points have been enriched.
        unsmoothed_pf: for those, the probability of the points that fail.
        roi: for those, the response at which the region of interest starts.
        roe: the same for the region of enrichment.
    """

    calls: int
    pf: float
    interval: Interval | None = None
    surrogate_interval: Interval | None = None
    sampling_cov: float | None = None
    population: int = 0
    criterion: float = math.nan
    checks: int = 0
    effective_sample_size: float | None = None
    prior_pf: float | None = None
    prior_error: float | None = None
    posterior_error: float | None = None
    phase: int | None = None
    failed_region: float | None = None
    loop: int | None = None
    unsmoothed_pf: float | None = None
    roi: float | None = None
    roe: float | None = None

    @property
    def beta(self) -> float:
        """The generalised reliability index, ``-Phi^-1(pf)``."""
        return reliability_index(self.pf)


def loop_ends(history: Sequence[Step]) -> list[Step]:
    """The last step of each outer loop."""
    return list({step.loop: step for step in history if step.loop is not None}.values())


def reliability_index(pf: float) -> float:
    return -float(special.ndtri(pf))


def half_width(interval: Interval | None, pf: float) -> float:
    """Half an interval's width, relative to the estimate."""
    return (interval.high - interval.low) / (2 * pf) if interval and pf > 0 else math.inf
