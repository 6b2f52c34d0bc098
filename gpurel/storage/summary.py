"""A result as plain data, and back."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import torch

from gpurel.calls.record import CallRecord
from gpurel.calls.solvers.crash_policy import CRASH_POLICIES
from gpurel.diagnostics.artifacts import KrigingArtifacts, RunArtifacts
from gpurel.estimation.curve import PfCurve
from gpurel.estimation.density import Density
from gpurel.estimation.step import Goal, Step, step_as_dict, step_from_dict
from gpurel.inputs.model import InputModel
from gpurel.inputs.systems import OverTime
from gpurel.methods import run
from gpurel.methods.provenance import Provenance
from gpurel.methods.updating import with_outputs
from gpurel.result import Result
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.hlrf import FormResult
from gpurel.sources.audit.record import AuditRecord
from gpurel.storage import observations, snapshots
from gpurel.storage.inputs import needs_code, rebuild_system
from gpurel.storage.rows import Analysis
from gpurel.surrogates.stored_pieces import as_first_modelled

_CPU = torch.device("cpu")


def summarise(result: Result) -> dict[str, Any]:
    """Describe a result without its calls. While a study runs, costly parts are left out."""
    artifacts, settings, done = result._artifacts, result._settings, result.status != run.RUNNING
    form = artifacts.found
    summary: dict[str, Any] = {
        "status": result.status,
        "warnings": result.warnings,
        "bounded": result.interval is not None,
        "history": [step_as_dict(step) for step in result.history],
        "goal": settings.goal[:3],  # the threshold is the problem's
        "on_error": settings.on_error.name,
        "version": settings.version,
        "observations": [observations.describe(each) for each in result.observations],
        "found": form and {key: _listed(value) for key, value in form._asdict().items()},
        "snapshots": [],
        "audit": artifacts.audit and {k: _listed(v) for k, v in vars(artifacts.audit).items()},
        "modes": _listed(artifacts.counted_modes),
        "answer": artifacts.answer,
        "provenance": settings.provenance and vars(settings.provenance),
    }
    if isinstance(artifacts, KrigingArtifacts):
        summary["snapshots"] = snapshots.describe(
            artifacts.snapshots[0 if done else -1 :], result._system
        )
        summary["design_centre"] = artifacts.design_centre.tolist()
    if done and result.outside_domain is not None:
        summary["outside_domain"] = result.outside_domain
    if done and result.posterior is not None:
        summary["posterior"] = result.posterior._as_dict()
    if done or not isinstance(artifacts, KrigingArtifacts):
        summary["prior"] = result._prior and step_as_dict(result._prior)
        for name in ("pf_curve", "density"):
            value = getattr(result, name)
            summary[name] = value and {k: _listed(v) for k, v in vars(value).items()}
    return summary


def restore(
    summary: dict[str, Any] | None,
    analysis: Analysis,
    problem: dict[str, Any],
    inputs: InputModel,
    calls: CallRecord,
) -> Result:
    context = SamplingContext(inputs, _CPU, analysis.seed)
    system, threshold = rebuild_system(problem["system"]), problem["threshold"]
    system = system if inputs.history is None else OverTime(system, len(inputs.history))
    settings = run.Settings(context, Goal(0.05, 0.95), 1, len(calls.x), None, system, threshold)
    settings = replace(settings, version=(summary or {}).get("version") or problem.get("version"))
    if summary is None:
        report = run.Report(run.RUNNING, (), (), RunArtifacts(context, ()))
        return Result._of(report, analysis.method, settings, calls)
    goal = Goal(*summary["goal"])._replace(threshold=threshold or 0.0)
    settings = replace(settings, goal=goal, on_error=CRASH_POLICIES[summary["on_error"]])
    if provenance := summary.get("provenance"):
        settings = replace(settings, provenance=_made(Provenance, provenance))
        settings = replace(settings, curve_from=provenance.get("options", {}).get("curve_from"))
    given = [observations.rebuild(each) for each in summary["observations"]]
    if needs_code(problem):
        summary = summary | {"snapshots": [], "found": None}
    if needs_code(problem) or any(not each.usable for each in given):
        settings = replace(settings, described=tuple(given))
    else:
        settings = settings.observing(given)
        if summary["snapshots"] and settings.context.distribution.observed_outputs:
            y = np.column_stack(list(calls.outputs.values()))
            settings = with_outputs(settings, context.tensor(calls.x), y, None)
    history = tuple(map(step_from_dict, summary["history"]))
    artifacts = _artifacts(summary, settings, history, calls)
    if audit := summary.get("audit"):
        x = np.array(audit["x"]).reshape(-1, len(inputs.names))
        artifacts = replace(artifacts, audit=_made(AuditRecord, audit | {"x": x}))
    if summary.get("modes"):
        artifacts = replace(artifacts, counted_modes=np.array(summary["modes"]))
    artifacts = replace(artifacts, answer=summary.get("answer"), posterior=summary.get("posterior"))
    report = run.Report(summary["status"], history, (), artifacts)
    result = Result._of(report, analysis.method, settings, calls, summary["bounded"])
    result = replace(result, warnings=tuple(summary["warnings"]))
    known = {
        "pf_curve": summary.get("pf_curve") and PfCurve(**_arrays(summary["pf_curve"])),
        "density": summary.get("density") and Density(**_arrays(summary["density"])),
        "outside_domain": summary.get("outside_domain"),
        "_prior": summary.get("prior") and step_from_dict(summary["prior"]),
    }
    # These stand in for cached properties, so that they are the figures that the study had.
    vars(result).update({key: v for key, v in known.items() if v or settings.described})
    return result


def _artifacts(
    summary: dict[str, Any], settings: run.Settings, history: tuple[Step, ...], calls: CallRecord
) -> RunArtifacts:
    context = settings.context
    if not summary["snapshots"]:
        form = summary["found"] and _arrays(summary["found"])
        if form:
            form = {k: context.tensor(v) if np.ndim(v) else v for k, v in form.items()}
        return RunArtifacts(context, history, found=FormResult(**form) if form else None)
    g = calls.g.reshape(len(calls.g), -1)
    system = settings.system.bound(calls.mode_names, g.shape[1])
    rebuilt = snapshots.rebuild(summary["snapshots"], context, system)
    if settings.described:
        rebuilt = [each._replace(population=None) for each in rebuilt]
    arrays = summary["design_centre"], calls.x, context.inputs.censoring.with_stand_ins(g)
    centre, x, values = map(context.tensor, arrays)
    if not snapshots.takes_bounds(rebuilt[-1]):
        values = as_first_modelled(context.inputs, x, values)
    return KrigingArtifacts(
        rebuilt[-1].context, history[-len(rebuilt) :], rebuilt, centre, x, values
    )


def _made(kind: Any, stored: dict[str, Any]) -> Any:
    """Build an object from stored fields. Missing ones keep defaults; unknown ones are ignored."""
    return kind(**{each.name: stored[each.name] for each in fields(kind) if each.name in stored})


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | torch.Tensor) else value


def _arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, list) else v for key, v in values.items()}
