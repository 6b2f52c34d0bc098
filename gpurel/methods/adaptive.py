"""The adaptive Kriging iteration: fit, sweep, estimate, stop or choose."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from gpurel.diagnostics.evidence import Evidence, KrigingEvidence
from gpurel.error.no_failure import search_is_over, search_size
from gpurel.error.step import Interval, Step, half_width
from gpurel.error.total import estimate
from gpurel.kriging.fit import coincide
from gpurel.kriging.surrogate import Surrogate, SurrogateRecord, combine
from gpurel.learning.batch import choose_batch
from gpurel.methods import run
from gpurel.methods.training import Training
from gpurel.populations.source import BLOCK, Sampler
from gpurel.populations.sweep import Sweep, sweep
from gpurel.solvers.ledger import Ledger

if TYPE_CHECKING:
    from gpurel.methods.method import Method

_KEPT = 2500  # doubtful samples behind the interval and the look-ahead learning functions


class AdaptiveRun:
    """Carries out any `Method`, knowing its parts only by what they do."""

    def __init__(self, method: "Method", settings: run.Settings, ledger: Ledger) -> None:
        self.status = run.RUNNING
        self.history: list[Step] = []
        self._method, self._settings, self._ledger = method, settings, ledger
        self._source, self._joint = settings.source, settings.source.joint
        self._training = Training(method.surrogate, settings.source, settings.parallel)
        self._records: list[SurrogateRecord] = []
        self._sweep: Sweep | None = None
        fewest = method.surrogate.fewest_calls(self._joint.dimension)
        size = method.design.size or method.design.usual_size(self._joint.dimension)
        self._design_size = min(max(int(size), fewest), settings.max_calls)
        self._designed = self._source.tensor(np.empty((0, self._joint.dimension)))
        self._queue = self._design(self._design_size)
        self._widenings = 0

    def advance(self) -> None:
        calls, spent = self._ledger.count, self._ledger.count >= self._settings.max_calls
        if self.history:
            due = calls > self.history[-1].calls
        else:
            due = spent or (not len(self._queue) and calls >= self._design_size)
        if due:
            self._assess()
            self.status = self._verdict()
            if self.status == run.RUNNING and spent:
                self.status = run.BUDGET_EXHAUSTED

    def propose(self, room: int) -> np.ndarray:
        count = min(self._settings.batch, room)
        if len(self._queue):
            u, self._queue = self._queue[:room], self._queue[room:]
            return self._joint.at(u).x.cpu().numpy()
        if self._sweep is None:
            return self._joint.at(self._design(count)).x.cpu().numpy()
        pending = self._joint.locate(self._source.tensor(self._ledger.pending))
        method, goal = self._method, self._settings.goal
        confirming = method.stopping.passes(self.history[-1].criterion, goal)
        chosen = choose_batch(
            self._joint, method.learning, self._sweep, pending, count, goal.confidence, confirming
        )
        if len(chosen) + len(pending) == 0:
            self.status = run.POPULATION_TOO_SMALL
        return chosen.x.cpu().numpy()

    def report(self) -> run.Report:
        if not self.history and self._ledger.count:
            # Asked early. A run of its own answers, so that asking changes nothing in this one.
            early = AdaptiveRun(self._method, self._settings, self._ledger)
            early._assess()
            return early.report()
        if not self._records:
            return run.Report(self.status, self.history, (), Evidence(self._source, (), None))
        x, g = self._calls()
        evidence = KrigingEvidence(
            replace(self._source, cache={}),
            tuple(self.history[-len(self._records) :]),
            None,
            self._method.population,
            tuple(self._records),
            x,
            g,
        )
        return run.Report(self.status, self.history, self._warnings(evidence), evidence)

    def _assess(self) -> None:
        """Fit, then sweep a population that grows until the stopping rule is content with it."""
        calls, population = self._ledger.count, self._method.population
        surrogate = self._training.refit(*self._calls())
        if surrogate is None:
            self.history.append(Step(calls=calls, pf=math.nan, interval=Interval(0.0, 1.0)))
            return
        sampler = population.sampler(self._source, surrogate, calls)
        size, wanted = 0, self._settings.population or population.first_size
        if self.history and not population.follows_surrogate:
            wanted = max(wanted, self.history[-1].population)
        while wanted > size:
            size = wanted
            step = self._estimate(surrogate, sampler, size)
            wanted = self._settings.population or self._size_needed([*self.history, step])
        self.history.append(step)
        self._records.append(surrogate.record(calls))

    def _estimate(self, surrogate: Surrogate, sampler: Sampler, size: int) -> Step:
        learning, goal = self._method.learning, self._settings.goal
        self._sweep = sweep(
            self._source,
            surrogate,
            sampler,
            size,
            keep=_KEPT,
            screen=learning.screen,
            candidates=learning.candidates,
        )
        calls, estimator = self._ledger.count, self._method.estimator
        step = estimate(self._source, self._sweep, calls, goal.confidence, estimator)
        criterion = self._method.stopping.criterion(self._sweep, step, self.history, goal)
        return self._method.stopping.reported(replace(step, criterion=criterion), goal)

    def _size_needed(self, history: list[Step]) -> int:
        step, population = history[-1], self._method.population
        if step.pf == 0:
            return (
                0 if population.follows_surrogate else search_size(history, population.first_size)
            )
        assert step.sampling_cov is not None
        excess = step.sampling_cov / self._method.stopping.sampling_goal(
            history, self._settings.goal
        )
        if excess <= 1:
            return 0
        blocks = math.ceil(min(1.1 * excess**2, 100) * step.population / BLOCK)
        return min(blocks * BLOCK, population.largest_size)

    def _verdict(self) -> str:
        if self._sweep is None:
            return run.RUNNING
        stopping, goal, step = self._method.stopping, self._settings.goal, self.history[-1]
        surrogate = self._sweep.surrogate
        seen_failure = bool((combine(surrogate.g, surrogate.parallel) <= 0).any())
        if len(self._queue) or self._design_is_out() or (not seen_failure and self._widen(step.pf)):
            return run.RUNNING
        fixed = self._settings.population is not None
        if stopping.met(self.history, goal):
            enough = fixed or stopping.covers_sampling or (step.sampling_cov or 0) <= goal.tolerance
            return run.CONVERGED if enough else run.POPULATION_TOO_SMALL
        capped = fixed or step.population >= self._method.population.largest_size
        if capped and stopping.out_of_reach(self.history, goal):
            return run.POPULATION_TOO_SMALL
        if search_is_over(self.history, self._joint.dimension):
            return run.POPULATION_TOO_SMALL if seen_failure else run.NO_FAILURE_FOUND
        return run.RUNNING

    def _design(self, count: int) -> torch.Tensor:
        generator = self._source.generator("design", len(self._designed))
        points = self._method.design.points(generator, count, self._designed)
        self._designed = torch.cat([self._designed, points])
        return points

    def _widen(self, pf: float) -> bool:
        generator = self._source.generator("design", len(self._designed))
        self._queue = self._method.design.wider(generator, self._designed, pf, self._widenings)
        self._designed = torch.cat([self._designed, self._queue])
        self._widenings += len(self._queue) > 0
        return len(self._queue) > 0

    def _design_is_out(self) -> bool:
        """Whether a design point is still with the solver: it may yet find a branch."""
        pending = self._source.tensor(self._ledger.pending)
        return bool(coincide(self._joint, pending, self._joint.at(self._designed).x).any())

    def _calls(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self._source.tensor(self._ledger.x), self._source.tensor(self._ledger.g)

    def _warnings(self, evidence: Evidence) -> list[str]:
        step, check = self.history[-1], evidence.leave_one_out()
        tolerance, width = (
            self._settings.goal.tolerance,
            half_width(step.surrogate_interval, step.pf),
        )
        warnings = [check.message] if check.overconfident else []
        if self.status == run.CONVERGED and width > 2 * tolerance:
            warnings.append(
                f"The method's own stopping rule is met, but the surrogate's error is {width:.0%} "
                "of Pf either way."
            )
        return warnings + run.sampling_warnings(self.status, step, tolerance)
