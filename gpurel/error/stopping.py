"""Stopping rules: pure functions of the history."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

from scipy import special

from gpurel import checks
from gpurel.error.independent import esc
from gpurel.error.step import Step, half_width, loop_ends, reliability_index
from gpurel.error.total import CHECKS
from gpurel.populations.samples import Samples
from gpurel.populations.sweep import Sweep
from gpurel_kernels.lookahead import maximum_error
from gpurel_kernels.special import expected_feasibility


class Goal(NamedTuple):
    """What the user asked for."""

    tolerance: float
    confidence: float
    # Samples cost no calls. At this share of the tolerance they widen the interval by about 1%.
    sampling_share: float = 1 / 12


@dataclass(frozen=True, kw_only=True)
class Stopping(ABC):
    """The part of a method that says when the surrogate is good enough.

    Attributes:
        repeats: in how many successive iterations the criterion must be met.
    """

    repeats: int = 1

    # Whether the criterion covers sampling error too, so that a population can be too small for it.
    covers_sampling: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.whole("repeats", self.repeats)

    @abstractmethod
    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        """The value to watch at `step`, which follows `history`."""

    def passes(self, value: float, goal: Goal) -> bool:
        return value <= goal.tolerance

    def met(self, history: Sequence[Step], goal: Goal) -> bool:
        recent = history[-self.repeats :]
        return len(recent) == self.repeats and all(
            step.pf > 0 and self.passes(step.criterion, goal) for step in recent
        )

    def reported(self, step: Step, history: Sequence[Step], goal: Goal) -> Step:
        """The step as it enters the history."""
        return step

    def sampling_goal(self, history: Sequence[Step], goal: Goal) -> float:
        """The coefficient of variation that the population should reach now."""
        return goal.tolerance if self.met(history, goal) else math.inf

    def out_of_reach(self, history: Sequence[Step], goal: Goal) -> bool:
        """Whether the population, which cannot grow, is all that keeps the rule from being met."""
        return False

    def wants_enrichment(self, history: Sequence[Step], goal: Goal) -> bool:
        """Whether the population should take in new points before the next call."""
        return False


@dataclass(frozen=True, kw_only=True)
class ESC(Stopping):
    """The maximum error with independent signs is within the tolerance."""

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        return esc(sweep, goal.confidence)


@dataclass(frozen=True, kw_only=True)
class MaximumRelativeError(Stopping):
    """EPAK's rule: normal bounds on the misclassified weight of each side keep the error within
    the tolerance (Hu, Dang, Wang, Beer and Wang, Eqs. 34 to 39)."""

    repeats: int = 2

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        mean, variance, _ = sweep.wrong
        bias = float(mean[1] - mean[0])
        spread = float(special.ndtri((1 + goal.confidence) / 2) * variance.sqrt().sum())
        pf, changes = sweep.tally.pf, (bias - spread, bias + spread)
        return max(
            abs(change) / (pf + change) if pf + change > 0 else math.inf for change in changes
        )


@dataclass(frozen=True, kw_only=True)
class UncertainShare(Stopping):
    """SILK's rule: the error is within the tolerance whatever the samples with U < 2 do."""

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        return float(maximum_error(sweep.tally.pf, *sweep.band))


@dataclass(frozen=True, kw_only=True)
class UpdatingError(Stopping):
    """RUAK's rule: ESC on the prior Pf. It needs the ``"auxiliary"`` estimator.

    Attributes:
        two_phase: go on from there until the bound on the posterior's error is met too.
    """

    two_phase: bool = True

    # The paper sizes the population for the prior alone, which can leave one accepted sample.
    _POSTERIOR_COV: ClassVar[float] = 6.0  # times the tolerance

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        error = step.prior_error if self._phase(history, goal) == 1 else step.posterior_error
        return math.inf if error is None else error

    def reported(self, step: Step, history: Sequence[Step], goal: Goal) -> Step:
        return replace(step, phase=self._phase(history, goal))

    def met(self, history: Sequence[Step], goal: Goal) -> bool:
        return super().met(history, goal) and history[-1].phase == 1 + self.two_phase

    def sampling_goal(self, history: Sequence[Step], goal: Goal) -> float:
        step = history[-1]
        if not self.passes(step.criterion, goal) or step.prior_pf in (None, 0, 1):
            return math.inf
        assert step.prior_pf is not None and step.sampling_cov is not None
        prior_cov = math.sqrt((1 - step.prior_pf) / (step.prior_pf * step.population))
        return goal.tolerance * min(self._POSTERIOR_COV, step.sampling_cov / prior_cov)

    def _phase(self, history: Sequence[Step], goal: Goal) -> int:
        return 1 + (self.two_phase and any(self.passes(s.criterion, goal) for s in history))


@dataclass(frozen=True, kw_only=True)
class _Threshold(Stopping):
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("threshold", self.threshold)

    def passes(self, value: float, goal: Goal) -> bool:
        return value <= self.threshold


@dataclass(frozen=True, kw_only=True)
class MinimumU(_Threshold):
    """Every sample lies at least `threshold` standard deviations from zero."""

    threshold: float = 2.0

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        return sweep.least_margin

    def passes(self, value: float, goal: Goal) -> bool:
        return value >= self.threshold


@dataclass(frozen=True, kw_only=True)
class MaximumEFF(_Threshold):
    """No candidate's EFF exceeds `threshold` times the median size of g in the initial design."""

    threshold: float = 1e-3

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        samples = Samples.join([sweep.candidates, sweep.uncertain])
        return float(expected_feasibility(samples.mean, samples.std).max())


