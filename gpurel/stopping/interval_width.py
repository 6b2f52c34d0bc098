"""The stopping rule of `auto`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from gpurel.estimation.step import Goal, Step, half_width
from gpurel.kriging.calibration import CHECKS
from gpurel.prediction.sweep import Sweep
from gpurel.stopping.base import Stopping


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
        padding = min(step.pf, sum(step.interval) / 2) * min(
            room, half_width(step.surrogate_interval, step.pf)
        )
        interval, part = step.interval.widened(padding), step.surrogate_interval.widened(padding)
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
