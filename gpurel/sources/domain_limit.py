"""Detecting an interval that depends on g outside the solver's domain, where no call may go."""

from dataclasses import replace

from gpurel.estimation.calibrated import DRAWN_POINTS, calibrated_step
from gpurel.estimation.step import half_width
from gpurel.estimation.target_estimate import TargetEstimate
from gpurel.sources.admission import stand_ins
from gpurel.sources.base import CallSource, IterationState
from gpurel.surrogates.calibration import CHECKS
from gpurel.surrogates.training_set import new_points

_MOSTLY = 0.5  # of the doubt, which must lie outside
_FURTHER_CALLS = 100  # that are imagined
_PATIENCE = 20  # calls, and two for each input, in which a better fit may yet narrow the interval


class DomainLimit(CallSource):
    """Stalls a run whose interval would stay too wide after many more calls inside the domain."""

    def __init__(self) -> None:
        self._hopeless_since: int | None = None

    def stall(self, state: IterationState, estimate: TargetEstimate) -> str | None:
        if not state.context.inputs.domain:
            return None
        calls, width = estimate.step.calls, self._least_width(state, estimate)
        if width <= state.goal.tolerance:
            self._hopeless_since = None
            return None
        self._hopeless_since = self._hopeless_since or calls
        if calls < self._hopeless_since + _PATIENCE + 2 * state.context.inputs.width:
            return None
        return (
            "The interval rests on g outside the solver's domain, and no call inside can narrow it "
            "to the tolerance. That g is extrapolated, so the interval may miss Pf. Widen the "
            "domain if the solver allows it."
        )

    def _least_width(self, state: IterationState, estimate: TargetEstimate) -> float:
        """The half-width after those calls; 0 if the domain is not what keeps the interval wide."""
        sweep, step = estimate.sweep, estimate.step
        inputs, doubtful = sweep.context.inputs, sweep.uncertain.top(DRAWN_POINTS)
        if (
            step.checks < CHECKS
            or half_width(step.surrogate_interval, step.pf) <= state.goal.tolerance
        ):
            return 0.0
        doubt = doubtful.size_measure / doubtful.inclusion
        if doubt @ (~inputs.domain.contains(doubtful.points.x)).double() <= _MOSTLY * doubt.sum():
            return 0.0
        x = stand_ins(inputs, doubtful.points[:_FURTHER_CALLS]).x
        further = inputs.locate(new_points(inputs, x, sweep.surrogate.points.x))
        informed = replace(sweep, surrogate=sweep.surrogate.with_pending(further))
        step = calibrated_step(informed, state.goal.confidence, median=True, rough=True)
        return half_width(step.surrogate_interval, step.pf)
