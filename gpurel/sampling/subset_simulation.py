"""Subset simulation, and the weighted sample that its levels make."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpurel.sampling.distribution import Updated
from gpurel.sampling.mcmc import Walker
from gpurel.sampling.search import Search
from gpurel.sampling.streams import normal

SMALLEST_PROBABILITY = 1e-12
_CHAIN_LENGTH = 10  # so each level holds a tenth of the one before


class Level(NamedTuple):
    """Samples conditional on ``margin <= threshold``, an event of this `probability`."""

    u: Tensor
    margin: Tensor
    family: Tensor
    threshold: float
    probability: float


def subset_levels(
    generator: torch.Generator, size: int, dimension: int, posterior: Updated | None = None
) -> Search[list[Level]]:
    """Descend by levels of about `size` samples until a tenth of them fail, or no more can.

    Au and Beck, "Estimation of small failure probabilities in high dimensions by subset
    simulation", with the conditional sampling of Papaioannou, Betz, Zwirglmaier and Straub,
    "MCMC algorithms for Subset Simulation". With a `posterior`, the points lie in its frame and
    follow it.
    """
    u = normal(generator, size, dimension) if posterior is None else posterior.particles[:size]
    levels = [Level(u, (yield u), torch.arange(size, device=u.device), math.inf, 1.0)]
    chains, walker = max(size // _CHAIN_LENGTH, 1), Walker(generator, 0.6)
    while levels[-1].probability > SMALLEST_PROBABILITY:
        level = levels[-1]
        threshold = _next_threshold(level.margin, chains)
        if threshold <= 0:
            break
        seeds = (level.margin <= threshold).nonzero()[:, 0]
        shuffled = torch.randperm(len(seeds), generator=generator, device=u.device)
        starts = seeds[shuffled[torch.arange(chains, device=u.device) % len(seeds)]]
        points, margins = [level.u[starts]], [level.margin[starts]]
        tilt = None if posterior is None else posterior.tilt(points[0])[1]
        for _ in range(_CHAIN_LENGTH - 1):
            trial = walker.propose(points[-1])
            margin = yield trial
            accepted = margin <= threshold
            if posterior is not None and tilt is not None:
                tried = posterior.tilt(trial)[1]
                accepted &= walker.accepts(tried - tilt)
                tilt = torch.where(accepted, tried, tilt)
            points.append(torch.where(accepted[:, None], trial, points[-1]))
            margins.append(torch.where(accepted, margin, margins[-1]))
            walker.adapt(accepted)
        family = level.family[starts].repeat(_CHAIN_LENGTH)
        probability = level.probability * len(seeds) / len(level.u)
        levels.append(Level(torch.cat(points), torch.cat(margins), family, threshold, probability))
    return levels


def _next_threshold(margin: Tensor, count: int) -> float:
    """The `count`-th smallest margin, or what lies below it if it is a plateau; 0 to stop."""
    threshold = float(margin.kthvalue(count).values)
    if threshold > 0 and (margin <= threshold).sum() > len(margin) / 2:
        below = margin[margin < threshold]
        return float(below.max()) if len(below) else 0.0
    return threshold


def weighted_levels(levels: list[Level]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """All levels as one stratified sample: points, margins, weights that sum to 1, and families."""
    floors = [level.threshold for level in levels[1:]] + [None]
    parts = []
    for level, floor in zip(levels, floors, strict=True):
        own = slice(None) if floor is None else level.margin > floor
        weight = torch.full_like(level.margin[own], level.probability / len(level.u))
        parts.append((level.u[own], level.margin[own], weight, level.family[own]))
    u, margin, weight, family = map(torch.cat, zip(*parts, strict=True))
    return u, margin, weight, family


def unseen_below(levels: list[Level]) -> float:
    """A bound on the probability of failure if no sample of the last level fails."""
    last = levels[-1]
    independent = len(last.u) if len(levels) == 1 else len(last.u) / _CHAIN_LENGTH
    return max(last.probability * min(1.0, 4 / independent), SMALLEST_PROBABILITY)
