"""What a history means for a run: go on, or end, and how."""

from collections.abc import Sequence

from gpurel.estimation.step import Goal, Step
from gpurel.methods import run
from gpurel.methods.adaptive.iteration import Parts
from gpurel.prediction.sweep import Sweep
from gpurel.stopping.no_failure import search_is_over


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
        return run.POPULATION_TOO_SMALL if sweep.surrogate.saw_failure else run.NO_FAILURE_FOUND
    return run.RUNNING
