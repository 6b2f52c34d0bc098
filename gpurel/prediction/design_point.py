"""The design point of a surrogate."""

from torch import Tensor

from gpurel.kriging.surrogate import Surrogate
from gpurel.prediction.trajectories import limit_state_of
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.hlrf import find_design_point
from gpurel.sampling.search import drive
from gpurel.sampling.subset_simulation import subset_levels


def surrogate_design_point(context: SamplingContext, surrogate: Surrogate) -> Tensor | None:
    """The point nearest the origin where the surrogate's mean changes sign, if it does."""
    inputs = context.inputs
    limit_state = limit_state_of(surrogate)
    side = 1.0 if limit_state(context.origin) > 0 else -1.0
    search = subset_levels(context.generator("design point"), 5000, inputs.dimension)
    last = drive(search, lambda u: side * limit_state(u))[-1]
    beyond = last.u[last.g <= 0]
    if len(beyond) == 0:
        return None
    nearest = beyond[beyond.norm(dim=1).argmin()]
    found = drive(find_design_point(nearest), limit_state)
    # At a corner the iteration cannot converge, yet it ends nearer than any sample.
    on_surface = abs(found.margin) <= 1e-2 * found.gradient.norm()
    return found.u if on_surface and found.u.norm() <= nearest.norm() + 1e-2 else nearest
