"""Estimating Pf from a surrogate, on a population that grows until the stopping rule is content."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gpurel.diagnostics.leave_one_out import check
from gpurel.error.density import evolution_step
from gpurel.error.no_failure import search_size
from gpurel.error.rejection import Rejection
from gpurel.error.step import Step
from gpurel.error.stopping import Goal
from gpurel.error.total import estimate
from gpurel.inputs.joint import Sites
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training_set import clipped
from gpurel.methods.lost import lost_margin, skipping
from gpurel.methods.run import Settings
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.source import Sampler
from gpurel.populations.sweep import Sweep, sweep

if TYPE_CHECKING:
    from gpurel.methods.method import Method

_KEPT = 2500  # doubtful samples behind the interval and the look-ahead learning functions


def assess(
    method: "Method", settings: Settings, surrogate: Surrogate, calls: int, history: Sequence[Step]
) -> tuple[Step, Sweep]:
    """The step that follows `history`, and the sweep behind it."""
    population, source = method.population, settings.source
    sampler = population.sampler(source, surrogate, calls)
    size = settings.population or population.sizes.first(source)
    if history and not population.follows_surrogate:
        size = max(size, history[-1].population)
    while True:
        step, swept = _estimate(method, settings, surrogate, sampler, size, calls, history)
        wanted = min(
            _size_needed(method, settings, [*history, step], swept.tally.scale_cov),
            population.sizes.largest(source),
        )
        if settings.population or wanted <= size:
            return step, swept
        size = wanted


def assess_with_losses(
    method: "Method",
    settings: Settings,
    surrogate: Surrogate,
    lost: Sites,
    region: Surrogate | None,
    calls: int,
    history: Sequence[Step],
) -> tuple[Step, Sweep]:
    """`assess` for any population, where the calls at `lost` failed, perhaps in a `region`."""
    if isinstance(method.population, RepresentativePoints):
        known = surrogate.beside(lost, None)
        return _evolve(method, method.population, settings, known, region, calls, history)
    either, swept = assess(method, settings, surrogate.beside(lost, region), calls, history)
    if region is None:
        return replace(either, failed_region=0.0 if len(lost) else None), swept
    sampler = method.population.sampler(settings.source, swept.surrogate, calls)

    def alone(part: Surrogate) -> Step:
        own = sweep(settings.source, part, sampler, either.population, keep=_KEPT)
        return estimate(settings.source, own, calls, settings.goal.confidence, "sign")

    inside = alone(region)
    if settings.on_error != "fail":
        extrapolated = alone(surrogate)
        overlap = max(extrapolated.pf + inside.pf - swept.tally.pf, 0.0)
        either = skipping(either, extrapolated, inside, overlap)
    return replace(either, failed_region=inside.pf), swept


def _estimate(
    method: "Method",
    settings: Settings,
    surrogate: Surrogate,
    sampler: Sampler,
    size: int,
    calls: int,
    history: Sequence[Step],
) -> tuple[Step, Sweep]:
    source, goal, learning = settings.source, settings.goal, method.learning
    rejection = Rejection(source, calls) if method.estimator == "auxiliary" else None
    swept = sweep(
        source,
        surrogate,
        sampler,
        size,
        keep=_KEPT,
        ranking=learning,
        watcher=rejection,
        shards=settings.shards,
    )

    def judged(rough: bool) -> Step:
        step = estimate(source, swept, calls, goal.confidence, method.estimator, rough)
        step = rejection.applied_to(step, goal.confidence) if rejection else step
        return _judged(method, swept, step, history, goal)

    # Where nothing hangs on the draws, only a step that may be the last needs all of them.
    rough = not method.stopping.covers_sampling and method.estimator != "median"
    step = judged(rough)
    return judged(False) if rough and method.stopping.passes(step.criterion, goal) else step, swept


def _evolve(
    method: "Method",
    population: RepresentativePoints,
    settings: Settings,
    surrogate: Surrogate,
    region: Surrogate | None,
    calls: int,
    history: Sequence[Step],
) -> tuple[Step, Sweep]:
    source, points, learning = settings.source, population.points, method.learning
    swept = sweep(
        source,
        surrogate,
        population.sampler(source, surrogate, calls),
        len(points.u),
        keep=_KEPT,
        ranking=learning,
    )
    sites = source.joint.at(points.u)
    g = surrogate.values(sites)
    if region is not None:
        g = g.masked_fill(region.values(sites) <= 0, lost_margin(settings.on_error))
    step = evolution_step(g, points.probability, settings.limit, calls)
    step = replace(step, loop=population.loop, checks=surrogate.checks)
    return _judged(method, swept, step, history, settings.goal), swept


def _judged(
    method: "Method", swept: Sweep, step: Step, history: Sequence[Step], goal: Goal
) -> Step:
    criterion = method.stopping.criterion(swept, step, history, goal)
    return method.stopping.reported(replace(step, criterion=criterion), history, goal)


def _size_needed(
    method: "Method", settings: Settings, history: Sequence[Step], fixed_cov: float
) -> int:
    """The size that the rule wants. No size lowers the `fixed_cov` part of the sampling error."""
    step, population, block = history[-1], method.population, settings.source.block_size
    if step.pf == 0:
        first = population.sizes.first(settings.source)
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
