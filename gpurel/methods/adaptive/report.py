"""The artifacts and the warnings that an adaptive run hands to its result."""

from dataclasses import replace

from gpurel.diagnostics.artifacts import KrigingArtifacts, RunArtifacts
from gpurel.diagnostics.extrapolation import extrapolation_warnings
from gpurel.diagnostics.leave_one_out import surrogate_warnings
from gpurel.estimation.step import as_unconverged, half_width
from gpurel.methods import run
from gpurel.methods.adaptive.estimates import Estimates
from gpurel.methods.adaptive.models import Models
from gpurel.methods.adaptive.sources import Sources
from gpurel.methods.adaptive.status import CONCLUSIVE, status_warnings
from gpurel.sources.base import IterationState
from gpurel.sources.design_queue import centre_of
from gpurel.surrogates.many_margins import many_margins

_UNAUDITED = (
    "No audit was made, so a region of failure that the calls have missed would not show in Pf or "
    "its interval. Pass audit=10 to look for one, or audit=0 to do without."
)


def report_of(
    status: str,
    state: IterationState,
    settings: run.Settings,
    models: Models,
    estimates: Estimates,
    sources: Sources,
) -> run.Report:
    history, snapshots = estimates.history, tuple(estimates.snapshots)
    audit, missing = sources.audit.record(state.estimate), models.missing(settings)
    if state.estimate is None or state.models is None:
        return run.Report(status, history, missing, RunArtifacts(settings.context, (), audit=audit))
    if status not in CONCLUSIVE:
        history = [*history[:-1], as_unconverged(history[-1])]
    context = replace(state.estimate.pf_estimate.context, cache={})
    # The calls have followed a posterior that rests on outputs, wherever the design was.
    centre = centre_of(context) if state.models.outputs else sources.design.queue.centre
    artifacts = KrigingArtifacts(
        context,
        tuple(history[-len(snapshots) :]),
        snapshots,
        centre,
        state.models.data.x,
        state.models.data.g,
        audit=audit,
        answer=state.estimate.answer,
    )
    step, (tolerance, confidence, *_), ended = history[-1], settings.goal, status != run.RUNNING
    sampled_pf = (lambda: artifacts.prior(confidence).pf) if ended else None
    warnings = [
        *missing,
        *filter(None, [state.stall_reason]),
        *state.contradictions(),
        *estimates.parts.estimator.warnings(step, sampled_pf),
        *models.warnings,
        *surrogate_warnings(artifacts.surrogate),
        *(many_margins(artifacts.surrogate) if status != run.CONVERGED else []),
        *(audit.warnings(ended) if audit else []),
    ]
    if ended:
        surrogate, audited_context, _ = state.estimate.audited
        warnings += extrapolation_warnings(audited_context, surrogate)
    width = half_width(step.surrogate_interval, step.pf) if step.surrogate_interval else 0
    if status == run.CONVERGED and width > 2 * tolerance:
        warnings.append(
            f"The method's own stopping rule is met, but the surrogate's error is {width:.0%} "
            "of Pf either way."
        )
    unasked = audit is None and settings.audit is None and not estimates.parts.stopping.audited
    if status == run.CONVERGED and unasked and estimates.parts.estimator.bounded:
        warnings.append(_UNAUDITED)
    warnings += status_warnings(status, step, state.goal, artifacts.surrogate)
    warnings += run.sampling_warnings(status, step, tolerance)
    return run.Report(status, history, warnings, artifacts)