@dataclass(frozen=True, kw_only=True)
class MaximumPIE(_Threshold):
    """No candidate's PIE exceeds `threshold` (Zhou, Marelli, Sudret and Peng, Eq. 24).

    Attributes:
        stability: if given, that only ends a loop. The points are then enriched, until Pf changes
            by no more than this share of itself in two loops running (Eq. 27).
    """

    threshold: float = 0.01
    repeats: int = 2
    stability: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stability is not None:
            checks.fraction("stability", self.stability, 0.005)

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        return max(float(sweep.candidates.rank.max()), 0.0)

    def met(self, history: Sequence[Step], goal: Goal) -> bool:
        if not self._loop_is_over(history, goal) or history[-1].pf == 0:
            return False
        pfs = [step.pf for step in loop_ends(history)[-3:]]
        return self.stability is None or (
            len(pfs) == 3 and all(abs(b - a) <= self.stability * a for a, b in pairwise(pfs))
        )

    def wants_enrichment(self, history: Sequence[Step], goal: Goal) -> bool:
        looping = self.stability is not None and self._loop_is_over(history, goal)
        return looping and not self.met(history, goal)

    def _loop_is_over(self, history: Sequence[Step], goal: Goal) -> bool:
        recent = [step for step in history[-self.repeats :] if step.loop == history[-1].loop]
        return len(recent) == self.repeats and all(self.passes(s.criterion, goal) for s in recent)


@dataclass(frozen=True, kw_only=True)
class BetaBound(_Threshold):
    """The betas of the mean plus and minus two deviations differ by `threshold` of beta at most.

    Moustapha, Marelli and Sudret, "Active learning for structural reliability: survey, general
    framework and benchmark".
    """

    threshold: float = 0.01
    repeats: int = 2

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        inside, outside = sweep.band.tolist()
        bounds = max(step.pf - inside, 0), min(step.pf + outside, 1)
        return _beta_change(*bounds, step.pf)


@dataclass(frozen=True, kw_only=True)
class BetaStability(_Threshold):
    """Beta moved by `threshold` of itself at most since the last iteration (the same survey)."""

    threshold: float = 0.005
    repeats: int = 2

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        return _beta_change(history[-1].pf, step.pf, step.pf) if history else math.inf


def _beta_change(first: float, second: float, reference: float) -> float:
    if first == second:
        return 0.0
    change = abs(reliability_index(first) - reliability_index(second))
    # Near Pf = 0.5 beta is near zero, and no change would be small beside it.
    return change / max(abs(reliability_index(reference)), 1) if change < math.inf else math.inf


@dataclass(frozen=True, kw_only=True)
class IntervalWidth(Stopping):
    """The interval's half-width is within the tolerance, once three calls have calibrated it."""

    repeats: int = 2

    covers_sampling: ClassVar[bool] = True
    _CALLS_PER_CONFIRMATION: ClassVar[int] = 50
    _MANY_SAMPLES: ClassVar[int] = 2_500_000

    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        assert step.interval is not None
        return half_width(step.interval, min(step.pf, sum(step.interval) / 2))

    def met(self, history: Sequence[Step], goal: Goal) -> bool:
        # A long run has had many chances to look converged by luck.
        confirmed = history[-1].calls - (history[-1].calls // self._CALLS_PER_CONFIRMATION)
        since = [step for step in history if step.calls >= confirmed - 1]
        steady = all(self.passes(step.criterion, goal) for step in since)
        return super().met(history, goal) and steady and self._calibrated(history)

    def reported(self, step: Step, history: Sequence[Step], goal: Goal) -> Step:
        """Stopping at the first narrow interval favours surrogates that are too sure of themselves,
        so the surrogate's half-width is added again, as far as the tolerance has room for it. Pf
        then moves, if it must, to lie within the tolerance of both ends."""
        room = 0.999 * goal.tolerance - step.criterion
        if room <= 0 or step.interval is None or step.surrogate_interval is None:
            return step
        margin = min(step.pf, sum(step.interval) / 2) * min(
            room, half_width(step.surrogate_interval, step.pf)
        )
        interval, part = step.interval.widened(margin), step.surrogate_interval.widened(margin)
        pf = min(
            max(step.pf, interval.high / (1 + goal.tolerance)), interval.low / (1 - goal.tolerance)
        )
        part = part.reaching(pf)
        return replace(step, pf=pf, interval=interval, surrogate_interval=part)

    def sampling_goal(self, history: Sequence[Step], goal: Goal) -> float:
        last = history[-1]
        near = half_width(last.surrogate_interval, last.pf) <= 1.1 * goal.tolerance
        # Samples are not free either: where they come this slowly, settle for less.
        share = goal.sampling_share if last.population < self._MANY_SAMPLES else 1 / 4
        return share * goal.tolerance if near else math.inf

    def out_of_reach(self, history: Sequence[Step], goal: Goal) -> bool:
        def sampling_rules(step: Step) -> bool:
            surrogate = half_width(step.surrogate_interval, step.pf)
            sampling = math.sqrt(max(step.criterion**2 - surrogate**2, 0))
            return surrogate <= goal.tolerance < min(sampling / 0.95, step.criterion)

        return self._calibrated(history) and all(map(sampling_rules, history[-self.repeats :]))

    def _calibrated(self, history: Sequence[Step]) -> bool:
        return history[-1].checks >= CHECKS
