"""A new estimate from a surrogate that is already trained."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from gpurel.calls.dataset import SAFE_SIDE, Dataset
from gpurel.diagnostics.artifacts import KrigingArtifacts, Snapshot
from gpurel.diagnostics.extrapolation import extrapolation_warnings
from gpurel.diagnostics.leave_one_out import surrogate_warnings
from gpurel.diagnostics.moved_failure import moved_failure_warnings
from gpurel.diagnostics.output_warnings import bounds_on_plateaus, readings_far_from_calls
from gpurel.estimation.crash_region import Crashes
from gpurel.estimation.output_error import OutputError, predicted_likelihood
from gpurel.estimation.populations.importance import AdaptiveImportance
from gpurel.estimation.step import as_unconverged
from gpurel.inputs.observations import Observation
from gpurel.methods import run
from gpurel.methods.recipes import get_method
from gpurel.methods.targets.outputs import UNEXPLAINED, predicted
from gpurel.methods.targets.pf import assess
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.tempering import updated
from gpurel.sources.audit.record import AuditRecord
from gpurel.sources.design import has_moved
from gpurel.surrogates.agreement import contradicted_repeats, contradictions
from gpurel.surrogates.calibration import CHECKS
from gpurel.surrogates.outputs import WARY, OutputTrainer, PredictedLikelihood

# No call is at stake here, so the sampling error may take more of the tolerance, and less time.
_SAMPLING_SHARE = 1 / 4
_HIDDEN = 0.1  # the log evidence that distrust of the outputs' surrogates may add
_QUICK = replace(get_method("auto"), population=AdaptiveImportance(particles=1000)).parts


def reassess(
    artifacts: KrigingArtifacts,
    settings: run.Settings,
    observations: Sequence[Observation],
    y: np.ndarray,
) -> run.Report:
    """Estimate Pf as `auto` does, from the surrogate in `artifacts` and all these observations.

    Args:
        y: the outputs of its calls.
    """
    surrogate, goal = artifacts.surrogate, settings.goal._replace(sampling_share=_SAMPLING_SHARE)
    settings = replace(settings, goal=goal, population=None).observing(observations)
    settings = with_outputs(settings, artifacts.x, y, artifacts.audit)
    none = Crashes(surrogate, surrogate.points[:0], None, settings.on_error)
    step, sweep, _ = assess(_QUICK, settings, none, ())
    met = step.criterion <= goal.tolerance and step.checks >= CHECKS
    warnings = surrogate_warnings(surrogate) + extrapolation_warnings(settings.context, surrogate)
    values = artifacts.g - surrogate.level
    belied = contradictions(surrogate) + contradicted_repeats(surrogate, artifacts.x, values)
    if (error := OutputError.of(sweep)) is not None:
        for name, model in error.likelihood.surrogates.items():
            belied += contradictions(model, f"the output {name!r}")
        met &= error.half_widths(goal.confidence)[1] <= goal.tolerance
        met &= UNEXPLAINED not in settings.context.distribution.warnings
        met &= not bounds_on_plateaus(observations, error.likelihood.surrogates)
        warnings += (untested := readings_far_from_calls(error.likelihood))
        met = met and not untested and _hides_no_mode(settings.context)
    if artifacts.audit is not None:
        met &= artifacts.audit.complete
        warnings += artifacts.audit.warnings(ended=True)
    if observations and has_moved(settings.context, artifacts.design_centre):
        met = False
        warnings.append(
            "The observations have moved the inputs away from the calls, so the interval rests on "
            "extrapolation."
        )
    if artifacts.trained is not None:
        moved = moved_failure_warnings(artifacts.trained, settings.context, surrogate, step.pf)
        met, warnings = met and not moved, moved + warnings
    status = run.CONVERGED if met and not belied else run.NEEDS_MORE_CALLS
    step = step if status == run.CONVERGED else as_unconverged(step)
    settings = replace(settings, context=replace(settings.context, cache={}))
    snapshot = Snapshot(artifacts.snapshots[-1].surrogate, settings.context, _QUICK.population)
    history, snapshots = (*artifacts.history, step), (*artifacts.snapshots, snapshot)
    later = replace(
        artifacts, context=settings.context, history=history, snapshots=snapshots, posterior=None
    )
    return run.Report(status, later.history, belied + warnings, later)


def _hides_no_mode(context: SamplingContext) -> bool:
    """Whether the posterior holds if the outputs err far more, since no call has explored it."""
    trusted: Any = predicted_likelihood(context)
    wary = PredictedLikelihood(context.inputs, trusted.observations, trusted.surrogates, WARY)
    before: Any = context.distribution
    after: Any = updated(context, wary, _HIDDEN / 4).distribution
    return bool(after.log_evidence - before.log_evidence < _HIDDEN)


def with_outputs(
    settings: run.Settings, x: Tensor, y: np.ndarray, audit: AuditRecord | None
) -> run.Settings:
    """The settings with their posterior, if that awaits surrogates of these calls' outputs."""
    context = settings.context
    if not (observed_outputs := context.distribution.observed_outputs):
        return settings
    data = Dataset.given(x, x[:, :0], y[: len(x)])
    data = data.with_origin(SAFE_SIDE, audit.x) if audit else data
    outputs = OutputTrainer(_QUICK.surrogate, context).fit(observed_outputs, data)
    if outputs is None:
        raise ValueError(
            f"too few calls have given {', '.join(map(repr, observed_outputs))}. Use analyze, with "
            "data=result and the observations"
        )
    return replace(settings, context=predicted(settings, outputs, settings.goal.tolerance / 10))
