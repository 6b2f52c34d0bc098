"""Isoprobabilistic transforms, between independent coordinates u and the variables' scores."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gpurel.inputs.constant import Constant


class IsoprobabilisticTransform:
    """That of independent variables, whose scores are u itself. All shapes are ``(n, v)``."""

    def forward(self, u: Tensor) -> Tensor:
        """The standard normal score of each variable."""
        return u

    def inverse(self, scores: Tensor) -> Tensor:
        return scores

    def gradient(self, by_u: Tensor) -> Tensor:
        """A gradient by u, as a gradient by the scores."""
        return by_u


@dataclass(frozen=True)
class GaussianCopula(IsoprobabilisticTransform):
    """Scores that are correlated by a lower Cholesky `factor`."""

    factor: Constant

    def forward(self, u: Tensor) -> Tensor:
        return u @ self.factor.on(u.device).mT

    def inverse(self, scores: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(
            self.factor.on(scores.device), scores.mT, upper=False
        ).mT

    def gradient(self, by_u: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(
            self.factor.on(by_u.device), by_u, upper=False, left=False
        )
