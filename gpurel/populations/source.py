"""Where samples come from: the inputs, the device and the seed of one study."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from gpurel.inputs.joint import Joint, Sites
from gpurel.kriging.surrogate import Surrogate

if TYPE_CHECKING:
    from gpurel.populations.tempering import Updated

# Samples are drawn in blocks of a fixed size, each from its own seed. Memory then does not grow
# with the population, one that grows keeps its whole blocks, and no tile size changes a result.
_BLOCK = 25_000
_BLOCK_WITH_TIME = 5000
_SPAN = 20  # blocks
_GPU_NUMBERS = 2**24
NEGLIGIBLE_RATIO = 1e-20  # samples this light add up to less than this, and may be unphysical


class Block(NamedTuple):
    """Some of a population's samples.

    Attributes:
        u: ``(n, dimension)`` independent standard normal coordinates.
        sites: the same samples as points of the limit state; None if each has many instants.
        ratio: ``(n,)`` weight of each sample, times the population's size.
        family: ``(n,)`` for a population that is one block of dependent samples, the independent
            first sample from which each descends.
        log_likelihood: ``(n,)`` for samples of the prior that are weighted by their likelihood.
    """

    u: Tensor
    sites: Sites | None
    ratio: Tensor
    family: Tensor | None = None
    log_likelihood: Tensor | None = None


@dataclass(frozen=True)
class Source:
    """Seeded random streams. Each has a name and indices, so none depends on another's use."""

    joint: Joint
    device: torch.device
    seed: int
    posterior: "Updated | None" = None
    cache: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)

    def generator(self, name: str, step: int = 0, block: int = 0) -> torch.Generator:
        # torch's CPU generator reads 32 bits of a seed: hashed block seeds would soon collide.
        return torch.Generator(self.device).manual_seed(_hashed(self.seed, name, step) + block)

    @property
    def block_size(self) -> int:
        return _BLOCK if self.joint.time is None else _BLOCK_WITH_TIME

    @property
    def stride(self) -> int:
        """Samples that are drawn at once. A GPU needs many blocks' worth to be busy."""
        if self.device.type == "cpu":
            return self.block_size * (2 if self.joint.time is None else 1)
        blocks = _GPU_NUMBERS // (self.block_size * self.joint.dimension)
        return self.block_size * min(max(blocks, 1), _SPAN)

    def block_sizes(self, size: int, span: range | None = None) -> Iterator[tuple[int, int]]:
        """The index and the length of each block of a population, or of a span of them."""
        step = self.stride
        return ((i, min(step, size - i * step)) for i in span or range(math.ceil(size / step)))

    def spans(self, size: int) -> list[range | None]:
        """A population's blocks, in the groups that can be swept apart."""
        blocks, step = range(math.ceil(size / self.stride)), _SPAN * self.block_size // self.stride
        return [blocks[start : start + step] for start in blocks[::step]]

    def block(self, u: Tensor, ratio: Tensor, family: Tensor | None = None) -> Block:
        return Block(u, self.joint.at(u) if self.joint.time is None else None, ratio, family)

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=self.device)


@lru_cache(maxsize=64)
def _hashed(seed: int, name: str, step: int) -> int:
    entropy = np.random.SeedSequence([seed, zlib.crc32(name.encode()), step])
    return int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))


def normal(generator: torch.Generator, *shape: int) -> Tensor:
    """Standard normal numbers, by Box and Muller. On a CPU, torch's own float64 ones are slow.

    Each pair takes 41 bits for its radius, which reaches 7.6, and 22 for its angle. They are stored
    with the first axis innermost, as the inputs' transforms read them.
    """
    count = math.prod(shape)
    bits = torch.empty((count + 1) // 2, dtype=torch.int64, device=generator.device)
    bits.random_(generator=generator)
    angle = (bits & (2**22 - 1)).double().add_(0.5).mul_(2 * math.pi / 2**22)
    radius = (bits >> 22).double().add_(0.5).mul_(2.0**-41).log_().mul_(-2).sqrt_()
    pairs = radius.new_empty(2, len(bits))
    torch.cos(angle, out=pairs[0])
    torch.sin(angle, out=pairs[1])
    return pairs.mul_(radius).view(-1)[:count].view(*shape[1:], shape[0]).movedim(-1, 0)


def uniform(generator: torch.Generator, *shape: int) -> Tensor:
    """Uniform numbers that are never 0 or 1."""
    values = torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)
    return values.clamp_min_(2.0**-54)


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

    def first(self, source: Source) -> int:
        return self.first_blocks * source.block_size

    def largest(self, source: Source) -> int:
        blocks = self.largest_static // max(source.joint.instants // 4, 1) // source.block_size
        return max(blocks, self.first_blocks) * source.block_size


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
        """Whether its blocks are those of `Source.block_sizes`, each drawn by itself."""

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]: ...


class Population(Protocol):
    """The part of a method that says where to sample."""

    follows_surrogate: ClassVar[bool]

    @property
    def sizes(self) -> Sizes: ...

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        """The sampler for this surrogate: a pure function of its arguments."""
