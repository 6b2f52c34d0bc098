"""The calls that a run makes beside its learning function's, to find what the surrogate misses."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpurel.audit import follow_up
from gpurel.audit.auditor import Auditor, surprising_rows
from gpurel.audit.errand import Errand
from gpurel.audit.record import AuditRecord
from gpurel.audit.scout import Scout
from gpurel.estimation.output_error import predicted_likelihood
from gpurel.estimation.step import Step, interval_width
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.points import Points
from gpurel.kriging.piecewise import PiecewiseSurrogate
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training_set import clipped, coincide, distances, new_points
from gpurel.sampling.context import SamplingContext

# Calibrated deviations between a call and its prediction from the others: for a surprise to count
# as explained, and for any failed call to count as a dent.
_EXPLAINED, _DENT = 3.0, 4.0  # with many inputs, a slope is costly, and a dent twice as deep
# A run has stalled if its interval's half-width is still over the first number, after the second
# number of calls with no follow-up, and the third for each input. A smooth g is seldom so slow.
_STALLS = ((0.3, 28, 2), (1.5, 15, 1))
_PATIENCE_WITH_PIECES = 5  # calls, while the least known piece has no measured slope
_Finish = Callable[[Errand, Surrogate, float], None]


class Inspection:
    """Audits a run before it converges, follows up surprises, and probes a stalled run for kinks.

    It has one `Errand` at a time. No estimate is made until that is back.

    Attributes:
        aside: the points that it has called away from the limit state.
    """

    def __init__(
        self, context: SamplingContext, log: EvaluationLog, auditor: Auditor | None
    ) -> None:
        self.context, self._log, self._auditor = context, log, auditor
        self.aside = context.tensor(log.pending[:0])
        self._errand: Errand | None = None
        self._finish: _Finish | None = None
        self._surprises: list[int] = []  # rows of the log that are not yet explained
        self._tried = self.aside  # the centres of the stencils so far
        self._follow_ups, self._stalls = self.aside, 0
        self._quiet_since: int | None = None
        self._planner: Surrogate | None = None  # of an errand of the audit
        self._complete = False
        self.scout = Scout(log)

    @property
    def busy(self) -> bool:
        return self._errand is not None and self._errand.unfinished

    @property
    def aside_for_outputs(self) -> Tensor:
        """The scout's calls do test the outputs where that matters."""
        return self.aside[
            ~coincide(self.context.inputs, self.aside, self.context.tensor(self.scout.x))
        ]

    def accounts_for(self, x: np.ndarray) -> bool:
        """Whether these new calls are all its own, and more of those are to come."""
        return self.busy and self.can_spare(x)

    def take(self, count: int) -> np.ndarray:
        return self._errand.take(count) if self._errand else self._log.pending[:0]

    def repeat(self, x: np.ndarray) -> None:
        if self._errand is not None:
            self._errand.repeat(x)

    def can_spare(self, x: np.ndarray) -> bool:
        return self._errand is not None and bool(self._errand.has(x).all())

    def close(self) -> None:
        """There is no point left to call."""
        self._complete = True

    def needs_calls(self, surrogate: Surrogate, step: Step, passing: bool, piecewise: bool) -> bool:
        """Judge what is back, and plan what is owed before the run may converge.

        Args:
            passing: the stopping rule's criterion is met.
            piecewise: the surrogate could become one of several pieces.
        """
        if self.busy:
            return True
        errand, self._errand = self._errand, None
        if errand is not None and self._finish is not None:
            self._finish(errand, surrogate, step.pf)
        if errand is not None or self._quiet_since is None:
            self._quiet_since = self._log.count
        width = interval_width(step)
        if self._errand is None:
            self._explain(surrogate)
        if self._errand is None and passing and self._auditor:
            self._explain_dent(surrogate)
        if self._errand is None and passing and self._auditor:
            self._seek_modes(self._auditor, surrogate)
        if self._errand is None and passing and self._auditor:
            self._audit_failure_side(self._auditor, surrogate, step.pf)
        if self._errand is None and piecewise:
            self._probe(surrogate, width if step.pf > 0 else 0.0)
        # A slow run is audited on its way, lest it spend its budget on the region that it knows.
        _, least, each = _STALLS[0]
        slow = self._log.count - self._quiet_since >= max(least, each * surrogate.inputs.width)
        if self._errand is None and self._auditor and (passing or (slow and width < _STALLS[0][0])):
            self._audit(self._auditor, surrogate, step.pf)
            self._quiet_since = self._log.count
        return self._errand is not None

    def record(self, surrogate: Surrogate | None, pf: float) -> AuditRecord | None:
        if (auditor := self._auditor) is None:
            return None
        if self._errand is not None and self._planner is not None:  # count what is back so far
            (auditor := copy.copy(auditor)).judge(self._errand, self._planner)
        chance = auditor.power(self.context, surrogate, pf) if surrogate else 0.0
        tried = self.context.tensor(np.concatenate([self._log.x, self._log.abandoned]))
        counts = auditor.crashes, int(coincide(self.context.inputs, self._follow_ups, tried).sum())
        failure_side = auditor.failure_calls, auditor.tested_share if self._complete else None
        return AuditRecord(
            auditor.calls,
            auditor.surprises,
            chance,
            self._complete,
            *counts,
            auditor.x,
            *failure_side,
        )

    def _send(self, x: Tensor, finish: _Finish | None, calibrating: bool = False) -> None:
        if self.context.inputs.stepped:
            tried = np.concatenate([self._log.x, self._log.crashed])
            x = new_points(self.context.inputs, x, self.context.tensor(tried))
        if len(x):
            self._errand, self._finish = Errand(self.context.inputs, self._log, x), finish
            self._complete = False
            if not calibrating:
                self.aside = torch.cat([self.aside, x])

    def _audit(self, auditor: Auditor, surrogate: Surrogate, pf: float) -> None:
        def judge(errand: Errand, *_: Any) -> None:
            self._surprises += auditor.judge(errand, surrogate)
            self._planner = None

        doubt = self._doubts_smoothness(surrogate)
        self._send(auditor.plan(self.context, surrogate, pf, doubt), judge)
        self._complete = self._errand is None
        self._planner = None if self._complete else surrogate

    def _audit_failure_side(self, auditor: Auditor, surrogate: Surrogate, pf: float) -> None:
        """These calls lie where Pf does, so their errors calibrate the interval."""

        def judge(errand: Errand, *_: Any) -> None:
            self._surprises += auditor.judge_failure_side(errand, surrogate)

        x = auditor.plan_failure_side(
            self.context, surrogate, pf, self._doubts_smoothness(surrogate)
        )
        self._send(x, judge, calibrating=True)

    def _doubts_smoothness(self, surrogate: Surrogate) -> bool:
        return isinstance(surrogate, PiecewiseSurrogate) or self._stalls > 0

    def _seek_modes(self, auditor: Auditor, surrogate: Surrogate) -> None:
        """Of the posterior, if that rests on surrogates of outputs."""
        if (likelihood := predicted_likelihood(context := self.context)) is None:
            return

        def judge(errand: Errand, *_: Any) -> None:
            auditor.surprises += self.scout.judge(errand, context, likelihood)
            auditor.crashes += len(errand.x) - len(errand.answers())

        self._follow(self.scout.plan(context, likelihood, surrogate), judge)

    def _explain(self, surrogate: Surrogate) -> None:
        """Measure the slope at the worst surprise that no other calls account for."""
        while self._surprises and self._errand is None:
            x = self.context.tensor(self._log.x[[self._surprises.pop(0)]])
            index = int(distances(surrogate.inputs, x, surrogate.points.x).argmin())
            if not self._on_a_known_piece(surrogate, index):
                self._measure_slope(surrogate, index)

    def _explain_dent(self, surrogate: Surrogate) -> None:
        """Measure the slope at any failed call that the others put far too high."""
        if surrogate.g.shape[1] == 1 and not clipped(surrogate.g).any():
            errors = surrogate.left_out_errors()[:, 0].where(surrogate.failed, 0).cpu().numpy()
            errors[~self._unexplored(surrogate)] = 0
            if errors.min() < -_DENT * (2 if surrogate.inputs.many else 1):
                self._measure_slope(surrogate, int(errors.argmin()))

    def _unexplored(self, surrogate: Surrogate) -> np.ndarray:
        """``(m,)`` whether no slope has been measured, or sought, at each distinct call."""
        tried = coincide(surrogate.inputs, surrogate.points.x, self._tried).cpu().numpy()
        return ~follow_up.stencil_members(surrogate) & ~tried

    def _on_a_known_piece(self, surrogate: Surrogate, index: int) -> bool:
        if not isinstance(surrogate, PiecewiseSurrogate):
            return False
        labels = np.array(surrogate.record.labels)
        measured = follow_up.stencil_members(surrogate)[labels == labels[index]].any()
        return bool(measured and surrogate.left_out_errors()[index].abs() < _EXPLAINED)

    def _probe(self, surrogate: Surrogate, width: float) -> None:
        """Measure the slope of a piece that has too few calls, or of a run that has stalled."""
        pieces, inputs = isinstance(surrogate, PiecewiseSurrogate), surrogate.inputs
        quiet = (self._log.count - (self._quiet_since or 0)) / (1 if pieces else 2**self._stalls)
        stalled = any(width > w and quiet >= max(n, k * inputs.width) for w, n, k in _STALLS)
        if not pieces and not stalled:
            return
        measured, free = follow_up.stencil_members(surrogate), self._unexplored(surrogate)
        if isinstance(surrogate, PiecewiseSurrogate):
            labels = np.array(surrogate.record.labels)
            stds = surrogate.moments(surrogate.points)[1][:, : surrogate.record.count]
            least_known = labels == int(stds.mean(0).argmax())
            if width > _STALLS[0][0] and not measured[least_known].any():
                stalled |= quiet >= _PATIENCE_WITH_PIECES
            too_few = free & (np.bincount(labels) <= inputs.width)[labels]
            free = too_few if too_few.any() else free & least_known & stalled
        if free.any():
            self._stalls += not pieces
            # Deep in failure, one piece is likeliest to hold all around.
            g = np.where(free, surrogate.g[:, 0].cpu().numpy(), np.inf)
            self._measure_slope(surrogate, int(g.argmin()))

    def _measure_slope(self, surrogate: Surrogate, index: int) -> None:
        centre = surrogate.points[index : index + 1]
        g = surrogate.g[index : index + 1] + surrogate.record.level

        def try_its_plane(errand: Errand, later: Surrogate, pf: float) -> None:
            """A surrogate may take a surprise for a dent, and would then look no further."""
            rows, tensor = errand.answers(), self.context.tensor
            if len(rows) < len(errand.x):
                return
            points = Points.join([centre, later.inputs.locate(tensor(self._log.x[rows]))])
            values = torch.cat([g, tensor(self._log.g[rows])]) - later.record.level
            targets = later.targets(points, values)
            own = targets[:, _puzzling_mode(surrogate, index)]
            self._follow(
                follow_up.along_the_plane(self.context, points, own, pf),
                partial(self._check, later),
            )

        self._tried = torch.cat([self._tried, centre.x])
        self._follow(follow_up.stencil(surrogate.inputs, centre), try_its_plane)

    def _check(self, planner: Surrogate, errand: Errand, *_: Any) -> None:
        self._surprises += surprising_rows(planner, self._log, errand.answers())

    def _follow(self, x: Tensor, finish: _Finish | None) -> None:
        self._follow_ups = torch.cat([self._follow_ups, x])
        self._send(x, finish)


def _puzzling_mode(surrogate: Surrogate, index: int) -> int:
    """Of the modes that fail at a call, the least expected to; or else the critical one."""
    g = surrogate.g[index : index + 1]
    if (g <= 0).any():
        return int(surrogate.left_out_errors()[index].where(g[0] <= 0, torch.inf).argmin())
    return int(
        surrogate.record.system.critical(surrogate.targets(surrogate.points[index : index + 1], g))
    )
