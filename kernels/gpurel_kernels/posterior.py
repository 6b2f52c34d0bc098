"""The frozen universal-Kriging posterior, and predictions from it in tiles."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from gpurel_kernels.correlation import Correlation
from gpurel_kernels.tiles import halving_tiles, slices, tile_rows

Basis = Callable[[Tensor], Tensor]

# A variance is a difference of numbers near the prior variance, so below this share it is rounding.
_VARIANCE_FLOOR = 1e-15
_INVERTED_AT_ONCE = 512  # rows. Each band skips the zeros to its right
_WIDEST_CACHED = 128
_TILES_PER_CHUNK = 6
_BAND, _MOST_BANDS = 48, 8


@dataclass(frozen=True)
class Outputs:
    """Many outputs that share a posterior's variance. Its mean is that of the critical output.

    Attributes:
        weights: ``(m + p, k)`` from a point's correlations and trend terms to each output's mean.
        combine: from ``(n, k)`` means to the ``(n,)`` that decide.
    """

    weights: Tensor
    combine: Callable[[Tensor], Tensor]

    def mean(self, terms: Tensor) -> Tensor:
        """Return the ``(n,)`` critical means from ``(n, m + p)`` correlations and trend terms."""
        rows = max(tile_rows(self.weights.shape[1], terms.device), 128)
        return torch.cat([self.combine(part @ self.weights) for part in terms.split(rows)])


@dataclass(frozen=True)
class Posterior:
    """A Kriging posterior at fixed hyperparameters. Build one with `condition`.

    Attributes:
        correlation, basis, points, values, process_variance, nugget, precision, noise, centre: as
            in `condition`.
        coefficients: ``(p,)`` those of the trend.
        cholesky: ``(m, m)`` the lower factor of the training points' correlation matrix.
    """

    correlation: Correlation
    basis: Basis
    points: Tensor
    values: Tensor
    precision: Tensor
    process_variance: float
    nugget: float
    coefficients: Tensor
    cholesky: Tensor  # (m, m)
    # The trend's error and the mean are L^-1 r(x) times the first, plus f(x) times the second.
    projection: Tensor  # (m, p + 1)
    trend_projection: Tensor  # (p, p + 1)
    noise: Tensor | None = None  # (m,)
    outputs: Outputs | None = None
    centre: Tensor | None = None  # (p,)

    @cached_property
    def _anchors(self) -> Tensor:
        return self.correlation.columns(self.points)

    @cached_property
    def _whitener(self) -> Tensor:
        """``(m + p + 1, m + p)`` lower triangle that takes a point's correlations and trend terms
        to their whitened errors, and to the mean."""
        count, terms = len(self.cholesky), len(self.precision)
        whitener = self.cholesky.new_zeros(count + terms + 1, count + terms)
        inverse = whitener[:count, :count]
        inverse.diagonal().fill_(1)
        # Solved from this side, the inverse is as accurate on correlations as a solve would be.
        for band in slices(count, _INVERTED_AT_ONCE):
            lower, rows = self.cholesky[: band.stop, : band.stop], inverse[band, : band.stop]
            rows[:] = torch.linalg.solve_triangular(lower, rows, upper=False, left=False)
        whitener[count:] = torch.cat([self.projection.mT @ inverse, self.trend_projection.mT], 1)
        return whitener

    @cached_property
    def _bands(self) -> list[tuple[slice, Tensor]]:
        """The whitener in bands of rows, each without the zeros to the right of its diagonal."""
        rows = len(self._whitener)
        height = 8 * math.ceil(rows / min(max(rows // _BAND, 1), _MOST_BANDS) / 8)
        return [(b, self._whitener[b, : b.stop].contiguous()) for b in slices(rows, height)]

    @cached_property
    def _signs(self) -> Tensor:
        """``(1, m + p)`` the calls take variance away, and the trend's error adds some."""
        return torch.cat([-torch.ones_like(self.cholesky[0]), torch.ones_like(self.precision)])[
            None
        ]


@halving_tiles
def mean_variance(
    posterior: Posterior, points: Tensor, tile: int | None = None
) -> tuple[Tensor, Tensor]:
    """Return the Kriging mean and variance, each ``(n,)``. `condition` has an example.

    Args:
        posterior: the posterior of g.
        points: ``(n, d)`` where to predict.
        tile: how many points are worked on at a time. Left out, it suits the device.
    """
    moments = points.new_empty(2, len(points))
    for part, terms, white in whitened_tiles(posterior, points, tile):
        moments[0, part] = posterior.outputs.mean(terms.mT) if posterior.outputs else white[-1]
        torch.mm(posterior._signs, white[:-1].square_(), out=moments[1:, part])
    prior = posterior.correlation.diagonal(points)
    share = torch.maximum(moments[1].add_(prior), _VARIANCE_FLOOR * prior)
    return moments[0], share.mul_(posterior.process_variance)


