"""Isoprobabilistic transforms, between independent coordinates u and the variables' scores."""

import numpy as np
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


class GaussianCopula(IsoprobabilisticTransform):
    """Scores that are correlated by a square `factor`. If it is singular, u is the shortest."""

    def __init__(self, factor: np.ndarray) -> None:
        pair = np.stack([factor, np.linalg.pinv(factor, 1e-9)])
        self._factors = Constant(torch.from_numpy(pair))

    def forward(self, u: Tensor) -> Tensor:
        return u @ self._factors.on(u.device)[0].mT

    def inverse(self, scores: Tensor) -> Tensor:
        return scores @ self._factors.on(scores.device)[1].mT

    def gradient(self, by_u: Tensor) -> Tensor:
        return by_u @ self._factors.on(by_u.device)[1]
