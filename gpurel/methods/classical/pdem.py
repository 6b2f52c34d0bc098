"""The probability density evolution method on the solver itself."""

from gpurel.estimation.density import evolution_step, evolution_warnings, response_density
from gpurel.estimation.populations.representative import USUAL_POINTS, RepresentativePoints
from gpurel.methods import run
from gpurel.methods.classical.run import SearchRecord
from gpurel.sampling.point_set import gf_point_set
from gpurel.sampling.search import Search


def pdem(record: SearchRecord) -> Search[str]:
    """Zhou, Marelli, Sudret and Peng, Algorithm 1."""
    settings = record.settings
    RepresentativePoints.sizes.check(settings.population)
    size = settings.population or USUAL_POINTS
    if size > record.room:
        raise ValueError(
            f"pdem calls all of its {size:,} points, more than max_calls={record.room:,}"
        )
    points = gf_point_set(size, settings.context.inputs.dimension, settings.context.device)
    g = yield points.u
    step = evolution_step(g, points.probability, settings.goal.threshold, record.calls)
    record.history.append(step)
    record.density = response_density(g, points, settings.goal.threshold)
    record.warnings += evolution_warnings(step)
    return run.CONVERGED if step.pf > 0 else run.NO_FAILURE_FOUND
