"""A learned monotone transform of g that keeps its sign, for responses with a heavy tail."""

import torch
from torch import Tensor


class Warp(torch.nn.Module):
    """``asinh((g - a) / b)``, shifted and scaled to have value 0 and slope 1 at ``g = 0``.

    A wide b is the identity. A narrow b with a beyond the data is a logarithm of either tail.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_width = torch.nn.Parameter(torch.zeros(()))
        self.offset = torch.nn.Parameter(torch.zeros(()))  # asinh(a / b)

    def forward(self, g: Tensor) -> Tensor:
        width = self.log_width.exp()
        return width * self.offset.cosh() * (self._argument(g).asinh() + self.offset)

    def log_slope(self, g: Tensor) -> Tensor:
        return self.offset.cosh().log() - 0.5 * self._argument(g).square().log1p()

    def inverse(self, warped: Tensor) -> Tensor:
        width = self.log_width.exp()
        argument = (warped / (width * self.offset.cosh()) - self.offset).sinh()
        return width * (argument + self.offset.sinh())

    def _argument(self, g: Tensor) -> Tensor:
        return g / self.log_width.exp() - self.offset.sinh()
