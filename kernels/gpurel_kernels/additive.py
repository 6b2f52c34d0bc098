"""A correlation that is a Matern 5/2 term plus a linear and a square term in each coordinate."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from gpurel_kernels.tiles import tile_rows

_LARGEST_SQUARE = 1e5  # of a distance. Beyond it the Matern term is zero, and would be subnormal


@dataclass(frozen=True)
class Additive:
    """With many coordinates, this is far cheaper than a trend of as many terms.

    Let e be a point z followed by its sums ``z @ sums[0]``, and h the Hermite squares
    ``(z^2 - 1) / sqrt(2)`` followed by theirs, by ``sums[1]``. With each scaled by its row of
    `scales`, the covariance is ``matern(|e - e'|) + e . e' + h . h'``, over its usual size.

    Attributes:
        sums: ``(2, d, G)``.
        scales: ``(3, d + G)``.
    """

    sums: Tensor
    scales: Tensor

    def rows(self, points: Tensor) -> Tensor:
        return points

    def columns(self, points: Tensor) -> Tensor:
        """``(..., m, 3 d + 1)`` the factors of a row and of its squares, and a squared length."""
        squares, own = _hermite(points), self._variances[0]
        parts = [
            each * own[term] + (each @ sums * self._variances[1][term]) @ sums.mT
            for term, (each, sums) in enumerate(
                [(points, self.sums[0]), (points, self.sums[0]), (squares, self.sums[1])]
            )
        ]
        return torch.cat([*parts, (parts[0] * points).sum(-1, keepdim=True)], -1)

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        near, linear, square, length = columns.mT.split(rows.shape[-1], -2)
        squares = rows * rows
        own = self._length(0, rows, squares, self.sums[0])[..., None]
        apart = (5 * (own + length - 2 * (rows @ near))).clamp(1e-30, _LARGEST_SQUARE)
        distance = apart.sqrt()
        curved = (squares @ square - square.sum(-2, keepdim=True)) * 2**-0.5
        matern = (1 + distance + apart / 3) * torch.exp(-distance)
        return (matern + rows @ linear + curved) / self._usual

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        for part, into in zip(self._tiles(rows), self._tiles(out.mT), strict=True):
            into.copy_(self.between(part, columns))
        return out

    def diagonal(self, points: Tensor) -> Tensor:
        parts = []
        for part in self._tiles(points):
            linear, squares = self._length(1, part, part * part, self.sums[0]), _hermite(part)
            parts.append(linear + self._length(2, squares, squares * squares, self.sums[1]))
        return (1 + torch.cat(parts, -1)) / self._usual

    def _length(self, term: int, values: Tensor, squares: Tensor, sums: Tensor) -> Tensor:
        own, of_sums = self._variances
        return squares @ own[term] + (values @ sums).square() @ of_sums[term]

    def _tiles(self, values: Tensor) -> tuple[Tensor, ...]:
        return values.split(max(tile_rows(self.sums.shape[1] // 2, values.device), 256), -2)

    @cached_property
    def _variances(self) -> tuple[Tensor, ...]:
        return self.scales.square().split(list(self.sums.shape[1:]), 1)

    @cached_property
    def _usual(self) -> Tensor:
        return 1 + self.scales[1:].square().sum()


def _hermite(z: Tensor) -> Tensor:
    return (z * z - 1) * 2**-0.5
