"""The middle of an iteration: sweep and estimate, on a population that grows as it must."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gpurel.designs.base import Design
from gpurel.estimation.base import Estimator, completed
from gpurel.estimation.crash_region import Crashes
from gpurel.estimation.step import Goal, Step
from gpurel.kriging.recipe import KrigingRecipe
from gpurel.learning.base import Learning
from gpurel.methods.run import Settings
from gpurel.populations.base import Population
from gpurel.prediction.sweep import Sweep, sweep
from gpurel.sampling.samplers import Sampler
from gpurel.stopping.base import Stopping
from gpurel.stopping.no_failure import search_size


class Parts(NamedTuple):
    """A method's parts, as a run uses them."""

    design: Design
    surrogate: KrigingRecipe
    population: Population
    learning: Learning
    stopping: Stopping
    estimator: Estimator


def assess(
    parts: Parts, settings: Settings, crashes: Crashes, history: Sequence[Step]
) -> tuple[Step, Sweep]:
    """The step that follows `history`, and the sweep behind it."""
    context, goal, learning = settings.context, settings.goal, parts.learning
    surrogate = parts.estimator.to_sweep(crashes)
    sampler = parts.population.sampler(context, surrogate, surrogate.calls)
    if not isinstance(sampler, Sampler):
        raise TypeError(f"a population's sampler must be a parts.Sampler, got {sampler!r}")
    fixed = sampler.fixed_size or settings.population
    size = fixed or parts.population.sizes.first(context)
    if history and not parts.population.follows_surrogate:
        size = max(size, history[-1].population)
    while True:
        watcher = parts.estimator.watcher(context, surrogate.calls)
        swept = sweep(
            surrogate, sampler, size, ranking=learning, watcher=watcher, shards=settings.shards
        )
        step = _judged(parts, swept, history, goal)
        if fixed or (wanted := _size_needed(parts, swept, [*history, step], goal)) <= size:
            return parts.estimator.allowing_for(crashes, step, swept, goal), swept
        size = wanted


def _judged(parts: Parts, swept: Sweep, history: Sequence[Step], goal: Goal) -> Step:
    """The estimator's step, with the stopping rule's criterion beside it."""

    def judge(step: Step) -> Step:
        step = completed(parts.estimator, step, swept, goal)
        criterion = float(parts.stopping.criterion(swept, step, history, goal))
        return replace(step, criterion=criterion, **parts.stopping.labels(history, goal))

    rough = parts.estimator.rough_estimate(swept, goal)
    if rough is not None and not parts.stopping.passes((rough := judge(rough)).criterion, goal):
        return rough
    return judge(parts.estimator.estimate(swept, goal))


def _size_needed(parts: Parts, swept: Sweep, history: Sequence[Step], goal: Goal) -> int:
    """The size that the stopping rule wants, as far as the population can grow."""
    step, context, sizes = history[-1], swept.context, parts.population.sizes
    if step.pf == 0:
        first = 0 if parts.population.follows_surrogate else sizes.first(context)
        return min(search_size(history, first), sizes.largest(context))
    # No size lowers the error of a factor that all the weights share.
    own_cov = math.sqrt(max((step.sampling_cov or 0) ** 2 - swept.sampled.scale_cov**2, 0))
    excess, block = own_cov / parts.stopping.sampling_goal(history, goal), context.block_size
    if excess <= 1:
        return 0
    wanted = block * math.ceil(min(1.1 * excess**2, 100) * step.population / block)
    return min(wanted, sizes.largest(context))
