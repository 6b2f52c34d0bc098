"""Prior correlation between points, with a fused path for the Gaussian and Matern families."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import torch
from torch import Tensor

Family = Literal["gaussian", "matern12", "matern32", "matern52"]

# Distances are scaled for powers of 2: on some CPUs exp2 and rsqrt far outrun exp and sqrt.
_LN2 = math.log(2)
_DISTANCE_FACTOR = {
    "gaussian": 0.5 / _LN2,
    **{f"matern{twice_nu}2": twice_nu / _LN2**2 for twice_nu in (1, 3, 5)},
}
# Correlations below these powers of 1 / 2 are as good as zero, and subnormal numbers are slow.
_LARGEST_EXPONENT = {torch.float64: 290.0, torch.float32: 44.0}
_NEAR = 1e-36  # keeps the reciprocal of a distance finite
_FAR = 1e15  # keeps the square of an outlier finite


class Correlation(Protocol):
    """A covariance kernel, split so that the work on each set of points is done once."""

    def rows(self, points: Tensor) -> Tensor:
        """``(n, d)`` points, prepared to be the first argument of `between`."""

    def columns(self, points: Tensor) -> Tensor:
        """``(m, d)`` points, prepared to be the second argument of `between`."""

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        """``(n, m)`` kernel values, which may be stored in the ``(2, n, m)`` scratch."""

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        """The same values transposed, stored in the ``(m, n)`` `out`, with a `spare` like it."""

    def diagonal(self, points: Tensor) -> Tensor:
        """``(n,)`` kernel values of each point with itself."""


@dataclass(frozen=True)
class Stationary:
    """A Gaussian or Matern correlation of the distance ``|(a - b) @ metric|``.

    Args:
        family: ``"gaussian"``, ``"matern12"``, ``"matern32"`` or ``"matern52"``, as in GPyTorch.
        metric: ``(d, e)``. One lengthscale for each input is ``torch.diag(1 / lengthscale)``.
    """

    family: Family
    metric: Tensor

    def __post_init__(self) -> None:
        if self.family not in _DISTANCE_FACTOR:
            raise ValueError(f"family must be one of {list(_DISTANCE_FACTOR)}, got {self.family!r}")

    # Rows and columns are padded so that their product is the squared distance, or for the
    # Gaussian family its negative. Every pass over that product that this saves is worth 5%.
    def rows(self, points: Tensor) -> Tensor:
        metric = self._padded_metric.to(points.dtype)
        # Stored coordinate by coordinate, so that every pass runs along the points.
        padded = (metric @ points.mT).clamp_(-_FAR, _FAR)
        # Raised by the most that rounding can take off, so that no squared distance is negative.
        rounding = 1.5 * (len(metric) + 2) * torch.finfo(padded.dtype).eps
        padded[..., -2, :] = (padded * padded).sum(-2).mul_(1 + rounding).add_(_NEAR)
        padded[..., -1, :] = 1
        return padded.mT

    @cached_property
    def _padded_metric(self) -> Tensor:
        metric = self.metric * _DISTANCE_FACTOR[self.family] ** 0.5
        return torch.nn.functional.pad(metric, (0, 2)).mT

    def columns(self, points: Tensor) -> Tensor:
        rows = self.rows(points).mT
        padded = torch.cat(
            [-2 * rows[..., :-2, :], rows[..., -2:, :].flip(-2)], dim=-2
        ).contiguous()
        return (-padded if self.family == "gaussian" else padded).mT

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        first, second = (None, None) if scratch is None else scratch
        return self._of_product(torch.matmul(rows, columns.mT, out=first), second)

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        return self._of_product(torch.mm(columns, rows.mT, out=out), spare)

    def _of_product(self, product: Tensor, spare: Tensor | None) -> Tensor:
        """The correlations, in the place of the padded product."""
        if self.family == "gaussian":
            return product.clamp_min_(-_LARGEST_EXPONENT[product.dtype]).exp2_()
        exponent = torch.rsqrt(product, out=spare)
        torch.addcmul(product.new_zeros(()), exponent, product, value=-1, out=exponent)
        if self.family == "matern12":
            return torch.exp2(exponent, out=product)
        if self.family == "matern52":
            torch.add(exponent, product, alpha=-_LN2 / 3, out=product)
        else:
            product.copy_(exponent)
        decay = exponent.exp2_()
        return torch.addcmul(decay, decay, product, value=-_LN2, out=product)

    def diagonal(self, points: Tensor) -> Tensor:
        return points.new_ones(points.shape[:-1])


def correlate(correlation: Correlation, a: Tensor, b: Tensor) -> Tensor:
    """``(n, m)`` kernel values between ``(n, d)`` and ``(m, d)`` points."""
    return correlation.between(correlation.rows(a), correlation.columns(b))
