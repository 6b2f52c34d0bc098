"""Predictions for samples that have a point at each instant. A sample fails if any point does."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from gpurel.estimation.prediction.samples import Samples
from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.sampling.context import Block
from gpurel.sampling.distribution import PRIOR, InputPrior
from gpurel.sampling.samplers import Sampler
from gpurel.surrogates.surrogate import Prediction, Surrogate
from gpurel_kernels.special import running_sum
from gpurel_kernels.tiles import halving_tiles, tile_rows

CUT = 8.0  # beyond this many calibrated standard deviations, a sign counts as certain
_CRITICAL_INSTANTS = 4
_FEW_POINTS = 2**17
_PROBES = 512
_WORTH_SCREENING = 5 * 10**6  # correlations


def tiles(inputs: InputModel, u: Tensor) -> tuple[Tensor, ...]:
    """Samples in groups small enough for all their points to be held at once."""
    # On a CPU, small groups would cost more in dispatch than they save in cache.
    least = min(tile_rows(1, u.device), _FEW_POINTS)
    points = max(tile_rows(2 * (len(inputs.names) + inputs.width), u.device), least)
    return u.split(max(points // inputs.instants, 1)) if inputs.instants > 1 else (u,)


def screening(surrogate: Surrogate, sampler: Sampler, size: int) -> Surrogate:
    """The surrogate, made fast for this population if it is large enough to repay that."""
    inputs = surrogate.inputs
    if not sampler.streamed or size * inputs.instants * len(surrogate.points) < _WORTH_SCREENING:
        return surrogate
    u = next(sampler.blocks(size)).u[:_PROBES]
    instant = torch.arange(len(u), device=u.device)[:, None] * inputs.instants // len(u)
    return surrogate.screening(inputs.at(u, instant), CUT)


def histories(surrogate: Surrogate, u: Tensor) -> Iterator[tuple[Prediction, Tensor]]:
    """For each tile, ``(n, instants)`` predictions, and their means in calibrated deviations."""
    inputs = surrogate.inputs
    for tile in tiles(inputs, u):
        parts = surrogate.predict(inputs.at(tile))
        prediction = Prediction(*(part.view(len(tile), inputs.instants) for part in parts))
        yield prediction, surrogate.z_score(prediction)


@halving_tiles
def decide(surrogate: Surrogate, block: Block) -> tuple[Prediction, Points]:
    """The point of each sample that is likeliest to fail, and the prediction there.

    Its chance of a wrong sign stands for the sample's (Hu, Dang, Wang, Beer and Wang, Eq. 33).
    """
    if block.points is not None:
        return surrogate.predict(block.points), block.points
    parts = []
    for prediction, z_score in histories(surrogate, block.u):
        worst = z_score.min(1, keepdim=True).indices
        parts.append((worst, *(part.gather(1, worst)[:, 0] for part in prediction)))
    instant, *columns = map(torch.cat, zip(*parts, strict=True))
    return Prediction(*columns), surrogate.inputs.at(block.u, instant)


def most_doubtful_points(surrogate: Surrogate, u: Tensor) -> Points:
    """The point of each sample with the least U."""
    if surrogate.inputs.instants == 1:
        return surrogate.inputs.at(u)
    instants = [z.abs().argmin(1, keepdim=True) for _, z in histories(surrogate, u)]
    return surrogate.inputs.at(u, torch.cat(instants))


def critical_points(surrogate: Surrogate, samples: Samples) -> Points:
    """A few points of each sample, which between them fail about whenever any of its points does.

    They are its worst, and others spread over the instants by their chance of being the worst.
    """
    inputs, u = surrogate.inputs, samples.u
    if inputs.instants == 1:
        return samples.points
    steps = torch.arange(_CRITICAL_INSTANTS - 1, dtype=u.dtype, device=u.device)
    shares, instants = 0.05 + 0.9 * steps / steps[-1], []
    for _, z_score in histories(surrogate, u):
        least, worst = z_score.min(1, keepdim=True)
        odds = running_sum(torch.exp(-(z_score - least).square().clamp_max(400) / 2), 1)
        spread = torch.searchsorted(odds, odds[:, -1:] * shares)
        instants.append(torch.cat([worst, spread], dim=1))
    return inputs.at(u, torch.cat(instants))


def limit_state_of(
    surrogate: Surrogate, deviations: Tensor | float = 0.0, distribution: InputPrior = PRIOR
) -> Callable[[Tensor], Tensor]:
    """A surrogate's `lower_bound` at the worst instant, as a function of whitened samples."""
    inputs = surrogate.inputs

    def limit_state(v: Tensor) -> Tensor:
        parts = tiles(inputs, distribution.to_prior(v))
        bounds = (surrogate.lower_bound(inputs.at(tile), deviations) for tile in parts)
        return torch.cat([b.unflatten(-1, (-1, inputs.instants)).amin(-1) for b in bounds], -1)

    return limit_state
