"""A new posterior from a surrogate that is already trained."""

from collections.abc import Sequence
from dataclasses import replace

from gpurel.diagnostics.artifacts import KrigingArtifacts, Snapshot
from gpurel.diagnostics.leave_one_out import surrogate_warnings
from gpurel.estimation.crash_region import Crashes
from gpurel.inputs.observations import Observation
from gpurel.kriging.calibration import CHECKS
from gpurel.methods import run
from gpurel.methods.adaptive.design_queue import has_moved
from gpurel.methods.adaptive.iteration import assess
from gpurel.methods.recipes import get_method
from gpurel.populations.importance import AdaptiveImportance

# No call is at stake here, so the sampling error may take more of the tolerance, and less time.
_SAMPLING_SHARE = 1 / 4
_QUICK = replace(get_method("auto"), population=AdaptiveImportance(particles=1000)).parts


def reassess(
    artifacts: KrigingArtifacts, settings: run.Settings, observations: Sequence[Observation]
) -> run.Report:
    """What `auto` makes of the surrogate in `artifacts`, given all these observations."""
    surrogate, goal = artifacts.surrogate, settings.goal._replace(sampling_share=_SAMPLING_SHARE)
    settings = replace(settings, goal=goal, population=None).observing(observations)
    none = Crashes(surrogate, surrogate.points[:0], None, settings.on_error)
    step = assess(_QUICK, settings, none, ()).step
    met = step.criterion <= goal.tolerance and step.checks >= CHECKS
    warnings = surrogate_warnings(surrogate)
    if artifacts.audit is not None:
        met &= artifacts.audit.complete
        warnings += artifacts.audit.warnings(ended=True)
    if has_moved(settings.context, artifacts.design_centre):
        met = False
        warnings.append(
            "The observations have moved the inputs away from the calls, so the interval rests on "
            "extrapolation."
        )
    status = run.CONVERGED if met else run.NEEDS_MORE_CALLS
    snapshot = Snapshot(artifacts.snapshots[-1].surrogate, settings.context, _QUICK.population)
    history, snapshots = (*artifacts.history, step), (*artifacts.snapshots, snapshot)
    updated = replace(artifacts, context=settings.context, history=history, snapshots=snapshots)
    return run.Report(status, updated.history, warnings, updated)
