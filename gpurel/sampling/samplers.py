"""Drawing a population in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

from gpurel.sampling.context import Block, SamplingContext
from gpurel.sampling.mixture import Mixture, guarded_normal
from gpurel.sampling.streams import latin_hypercube, normal

_CACHED_NUMBERS = 2**24


class Sampler(Protocol):
    """A way to draw a population of any size; the same size gives the same samples."""

    @property
    def equal_weights(self) -> bool:
        """Whether this is plain Monte Carlo."""

    @property
    def unseen(self) -> float:
        """A bound on the probability of failure if no sample fails, for unequal weights."""

    @property
    def streamed(self) -> bool:
        """Whether its blocks are those of `SamplingContext.block_sizes`, each drawn by itself."""

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]: ...


@dataclass(frozen=True)
class PlainSampler:
    context: SamplingContext
    latin: bool = False

    equal_weights: ClassVar[bool] = True
    streamed: ClassVar[bool] = True
    unseen: ClassVar[float] = 1.0

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        return (self.block(index, count) for index, count in self.context.block_sizes(size, span))

    def block(self, index: int, count: int) -> Block:
        inputs, key = self.context.inputs, (self.latin, index, count)
        if key in self.context.cache:
            return self.context.cache[key]
        generator = self.context.generator("population", block=index)
        u = (latin_hypercube if self.latin else normal)(generator, count, inputs.dimension)
        logs = self.context.distribution.log_likelihood(u)
        block = self.context.block(u, u.new_ones(count))._replace(log_likelihood=logs)
        if (index + 1) * self.context.stride * inputs.dimension <= _CACHED_NUMBERS:
            self.context.cache[key] = block
        return block


@dataclass(frozen=True)
class MixtureSampler:
    """Independent draws from a mixture in whitened coordinates, with a sample mean's error."""

    context: SamplingContext
    mixture: Mixture
    step: int
    unseen: float = 1.0

    equal_weights: ClassVar[bool] = False
    streamed: ClassVar[bool] = True

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        for index, count in self.context.block_sizes(size, span):
            u = self.mixture.draw(self.context.generator("mixture", self.step, index), count)
            yield self.context.block(*self.context.distribution.weigh(u, self.mixture.ratio(u)))


def direct_sampler(context: SamplingContext, step: int) -> Sampler:
    """Samples of the context's distribution, as nearly as it can be drawn from."""
    if not context.distribution.observations:
        return PlainSampler(context)
    return MixtureSampler(context, guarded_normal(context.origin), step)
