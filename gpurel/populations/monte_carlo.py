"""Monte Carlo populations, plain or by Latin hypercube."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from gpurel import checks
from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.source import (
    NEGLIGIBLE_RATIO,
    Block,
    Sampler,
    Sizes,
    Source,
    normal,
    uniform,
)

_CACHED_NUMBERS = 2**24


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """Samples of the inputs with equal weights, the same in every iteration.

    Attributes:
        latin: draw each block of samples as a Latin hypercube.
        first_blocks: blocks of 25,000 samples, or 5,000 with time, with which it starts.
    """

    latin: bool = False
    first_blocks: int = 4

    follows_surrogate: ClassVar[bool] = False

    @property
    def sizes(self) -> Sizes:
        return Sizes(first_blocks=checks.whole("first_blocks", self.first_blocks))

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        plain = PlainSampler(source, self.latin)
        return plain if source.posterior is None else _LikelihoodSampler(plain)


@dataclass(frozen=True)
class PlainSampler:
    source: Source
    latin: bool = False

    equal_weights: ClassVar[bool] = True
    streamed: ClassVar[bool] = True
    unseen: ClassVar[float] = 1.0

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        return (self.block(index, count) for index, count in self.source.block_sizes(size, span))

    def block(self, index: int, count: int) -> Block:
        joint, key = self.source.joint, (self.latin, index, count)
        if key in self.source.cache:
            return self.source.cache[key]
        generator = self.source.generator("population", block=index)
        u = (latin_hypercube if self.latin else normal)(generator, count, joint.dimension)
        block = self.source.block(u, u.new_ones(count))
        if self.source.posterior is not None:
            block = block._replace(log_likelihood=self.source.posterior.likelihood(u))
        if (index + 1) * self.source.stride * joint.dimension <= _CACHED_NUMBERS:
            self.source.cache[key] = block
        return block


@dataclass(frozen=True)
class _LikelihoodSampler:
    """Samples of the prior, weighted by their likelihood over its mean."""

    prior: PlainSampler

    equal_weights: ClassVar[bool] = False
    streamed: ClassVar[bool] = True
    unseen: ClassVar[float] = 1.0

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        def logs(block: Block) -> Tensor:
            assert block.log_likelihood is not None
            return block.log_likelihood.clamp_min(-1e300)

        cache, key = self.prior.source.cache, ("log mean", self.prior.latin, size)
        if key not in cache:
            sums = torch.stack([logs(block).logsumexp(0) for block in self.prior.blocks(size)])
            cache[key] = sums.logsumexp(0) - math.log(size)
        log_mean = cache[key]
        for block in self.prior.blocks(size, span):
            # No weight is so small that its sample is dropped: RUAK learns on all of them.
            yield block._replace(
                ratio=(logs(block) - log_mean).exp().clamp(10 * NEGLIGIBLE_RATIO, size)
            )


def latin_hypercube(generator: torch.Generator, count: int, dimension: int) -> Tensor:
    """``(count, dimension)`` standard normal points, one in each of `count` strata of each axis."""
    strata = [
        torch.randperm(count, generator=generator, device=generator.device)
        for _ in range(dimension)
    ]
    levels = (torch.stack(strata) + uniform(generator, dimension, count)).mT / count
    return torch.special.ndtri(levels.clamp_max_(1 - 2.0**-53))
