"""The design points of a surrogate."""

import torch
from torch import Tensor

from gpurel.kriging.surrogate import Surrogate
from gpurel.prediction.trajectories import limit_state_of
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.hlrf import REACH, USUAL_STEP, find_design_point
from gpurel.sampling.search import drive
from gpurel.sampling.subset_simulation import subset_levels

_DIFFERENCE = 1e-2
_LONGEST_STEP = 3.0  # beyond the length of a usual sample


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
    found = drive(find_design_point(nearest, USUAL_STEP), limit_state)
    # At a corner the iteration cannot converge, yet it ends nearer than any sample.
    on_surface = abs(found.margin) <= 1e-2 * found.gradient.norm()
    return found.u if on_surface and found.u.norm() <= nearest.norm() + 1e-2 else nearest


def local_design_points(
    context: SamplingContext, surrogate: Surrogate, starts: Tensor, deviations: Tensor, steps: int
) -> Tensor:
    """``(n, dimension)`` where a few HL-RF steps lead from each of these whitened samples.

    Args:
        deviations: ``(n, 1)`` how far under the mean each one's limit state lies.
    """
    inputs, to_prior, v = context.inputs, context.distribution.to_prior, starts
    offsets = torch.cat([context.origin, torch.diag(context.origin[0] + _DIFFERENCE)])
    each, instant = deviations.repeat_interleave(len(offsets), 0), None
    for _ in range(steps):
        if inputs.instants > 1:  # to first order, only the worst instant matters
            lowered = deviations.repeat_interleave(inputs.instants, 0)
            path = surrogate.lower_bound(inputs.at(to_prior(v)), lowered).view(len(v), -1)
            instant = path.argmin(1, keepdim=True).repeat_interleave(len(offsets), 0)
        probes = inputs.at(to_prior((v[:, None] + offsets).flatten(0, 1)), instant)
        g = surrogate.lower_bound(probes, each).view(len(v), -1)
        slope = (g[:, 1:] - g[:, :1]) / _DIFFERENCE
        reach = ((slope * v).sum(1) - g[:, 0]) / slope.square().sum(1)
        move = (reach[:, None] * slope - v).nan_to_num_(0, 0, 0)
        v = (v + move.renorm(2, 0, _LONGEST_STEP + inputs.dimension**0.5)).renorm(2, 0, REACH)
    return v
