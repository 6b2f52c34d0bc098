"""Prior correlation between points, with a fused path for the Gaussian and Matern families."""

from dataclasses import dataclass
from typing import Literal, Protocol

import torch
from torch import Tensor

Family = Literal["gaussian", "matern12", "matern32", "matern52"]

_DISTANCE_FACTOR = {"gaussian": 0.5, "matern12": 1.0, "matern32": 3.0, "matern52": 5.0}
# Correlations below these powers of 1 / e are as good as zero, and subnormal numbers are slow.
_LARGEST_EXPONENT = {torch.float64: 200.0, torch.float32: 30.0}
_FAR = 1e15  # keeps the square of an outlier finite


class Correlation(Protocol):
    """A covariance kernel, split so that the work on each set of points is done once."""

    def rows(self, points: Tensor) -> Tensor:
        """``(n, d)`` points, prepared to be the first argument of `between`."""

    def columns(self, points: Tensor) -> Tensor:
        """``(m, d)`` points, prepared to be the second argument of `between`."""

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        """``(n, m)`` kernel values, which may be stored in the ``(2, n, m)`` scratch."""

    def diagonal(self, points: Tensor) -> Tensor:
        """``(n,)`` kernel values of each point with itself."""


@dataclass(frozen=True)
class Stationary:
    """A Gaussian or Matern correlation of the distance ``|(a - b) @ metric|``.

    Attributes:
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
        padded[..., -2, :] = (padded * padded).sum(-2).mul_(1 + rounding)
        padded[..., -1, :] = 1
        return padded.mT

    @property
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
        product = torch.matmul(rows, columns.mT, out=first)
        if self.family == "gaussian":
            return product.clamp_min_(-_LARGEST_EXPONENT[product.dtype]).exp_()
        if self.family == "matern12":
            return product.sqrt_().neg_().exp_()
        distance = torch.sqrt(product, out=second)
        if self.family == "matern52":
            polynomial = torch.add(distance, product, alpha=1 / 3, out=product)
        else:
            polynomial = product.copy_(distance)
        decay = distance.neg_().exp_()
        return decay.addcmul_(decay, polynomial)

    def diagonal(self, points: Tensor) -> Tensor:
        return points.new_ones(points.shape[:-1])


def correlate(correlation: Correlation, a: Tensor, b: Tensor) -> Tensor:
    """``(n, m)`` kernel values between ``(n, d)`` and ``(m, d)`` points."""
    return correlation.between(correlation.rows(a), correlation.columns(b))
