"""The probability density evolution method on the solver itself."""

from dataclasses import replace

from gpurel.estimation.density import evolution_step, evolution_warnings, response_density
from gpurel.methods import run
from gpurel.methods.classical.run import Log
from gpurel.populations.representative import USUAL_POINTS, RepresentativePoints
from gpurel.sampling.point_set import gf_point_set
from gpurel.sampling.search import Search


def pdem(log: Log) -> Search[str]:
    """Zhou, Marelli, Sudret and Peng, Algorithm 1."""
    settings = log.settings
    RepresentativePoints.sizes.check(settings.population)
    size = settings.population or USUAL_POINTS
    if size > log.room:
        raise ValueError(f"pdem calls all of its {size:,} points, more than max_calls={log.room:,}")
    points = gf_point_set(size, settings.source.joint.dimension, settings.source.device)
    g = yield points.u
    step = evolution_step(g, points.probability, settings.limit, log.calls)
    log.history.append(replace(step, loop=0))
    log.density = response_density(g, points, settings.limit)
    log.warnings += evolution_warnings(step)
    return run.CONVERGED if step.pf > 0 else run.NO_FAILURE_FOUND
