"""The first- and second-order reliability methods."""

import torch
from scipy import special

from gpurel.estimation.step import Step
from gpurel.methods import run
from gpurel.methods.classical.run import SearchRecord
from gpurel.sampling.hlrf import REACH, FormResult, find_design_point
from gpurel.sampling.search import Search

_CURVATURE_STEP = 0.05


def locate(record: SearchRecord) -> Search[FormResult]:
    """Search for the design point from the median."""

    def lengthening() -> None:
        record.lengthened_at = record.lengthened_at or record.calls

    record.found = yield from find_design_point(
        record.settings.context.origin[0], record.step, lengthening, record.tentative
    )
    return record.found


def form(record: SearchRecord) -> Search[str]:
    """``Pf = Phi(-beta)``: the limit state is taken to be its tangent plane at the design point."""
    design_point = yield from locate(record)
    if design_point.converged:
        record.history.append(Step(calls=record.calls, pf=float(special.ndtr(-design_point.beta))))
        return run.CONVERGED
    if record.seen_crash:
        record.warnings.append(
            "The search found no design point short of where the solver fails to run. Use auto, "
            'with on_error="fail" or "skip".'
        )
        return run.STALLED
    if record.seen_failure and record.seen_safety:
        record.warnings.append("The search for the design point did not converge.")
        return run.STALLED
    # The search never met the limit state. That settles Pf only if the plane is out of reach.
    if record.seen_failure and not (
        design_point.gradient.norm() > 0 and abs(design_point.beta) > REACH
    ):
        record.warnings.append("Every call failed, and the search found no design point.")
        return run.STALLED
    record.history.append(Step(calls=record.calls, pf=float(record.seen_failure)))
    return run.CONVERGED if record.seen_failure else run.NO_FAILURE_FOUND


def sorm(record: SearchRecord) -> Search[str]:
    """FORM, corrected for the limit state's principal curvatures.

    Breitung, "Asymptotic approximations for multinormal integrals".
    """
    status = yield from form(record)
    design_point = record.found
    if design_point is None or not design_point.converged or len(design_point.u) == 1:
        return status
    factors = 1 + design_point.beta * (
        yield from _curvatures(design_point, max(_CURVATURE_STEP, 5 * design_point.step))
    )
    tail = float(special.ndtr(-abs(design_point.beta)) * factors.rsqrt().prod())
    if not 0 <= tail <= 1:
        record.warnings.append("The limit state curves too sharply for SORM; Pf is FORM's.")
        return run.STALLED
    record.history.append(Step(calls=record.calls, pf=tail if design_point.beta >= 0 else 1 - tail))
    return run.CONVERGED


def _curvatures(design_point: FormResult, step: float) -> Search[torch.Tensor]:
    """Principal curvatures, by central differences in the tangent plane: d (d - 1) calls."""
    tangents = torch.linalg.qr(design_point.gradient[:, None], mode="complete").Q.mT[1:]
    count = len(tangents)
    first, second = torch.triu_indices(count, count, offset=1, device=tangents.device)
    steps = step * torch.cat([tangents, tangents[first] + tangents[second]])
    values = yield design_point.u + torch.cat([steps, -steps])
    bends = (values.view(2, -1).sum(0) - 2 * design_point.margin) / step**2
    hessian = torch.diag(bends[:count])
    hessian[second, first] = (bends[count:] - bends[first] - bends[second]) / 2
    return torch.linalg.eigvalsh(hessian) / design_point.gradient.norm()
