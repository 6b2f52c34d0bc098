"""The calls that a run makes beside its learning function's, to find what the surrogate misses."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpurel.calls.dataset import FAILURE_SIDE, FOLLOW_UP, MODE_SEARCH, SAFE_SIDE, Query
from gpurel.calls.log import EvaluationLog
from gpurel.estimation.output_error import predicted_likelihood
from gpurel.estimation.step import interval_width
from gpurel.estimation.stopping.base import Stopping
from gpurel.estimation.stopping.no_failure import search_is_over
from gpurel.estimation.target_estimate import TargetEstimate
from gpurel.inputs.points import Points
from gpurel.sampling.context import SamplingContext
from gpurel.sources.audit import follow_up
from gpurel.sources.audit.auditor import Auditor, surprising_rows
from gpurel.sources.audit.mode_search import PosteriorModeSearch
from gpurel.sources.audit.pending_batch import PendingBatch
from gpurel.sources.audit.record import AuditRecord
from gpurel.sources.base import CallSource, IterationState
from gpurel.surrogates.surrogate import Surrogate
from gpurel.surrogates.training_set import clipped, coincide, distances, new_points

# Calibrated deviations between a call and its prediction from the others: for a surprise to count
# as explained, and for any failed call to count as an outlier.
_EXPLAINED, _LOO_OUTLIER = (
    3.0,
    4.0,
)  # the second is doubled with many inputs, where a slope is costly
# A run has stalled if its interval's half-width is still over the first number, after the second
# number of calls with no follow-up, and the third for each input. A smooth g is seldom so slow.
_STALLS = ((0.3, 28, 2), (1.5, 15, 1))
_PATIENCE_WITH_PIECES = 5  # calls, while the least known piece has no measured slope
_Finish = Callable[[PendingBatch, Surrogate, float], None]


class AuditSource(CallSource):
    """Audits a run before it converges, follows up surprises, and probes a stalled run for kinks.

    It has one `PendingBatch` at a time. No estimate is made until that is back.
    """

    def __init__(
        self,
        context: SamplingContext,
        log: EvaluationLog,
        auditor: Auditor | None,
        stopping: Stopping,
        batch_size: int,
    ) -> None:
        self._context, self._log, self._auditor = context, log, auditor
        self._stopping, self._batch_size = stopping, batch_size
        self._origin = SAFE_SIDE  # of the batch
        self._batch: PendingBatch | None = None
        self._finish: _Finish | None = None
        self._surprises: list[int] = []  # rows of the log that are not yet explained
        self._tried = context.tensor(log.pending[:0])  # the centres of the stencils so far
        self._follow_ups, self._stalls = self._tried, 0
        self._quiet_since: int | None = None
        self._planner: Surrogate | None = None  # of a batch on the safe side
        self._complete = self._saw_pieces = False
        self.mode_search = PosteriorModeSearch(log)

    @property
    def busy(self) -> bool:
        return self._batch is not None and self._batch.unfinished

    def accounts_for(self, x: np.ndarray) -> bool:
        """Whether these new calls are all its own, and more of those are to come."""
        return self.busy and self.can_spare(x)

    def resume(self, earlier: AuditRecord) -> None:
        """Count the audit of an earlier run, whose calls the log holds."""
        if self._auditor is not None:
            self._auditor.resume(earlier)
            self._log.attribute(self._auditor.x, SAFE_SIDE)

    def propose(self, state: IterationState, room: int) -> Query | None:
        if state.estimate is None or self._batch is None or not self.busy:
            return None
        return Query.of(self._batch.take(min(self._batch_size, room)), self._origin)

    def repeat(self, x: np.ndarray, others: str) -> tuple[str, ...]:
        """Strike off stored points, and give their origins. Those not its own are the `others`."""
        if self._batch is None:
            return (others,) * len(x)
        return tuple(self._origin if in_batch else others for in_batch in self._batch.repeat(x))

    def can_spare(self, x: np.ndarray) -> bool:
        return self._batch is not None and bool(self._batch.has(x).all())

    def close(self) -> None:
        """There is no point left to call."""
        self._complete = True

    def plan(self, state: IterationState, estimate: TargetEstimate) -> bool:
        """Judge what is back, and plan what is owed before the run may converge."""
        surrogate, self._context, step = estimate.audited
        self._saw_pieces |= surrogate.piece_of_call is not None
        if self.busy:
            return True
        passing, piecewise = self._passing(state), bool(state.models and state.models.piecewise)
        batch, self._batch = self._batch, None
        if batch is not None and self._finish is not None:
            self._finish(batch, surrogate, step.pf)
        if batch is not None or self._quiet_since is None:
            self._quiet_since = self._log.count
        width = interval_width(step)
        if self._batch is None:
            self._explain(surrogate)
        if self._batch is None and passing and self._auditor:
            self._explain_loo_outlier(surrogate)
        if self._batch is None and passing and self._auditor:
            self._seek_modes(self._auditor, surrogate)
        if self._batch is None and passing and self._auditor:
            self._audit_failure_side(self._auditor, surrogate, step.pf)
        if self._batch is None and piecewise:
            self._probe(surrogate, width if step.pf > 0 else 0.0)
        # A slow run is audited on its way, lest it spend its budget on the region that it knows.
        _, least, each = _STALLS[0]
        slow = self._log.count - self._quiet_since >= max(least, each * surrogate.inputs.width)
        if self._batch is None and self._auditor and (passing or (slow and width < _STALLS[0][0])):
            self._audit(self._auditor, surrogate, step.pf)
            self._quiet_since = self._log.count
        return self._batch is not None

    def _passing(self, state: IterationState) -> bool:
        """The audit stands in for the last confirmation, and tests a claim of no failure too."""
        history, goal, met = state.history, state.goal, self._stopping.met
        confirmed = met(history, goal) or met([*history, history[-1]], goal)
        return confirmed or search_is_over(history, state.context.inputs.width)

    def record(self, estimate: TargetEstimate | None) -> AuditRecord | None:
        if (auditor := self._auditor) is None:
            return None
        if self._batch is not None and self._planner is not None:  # count what is back so far
            (auditor := copy.copy(auditor)).judge(self._batch, self._planner)
        chance = 0.0
        if estimate is not None:
            surrogate, context, step = estimate.audited
            chance = auditor.power(context, surrogate, step.pf)
        tried = self._context.tensor(np.concatenate([self._log.x, self._log.abandoned]))
        counts = auditor.crashes, int(coincide(self._context.inputs, self._follow_ups, tried).sum())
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

    def _send(self, x: Tensor, finish: _Finish | None, origin: str) -> None:
        if self._context.inputs.discrete_columns:
            tried = np.concatenate([self._log.x, self._log.crashed])
            x = new_points(self._context.inputs, x, self._context.tensor(tried))
        if len(x):
            self._batch, self._finish = PendingBatch(self._context.inputs, self._log, x), finish
            self._origin, self._complete = origin, False

    def _audit(self, auditor: Auditor, surrogate: Surrogate, pf: float) -> None:
        def judge(batch: PendingBatch, *_: Any) -> None:
            self._surprises += auditor.judge(batch, surrogate)
            self._planner = None

        doubt = self._doubts_smoothness
        self._send(auditor.plan(self._context, surrogate, pf, doubt), judge, SAFE_SIDE)
        self._complete = self._batch is None
        self._planner = None if self._complete else surrogate

    def _audit_failure_side(self, auditor: Auditor, surrogate: Surrogate, pf: float) -> None:
        """These calls lie where Pf does, so their errors calibrate the interval."""

        def judge(batch: PendingBatch, *_: Any) -> None:
            self._surprises += auditor.judge_failure_side(batch, surrogate)

        x = auditor.plan_failure_side(self._context, surrogate, pf, self._doubts_smoothness)
        self._send(x, judge, FAILURE_SIDE)

    @property
    def _doubts_smoothness(self) -> bool:
        return self._saw_pieces or self._stalls > 0

    def _seek_modes(self, auditor: Auditor, surrogate: Surrogate) -> None:
        """Of the posterior, if that rests on surrogates of outputs."""
        if (likelihood := predicted_likelihood(context := self._context)) is None:
            return

        def judge(batch: PendingBatch, *_: Any) -> None:
            auditor.surprises += self.mode_search.judge(batch, context, likelihood)
            auditor.crashes += len(batch.x) - len(batch.answers())

        self._follow(self.mode_search.plan(context, likelihood, surrogate), judge, MODE_SEARCH)

    def _explain(self, surrogate: Surrogate) -> None:
        """Measure the slope at the worst surprise that no other calls account for."""
        while self._surprises and self._batch is None:
            x = self._context.tensor(self._log.x[[self._surprises.pop(0)]])
            index = int(distances(surrogate.inputs, x, surrogate.points.x).argmin())
            if not self._on_a_known_piece(surrogate, index):
                self._measure_slope(surrogate, index)

    def _explain_loo_outlier(self, surrogate: Surrogate) -> None:
        """Measure the slope at any failed call that the others put far too high."""
        if surrogate.g.shape[1] == 1 and not clipped(surrogate.g).any():
            errors = surrogate.left_out_errors()[:, 0].where(surrogate.failed, 0).cpu().numpy()
            errors[~self._unexplored(surrogate)] = 0
            if errors.min() < -_LOO_OUTLIER * (2 if surrogate.inputs.high_dimensional else 1):
                self._measure_slope(surrogate, int(errors.argmin()))

    def _unexplored(self, surrogate: Surrogate) -> np.ndarray:
        """``(m,)`` whether no slope has been measured, or sought, at each distinct call."""
        tried = coincide(surrogate.inputs, surrogate.points.x, self._tried).cpu().numpy()
        return ~follow_up.stencil_members(surrogate) & ~tried

    def _on_a_known_piece(self, surrogate: Surrogate, index: int) -> bool:
        if (labels := surrogate.piece_of_call) is None:
            return False
        measured = follow_up.stencil_members(surrogate)[labels == labels[index]].any()
        return bool(measured and surrogate.left_out_errors()[index].abs() < _EXPLAINED)

    def _probe(self, surrogate: Surrogate, width: float) -> None:
        """Measure the slope of a piece that has too few calls, or of a run that has stalled."""
        labels, inputs = surrogate.piece_of_call, surrogate.inputs
        pieces = labels is not None
        quiet = (self._log.count - (self._quiet_since or 0)) / (1 if pieces else 2**self._stalls)
        stalled = any(width > w and quiet >= max(n, k * inputs.width) for w, n, k in _STALLS)
        if not pieces and not stalled:
            return
        measured, free = follow_up.stencil_members(surrogate), self._unexplored(surrogate)
        if labels is not None:
            stds = surrogate.moments(surrogate.points)[1][:, : labels.max() + 1]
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
        g = surrogate.g[index : index + 1] + surrogate.level

        def try_its_plane(batch: PendingBatch, later: Surrogate, pf: float) -> None:
            """A surrogate may take a surprise for a dent, and would then look no further."""
            rows, tensor = batch.answers(), self._context.tensor
            if len(rows) < len(batch.x):
                return
            points = Points.join([centre, later.inputs.locate(tensor(self._log.x[rows]))])
            values = torch.cat([g, tensor(self._log.g[rows])]) - later.level
            targets = later.targets(points, values)
            mode_targets = targets[:, _puzzling_mode(surrogate, index)]
            self._follow(
                follow_up.along_the_plane(self._context, points, mode_targets, pf),
                partial(self._check, later),
            )

        self._tried = torch.cat([self._tried, centre.x])
        self._follow(follow_up.stencil(surrogate.inputs, centre), try_its_plane)

    def _check(self, planner: Surrogate, batch: PendingBatch, *_: Any) -> None:
        self._surprises += surprising_rows(planner, self._log, batch.answers())

    def _follow(self, x: Tensor, finish: _Finish | None, origin: str = FOLLOW_UP) -> None:
        self._follow_ups = torch.cat([self._follow_ups, x])
        self._send(x, finish, origin)


def _puzzling_mode(surrogate: Surrogate, index: int) -> int:
    """Of the modes that fail at a call, the least expected to; or else the critical one."""
    g = surrogate.g[index : index + 1]
    if (g <= 0).any():
        return int(surrogate.left_out_errors()[index].where(g[0] <= 0, torch.inf).argmin())
    return int(surrogate.modes.critical(surrogate.targets(surrogate.points[index : index + 1], g)))
