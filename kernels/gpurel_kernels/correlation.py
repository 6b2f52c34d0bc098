"""Prior correlation between points, with a fused path for the Gaussian and Matern families."""

from dataclasses import dataclass
from typing import Literal, Protocol

import torch
from torch import Tensor

Family = Literal["gaussian", "matern12", "matern32", "matern52"]

_DISTANCE_FACTOR = {"gaussian": 0.5, "matern12": 1.0, "matern32": 3.0, "matern52": 5.0}
# Correlations below exp(-200) are as good as zero, and subnormal numbers are slow.
_LARGEST_EXPONENT = 200.0


class Correlation(Protocol):
    """A covariance kernel, split so that the work on each set of points is done once."""

    def rows(self, points: Tensor) -> Tensor:
        """``(n, d)`` points, prepared to be the first argument of `between`."""

    def columns(self, points: Tensor) -> Tensor:
        """``(m, d)`` points, prepared to be the second argument of `between`."""

    def between(self, rows: Tensor, columns: Tensor) -> Tensor:
        """``(n, m)`` kernel values, in a new tensor."""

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

    # Rows and columns are padded so that their product is the squared distance.
    def rows(self, points: Tensor) -> Tensor:
        scaled, norm = self._scale(points)
        return torch.cat([scaled, norm, torch.ones_like(norm)], dim=-1)

    def columns(self, points: Tensor) -> Tensor:
        scaled, norm = self._scale(points)
        return torch.cat([-2 * scaled, torch.ones_like(norm), norm], dim=-1)

    def between(self, rows: Tensor, columns: Tensor) -> Tensor:
        squared = rows @ columns.mT
        if self.family == "gaussian":
            return squared.clamp_(0, _LARGEST_EXPONENT).neg_().exp_()
        distance = squared.clamp_(0, _LARGEST_EXPONENT**2).sqrt()
        if self.family == "matern12":
            return distance.neg_().exp_()
        if self.family == "matern52":
            polynomial = torch.add(distance, squared, alpha=1 / 3, out=squared)
        else:
            polynomial = squared.copy_(distance)
        decay = distance.neg_().exp_()
        return decay.addcmul_(decay, polynomial)

    def diagonal(self, points: Tensor) -> Tensor:
        return points.new_ones(points.shape[:-1])

    def _scale(self, points: Tensor) -> tuple[Tensor, Tensor]:
        scaled = points @ (self.metric * _DISTANCE_FACTOR[self.family] ** 0.5)
        return scaled, torch.linalg.vector_norm(scaled, dim=-1, keepdim=True).square()


def correlate(correlation: Correlation, a: Tensor, b: Tensor) -> Tensor:
    """``(n, m)`` kernel values between ``(n, d)`` and ``(m, d)`` points."""
    return correlation.between(correlation.rows(a), correlation.columns(b))
