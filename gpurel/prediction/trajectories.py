"""Predictions for samples that have a site at each instant. A sample fails if any site does."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from gpurel.inputs.model import Joint, Sites
from gpurel.kriging.surrogate import Prediction, Surrogate
from gpurel.sampling.context import Block, Source
from gpurel.sampling.samplers import Sampler
from gpurel_kernels.tiles import halving_tiles, tile_rows

CUT = 8.0  # beyond this many calibrated standard deviations, a sign counts as certain
_CRITICAL_INSTANTS = 4
_FEW_SITES = 2**17
_PROBES = 512
_WORTH_SCREENING = 5 * 10**6  # correlations


def tiles(joint: Joint, u: Tensor) -> tuple[Tensor, ...]:
    """Samples in groups small enough for all their sites to be held at once."""
    # On a CPU, small groups would cost more in dispatch than they save in cache.
    least = min(tile_rows(1, u.device), _FEW_SITES)
    sites = max(tile_rows(2 * (len(joint.names) + joint.width), u.device), least)
    return u.split(max(sites // joint.instants, 1)) if joint.instants > 1 else (u,)


def screening(source: Source, surrogate: Surrogate, sampler: Sampler, size: int) -> Surrogate:
    """The surrogate, made fast for this population if it is large enough to repay that."""
    joint = source.joint
    if not sampler.streamed or size * joint.instants * len(surrogate.sites) < _WORTH_SCREENING:
        return surrogate
    u = next(sampler.blocks(size)).u[:_PROBES]
    instant = torch.arange(len(u), device=u.device)[:, None] * joint.instants // len(u)
    return surrogate.screening(joint.at(u, instant), CUT)


def histories(joint: Joint, surrogate: Surrogate, u: Tensor) -> Iterator[tuple[Prediction, Tensor]]:
    """For each tile, ``(n, instants)`` predictions, and their means in calibrated deviations."""
    for tile in tiles(joint, u):
        parts = surrogate.predict(joint.at(tile))
        prediction = Prediction(*(part.view(len(tile), joint.instants) for part in parts))
        yield prediction, surrogate.level(prediction)


@halving_tiles
def decide(joint: Joint, surrogate: Surrogate, block: Block) -> tuple[Prediction, Sites]:
    """The site of each sample that is likeliest to fail, and the prediction there.

    Its chance of a wrong sign stands for the sample's (Hu, Dang, Wang, Beer and Wang, Eq. 33).
    """
    if block.sites is not None:
        return surrogate.predict(block.sites), block.sites
    parts = []
    for prediction, level in histories(joint, surrogate, block.u):
        worst = level.min(1, keepdim=True).indices
        parts.append((worst, *(part.gather(1, worst)[:, 0] for part in prediction)))
    instant, *columns = map(torch.cat, zip(*parts, strict=True))
    return Prediction(*columns), joint.at(block.u, instant)


def most_doubtful_sites(joint: Joint, surrogate: Surrogate, u: Tensor) -> Sites:
    """The site of each sample with the least U."""
    if joint.instants == 1:
        return joint.at(u)
    instants = [level.abs().argmin(1, keepdim=True) for _, level in histories(joint, surrogate, u)]
    return joint.at(u, torch.cat(instants))


def critical_sites(joint: Joint, surrogate: Surrogate, u: Tensor) -> Sites:
    """A few sites of each sample, which between them fail about whenever any of its sites does.

    They are its worst, and others spread over the instants by their chance of being the worst.
    """
    steps = torch.arange(_CRITICAL_INSTANTS - 1, dtype=u.dtype, device=u.device)
    shares, instants = 0.05 + 0.9 * steps / steps[-1], []
    for _, level in histories(joint, surrogate, u):
        least, worst = level.min(1, keepdim=True)
        odds = torch.exp(-(level - least).square().clamp_max(400) / 2).cumsum(1)
        spread = torch.searchsorted(odds, odds[:, -1:] * shares)
        instants.append(torch.cat([worst, spread], dim=1))
    return joint.at(u, torch.cat(instants))


def margin_of(
    surrogate: Surrogate, joint: Joint, deviations: float = 0.0
) -> Callable[[Tensor], Tensor]:
    """A surrogate's lower bound at the worst instant, as a function of samples."""

    def margin(u: Tensor) -> Tensor:
        bounds = (surrogate.lower_bound(joint.at(tile), deviations) for tile in tiles(joint, u))
        return torch.cat([bound.view(-1, joint.instants).amin(1) for bound in bounds])

    return margin
