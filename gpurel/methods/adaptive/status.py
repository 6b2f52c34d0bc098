"""What a history means for a run: go on, or end, and how."""

import math
from collections.abc import Sequence

from gpurel.estimation.step import Goal, Step
from gpurel.kriging.surrogate import Surrogate
from gpurel.methods import run
from gpurel.methods.adaptive.iteration import Parts
from gpurel.prediction.sweep import Sweep
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY
from gpurel.stopping.no_failure import search_is_over

_NEGLIGIBLE = 100 * SMALLEST_PROBABILITY  # a bound this low is the sampler's limit, at any size


def status_of(
    parts: Parts, settings: run.Settings, goal: Goal, history: Sequence[Step], sweep: Sweep
) -> str:
    """The status once the design and the crashed calls have nothing more to ask."""
    stopping, step, fixed = parts.stopping, history[-1], settings.population is not None
    if stopping.met(history, goal):
        sampled_enough = fixed or stopping.covers_sampling
        sampled_enough |= (step.sampling_cov or 0) <= stopping.sampling_goal(history, goal)
        if not sampled_enough or sweep.sampled.collapsed:
            return run.POPULATION_TOO_SMALL
        return run.STALLED if run.unresolved(step, settings) else run.CONVERGED
    capped = fixed or step.population >= parts.population.sizes.largest(sweep.context)
    capped |= sweep.sampled.scale_cov > goal.tolerance / 4
    if capped and stopping.out_of_reach(history, goal):
        return run.POPULATION_TOO_SMALL
    if search_is_over(history, sweep.context.inputs.width):
        negligible = step.interval is not None and step.interval.high < _NEGLIGIBLE
        missed = sweep.surrogate.saw_failure and not negligible
        return run.POPULATION_TOO_SMALL if missed else run.NO_FAILURE_FOUND
    return run.RUNNING


def status_warnings(status: str, step: Step, goal: Goal, surrogate: Surrogate) -> list[str]:
    """The reason for a status that the calls seem to belie, or that nothing else explains."""
    if status == run.NO_FAILURE_FOUND and surrogate.saw_failure:
        return [
            "Some calls failed, but so far out that Pf is negligible. One under "
            f"{SMALLEST_PROBABILITY:g} is reported as 0."
        ]
    discrete = surrogate.inputs.combinations < math.inf
    if status == run.STALLED and discrete and step.criterion > goal.tolerance:
        return [
            "The tolerance is not met, and no further combination of the discrete inputs was found "
            "that could help."
        ]
    return []
