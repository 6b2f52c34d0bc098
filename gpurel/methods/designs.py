"""Initial designs: where to call the solver before there is a surrogate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from scipy import special
from scipy.stats import qmc
from torch import Tensor

from gpurel import checks
from gpurel.populations.monte_carlo import latin_hypercube
from gpurel.populations.source import normal

_RADII = (4.0, 6.0, 8.0)
_REPULSION_STEPS = 60


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """The part of a method that makes its first calls, in standard normal space.

    Attributes:
        size: how many; left out, the design's own rule. A trend that needs more raises it.
    """

    size: int | None = None

    follows_posterior: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.whole("size", self.size, minimum=3)

    @abstractmethod
    def usual_size(self, dimension: int) -> int: ...

    @abstractmethod
    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        """``(count, d)`` points to go with the ``(t, d)`` that are already taken."""

    def wider(self, generator: torch.Generator, taken: Tensor, pf: float, done: int) -> Tensor:
        """Points further out, if any are due: no call has failed, after `done` such rounds."""
        return taken[:0]


@dataclass(frozen=True, kw_only=True)
class RandomDesign(Design):
    """Samples of the inputs: ``min(12, (d + 1)(d + 2) / 2)``, as in the GELF paper."""

    def usual_size(self, dimension: int) -> int:
        return min(12, (dimension + 1) * (dimension + 2) // 2)

    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        return normal(generator, count, taken.shape[1])


@dataclass(frozen=True, kw_only=True)
class LatinDesign(Design):
    """A Latin hypercube of the inputs: `per_input` points for each and `extra`, at least ten."""

    per_input: int = 2
    extra: int = 0

    def usual_size(self, dimension: int) -> int:
        extra = checks.whole("extra", self.extra, minimum=0)
        return max(10, checks.whole("per_input", self.per_input) * dimension + extra)

    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        return latin_hypercube(generator, count, taken.shape[1])


@dataclass(frozen=True, kw_only=True)
class SobolDesign(Design):
    """The first twelve Sobol points within three standard deviations, as in the EPAK paper.

    Attributes:
        scramble: let the seed change the points, which are otherwise the same in every study.
    """

    scramble: bool = False

    def usual_size(self, dimension: int) -> int:
        return 12

    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        seed = int(torch.randint(2**31, (), generator=generator, device=generator.device))
        sequence, end = (
            qmc.Sobol(taken.shape[1], scramble=self.scramble, seed=seed),
            len(taken) + count,
        )
        return taken.new_tensor(6 * sequence.random_base2(end.bit_length())[len(taken) : end] - 3)


@dataclass(frozen=True, kw_only=True)
class SphereDesign(Design):
    """The median, and points spread over a sphere of radius 4: ``max(10, d + 2)`` in all.

    Samples of the inputs all lie far from a rare failure, and miss whole branches of it. While no
    call has failed and the surrogate puts failure beyond the sphere, radius 6 and then 8 follow.
    With observations, the centre is the posterior's.
    """

    follows_posterior: ClassVar[bool] = True

    def usual_size(self, dimension: int) -> int:
        return max(10, dimension + 2)

    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        if len(taken):
            return _spread(generator, count, taken, _RADII[0])
        median = taken.new_zeros(1, taken.shape[1])
        return torch.cat([median, _spread(generator, count - 1, median, _RADII[0])])

    def wider(self, generator: torch.Generator, taken: Tensor, pf: float, done: int) -> Tensor:
        if done + 1 == len(_RADII) or pf >= special.ndtr(-_RADII[done]):
            return taken[:0]
        dimension = taken.shape[1]
        count = 2 if dimension == 1 else self.usual_size(dimension) - 1
        return _spread(generator, count, taken, _RADII[done + 1])


def _spread(generator: torch.Generator, count: int, taken: Tensor, radius: float) -> Tensor:
    """Points on a sphere that keep away from each other and from the directions already taken."""
    if taken.shape[1] == 1:  # that sphere is two points; fill the line between them too
        line = radius * torch.linspace(-1, 1, 1025, dtype=taken.dtype, device=taken.device)[:, None]
        for _ in range(count):
            taken = torch.cat([taken, line[torch.cdist(line, taken).amin(1).argmax()][None]])
        return taken[len(taken) - count :]
    unit = torch.nn.functional.normalize
    fixed = unit(taken[taken.norm(dim=1) > 0.5 * _RADII[0]])
    points = unit(normal(generator, count, taken.shape[1]))
    for step in range(_REPULSION_STEPS):
        others = torch.cat([points, fixed])
        push = (torch.cdist(points, others) + 1e-6).pow(-6).fill_diagonal_(0)
        force = -push @ others
        force -= points * (force * points).sum(1, keepdim=True)
        points = unit(points + 0.3 * 0.93**step * unit(force))
    return radius * points
