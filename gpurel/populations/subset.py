"""Subset simulation on the surrogate, as a population."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.base import Sizes
from gpurel.prediction.trajectories import margin_of
from gpurel.sampling.context import Block, Source
from gpurel.sampling.samplers import Sampler
from gpurel.sampling.search import drive
from gpurel.sampling.subset_simulation import subset_levels, unseen_below, weighted_levels


@dataclass(frozen=True)
class Subset:
    """Subset simulation on the surrogate's mean in each iteration. Its size is one level's."""

    # Its chains cannot be streamed, so its limit is low.
    sizes: ClassVar[Sizes] = Sizes(first_blocks=4, largest_static=10**6, limit=10**6)
    follows_surrogate: ClassVar[bool] = True

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        return _SubsetSampler(source, surrogate)


@dataclass
class _SubsetSampler:
    source: Source
    surrogate: Surrogate
    unseen: float = 1.0

    equal_weights: ClassVar[bool] = False
    streamed: ClassVar[bool] = False

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        joint = self.source.joint
        # One stream for all iterations, so that the estimate moves only as the surrogate does.
        search = subset_levels(self.source.generator("subset"), size, joint.dimension)
        levels = drive(search, margin_of(self.surrogate, joint))
        self.unseen = unseen_below(levels)
        u, _, weight, family = weighted_levels(levels)
        yield self.source.block(u, weight * size, family)
