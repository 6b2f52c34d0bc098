"""What a run asks of each surrogate. By default that is one Pf."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from torch import Tensor

from gpurel.estimation.crash_region import Crashes
from gpurel.estimation.step import Step
from gpurel.inputs.points import Points
from gpurel.kriging.surrogate import Surrogate
from gpurel.methods.adaptive.iteration import Parts, assess
from gpurel.methods.run import Settings
from gpurel.prediction.focus import Focus
from gpurel.prediction.sweep import Sweep
from gpurel.prediction.working_set import WorkingSet
from gpurel.sampling.context import SamplingContext


class Subject(NamedTuple):
    """One reliability problem, as a `surrogate` and a `context`, and the estimate of its Pf."""

    surrogate: Surrogate
    context: SamplingContext
    step: Step


class Finding(NamedTuple):
    """What an iteration has found.

    Attributes:
        subject: what its step is of. The step's criterion is that of the whole question.
        sweep: where the next calls are chosen.
        audited: what an audit is to test.
        answer: any more than a Pf, as JSON data.
        others: from the pending points, those not to call, and a count, any calls that are to come
            before the learning function's.
        hopeless: more calls would not help.
    """

    subject: Subject
    sweep: Sweep
    audited: Subject
    answer: dict[str, Any] | None = None
    others: Callable[[Points, Tensor, int], Points] | None = None
    hopeless: bool = False

    @property
    def step(self) -> Step:
        return self.subject.step

    def judged(self, criterion: float) -> "Finding":
        step = replace(self.step, criterion=criterion)
        return self._replace(subject=self.subject._replace(step=step))


class Iteration(NamedTuple):
    """All that one iteration has to go on. If it is `final`, no more calls will be made."""

    parts: Parts
    settings: Settings
    crashes: Crashes
    history: Sequence[Step]
    final: bool
    outputs: Mapping[str, Surrogate]

    def at(self, focus: Focus) -> Finding:
        """The estimate of one of the problems that the surrogate can answer."""
        context, region = focus.context(self.settings.context), self.crashes.region
        surrogate = focus.surrogate(self.crashes.surrogate, context)
        crashes = self.crashes._replace(
            surrogate=surrogate, region=region and region.under(context.inputs)
        )
        settings = replace(self.settings, context=context)
        step, sweep, _ = assess(self.parts, settings, crashes, self.history, final=self.final)
        subject = Subject(surrogate, context, step)
        return Finding(subject, sweep, subject)


class Examiner:
    """Each run has its own, which may remember what earlier iterations found."""

    _working: WorkingSet | None = None

    def examine(self, now: Iteration) -> Finding:
        step, sweep, self._working = assess(*now[:4], self._working, now.final)
        subject = Subject(now.crashes.surrogate, now.settings.context, step)
        return Finding(subject, sweep, subject)
