"""Where samples come from: the inputs, the device and the seed of one study."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from gpurel.inputs.joint import Joint, Sites
from gpurel.kriging.surrogate import Surrogate

if TYPE_CHECKING:
    from gpurel.populations.tempering import Updated

# Samples are drawn in blocks of a fixed size, each from its own seed. Memory then does not grow
# with the population, one that grows keeps its samples, and no tile size changes a result.
_BLOCK = 25_000
_BLOCK_WITH_TIME = 5000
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
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(name.encode()), step])
        # torch's CPU generator reads 32 bits of a seed: hashed block seeds would soon collide.
        seed = int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1)) + block
        return torch.Generator(self.device).manual_seed(seed)

    @property
    def block_size(self) -> int:
        return _BLOCK if self.joint.time is None else _BLOCK_WITH_TIME

    def block_sizes(self, size: int) -> Iterator[tuple[int, int]]:
        """The index and the length of each block of a population."""
        step = self.block_size
        return enumerate(min(step, size - start) for start in range(0, size, step))

    def block(self, u: Tensor, ratio: Tensor, family: Tensor | None = None) -> Block:
        return Block(u, self.joint.at(u) if self.joint.time is None else None, ratio, family)

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=self.device)


def normal(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=torch.float64, device=generator.device)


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

    def blocks(self, size: int) -> Iterator[Block]: ...


class Population(Protocol):
    """The part of a method that says where to sample."""

    follows_surrogate: ClassVar[bool]

    @property
    def sizes(self) -> Sizes: ...

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        """The sampler for this surrogate: a pure function of its arguments."""
