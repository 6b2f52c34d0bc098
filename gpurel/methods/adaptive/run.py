"""The adaptive Kriging iteration: fit, sweep, estimate, stop or choose."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from gpurel.diagnostics.artifacts import Evidence, KrigingEvidence, Snapshot
from gpurel.estimation.step import Goal, Interval, Step, half_width
from gpurel.evaluations.log import Ledger
from gpurel.inputs.model import Sites
from gpurel.kriging.calibration import CHECKS
from gpurel.kriging.surrogate import Surrogate, combine
from gpurel.kriging.training import Training
from gpurel.learning.batch import choose_batch
from gpurel.methods import run
from gpurel.methods.adaptive.assessment import assess, surrogate_warnings
from gpurel.methods.adaptive.crashes import LostCalls
from gpurel.methods.adaptive.design_queue import Opening, has_strayed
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
        ledger: Ledger,
        earlier: Evidence | None = None,
    ) -> None:
        """`earlier` is from a run of this same method whose calls the ledger already holds."""
        self.status = run.RUNNING
        self.history: list[Step] = []
        self._method = method
        self._settings, self._ledger = settings, ledger
        self._source, self._joint = settings.source, settings.source.joint
        self._training = Training(method.surrogate, settings.source, settings.parallel)
        self._snapshots: list[Snapshot] = []
        self._start = 0  # of the history since the observations last changed
        self._sweep: Sweep | None = None
        self._lost = LostCalls(settings.source, ledger, settings.on_error)
        self._assessed = (0, 0)  # good calls and all calls, at the last estimate
        fewest = method.surrogate.fewest_calls(self._joint.width)
        size = max(int(method.design.size or method.design.usual_size(self._joint.width)), fewest)
        self._design_size = size
        if isinstance(earlier, KrigingEvidence) and ledger.count >= size:
            self._open(0)
            self._opening.centre = earlier.design_centre
            self._training.replay(*self._calls())
            self._follow_posterior()
        else:
            self._open(size)

    def update(self, settings: run.Settings) -> None:
        """Go on under other observations, with the calls and the surrogate so far."""
        self._settings, self._source = settings, settings.source
        self._start, self.status = len(self.history), run.RUNNING
        self._follow_posterior()

    def _open(self, size: int) -> None:
        room = size if self.history else self._settings.max_calls - self._ledger.spent
        self._opening = Opening(self._method.design, self._source, min(size, room))
        tried = torch.cat([self._calls()[0], self._source.tensor(self._ledger.lost)])
        self._designed = self._ledger.spent + self._opening.skip(tried)

    def _follow_posterior(self) -> None:
        """Make a new design if the posterior has left the old one: no call has looked there."""
        if self._method.design.follows_posterior and has_strayed(
            self._source, self._opening.centre
        ):
            self._open(self._design_size)

    def advance(self) -> None:
        calls, spent = self._ledger.spent, self._ledger.spent >= self._settings.max_calls
        if self.history:
            due = (self._ledger.count, calls) != self._assessed or self._start == len(self.history)
        else:
            due = spent or (not self._opening.waiting and calls >= self._designed)
        if due:
            self._assess()
            self._assessed = self._ledger.count, calls
            self.status = self._verdict(self.history[self._start :])
            if self.status == run.CONVERGED and run.unresolved(self.history[-1], self._settings):
                self.status = run.STALLED
            if self.status == run.RUNNING and spent:
                self.status = run.BUDGET_EXHAUSTED

    def propose(self, room: int) -> np.ndarray:
        count = min(self._settings.batch, room)
        if self._sweep is None and not self._opening.waiting:
            self._opening.extend(count)
        if self._sweep is None or self._opening.waiting:
            return self._opening.take(room)
        pending = self._joint.locate(self._source.tensor(self._ledger.pending))
        if len(probes := self._lost.probes(pending.x)):
            return probes[:count].cpu().numpy()
        method, goal, failed = self._method, self._goal, self._source.tensor(self._ledger.failed)
        confirming = method.stopping.passes(self.history[-1].criterion, goal)
        chosen = choose_batch(
            self._joint,
            method.learning,
            self._sweep,
            pending,
            failed,
            count,
            goal.confidence,
            confirming,
        )
        if len(chosen) + len(pending) == 0:
            self.status = run.POPULATION_TOO_SMALL
        return chosen.x.cpu().numpy()

    def repeat(self, x: np.ndarray) -> np.ndarray:
        if self._sweep is None or self._opening.waiting:
            self.propose(len(x))
        return x

    def report(self) -> run.Report:
        if not self.history and self._ledger.count:
            # Asked early. A run of its own answers, so that asking changes nothing in this one.
            early = type(self)(self._method, self._settings, self._ledger)
            early._assess()
            return early.report()
        if not self._snapshots:
            return run.Report(self.status, self.history, (), Evidence(self._source, (), None, None))
        x, g = self._calls()
        evidence = KrigingEvidence(
            replace(self._source, cache={}),
            tuple(self.history[-len(self._snapshots) :]),
            None,
            None,
            tuple(self._snapshots),
            self._opening.centre,
            x,
            g,
        )
        return run.Report(self.status, self.history, self._warnings(evidence), evidence)

    def _assess(self) -> None:
        surrogate = self._training.refit(*self._calls())
        if surrogate is None:
            anything = None if "confidence" in self._method.refuses else Interval(0.0, 1.0)
            self.history.append(Step(calls=self._ledger.count, pf=math.nan, interval=anything))
            return
        previous = self._sweep.surrogate if self._sweep and self.history[self._start :] else None
        tried = len(surrogate.sites) + len(self._ledger.lost)
        if previous is not None and tried == len(previous.sites):
            # Only repeats were told. They are no new iteration, and cannot confirm the last one.
            del self.history[-1], self._snapshots[-1]
        final = self._ledger.spent >= self._settings.max_calls
        self._record(surrogate, self._lost.region(final))

    def _record(self, surrogate: Surrogate, region: Surrogate | None) -> None:
        lost = self._joint.locate(self._source.tensor(self._ledger.lost))
        step, self._sweep = self._estimate(surrogate, lost, region)
        self.history.append(step)
        record, source = surrogate.record(step.calls), replace(self._source, cache={})
        self._snapshots.append(Snapshot(record, source, self._method.population))

    def _estimate(
        self, surrogate: Surrogate, lost: Sites, region: Surrogate | None
    ) -> tuple[Step, Sweep]:
        settings, history = replace(self._settings, goal=self._goal), self.history[self._start :]
        return assess(self._method, settings, surrogate, self._ledger.count, history, lost, region)

    @property
    def _goal(self) -> Goal:
        """A skipped region widens the interval by all of itself, so a rough size will do."""
        goal, step = self._settings.goal, self.history[-1] if self.history else None
        if step is None or not step.failed_region or self._settings.on_error == "fail":
            return goal
        share = step.failed_region / (step.failed_region + step.pf)
        return goal._replace(tolerance=max(goal.tolerance, _ROUGH * share))

    def _verdict(self, history: list[Step]) -> str:
        if self._sweep is None:
            return run.RUNNING
        stopping, goal, step = self._method.stopping, self._goal, self.history[-1]
        seen_failure = self._fails(self._sweep.surrogate.g)  # or a region where the solver does
        if self._opening.waiting or self._opening.is_out(self._source.tensor(self._ledger.pending)):
            return run.RUNNING
        if self._lost.undecided:
            return run.RUNNING
        if not seen_failure and self._opening.widen(step.pf):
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
            collapsed = self._sweep.tally.collapsed
            return run.CONVERGED if enough and not collapsed else run.POPULATION_TOO_SMALL
        capped = fixed or step.population >= self._method.population.sizes.largest(self._source)
        capped |= self._sweep.tally.scale_cov > goal.tolerance / 4
        if capped and stopping.out_of_reach(history, goal):
            return run.POPULATION_TOO_SMALL
        if search_is_over(history, self._joint.width):
            return run.POPULATION_TOO_SMALL if seen_failure else run.NO_FAILURE_FOUND
        return run.RUNNING

    def _fails(self, g: torch.Tensor) -> bool:
        return bool((combine(g, self._settings.parallel) <= 0).any())

    def _calls(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self._source.tensor(self._ledger.x), self._source.tensor(self._ledger.g)

    def _warnings(self, evidence: KrigingEvidence) -> list[str]:
        step, tolerance = self.history[-1], self._settings.goal.tolerance
        width = half_width(step.surrogate_interval, step.pf)
        warnings = surrogate_warnings(evidence.surrogate)
        if self.status == run.CONVERGED and width > 2 * tolerance:
            warnings.append(
                f"The method's own stopping rule is met, but the surrogate's error is {width:.0%} "
                "of Pf either way."
            )
        return warnings + run.sampling_warnings(self.status, step, tolerance)
