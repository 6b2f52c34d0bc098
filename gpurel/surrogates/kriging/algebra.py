"""Where a fit keeps its ``(m, m)`` matrices: in NumPy while they are small, then on the device.

Arrays that have one side of m are small either way, and stay in NumPy.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from torch import Tensor

from gpurel.surrogates.kriging.hyperparameters import NUGGET
from gpurel_kernels.conditioning import least_nugget_cholesky

Matrix = Any  # an array of the algebra's own kind

WORTH_A_DEVICE = 200  # calls. With fewer, starting an operation of torch costs more than its work
_LARGEST_NUGGET = 1e-2


def factorised(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, with the least nugget that gives one."""
    nugget = NUGGET
    while True:
        lower, failed = lapack.dpotrf(matrix + np.diag(nugget * matrix.diagonal()), lower=True)
        if not failed and math.isfinite(lower[-1, -1]):
            return lower
        if (nugget := 10 * nugget) > _LARGEST_NUGGET:
            raise ValueError("the kernel's matrix is not positive definite, or is not finite")


class _HostFactor(NamedTuple):
    inverse: np.ndarray
    log_volume: float

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        return self.inverse @ columns

    def solved(self, white: np.ndarray) -> np.ndarray:
        return self.inverse.T @ white

    def precision(self) -> Matrix:
        return self.inverse.T @ self.inverse


class _DeviceFactor(NamedTuple):
    lower: Tensor
    log_volume: float

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        given = self.lower.new_tensor(columns)
        return torch.linalg.solve_triangular(self.lower, given, upper=False).cpu().numpy()

    def solved(self, white: np.ndarray) -> np.ndarray:
        given = self.lower.new_tensor(white)
        return torch.linalg.solve_triangular(self.lower.mT, given, upper=True).cpu().numpy()

    def precision(self) -> Matrix:
        return torch.cholesky_inverse(self.lower)


class Algebra:
    """Linear algebra on the host. Its `functions` are those that NumPy and torch name alike."""

    functions: Any = np
    device = torch.device("cpu")

    def put(self, array: np.ndarray | Tensor) -> Matrix:
        return np.asarray(array)

    def get(self, matrix: Matrix) -> np.ndarray:
        return matrix

    def squared_distances(self, points: np.ndarray) -> Matrix:
        return cdist(points, points, "sqeuclidean")

    def factor(self, matrix: Matrix) -> _HostFactor | _DeviceFactor:
        """Factor a matrix as L L'. `whitened` applies the inverse of L, and `solved` that of L'."""
        lower = factorised(matrix)
        return _HostFactor(lapack.dtrtri(lower, lower=True)[0], np.log(lower.diagonal()).sum())


HOST = Algebra()


@dataclass(frozen=True)
class _DeviceAlgebra(Algebra):
    device: torch.device
    functions = torch

    def put(self, array: np.ndarray | Tensor) -> Matrix:
        return torch.as_tensor(array, device=self.device)

    def get(self, matrix: Matrix) -> np.ndarray:
        return matrix.cpu().numpy()

    def squared_distances(self, points: np.ndarray) -> Matrix:
        # From differences: a rough kernel would magnify the rounding of a matrix product.
        each = self.put(points)
        return torch.cdist(each, each, compute_mode="donot_use_mm_for_euclid_dist").square_()

    def factor(self, matrix: Matrix) -> _DeviceFactor:
        lower = least_nugget_cholesky(matrix, NUGGET)[0]
        return _DeviceFactor(lower, float(lower.diagonal().log().sum()))


def algebra_for(calls: int, device: torch.device) -> Algebra:
    return HOST if calls < WORTH_A_DEVICE else _DeviceAlgebra(device)
