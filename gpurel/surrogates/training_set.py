"""Turning calls into a training set: repeated points, and outputs that are cut off at zero."""

import math

import torch
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points

_SAME_POINT = 1e-6
_JUST_FAILING = 1e-3  # of g's usual size


def distances(inputs: InputModel, a: Tensor, b: Tensor) -> Tensor:
    """``(n, m)`` largest standardised difference in any input between physical points."""
    return torch.cdist(inputs.standardise(a), inputs.standardise(b), p=math.inf)


def merge_repeats(inputs: InputModel, points: Points, g: Tensor) -> tuple[Points, Tensor]:
    """Replace each group of calls at one point by their mean. `g` is ``(m, k)``."""
    first = (distances(inputs, points.x, points.x) <= _SAME_POINT).int().argmax(1)
    kept, group, count = first.unique(return_inverse=True, return_counts=True)
    g = g.new_zeros(len(kept), g.shape[1]).index_add_(0, group, g) / count[:, None]
    if inputs.combinations < math.inf:
        # A point where g is exactly 0 then has a probability, and no model could settle its sign.
        g = torch.where((g == 0) & ~clipped(g), -_JUST_FAILING * g.abs().mean(0), g)
    return points[kept], g


def clipped(g: Tensor) -> Tensor:
    """``(k,)`` whether each of ``(m, k)`` outputs seems to be cut off at zero where it fails."""
    return ((g == 0).sum(0) >= 3) & (g >= 0).all(0)


def unclip(g: Tensor, calls: Tensor) -> Tensor:
    """g, with the outputs that `calls` show to be clipped reduced to pass or fail.

    Zero is failure, but a model would take a floor of zeros to be half safe, and be sure of it.
    Lowering only the zeros would push the boundary up against the safe calls.
    """
    # Not nanmedian, which CUDA refuses when it is asked to be deterministic.
    safe = torch.where(calls > 0, calls, math.inf).sort(0).values
    middle = ((calls > 0).sum(0, keepdim=True) - 1).clamp_min(0) // 2
    depth = safe.gather(0, middle)[0].nan_to_num(posinf=1.0)
    return torch.where(clipped(calls), torch.where(g > 0, depth, -depth), g)


def coincide(inputs: InputModel, a: Tensor, b: Tensor) -> Tensor:
    """``(n,)`` whether each physical point of `a` is, to a model, one of `b`."""
    return (distances(inputs, a, b) <= _SAME_POINT).any(1)


def new_points(inputs: InputModel, x: Tensor, known: Tensor) -> Tensor:
    """The rows of x that repeat neither a `known` point nor each other, as discrete inputs may."""
    repeats = (distances(inputs, x, x) <= _SAME_POINT).tril(-1).any(1)
    return x[~repeats & ~coincide(inputs, x, known)]
