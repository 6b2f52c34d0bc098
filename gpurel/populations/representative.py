"""PDEM's representative points as a weighted population, and its failure-informed enrichment."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import torch
from torch import Tensor

from gpurel import checks
from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.base import Population, Sizes
from gpurel.sampling.context import Block, SamplingContext
from gpurel.sampling.point_set import PointSet, Sobol, gf_point_set
from gpurel.sampling.samplers import Sampler

USUAL_POINTS = 2000
GO_TOGETHER = "RepresentativePoints and MaximumPIE go together, and need PIE"
_FIRST_SCAN, _LARGEST_SCAN, _MOST_SCANNED = 2**10, 2**17, 2**21


@dataclass(frozen=True, kw_only=True)
class RepresentativePoints(Population):
    """A GF-discrepancy point set. Pf comes from density evolution, and has no interval.

    Attributes:
        enrichment: points that join it in each outer loop, if the stopping rule has such loops.
    """

    enrichment: int = 10
    _points: PointSet | None = field(default=None, repr=False, compare=False)
    _scanned: int = field(default=0, repr=False)
    _loop: int = field(default=0, repr=False)

    sizes = Sizes(first_blocks=1, limit=20_000)
    provides, divisible = ("point set",), False
    requires: ClassVar = {
        "loops": GO_TOGETHER,
        "entropy": GO_TOGETHER,
        "density evolution": "RepresentativePoints take no estimator: Pf is density evolution's",
    }

    def __post_init__(self) -> None:
        checks.whole("enrichment", self.enrichment)

    @property
    def points(self) -> PointSet:
        assert self._points is not None
        return self._points

    @property
    def point_set(self) -> PointSet | None:
        return self._points

    def placed(self, context: SamplingContext, size: int | None) -> "RepresentativePoints":
        if self._points is not None:
            return self
        points = gf_point_set(size or USUAL_POINTS, context.inputs.dimension, context.device)
        return replace(self, _points=points)

    def enriched(
        self, context: SamplingContext, surrogate: Surrogate, g: float
    ) -> "RepresentativePoints":
        """With the next points of a Sobol sequence whose predicted g is at most `g`.

        Zhou, Marelli, Sudret and Peng, Algorithm 3. They are rearranged among all the points,
        but for any that this would take out of the region.
        """
        new, scanned = self._scan(context, surrogate, g)
        moved = self.points.joined(new).rearranged()[-len(new) :]
        stays = surrogate.values(context.inputs.at(moved)) <= g
        points = self.points.joined(torch.where(stays[:, None], moved, new))
        return replace(self, _points=points, _scanned=scanned, _loop=self._loop + 1)

    def sampler(self, context: SamplingContext, surrogate: Surrogate, step: int) -> Sampler:
        return PointSampler(context, self.points, self._loop, len(self.points.u))

    def _scan(
        self, context: SamplingContext, surrogate: Surrogate, largest_g: float
    ) -> tuple[Tensor, int]:
        """The new points, and where the sequence goes on. If too few qualify, the nearest do."""
        predict, start, count = surrogate.values, self._scanned, _FIRST_SCAN
        best = self.points.u[:0]
        # Far out, the plain sequence clumps along the diagonals.
        read = Sobol(context.inputs.dimension, context.device, context.seed).reader(start)
        while start < self._scanned + _MOST_SCANNED:
            u = torch.cat([best, read(count)])
            g = predict(context.inputs.at(u))
            inside = (g <= largest_g).nonzero()[: self.enrichment, 0]
            if len(inside) == self.enrichment:
                return u[inside], start + max(int(inside[-1]) + 1 - len(best), 0)
            best = u[g.topk(min(self.enrichment, len(g)), largest=False).indices]
            start, count = start + count, min(2 * count, _LARGEST_SCAN)
        return best, start


@dataclass
class PointSampler(Sampler):
    context: SamplingContext
    points: PointSet
    loop: int
    fixed_size: int

    streamed = False

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        yield self.context.block(self.points.u, size * self.points.probability)
