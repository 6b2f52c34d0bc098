"""The adaptive Kriging iteration: fit, sweep, estimate, stop or choose."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from gpurel.audit.auditor import Auditor
from gpurel.audit.inspection import Inspection
from gpurel.diagnostics.artifacts import KrigingArtifacts, RunArtifacts, Snapshot
from gpurel.diagnostics.leave_one_out import surrogate_warnings
from gpurel.diagnostics.output_doubts import unknown_outputs
from gpurel.estimation.crash_region import Crashes
from gpurel.estimation.step import Goal, Interval, Step, half_width
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.points import Points
from gpurel.inputs.systems import System
from gpurel.kriging.agreement import contradicted_repeats, contradictions
from gpurel.kriging.calibration import CHECKS
from gpurel.kriging.outputs import OutputTraining
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training import Training
from gpurel.learning.batch import choose_batch
from gpurel.methods import run
from gpurel.methods.adaptive.crashes import CrashedCalls
from gpurel.methods.adaptive.design_queue import InitialDesignQueue, centre_of, has_moved
from gpurel.methods.adaptive.examiner import Examiner, Finding, Iteration
from gpurel.methods.adaptive.final_check import FinalCheck
from gpurel.methods.adaptive.iteration import Parts
from gpurel.methods.adaptive.output_examiner import OutputExaminer
from gpurel.methods.adaptive.status import status_of, status_warnings
from gpurel.prediction.sweep import Sweep
from gpurel.stopping.no_failure import search_is_over

_ROUGH = 0.8  # the tolerance, as a multiple of the share of Pf that lies in a skipped region
_FEWEST_TRIES = 5  # calls, before an output that none has given is taken to be broken


class AdaptiveRun:
    """Carries out any `Method`, knowing its parts only by what they do.

    An iteration is `advance`, then `propose`, and then the study calls the solver.
    """

    def __init__(
        self, parts: Parts, settings: run.Settings, log: EvaluationLog, earlier: RunArtifacts | None
    ) -> None:
        """`earlier` is from a run of this same method whose calls the log already holds."""
        self.status = run.RUNNING
        self.history: list[Step] = []
        self._parts, self._log = parts, log
        self._settings, self._context = settings, settings.context
        self._training = Training(parts.surrogate, settings.context)
        audited = parts.stopping.audited if settings.audit is None else settings.audit > 0
        auditor = Auditor(log, settings.audit, settings.on_error.is_failure) if audited else None
        self._inspection = Inspection(settings.context, log, auditor)
        self._crashed = CrashedCalls(settings.context, log, settings.on_error)
        self._final_check = FinalCheck()
        self._contradictions: Callable[[], list[str]] = list
        self._snapshots: list[Snapshot] = []
        self._sweep: Sweep | None = None
        self._examiner = _examiner_for(settings)
        self._output_training = OutputTraining(parts.surrogate, settings.context)
        self._outputs: dict[str, Surrogate] = {}
        self._finding: Finding | None = None
        self._given = log.spent  # calls that were made before this run
        self._given_values = log.count
        self._start = 0  # of the history since the observations last changed
        self._assessed = (0, 0, 0)  # the log's `stage` at the last estimate
        width = settings.context.inputs.width
        size = int(parts.design.size or parts.design.usual_size(width))
        self._design_size = max(size, parts.surrogate.fewest_calls(width))
        # A design says nothing of an input that was then a constant, as a new parameter was.
        if earlier and earlier.context.inputs.columns != settings.context.inputs.columns:
            earlier = None
        if isinstance(earlier, KrigingArtifacts) and log.count >= self._design_size:
            self._open(0, earlier.design_centre)
            if auditor and earlier.audit:
                auditor.resume(earlier.audit)
                self._inspection.aside = self._context.tensor(auditor.x)
            self._training.replay(*self._calls(), self._system, self._inspection.aside)
            self._follow_posterior()
        else:
            if log.count and self._out_of_calls and not self._awaits_names:  # no call will check it
                self._training.replay(*self._calls(), self._system, self._inspection.aside)
            self._open(self._design_size)

    def advance(self) -> None:
        """Fit, sweep and estimate, and say whether to stop."""
        if not self._due:
            return
        self.status, surrogate = run.RUNNING, self._refit()
        if surrogate is None:
            self._record_no_estimate()
            unknown = np.isnan(self._observed_outputs)
            if len(unknown) >= _FEWEST_TRIES and unknown.all(0).any():
                self.status = run.STALLED
        else:
            self._drop_repeated_step(surrogate)
            crashes = self._crashed.beside(surrogate, final=self._out_of_calls)
            sweep = self._record(crashes)
            g = self._parts.stopping.enrichment(self.history, self._settings.goal)
            if g is not None:
                population = self._parts.population.enriched(self._context, surrogate, g)
                self._parts = self._parts._replace(population=population)
                sweep = self._record(crashes)
            self._contradictions = partial(self._contradictions_of, crashes)
            if self._finding and self._finding.hopeless:
                self.status = run.STALLED
            elif not self._needs_calls(sweep):
                status = status_of(self._parts, self._settings, self._goal, self._recent, sweep)
                self.status = self._final_check.status(
                    status, self._contradictions, self._log.spent
                )
        self._assessed = self._log.stage
        if self.status == run.RUNNING and self._out_of_calls:
            self.status = run.BUDGET_EXHAUSTED

    def propose(self, room: int) -> np.ndarray:
        """The design's points, the audit's, the neighbours of crashes, or else the next batch."""
        count, goal, tensor = min(self._settings.batch, room), self._goal, self._context.tensor
        if self._sweep is None and not self._design.waiting:
            return self._more_of_the_design(count)
        if self._sweep is None or self._design.waiting:
            return self._design.take(room)
        if self._inspection.busy:
            return self._inspection.take(count)
        pending = self._context.inputs.locate(tensor(self._log.pending))
        if len(probes := self._crashed.probes(pending.x)):
            return probes[:count].cpu().numpy()
        confirming = self._parts.stopping.passes(self.history[-1].criterion, goal)
        crashed = tensor(self._log.crashed)
        chosen = pending[:0]
        if self._finding and self._finding.others:
            chosen = self._finding.others(pending, torch.cat([self._calls()[0], crashed]), count)
        rest = (
            Points.join([pending, chosen]),
            crashed,
            count - len(chosen),
            goal.confidence,
            confirming,
        )
        chosen = Points.join([chosen, choose_batch(self._parts.learning, self._sweep, *rest)])
        if len(chosen) + len(pending) == 0:
            if self._context.inputs.combinations < math.inf:
                return self._more_of_the_design(count)
            self.status = run.POPULATION_TOO_SMALL
        return chosen.x.cpu().numpy()

    def update(self, settings: run.Settings) -> None:
        """Go on under other observations, with the calls and the surrogate so far."""
        self._settings = settings
        self._context = self._inspection.context = settings.context
        self._start, self.status = len(self.history), run.RUNNING
        self._examiner = _examiner_for(settings)
        self._inspection.scout.renew()
        self._follow_posterior()

    def repeat(self, x: np.ndarray) -> np.ndarray:
        if self._sweep is None or self._design.waiting:
            self.propose(len(x))
        self._inspection.repeat(x)
        return x

    def can_spare(self, x: np.ndarray) -> bool:
        return self._inspection.can_spare(x)

    def report(self) -> run.Report:
        if not self.history and self._log.count and not self._awaits_names:
            # Asked early. A run of its own answers, so that asking changes nothing in this one.
            early = AdaptiveRun(self._parts, self._settings, self._log, None)
            early._open(0, self._design.centre)
            early._given, early._given_values = self._given, self._given_values
            early.advance()
            early.status = run.RUNNING
            return early.report()
        found = self._finding
        audit = self._inspection.record(
            found.audited.surrogate if found else None, found.audited.step.pf if found else 0
        )
        unknown = unknown_outputs(self._context.distribution.awaited, self._observed_outputs)
        if found is None:
            bare = RunArtifacts(self._context, (), audit=audit)
            return run.Report(self.status, self.history, unknown, bare)
        context, snapshots = replace(found.subject.context, cache={}), tuple(self._snapshots)
        # The calls have followed a posterior that rests on outputs, wherever the design was.
        centre = centre_of(context) if self._outputs else self._design.centre
        steps = tuple(self.history[-len(snapshots) :])
        artifacts = KrigingArtifacts(
            context,
            steps,
            snapshots,
            centre,
            *self._calls(),
            audit=audit,
            answer=found.answer,
        )
        return run.Report(self.status, self.history, unknown + self._warnings(artifacts), artifacts)

    def _open(self, size: int, centre: Tensor | None = None) -> None:
        room = size if self.history else self._settings.max_calls - self._log.spent
        self._design = InitialDesignQueue(self._parts.design, self._context, min(size, room))
        if self._training.noisy:
            self._design.pair_up()
        self._design.centre = self._design.centre if centre is None else centre
        tried = torch.cat([self._calls()[0], self._context.tensor(self._log.abandoned)])
        self._designed = self._log.spent + self._design.skip(tried)

    def _more_of_the_design(self, count: int) -> np.ndarray:
        """Where nothing else has a point to offer. With discrete inputs, none may be left."""
        log = self._log
        self._design.go_on(
            count, self._context.tensor(np.vstack([log.x, log.crashed, log.pending]))
        )
        if not self._design.waiting and not len(log.pending):
            last, self.status = self.history[-1] if self._sweep else None, run.STALLED
            self._inspection.close()
            met = last and (last.pf == 0 or self._parts.stopping.passes(last.criterion, self._goal))
            if last and met and not self._contradictions():
                self.status = run.CONVERGED if last.pf else run.NO_FAILURE_FOUND
        return self._design.take(count)

    def _follow_posterior(self) -> None:
        """Make a new design if the posterior has left the old one: no call has looked there."""
        if self._context.distribution.awaited:  # where the posterior lies is not yet known
            return
        if self._parts.design.follows_posterior and has_moved(self._context, self._design.centre):
            self._open(self._design_size)

    @property
    def _due(self) -> bool:
        """Whether the design is back, or there is news since the last estimate."""
        if self.history:
            news = self._log.stage != self._assessed
            midway = news and self._inspection.accounts_for(self._log.x[self._assessed[0] :])
            return not self._recent or (news and (self._out_of_calls or not midway))
        designed = not self._design.waiting and self._log.spent >= self._designed
        return (designed or self._out_of_calls) and not self._awaits_names

    @property
    def _awaits_names(self) -> bool:
        """If the earlier calls do not name their modes, one new call must."""
        unnamed = self._log.modes is None and self._log.spent == self._given
        return unnamed and self._settings.system.names_modes

    @property
    def _out_of_calls(self) -> bool:
        return self._log.spent >= self._settings.max_calls

    @property
    def _recent(self) -> list[Step]:
        return self.history[self._start :]

    @property
    def _goal(self) -> Goal:
        """A skipped region widens the interval by all of itself, so a rough size will do."""
        goal, step = self._settings.goal, self.history[-1] if self.history else None
        if step is None or not (unknown := self._settings.on_error.unknown(step.failed_region)):
            return goal
        share = unknown / (unknown + step.pf)
        return goal._replace(tolerance=max(goal.tolerance, _ROUGH * share))

    def _calls(self) -> tuple[Tensor, Tensor]:
        return self._context.tensor(self._log.x), self._context.tensor(self._log.g)

    @property
    def _observed_outputs(self) -> np.ndarray:
        """Those of this run's own calls. Earlier calls may well lack them."""
        names, awaited = self._context.inputs.outputs, self._context.distribution.awaited
        return self._log.y[self._given_values :, [names.index(name) for name in awaited]]

    @property
    def _system(self) -> System:
        return self._settings.system.bound(self._log.modes, self._log.g.shape[1])

    def _refit(self) -> Surrogate | None:
        if self._log.count == 0:
            return None
        x, g = self._calls()
        if awaited := self._context.distribution.awaited:
            aside = self._inspection.aside_for_outputs
            if (outputs := self._output_training.refit(awaited, x, self._log.y, aside)) is None:
                self._sweep = self._finding = None
                return None
            self._outputs = outputs
        return self._training.refit(x, g, self._system, self._inspection.aside)

    def _record(self, crashes: Crashes) -> Sweep:
        settings = replace(self._settings, goal=self._goal)
        now = Iteration(
            self._parts, settings, crashes, self._recent, self._out_of_calls, self._outputs
        )
        self._finding = self._examiner.examine(now)
        (surrogate, context, step), self._sweep = self._finding[:2]
        self.history.append(step)
        context = replace(context, cache={})
        self._snapshots.append(Snapshot(surrogate.record, context, self._parts.population))
        return self._sweep

    def _record_no_estimate(self) -> None:
        anything = Interval(0.0, 1.0) if self._parts.estimator.bounded else None
        self.history.append(Step(calls=self._log.count, pf=math.nan, interval=anything))

    def _drop_repeated_step(self, surrogate: Surrogate) -> None:
        """If only repeats were told, they are no new iteration, and cannot confirm the last."""
        tried = len(surrogate.points) + len(self._log.abandoned)
        if self._sweep and self._recent and tried == len(self._sweep.surrogate.points):
            del self.history[-1], self._snapshots[-1]

    def _contradictions_of(self, crashes: Crashes) -> list[str]:
        """Of every surrogate that the estimate rests on."""
        assert self._finding is not None
        models = {"g": self._finding.subject.surrogate, "the region of crashes": crashes.region}
        models |= {f"the output {name!r}": model for name, model in self._outputs.items()}
        found = [contradictions(model, name) for name, model in models.items() if model]
        x, g = (each[: crashes.surrogate.calls] for each in self._calls())
        return sum(found, contradicted_repeats(crashes.surrogate, x, g))

    def _needs_calls(self, sweep: Sweep) -> bool:
        """Whether calls are owed before any rule may end the run. It plans any that are."""
        assert self._finding is not None
        step, pending = self.history[-1], self._context.tensor(self._log.pending)
        surrogate, self._inspection.context, audited = self._finding.audited
        if self._design.waiting or self._design.is_out(pending) or self._crashed.undecided:
            return True
        if not sweep.surrogate.saw_failure and self._design.widen(step.pf):
            return True
        stopping, goal = self._parts.stopping, self._goal
        met = stopping.met(self._recent, goal)
        if met and step.checks < CHECKS and not surrogate.saw_failure:  # mere extrapolation
            return True
        # The audit stands in for the last confirmation, and tests a claim of no failure too.
        passing = met or stopping.met([*self._recent, step], goal)
        passing |= search_is_over(self._recent, surrogate.inputs.width)
        piecewise = self._training.piecewise and surrogate.g.shape[1] == 1
        return self._inspection.needs_calls(surrogate, audited, passing, piecewise)

    def _warnings(self, artifacts: KrigingArtifacts) -> list[str]:
        step, (tolerance, confidence, *_) = self.history[-1], self._settings.goal
        sampled_pf = None if self.status == run.RUNNING else lambda: artifacts.prior(confidence).pf
        warnings = self._contradictions() + self._parts.estimator.warnings(step, sampled_pf)
        warnings += [*self._training.warnings, *surrogate_warnings(artifacts.surrogate)]
        warnings += artifacts.audit.warnings(self.status != run.RUNNING) if artifacts.audit else []
        width = half_width(step.surrogate_interval, step.pf) if step.surrogate_interval else 0
        if self.status == run.CONVERGED and width > 2 * tolerance:
            warnings.append(
                f"The method's own stopping rule is met, but the surrogate's error is {width:.0%} "
                "of Pf either way."
            )
        warnings += status_warnings(self.status, step, self._goal, artifacts.surrogate)
        return warnings + run.sampling_warnings(self.status, step, tolerance)


def _examiner_for(settings: run.Settings) -> Examiner:
    return (
        OutputExaminer()
        if settings.context.distribution.awaited
        else (settings.question or Examiner)()
    )
