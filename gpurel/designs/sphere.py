"""The initial design of `auto`."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from scipy import special
from torch import Tensor

from gpurel.designs.base import Design
from gpurel.sampling.streams import normal

_RADII = (4.0, 6.0, 8.0)
_REPULSION_STEPS = 60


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
