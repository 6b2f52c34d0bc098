"""Coordinates in which a cloud of samples is nearly standard normal."""

from dataclasses import dataclass

import torch
from torch import Tensor

# Directions are tried as the narrow ones from the first under this spread, and at the latest from
# the first that the data have pinned.
_NARROW, _PINNED = 0.7, 0.1
_WORTH_BENDING = 0.2  # log of the factor by which the quadratic must thin the cloud
_SAMPLES_PER_TERM = 10


@dataclass(frozen=True)
class WhiteningMap:
    """``u = centre + y @ axes``, where y is v with a quadratic in its wide part added to the rest.

    A sharp measurement of a curved quantity leaves a thin, bent ridge that no Gaussian covers.
    The quadratic straightens it, and changes no volume.

    Attributes:
        centre: ``(d,)``.
        axes: ``(d, d)`` the wide directions first, each as long as the cloud's spread along it.
        bend: ``(terms, narrow)`` coefficients of the quadratic; None if the ridge is straight.
    """

    centre: Tensor
    axes: Tensor
    bend: Tensor | None = None

    @staticmethod
    def of(u: Tensor) -> "WhiteningMap":
        """The map that whitens ``(n, d)`` equally weighted samples."""
        count, dimension = u.shape
        variances, vectors = torch.linalg.eigh(torch.atleast_2d(u.mT.cov()))
        spread, vectors = variances.flip(0).clamp_min(1e-24).sqrt(), vectors.flip(1)
        # A direction that the data leave alone has a spread of 1, but for sampling noise.
        spread = torch.where((spread - 1).abs() < (3 * dimension / count) ** 0.5, 1.0, spread)
        straight = WhiteningMap(u.mean(0), spread[:, None] * vectors.mT)
        y, best, most = straight.whiten(u), straight, _WORTH_BENDING
        for wide in range(1, dimension):
            if _SAMPLES_PER_TERM * (wide + 1) * (wide + 2) / 2 > count:
                break
            if wide < dimension - 1 and spread[wide] > _NARROW:
                continue
            basis = _quadratics(y[:, :wide])
            bend = torch.linalg.solve_ex(basis.mT @ basis, basis.mT @ y[:, wide:]).result
            factor, failed = torch.linalg.cholesky_ex(
                torch.atleast_2d((y[:, wide:] - basis @ bend).mT.cov())
            )
            gain = -float(factor.diagonal().log().sum())
            if not failed and gain > most:
                axes = torch.cat([straight.axes[:wide], factor.mT @ straight.axes[wide:]])
                bend = torch.linalg.solve_triangular(factor.mT, bend, upper=True, left=False)
                best, most = WhiteningMap(straight.centre, axes, bend), gain
            if spread[wide] <= _PINNED:
                break
        return best

    @property
    def log_volume(self) -> Tensor:
        return torch.linalg.slogdet(self.axes).logabsdet

    def to_prior(self, v: Tensor) -> Tensor:
        return torch.addmm(self.centre, self._sheared(v, 1), self.axes)

    def whiten(self, u: Tensor) -> Tensor:
        return self._sheared(torch.linalg.solve(self.axes, u - self.centre, left=False), -1)

    def _sheared(self, v: Tensor, sign: int) -> Tensor:
        if self.bend is None:
            return v
        wide, narrow = v.split([v.shape[1] - self.bend.shape[1], self.bend.shape[1]], dim=1)
        return torch.cat([wide, narrow + sign * _quadratics(wide) @ self.bend], dim=1)


def _quadratics(v: Tensor) -> Tensor:
    padded = torch.cat([torch.ones_like(v[:, :1]), v], dim=1)
    first, second = torch.triu_indices(padded.shape[1], padded.shape[1], device=v.device)
    return padded[:, first] * padded[:, second]
