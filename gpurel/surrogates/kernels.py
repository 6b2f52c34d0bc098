"""GPyTorch covariance kernels, and their frozen forms for `gpurel_kernels`."""

import math
from dataclasses import dataclass

import torch
from gpytorch import settings
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel
from torch import Tensor

from gpurel_kernels.correlation import Correlation, Family, Stationary

KERNEL_NAMES = ("gaussian", "matern12", "matern32", "matern52")
_MATERN_FAMILIES: dict[float, Family] = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52"}


def named_kernel(name: str, dimension: int) -> Kernel:
    """A kernel with one lengthscale for each input, whose raw parameters are their logarithms."""
    options = {"ard_num_dims": dimension, "lengthscale_constraint": _logarithmic()}
    if name == "gaussian":
        return RBFKernel(**options)
    return MaternKernel(nu=int(name[-2]) / 2, **options)


def _logarithmic() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


class RidgeMatern(Kernel):
    """A Matern 5/2 kernel whose distance also counts steps along learned oblique directions.

    A resonance, or any sharp dependence on a ratio of inputs, lies across the axes. Lengthscales
    alone can follow it only by being short in every input that it involves.
    """

    has_lengthscale = True

    def __init__(self, dimension: int, directions: int) -> None:
        super().__init__(ard_num_dims=dimension, lengthscale_constraint=_logarithmic())
        self.directions = torch.nn.Parameter(torch.zeros(dimension, directions))

    @property
    def metric(self) -> Tensor:
        return torch.cat([torch.diag(1 / self.lengthscale[0]), self.directions], dim=1)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: object) -> Tensor:
        metric = math.sqrt(5) * self.metric
        distance = self.covar_dist(x1 @ metric, x2 @ metric, diag=diag)
        return (1 + distance + distance.square() / 3) * torch.exp(-distance)


def kernel_matrix(kernel: Kernel, a: Tensor, b: Tensor) -> Tensor:
    """``(..., n, m)`` dense values of any GPyTorch kernel."""
    with settings.lazily_evaluate_kernels(False):
        return kernel(a, b).to_dense()


@dataclass(frozen=True)
class General:
    """Any GPyTorch kernel as a `Correlation`: slower than the fused path, but differentiable."""

    kernel: Kernel

    def rows(self, points: Tensor) -> Tensor:
        return points

    columns = rows

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        # GPyTorch centres both arguments on the first one's mean. The training points go first,
        # so that an outlier in a tile cannot cost its neighbours their precision.
        return kernel_matrix(self.kernel, columns, rows).mT.contiguous()

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        return out.copy_(kernel_matrix(self.kernel, columns, rows))

    def diagonal(self, points: Tensor) -> Tensor:
        return self.kernel(points, diag=True)


def freeze(kernel: Kernel, dimension: int) -> Correlation:
    """The fused form of a Gaussian or Matern kernel, and the general form of any other."""
    family: Family | None = None
    if type(kernel) is RBFKernel:
        family = "gaussian"
    elif type(kernel) is MaternKernel:
        family = _MATERN_FAMILIES.get(kernel.nu)
    if family is None or kernel.active_dims is not None:
        return General(kernel)
    return Stationary(family, torch.diag(1 / kernel.lengthscale.detach()[0].expand(dimension)))
