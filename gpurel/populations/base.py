"""What a population is."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from gpurel.kriging.surrogate import Surrogate
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.samplers import Sampler


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """How large a kind of population starts, how large it grows unasked, and its limit."""

    first_blocks: int
    largest_static: int = 10**8
    limit: int = 10**11

    def check(self, population: int | None) -> None:
        """Refuse a size that the user asks for, if it is over the limit."""
        if population is not None and population > self.limit:
            raise ValueError(f"population={population:,} is over the limit of {self.limit:,}")

    def first(self, context: SamplingContext) -> int:
        return self.first_blocks * context.block_size

    def largest(self, context: SamplingContext) -> int:
        blocks = self.largest_static // max(context.inputs.instants // 4, 1) // context.block_size
        return max(blocks, self.first_blocks) * context.block_size


class Population(Protocol):
    """The part of a method that says where to sample."""

    follows_surrogate: ClassVar[bool]

    @property
    def sizes(self) -> Sizes: ...

    def sampler(self, context: SamplingContext, surrogate: Surrogate, step: int) -> Sampler:
        """The sampler for this surrogate: a pure function of its arguments."""
