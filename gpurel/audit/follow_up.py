"""Where to call the solver to explain a surprise: around it, and where its plane leads."""

import numpy as np
import torch
from torch import Tensor

from gpurel.audit import power
from gpurel.inputs.model import InputModel, Points
from gpurel.kriging.partition import STEP, stencils
from gpurel.kriging.surrogate import Surrogate
from gpurel.sampling.context import SamplingContext


def stencil(inputs: InputModel, point: Points) -> Tensor:
    """``(width, d)`` neighbours of one call, each a small step inwards along one input."""
    scores, steps = (
        point.scores.nan_to_num(0, 8, -8),
        STEP * torch.diag(torch.ones_like(point.scores[0])),
    )
    if inputs.clock:  # far enough to reach another instant
        steps[-1, -1] = max(STEP, 3.3 / (inputs.instants - 1))
    return inputs.with_scores(scores - steps * torch.where(scores > 0, 1, -1)).x


def plane_design_point(context: SamplingContext, points: Points, g: Tensor, pf: float) -> Tensor:
    """``(1, d)`` the likeliest failure of the plane through a stencil; none if it cannot matter."""
    frame, count = power.AuditFrame.of(context), context.inputs.width - len(context.inputs.clock)
    w, values = frame.whitened(points.scores.nan_to_num(0, 8, -8).cpu().numpy()), g.cpu().numpy()
    slope = np.linalg.lstsq(w[1:] - w[0], values[1:] - values[0], rcond=None)[0][:count]
    at_median, steepness = values[0] - slope @ w[0, :count], np.linalg.norm(slope)
    distance = power.missed_distance(pf)
    if not 0 < at_median < (distance + 1) * steepness:
        return points.x[:0]
    w[0, :count] = -slope * at_median / steepness**2
    scores = frame.scores(w[:1], max(power.REACH, distance + 0.2))
    return context.inputs.with_scores(context.tensor(scores)).x


def stencil_members(surrogate: Surrogate) -> np.ndarray:
    """``(m,)`` whether the slope has been measured at each distinct call."""
    inputs, scores = surrogate.inputs, surrogate.points.scores.nan_to_num(0, 99, -99).cpu().numpy()
    members = np.zeros(len(scores), dtype=bool)
    for group in stencils(scores[:, : inputs.width - len(inputs.clock)], inputs.width):
        members[group] = True
    return members
