"""The adaptive Kriging iteration: fit, sweep, estimate, stop or choose."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from gpurel.diagnostics.artifacts import KrigingArtifacts, RunArtifacts, Snapshot
from gpurel.estimation.step import Goal, Interval, Step, half_width
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.model import Points
from gpurel.kriging.calibration import CHECKS
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training import Training
from gpurel.learning.batch import choose_batch
from gpurel.methods import run
from gpurel.methods.adaptive.assessment import assess, surrogate_warnings
from gpurel.methods.adaptive.crashes import CrashedCalls
from gpurel.methods.adaptive.design_queue import InitialDesignQueue, has_moved
from gpurel.prediction.sweep import Sweep
from gpurel.stopping.no_failure import search_is_over

if TYPE_CHECKING:
    from gpurel.methods.method import Method

_ROUGH = 0.8  # the tolerance, as a multiple of the share of Pf that lies in a skipped region


class AdaptiveRun:
    """Carries out any `Method`, knowing its parts only by what they do."""

    def __init__(
        self,
        method: "Method",
        settings: run.Settings,
        evaluations: EvaluationLog,
        earlier: RunArtifacts | None = None,
    ) -> None:
        """`earlier` is from a run of this same method whose calls the log already holds."""
        self.status = run.RUNNING
        self.history: list[Step] = []
        self._method = method
        self._settings, self._evaluations = settings, evaluations
        self._context, self._inputs = settings.context, settings.context.inputs
        self._training = Training(method.surrogate, settings.context, settings.system)
        self._snapshots: list[Snapshot] = []
        self._start = 0  # of the history since the observations last changed
        self._sweep: Sweep | None = None
        self._crashed = CrashedCalls(settings.context, evaluations, settings.on_error)
        self._assessed = (0, 0)  # good calls and all calls, at the last estimate
        fewest = method.surrogate.fewest_calls(self._inputs.width)
        size = max(int(method.design.size or method.design.usual_size(self._inputs.width)), fewest)
        self._design_size = size
        if isinstance(earlier, KrigingArtifacts) and evaluations.count >= size:
            self._open(0)
            self._design.centre = earlier.design_centre
            self._training.replay(*self._calls())
            self._follow_posterior()
        else:
            self._open(size)

    def update(self, settings: run.Settings) -> None:
        """Go on under other observations, with the calls and the surrogate so far."""
        self._settings, self._context = settings, settings.context
        self._start, self.status = len(self.history), run.RUNNING
        self._follow_posterior()

    def _open(self, size: int) -> None:
        room = size if self.history else self._settings.max_calls - self._evaluations.spent
        self._design = InitialDesignQueue(self._method.design, self._context, min(size, room))
        tried = torch.cat([self._calls()[0], self._context.tensor(self._evaluations.abandoned)])
        self._designed = self._evaluations.spent + self._design.skip(tried)

    def _follow_posterior(self) -> None:
        """Make a new design if the posterior has left the old one: no call has looked there."""
        if self._method.design.follows_posterior and has_moved(self._context, self._design.centre):
            self._open(self._design_size)

    def advance(self) -> None:
        calls, spent = self._evaluations.spent, self._evaluations.spent >= self._settings.max_calls
        if self.history:
            due = (self._evaluations.count, calls) != self._assessed or self._start == len(
                self.history
            )
        else:
            due = spent or (not self._design.waiting and calls >= self._designed)
        if due:
            self._assess()
            self._assessed = self._evaluations.count, calls
            self.status = self._verdict(self.history[self._start :])
            if self.status == run.CONVERGED and run.unresolved(self.history[-1], self._settings):
                self.status = run.STALLED
            if self.status == run.RUNNING and spent:
                self.status = run.BUDGET_EXHAUSTED

    def propose(self, room: int) -> np.ndarray:
        count = min(self._settings.batch, room)
        if self._sweep is None and not self._design.waiting:
            self._design.extend(count)
        if self._sweep is None or self._design.waiting:
            return self._design.take(room)
        pending = self._inputs.locate(self._context.tensor(self._evaluations.pending))
        if len(probes := self._crashed.probes(pending.x)):
            return probes[:count].cpu().numpy()
        method, goal, crashed = (
            self._method,
            self._goal,
            self._context.tensor(self._evaluations.crashed),
        )
        confirming = method.stopping.passes(self.history[-1].criterion, goal)
        chosen = choose_batch(
            self._inputs,
            method.learning,
            self._sweep,
            pending,
            crashed,
            count,
            goal.confidence,
            confirming,
        )
        if len(chosen) + len(pending) == 0:
            self.status = run.POPULATION_TOO_SMALL
        return chosen.x.cpu().numpy()

    def repeat(self, x: np.ndarray) -> np.ndarray:
        if self._sweep is None or self._design.waiting:
            self.propose(len(x))
        return x

    def report(self) -> run.Report:
        if not self.history and self._evaluations.count:
            # Asked early. A run of its own answers, so that asking changes nothing in this one.
            early = type(self)(self._method, self._settings, self._evaluations)
            early._assess()
            return early.report()
        if not self._snapshots:
            return run.Report(
                self.status, self.history, (), RunArtifacts(self._context, (), None, None)
            )
        x, g = self._calls()
        artifacts = KrigingArtifacts(
            replace(self._context, cache={}),
            tuple(self.history[-len(self._snapshots) :]),
            None,
            None,
            tuple(self._snapshots),
            self._design.centre,
            x,
            g,
        )
        return run.Report(self.status, self.history, self._warnings(artifacts), artifacts)

    def _assess(self) -> None:
        surrogate = self._training.refit(*self._calls())
        if surrogate is None:
            anything = None if "confidence" in self._method.refuses else Interval(0.0, 1.0)
            self.history.append(Step(calls=self._evaluations.count, pf=math.nan, interval=anything))
            return
        previous = self._sweep.surrogate if self._sweep and self.history[self._start :] else None
        tried = len(surrogate.points) + len(self._evaluations.abandoned)
        if previous is not None and tried == len(previous.points):
            # Only repeats were told. They are no new iteration, and cannot confirm the last one.
            del self.history[-1], self._snapshots[-1]
        final = self._evaluations.spent >= self._settings.max_calls
        self._record(surrogate, self._crashed.region(final))

    def _record(self, surrogate: Surrogate, region: Surrogate | None) -> None:
        crashed = self._inputs.locate(self._context.tensor(self._evaluations.abandoned))
        step, self._sweep = self._estimate(surrogate, crashed, region)
        self.history.append(step)
        record, context = surrogate.record(step.calls), replace(self._context, cache={})
        self._snapshots.append(Snapshot(record, context, self._method.population))

    def _estimate(
        self, surrogate: Surrogate, crashed: Points, region: Surrogate | None
    ) -> tuple[Step, Sweep]:
        settings, history = replace(self._settings, goal=self._goal), self.history[self._start :]
        return assess(
            self._method, settings, surrogate, self._evaluations.count, history, crashed, region
        )

    @property
    def _goal(self) -> Goal:
        """A skipped region widens the interval by all of itself, so a rough size will do."""
        goal, step = self._settings.goal, self.history[-1] if self.history else None
        if step is None or not (unknown := self._settings.on_error.unknown(step.failed_region)):
            return goal
        share = unknown / (unknown + step.pf)
        return goal._replace(tolerance=max(goal.tolerance, _ROUGH * share))

    def _verdict(self, history: list[Step]) -> str:
        if self._sweep is None:
            return run.RUNNING
        stopping, goal, step = self._method.stopping, self._goal, self.history[-1]
        seen_failure = self._fails(self._sweep.surrogate.g)  # or a region where the solver does
        if self._design.waiting or self._design.is_out(
            self._context.tensor(self._evaluations.pending)
        ):
            return run.RUNNING
        if self._crashed.undecided:
            return run.RUNNING
        if not seen_failure and self._design.widen(step.pf):
            return run.RUNNING
        fixed = self._settings.population is not None
        if stopping.met(history, goal):
            if step.checks < CHECKS and not self._fails(self._calls()[1]):  # mere extrapolation
                return run.RUNNING
            enough = (
                fixed
                or stopping.covers_sampling
                or (step.sampling_cov or 0) <= stopping.sampling_goal(history, goal)
            )
            collapsed = self._sweep.sampled.collapsed
            return run.CONVERGED if enough and not collapsed else run.POPULATION_TOO_SMALL
        capped = fixed or step.population >= self._method.population.sizes.largest(self._context)
        capped |= self._sweep.sampled.scale_cov > goal.tolerance / 4
        if capped and stopping.out_of_reach(history, goal):
            return run.POPULATION_TOO_SMALL
        if search_is_over(history, self._inputs.width):
            return run.POPULATION_TOO_SMALL if seen_failure else run.NO_FAILURE_FOUND
        return run.RUNNING

    def _fails(self, g: torch.Tensor) -> bool:
        return bool((self._settings.system.combine(g) <= 0).any())

    def _calls(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self._context.tensor(self._evaluations.x), self._context.tensor(self._evaluations.g)

    def _warnings(self, artifacts: KrigingArtifacts) -> list[str]:
        step, tolerance = self.history[-1], self._settings.goal.tolerance
        width = half_width(step.surrogate_interval, step.pf)
        warnings = surrogate_warnings(artifacts.surrogate)
        if self.status == run.CONVERGED and width > 2 * tolerance:
            warnings.append(
                f"The method's own stopping rule is met, but the surrogate's error is {width:.0%} "
                "of Pf either way."
            )
        return warnings + run.sampling_warnings(self.status, step, tolerance)
