"""The response that is exceeded with a given probability."""

import math

from gpurel.methods.adaptive.examiner import Examiner, Finding, Iteration
from gpurel.prediction.focus import Focus
from gpurel.questions.tail import Tail, tail_near


class QuantileExaminer(Examiner):
    """It estimates Pf with the threshold at the surrogate's own quantile. The surrogate's
    exceedance curve then turns the interval of that Pf into one of the response."""

    def __init__(self, exceedance: float) -> None:
        self._exceedance, self._level = exceedance, 0.0
        self._history: list[list[float]] = []

    def examine(self, now: Iteration) -> Finding:
        wanted, goal = self._exceedance, now.settings.goal
        tail = tail_near(now, Focus(level=self._level), wanted)
        self._level = tail.level(wanted)
        found = now.at(Focus(level=self._level))
        step = found.step
        assert step.interval is not None
        if now.final or step.criterion <= goal.tolerance:
            tail = Tail.of(
                found.subject.surrogate, found.sweep.sampler, found.subject.context.block_size
            )
        own = tail.probability(self._level)

        def response(pf: float) -> float:
            """If that is the true Pf at the level."""
            share = wanted * own / pf if pf > 0 else math.inf
            if not tail.below[0] <= share <= min(tail.below[-1], 1):
                return math.inf if share < tail.below[0] else -math.inf
            return goal.threshold - tail.level(share)

        low, high = map(response, step.interval)
        value = response(step.pf)
        value = value if math.isfinite(value) else goal.threshold - self._level
        interval = [min(low, value), max(high, value)]
        answer = {"kind": "quantile", "exceedance": wanted, "value": value, "interval": interval}
        self._history = [*self._history, [step.calls, value, *interval]]
        return found._replace(answer=answer | {"history": self._history})
