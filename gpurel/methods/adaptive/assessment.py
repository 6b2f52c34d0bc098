"""Estimating Pf from a surrogate, on a population that grows until the stopping rule is content."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gpurel.diagnostics.leave_one_out import check
from gpurel.estimation.calibrated import estimate
from gpurel.estimation.rejection import Rejection
from gpurel.estimation.step import Goal, Step
from gpurel.inputs.model import Points
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training_set import clipped
from gpurel.methods.adaptive.crashes import skipping
from gpurel.methods.run import Settings
from gpurel.prediction.sweep import Sweep, sweep
from gpurel.sampling.samplers import Sampler
from gpurel.stopping.no_failure import search_size

if TYPE_CHECKING:
    from gpurel.methods.method import Method


def assess(
    method: "Method",
    settings: Settings,
    surrogate: Surrogate,
    calls: int,
    history: Sequence[Step],
    crashed: Points | None = None,
    region: Surrogate | None = None,
) -> tuple[Step, Sweep]:
    """The step that follows `history`, and the sweep behind it.

    Args:
        crashed: the calls that failed to run.
        region: a model that is negative where the solver fails, if it does so in a region.
    """
    context, either = settings.context, surrogate.beside(crashed, region) if crashed else surrogate
    sampler = method.population.sampler(context, either, calls)
    step, swept = _grown(method, settings, either, sampler, calls, history)
    if region is None:
        return replace(step, failed_region=0.0 if crashed else None), swept

    def alone(part: Surrogate) -> Step:
        own = sweep(context, part, sampler, step.population, shards=settings.shards)
        return estimate(context, own, calls, settings.goal.confidence, "sign")

    inside = alone(region)
    if not settings.on_error.is_failure:
        extrapolated = alone(surrogate)
        overlap = max(extrapolated.pf + inside.pf - swept.sampled.pf, 0.0)
        step = skipping(step, extrapolated, inside, overlap)
    return replace(step, failed_region=inside.pf), swept


def _grown(
    method: "Method",
    settings: Settings,
    surrogate: Surrogate,
    sampler: Sampler,
    calls: int,
    history: Sequence[Step],
) -> tuple[Step, Sweep]:
    population, context = method.population, settings.context
    size = settings.population or population.sizes.first(context)
    if history and not population.follows_surrogate:
        size = max(size, history[-1].population)
    while True:
        step, swept = _estimate(method, settings, surrogate, sampler, size, calls, history)
        wanted = min(
            _size_needed(method, settings, [*history, step], swept.sampled.scale_cov),
            population.sizes.largest(context),
        )
        if settings.population or wanted <= size:
            return step, swept
        size = wanted


def _estimate(
    method: "Method",
    settings: Settings,
    surrogate: Surrogate,
    sampler: Sampler,
    size: int,
    calls: int,
    history: Sequence[Step],
) -> tuple[Step, Sweep]:
    context, goal, learning = settings.context, settings.goal, method.learning
    rejection = Rejection(context, calls) if method.estimator == "auxiliary" else None
    swept = sweep(
        context,
        surrogate,
        sampler,
        size,
        ranking=learning,
        watcher=rejection,
        shards=settings.shards,
    )

    def made(rough: bool) -> Step:
        step = estimate(context, swept, calls, goal.confidence, method.estimator, rough)
        step = rejection.applied_to(step, goal.confidence) if rejection else step
        return judged(method, swept, step, history, goal)

    # Where nothing hangs on the draws, only a step that may be the last needs all of them.
    rough = not method.stopping.covers_sampling and method.estimator != "median"
    step = made(rough)
    return made(False) if rough and method.stopping.passes(step.criterion, goal) else step, swept


def judged(method: "Method", swept: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> Step:
    """The step as the method's stopping rule enters it in the history."""
    criterion = method.stopping.criterion(swept, step, history, goal)
    return method.stopping.reported(replace(step, criterion=criterion), history, goal)


def _size_needed(
    method: "Method", settings: Settings, history: Sequence[Step], fixed_cov: float
) -> int:
    """The size that the rule wants. No size lowers the `fixed_cov` part of the sampling error."""
    step, population, block = history[-1], method.population, settings.context.block_size
    if step.pf == 0:
        first = population.sizes.first(settings.context)
        return 0 if population.follows_surrogate else search_size(history, first)
    assert step.sampling_cov is not None
    own_cov = math.sqrt(max(step.sampling_cov**2 - fixed_cov**2, 0))
    excess = own_cov / method.stopping.sampling_goal(history, settings.goal)
    if excess <= 1:
        return 0
    return block * math.ceil(min(1.1 * excess**2, 100) * step.population / block)


def surrogate_warnings(surrogate: Surrogate) -> list[str]:
    """Reasons to doubt any estimate from this surrogate."""
    left_out = check(surrogate)
    warnings = [left_out.message] if left_out.overconfident else []
    if clipped(surrogate.g).any():
        warnings.append(
            "g is exactly 0 wherever it fails, which says nothing of how far. A g that goes "
            "below 0 would need far fewer calls."
        )
    return warnings
