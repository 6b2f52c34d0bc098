"""One pass of a surrogate over a population, keeping running sums and a few of the samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import torch
from torch import Tensor

from gpurel.inputs.joint import Sites
from gpurel.kriging.fitted import Fitted
from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.source import NEGLIGIBLE_RATIO, Block, Sampler, Source, uniform
from gpurel.populations.tally import Tally
from gpurel.populations.trajectories import CUT, decide
from gpurel_kernels.lookahead import side_powers
from gpurel_kernels.poisson_binomial import bernoulli_cumulants
from gpurel_kernels.special import normal_tail


@dataclass(frozen=True)
class Samples:
    """Samples kept from a sweep, best first, with the prediction of the mode that decides each.

    Attributes:
        rank: what they were kept by.
        stake: each one's part in the error. Its rank is this over a uniform number, which makes
            the top of the list a priority sample (Duffield, Lund and Thorup, "Priority sampling
            for estimation of arbitrary subset sums").
        cutoff: the highest rank that was dropped.
    """

    u: Tensor
    sites: Sites
    weight: Tensor
    mean: Tensor
    std: Tensor
    mode: Tensor
    stake: Tensor
    rank: Tensor
    cutoff: float = 0.0

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, index: slice | Tensor) -> "Samples":
        return replace(self, **{name: getattr(self, name)[index] for name in _COLUMNS})

    @property
    def inclusion(self) -> Tensor:
        """``(n,)`` probability with which each sample was kept; sums divide by it."""
        if self.cutoff == 0:
            return torch.ones_like(self.stake)
        return (self.stake / self.cutoff).clamp_max(1)

    def top(self, count: int) -> "Samples":
        order = self.rank.topk(min(count + 1, len(self))).indices
        dropped = float(self.rank[order[count]]) if len(self) > count else 0.0
        return replace(self[order[:count]], cutoff=max(self.cutoff, dropped))

    def merged(self, other: "Samples") -> "Samples":
        pairs = {name: [getattr(self, name), getattr(other, name)] for name in _COLUMNS}
        columns: dict[str, Any] = {"sites": Sites.join(pairs.pop("sites"))}
        columns |= {name: torch.cat(pair) for name, pair in pairs.items()}
        return Samples(**columns, cutoff=max(self.cutoff, other.cutoff))

    def by_mode(self, surrogate: Surrogate) -> Iterator[tuple[Fitted, "Samples"]]:
        """Each mode's model, with the samples that it decides."""
        for index, model in enumerate(surrogate.models):
            yield model, self[self.mode == index]


_COLUMNS = [column.name for column in fields(Samples) if column.name != "cutoff"]


@dataclass(frozen=True)
class Sweep:
    """What a surrogate says of a population. All sums are of weights, and so are probabilities.

    Attributes:
        tally: the samples whose mean fails.
        wrong: ``(3, 2)`` cumulants of the misclassified weight if signs were independent, among
            the samples predicted to fail and among those predicted to be safe.
        expected_squares: sums of ``(w p)^2`` and of ``w^2 p``, p being a sample's chance to fail.
        band: weight within two standard deviations of zero, on the failed and on the safe side.
        least_margin: the smallest U among the samples that a call could still tell more about.
        uncertain: a priority sample of the samples whose sign is in doubt; all, if they are few.
        candidates: the best samples by the screen.
    """

    surrogate: Surrogate
    tally: Tally
    wrong: Tensor
    expected_squares: Tensor
    band: Tensor
    least_margin: float
    uncertain: Samples
    candidates: Samples

    @property
    def expected(self) -> float:
        """Pf by probabilistic classification (Wang and Shafieezadeh, Eq. 14)."""
        return self.tally.pf - float(self.wrong[0, 0] - self.wrong[0, 1])


# How promising each of a block's samples is as a call.
Screen = Callable[[Samples, Surrogate], Tensor]


def smallest_margin(mean: Tensor, std: Tensor) -> Tensor:
    """Minus the learning function U."""
    return -mean.abs() / std


def sweep(
    source: Source,
    surrogate: Surrogate,
    sampler: Sampler,
    size: int,
    *,
    keep: int,
    screen: Screen | None = None,
    candidates: int = 1,
    watcher: Callable[[Block, Tensor], None] | None = None,
) -> Sweep:
    """Stream `size` samples through the surrogate. Memory does not depend on `size`.

    Args:
        keep: most samples to keep of those whose sign is in doubt.
        screen: ranks the samples as calls; by default by U.
        candidates: how many of the best to keep.
        watcher: is shown each block, and its means over their deviations.
    """
    tally = Tally(size, sampler.equal_weights)
    zeros = surrogate.inflation.new_zeros
    wrong, squares, band, least = zeros(3, 2), zeros(2), zeros(2), math.inf
    resolution = surrogate.resolution
    uncertain = best = None
    for index, block in enumerate(sampler.blocks(size)):
        (mean, std, mode), sites = decide(source.joint, surrogate, block)
        if watcher is not None:
            watcher(block, mean / std)
        counted = block.ratio > NEGLIGIBLE_RATIO
        weight, failed = block.ratio / size, (mean <= 0) & counted
        tally = tally.plus(weight, failed, block.family)
        margin = torch.where(counted, mean.abs() / std, math.inf)
        least = min(least, float(margin.masked_fill(std <= resolution[mode], math.inf).min()))
        calibrated = margin / surrogate.inflation[mode]
        samples = Samples(block.u, sites, weight, mean, std, mode, weight, weight)

        near = (calibrated <= CUT).nonzero()[:, 0]
        chance, side = normal_tail(margin[near]), failed[near]
        powers = side_powers(weight[near], side)
        wrong += bernoulli_cumulants(chance[:, None], powers)[..., 0]
        band += powers[0] @ (margin[near] <= 2).double()
        failing = torch.where(side, 1 - chance, chance)
        change = torch.stack([failing.square(), failing]) - side.double()
        squares += change @ weight[near].square()

        # Wider than sqrt(p (1 - p)), to serve the heavy-tailed draws of the interval as well.
        stake = weight * torch.exp(-calibrated.clamp_max(60).square() / 8)
        rank = torch.zeros_like(stake)
        rank[near] = stake[near] / uniform(source.generator("thinning", block=index), len(near))
        doubtful = replace(samples, stake=stake, rank=rank)
        uncertain = _keep(uncertain, doubtful, near, keep)
        promising = replace(samples, rank=screen(samples, surrogate) if screen else -margin)
        best = _keep(best, promising, counted.nonzero()[:, 0], candidates)
    assert uncertain is not None and best is not None
    tally = replace(tally, unseen=sampler.unseen, self_normalised=block.log_likelihood is not None)
    if source.posterior is not None and not tally.self_normalised:
        tally = replace(tally, scale_cov=source.posterior.evidence_cov)
    return Sweep(surrogate, tally, wrong, squares + tally.squares, band, least, uncertain, best)


def _keep(kept: Samples | None, block: Samples, eligible: Tensor, count: int) -> Samples:
    """The top `count` of those kept so far and the eligible samples of a block."""
    order = block.rank[eligible].topk(min(count + 1, len(eligible)), sorted=False).indices
    entrants = block[eligible[order]]
    return (entrants if kept is None else kept.merged(entrants)).top(count)
