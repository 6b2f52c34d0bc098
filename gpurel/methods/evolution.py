"""The probability density evolution method, with a solver call at every representative point."""

from dataclasses import replace

from gpurel.error.density import evolution_step, evolution_warnings, response_density
from gpurel.methods import run
from gpurel.methods.direct import Log
from gpurel.populations.point_set import gf_point_set
from gpurel.populations.representative import MOST_POINTS, USUAL_POINTS
from gpurel.populations.search import Search

# It evolves one response of the prior, and has no bound on its error to set a level or a limit for.
NO_EVOLUTION = ("tolerance", "confidence", "system", "time", "observations")


def pdem(log: Log) -> Search[str]:
    """Zhou, Marelli, Sudret and Peng, Algorithm 1."""
    settings = log.settings
    size = settings.population or USUAL_POINTS
    if size > MOST_POINTS:
        raise ValueError(f"population={size:,} is over the limit of {MOST_POINTS:,}")
    if size > log.room:
        raise ValueError(f"pdem calls all of its {size:,} points, more than max_calls={log.room:,}")
    points = gf_point_set(size, settings.source.joint.dimension, settings.source.device)
    g = yield points.u
    step = evolution_step(g, points.probability, settings.limit, log.calls)
    log.history.append(replace(step, loop=0))
    log.density = response_density(g, points, settings.limit)
    log.warnings += evolution_warnings(step)
    return run.CONVERGED if step.pf > 0 else run.NO_FAILURE_FOUND