def mean_alone(posterior: Posterior, points: Tensor) -> Tensor:
    """Return the ``(n,)`` Kriging mean alone, at a cost that is linear in the number of calls."""
    count, correlation = len(posterior.points), posterior.correlation
    near, far = posterior._whitener[-1:].split([count, len(posterior.precision)], 1)
    mean, rows = far @ posterior.basis(points).mT, correlation.rows(points)
    for part in slices(len(points), tile_rows(math.ceil(count / 2), points.device)):
        mean[:, part].addmm_(near, correlation.between(posterior._anchors, rows[part]))
    return mean[0]


def whitened_tiles(
    posterior: Posterior, points: Tensor, tile: int | None = None
) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """Each tile's place, its ``(m + p, n)`` correlations and trend terms, and the whitener's
    product with those. The next tile overwrites them."""
    correlation, count = posterior.correlation, len(posterior.points)
    height, width = posterior._whitener.shape
    # Only two arrays of a tile's shape are alive here, so it can have twice the usual rows.
    # A whitener too large for the cache is read once for each tile, which must then be longer.
    columns, terms = math.ceil(height / 2), None
    if tile is None and points.device.type == "cpu":
        columns = min(columns, _WIDEST_CACHED)
    step = tile_rows(columns, points.device, tile)
    # Narrow arrays are handled a chunk at a time: per tile, dispatch would outweigh their work.
    for chunk in slices(len(points), step * _TILES_PER_CHUNK):
        rows, trend = correlation.rows(at := points[chunk]), posterior.basis(at).mT
        for part in slices(len(rows), step):
            if terms is None or terms.shape[1] != part.stop - part.start:
                # Points run along the last axis, so that every pass does.
                terms, white = points.new_empty(width + height, part.stop - part.start).split(
                    [width, height]
                )
                near, far, spare = terms[:count], terms[count:], white[:count]
                bands = [(band, terms[: b.stop], white[b]) for b, band in posterior._bands]
            correlation.across(posterior._anchors, rows[part], near, spare)
            far.copy_(trend[:, part])
            for band, taken, given in bands:
                torch.mm(band, taken, out=given)
            yield slice(chunk.start + part.start, chunk.start + part.stop), terms, white


def variance_from(posterior: Posterior, points: Tensor, explained: Tensor, trend: Tensor) -> Tensor:
    """``(n,)`` variance, from the prior variance that the calls explain and the trend's error."""
    prior = posterior.correlation.diagonal(points)
    share = prior - explained + torch.linalg.vector_norm(trend, dim=-1).square()
    return posterior.process_variance * torch.maximum(share, _VARIANCE_FLOOR * prior)


@dataclass(frozen=True)
class Whitened:
    """Points with the terms of their posterior covariance; indexing selects some of them."""

    rows: Tensor
    columns: Tensor
    left: Tensor  # left @ right' is what conditioning adds to the prior correlation
    right: Tensor
    mean: Tensor
    variance: Tensor

    def __getitem__(self, index: slice | Tensor) -> "Whitened":
        return Whitened(*(value[index] for value in vars(self).values()))


def whiten(posterior: Posterior, points: Tensor) -> Whitened:
    """Prepare ``(..., n, d)`` points for `covariance_block`. Takes O(n m) memory."""
    correlation = posterior.correlation
    rows = correlation.rows(points)
    prior = correlation.between(rows, posterior._anchors)
    white = torch.linalg.solve_triangular(posterior.cholesky.mT, prior, upper=True, left=False)
    basis, outputs = posterior.basis(points), posterior.outputs
    tail = white @ posterior.projection + basis @ posterior.trend_projection
    trend = tail[..., :-1]
    return Whitened(
        rows,
        correlation.columns(points),
        left=torch.cat([-white, trend], dim=-1),
        right=torch.cat([white.mT, trend.mT], dim=-2).contiguous().mT,
        mean=outputs.mean(torch.cat([prior, basis], -1)) if outputs else tail[..., -1],
        variance=variance_from(posterior, points, white.square().sum(-1), trend),
    )


def covariance_block(
    posterior: Posterior, a: Whitened, b: Whitened, scratch: Tensor | None = None
) -> Tensor:
    """``(..., n, c)`` posterior covariance of whitened points, with any ``(2, n, c)`` scratch."""
    prior, scale = (
        posterior.correlation.between(a.rows, b.columns, scratch),
        posterior.process_variance,
    )
    if scratch is None:
        return scale * (prior + a.left @ b.right.mT)
    return prior.addmm_(a.left, b.right.mT, beta=scale, alpha=scale)


@halving_tiles
def covariance(posterior: Posterior, a: Tensor, b: Tensor, tile: int | None = None) -> Tensor:
    """The ``(n, c)`` posterior covariance between two sets of points.

    Args:
        posterior: the posterior of g.
        a: ``(n, d)`` the points of the rows.
        b: ``(c, d)`` the points of the columns.
        tile: how many rows are worked on at a time. Left out, it suits the device.
    """
    columns = whiten(posterior, b)
    result = a.new_empty(len(a), len(b))
    for part in slices(len(a), tile_rows(len(b) + len(posterior.points), a.device, tile)):
        result[part] = covariance_block(posterior, whiten(posterior, a[part]), columns)
    return result
