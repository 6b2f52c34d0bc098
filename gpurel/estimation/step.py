"""The record of one iteration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from scipy import special

from gpurel.inputs.model import InputModel


class Goal(NamedTuple):
    """The accuracy that the user asked for.

    Attributes:
        tolerance, confidence: as in `Study`.
        sampling_share: the share of the tolerance that `auto` leaves to sampling error.
        threshold: the response at which failure starts. Without one, the response is -g.
    """

    tolerance: float
    confidence: float
    sampling_share: float = InputModel.sampling_share
    threshold: float = 0.0


class Interval(NamedTuple):
    """An interval, such as a confidence interval for Pf.

    Attributes:
        low: the lower bound.
        high: the upper bound.
    """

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
        criterion: the value of the method's stopping criterion.
        checks: the number of calls that the surrogate predicted before they were made. Their errors
            calibrate its variance.
        effective_sample_size: with observations, the effective sample size of the weighted
            population.
        failed_region: the probability of the region in which the solver crashes, if it has crashed.
        whole_population: whether every sample was predicted. It is true in any step that can end a
            study.
        unpadded_width: the interval's relative half-width before any padding. It is not stored.
        stretched: where `pf` is the median of the posterior draws, their range once it is stretched
            towards the Pf of the Kriging mean. A study that has not converged reports it. It is not
            stored.
    """

    calls: int = 0
    pf: float
    interval: Interval | None = None
    surrogate_interval: Interval | None = None
    sampling_cov: float | None = None
    population: int = 0
    criterion: float = math.nan
    checks: int = 0
    effective_sample_size: float | None = None
    failed_region: float | None = None
    whole_population: bool = True
    unpadded_width: float | None = field(default=None, repr=False, compare=False)
    stretched: Interval | None = field(default=None, repr=False, compare=False)

    @property
    def beta(self) -> float:
        """The generalised reliability index, ``-Phi^-1(pf)``."""
        return reliability_index(self.pf)

    @property
    def diffusion(self) -> float:
        """The factor, 1 or more, by which a grid's smoothing has changed Pf."""
        ratio = self.pf / self.unsmoothed_pf if self.unsmoothed_pf else 1.0
        return max(ratio, 1 / ratio)

    def __getattr__(self, name: str) -> Any:
        if name in _STORED or name in _OPTIONAL:  # a field of another estimator's record
            return None
        raise AttributeError(f"a step has no attribute {name!r}")


@dataclass(frozen=True, kw_only=True)
class UpdatingStep(Step):
    """The record of the RUAK methods, and of ``mcs`` with observations.

    Attributes:
        prior_pf: Pf before the observations.
        prior_error: RUAK's bound on the relative error of that.
        posterior_error: RUAK's bound on the relative error of `pf`.
        phase: 1 or 2.
        conditional: the mean likelihood of the failed samples, Pr(Z | E) in the paper, over the
            largest likelihood of any sample.
        conditional_interval: RUAK's bounds on that.
    """

    prior_pf: float
    prior_error: float | None = None
    posterior_error: float | None = None
    phase: int | None = None
    conditional: float | None = None
    conditional_interval: Interval | None = None


@dataclass(frozen=True, kw_only=True)
class EvolutionStep(Step):
    """The record of the PDEM methods.

    Attributes:
        loop: how many times the points have been enriched.
        unsmoothed_pf: the probability of the points that fail.
        roi: the response at which the region of interest starts.
        roe: the same for the region of enrichment.
        sampled_pf: Pf by importance sampling of the same surrogate, in a step that may end a loop.
        sampled_doubt: the expected probability of a wrong sign there, over `sampled_pf`.
    """

    loop: int = 0
    unsmoothed_pf: float = 0.0
    roi: float
    roe: float
    sampled_pf: float | None = None
    sampled_doubt: float | None = None


_STORED = """calls pf interval surrogate_interval sampling_cov population criterion checks
effective_sample_size prior_pf prior_error posterior_error phase failed_region loop unsmoothed_pf
roi roe""".split()  # noqa: SIM905
# These are stored only where a step has them.
_OPTIONAL = ("conditional", "conditional_interval", "sampled_pf", "sampled_doubt")


def step_as_dict(step: Step) -> dict[str, Any]:
    """The fields of every kind of record, with None for those that this one lacks."""
    partial = {} if step.whole_population else {"whole_population": False}
    present = {name: value for name in _OPTIONAL if (value := getattr(step, name)) is not None}
    return {name: getattr(step, name) for name in _STORED} | partial | present


def step_from_dict(values: dict[str, Any]) -> Step:
    given = {name: value for name, value in values.items() if value is not None}
    given |= {name: Interval(*given[name]) for name in given if name.endswith("interval")}
    kind = UpdatingStep if "prior_pf" in given else EvolutionStep if "roi" in given else Step
    return kind(**given)


def as_unconverged(step: Step) -> Step:
    """Extend the intervals of a step to its `stretched` range.

    Until a study converges, its draws can be far rougher than g. Then they all fail too often.
    """
    if step.stretched is None or step.interval is None or step.surrogate_interval is None:
        return step
    low, high = step.stretched
    return replace(
        step,
        interval=step.interval.reaching(low).reaching(high),
        surrogate_interval=step.surrogate_interval.reaching(low).reaching(high),
    )


def loop_ends(history: Sequence[Step]) -> list[Step]:
    """The last step of each outer loop."""
    return list({step.loop: step for step in history if step.loop is not None}.values())


def reliability_index(pf: float) -> float:
    return -float(special.ndtri(pf))


def half_width(interval: Interval | None, pf: float) -> float:
    """Half an interval's width, relative to the estimate."""
    return (interval.high - interval.low) / (2 * pf) if interval and pf > 0 else math.inf


def interval_width(step: Step) -> float:
    """Half the width of a step's interval, relative to Pf or to its middle, whichever is less."""
    return half_width(step.interval, min(step.pf, sum(step.interval or ()) / 2))
