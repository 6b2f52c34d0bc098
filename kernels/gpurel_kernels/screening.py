"""Predictions that skip nearly all the work wherever a few training points already prove the sign.

Let a pilot be conditioned on some of the points, with mean m and deviation s. The other points can
move the mean by at most ``rho sqrt(s^2 - sigma^2)``, where rho is the length of their whitened
errors and sigma the true deviation. So ``U^2 >= (m / s)^2 - rho^2``, whatever sigma is.
And as s is at least sigma, the true mean over s is a second bound, which is dearer and closer.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gpurel_kernels.conditioning import condition, misfit
from gpurel_kernels.correlation import Correlation, Stationary, correlate
from gpurel_kernels.posterior import Posterior, mean_alone, mean_variance
from gpurel_kernels.tiles import halving_tiles, slices, tile_rows

_LN2 = math.log(2)
_FEWEST_POINTS = 16
_MEAN_COST = 0.7  # of a correlation that is whitened too
_PILOT_SIZES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# The steepest slope of each correlation by its scaled, squared distance. Matern 1/2 has none.
_SLOPES = {"gaussian": _LN2, "matern32": _LN2**2 / 2, "matern52": _LN2**2 / 6}


@dataclass(frozen=True)
class Screen:
    """A pilot posterior, ready to bound U in one precision.

    Attributes:
        anchors: ``(k, e + 2)`` the pilot's points, as the correlation takes them.
        weights: ``(k + p + 1, k)`` from correlations to the whitened ones, the trend's error and
            the mean.
        gains: ``(3,)`` how far a unit error in every correlation can move each of those three.
        rounding: the most that rounding changes a correlation, for each unit of the squared
            lengths of its two points.
        rho_squared: the squared length of the whitened errors of the points left out.
        second_look: where the first bound proves nothing, the second is worth trying.
    """

    pilot: Posterior
    anchors: Tensor
    weights: Tensor
    gains: Tensor
    rounding: Tensor
    rho_squared: Tensor
    second_look: bool = False

    @staticmethod
    def of(posterior: Posterior, chosen: Tensor, dtype: torch.dtype) -> "Screen":
        """The screen whose pilot has the training points with these indices."""
        pilot = condition(
            posterior.correlation,
            posterior.basis,
            posterior.points[chosen],
            posterior.values[chosen],
            process_variance=posterior.process_variance,
            nugget=posterior.nugget,
            precision=posterior.precision,
            noise=None if posterior.noise is None else posterior.noise[chosen],
            centre=posterior.centre,
        )
        identity = torch.diag(torch.ones_like(pilot.values))
        inverse = torch.linalg.solve_triangular(pilot.cholesky, identity, upper=False)
        weights = torch.cat([inverse, pilot.projection.mT @ inverse])
        sums = weights.abs().sum(1).split([len(chosen), len(pilot.precision), 1])
        return Screen(
            pilot,
            pilot.correlation.columns(pilot.points.to(dtype)).contiguous(),
            weights.to(dtype),
            torch.stack([part.norm() for part in sums]),
            _rounding(pilot.correlation, dtype),
            (misfit(posterior) - misfit(pilot)).clamp_min(0) / posterior.process_variance,
        )

    def bound(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """``(n,)`` the pilot's mean, and ``(n,)`` a lower bound on U squared, rounding included.

        Where that bound is positive, the true mean has the same sign.
        """
        return self.bounds(points)[:2]

    def bounds(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the two results of `bound`, and an ``(n,)`` upper bound on the variance."""
        pilot, count, correlation = self.pilot, len(self.anchors), self.pilot.correlation
        # Points run along the last axis: sums over a few rows are then as fast as additions.
        rows = correlation.rows(points.to(self.anchors.dtype)).mT
        tail = pilot.trend_projection.mT @ pilot.basis(points).mT
        explained, step = rows.new_empty(len(points)), tile_rows(count, points.device)
        for part in slices(len(points), step):
            product = self.weights @ correlation.between(self.anchors, rows[:, part].mT)
            torch.sum(product[:count].square_(), 0, out=explained[part])
            tail[:, part] += product[count:]
        # The error of each correlation, with that of the sums which use it.
        eps, lengths = torch.finfo(rows.dtype).eps, rows[-2] + self.anchors[:, -1].abs().max()
        error = lengths.to(tail).mul_(self.rounding).add_(eps * (count / 2 + 6))
        trend = tail[:-1].square_().sum(0).sqrt_().addcmul_(error, self.gains[1]).square_()
        share = trend.sub_(explained).add_(1 + eps * count).addcmul_(error, 2 * self.gains[0])
        least = tail[-1].abs().addcmul_(error, -self.gains[2]).clamp_min_(0).square_()
        variance = share.mul_(pilot.process_variance)
        return tail[-1], least.div_(variance).sub_(self.rho_squared), variance


def plan_screen(posterior: Posterior, probes: Tensor, cut: float) -> Screen | None:
    """The cheapest screen for points like the ``(n, d)`` probes; None if none saves time."""
    count, flat = len(posterior.points), int((posterior.precision == 0).sum())
    terms = len(posterior.precision)  # they cost a pilot as much as the whole posterior
    sizes = [size for size in _PILOT_SIZES if flat + 2 <= size <= 0.6 * count - 0.4 * terms]
    smooth = getattr(posterior.correlation, "family", None) in _SLOPES
    if count < _FEWEST_POINTS or not sizes or not smooth or posterior.outputs:
        return None
    order, best, least = _most_telling(posterior, probes, sizes[-1]), None, 0.85 * _cost(count)
    mean = mean_alone(posterior, probes)
    for size in sizes:
        for dtype, price in _precisions(probes.device):
            if price * _cost(size) < least:
                screen = Screen.of(posterior, order[:size], dtype)
                _, first, variance = screen.bounds(probes)
                open_ = torch.stack([first < cut**2, mean.square() < cut**2 * variance])
                left, last = open_.double().mean(1).tolist()
                rest = left * _cost(count), left * (20 + _MEAN_COST * count) + last * _cost(count)
                if (cost := price * _cost(size) + 1.1 * min(rest)) < least:
                    best, least = replace(screen, second_look=rest[1] < rest[0]), cost
    return best


@halving_tiles
def screened_mean_variance(
    posterior: Posterior, screen: Screen, points: Tensor, cut: float
) -> tuple[Tensor, Tensor]:
    """``(n,)`` mean and ``(n,)`` variance, both exact wherever U is under `cut`.

    Elsewhere the mean may have only the right sign, and the two give a lower bound on U that is
    over `cut`. Taking that sign for certain errs with a probability under ``Phi(-cut)``.
    """
    if screen.anchors.dtype == torch.float32 and not _float32_is_whole():  # as on another worker
        return mean_variance(posterior, points)
    mean, least, upper = screen.bounds(points)
    variance = mean.square().div_(least)
    doubtful = (~(least >= cut**2)).nonzero()[:, 0]
    if screen.second_look:
        exact, upper = mean_alone(posterior, points[doubtful]), upper[doubtful]
        mean[doubtful], variance[doubtful] = exact, upper
        doubtful = doubtful[(~(exact.square() >= cut**2 * upper)).nonzero()[:, 0]]
    mean[doubtful], variance[doubtful] = mean_variance(posterior, points[doubtful])
    return mean, variance


def _rounding(correlation: Correlation, dtype: torch.dtype) -> Tensor:
    """Bound the rounding error of a correlation, from its coordinates, norms and product."""
    assert isinstance(correlation, Stationary)
    metric, eps = correlation.metric, torch.finfo(dtype).eps
    # How far the terms of a coordinate can cancel: not at all, unless the metric is oblique.
    cancelling = torch.linalg.matrix_norm(torch.linalg.pinv(metric).abs() @ metric.abs(), 2)
    terms = (metric != 0).sum(0).max()
    squared_distance = eps * (2 * cancelling * (terms + 2) + 3 * metric.shape[1] + 12)
    return _SLOPES[correlation.family] * squared_distance


def _cost(count: int) -> float:
    """Time for one prediction from so many training points, in correlations."""
    return 20 + count + count**2 / 150


def _float32_is_whole() -> bool:
    """Whether torch multiplies float32 numbers with all their bits."""
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # it was set by the newer, per-backend switches
        return False


def _precisions(device: torch.device) -> list[tuple[torch.dtype, float]]:
    """Return the dtypes whose rounding can be bounded, each with its relative cost."""
    if not _float32_is_whole():
        return [(torch.float64, 1.0)]
    return [(torch.float32, 0.6 if device.type == "cpu" else 0.2), (torch.float64, 1.0)]


def _most_telling(posterior: Posterior, probes: Tensor, count: int) -> Tensor:
    """Indices of training points, each the one that leaves the least variance at the probes."""
    points, correlation, probes = posterior.points, posterior.correlation, probes[:128]
    spread = posterior.precision.clamp_min(1e-2).rsqrt()
    trend, rows = posterior.basis(points) * spread, correlation.rows(points)
    left = correlate(correlation, points, probes) + trend @ (posterior.basis(probes) * spread).mT
    variance = correlation.diagonal(points) + trend.square().sum(1)
    # A pivoted Cholesky factor, so that no matrix of all the pairs of points is needed.
    factor, free, chosen = points.new_zeros(count, len(points)), torch.ones_like(variance), []
    for step in range(count):
        gain = torch.linalg.vector_norm(left, dim=1).square_().div_(variance.clamp_min_(1e-9))
        index = gain.add_(1e-30).mul_(free).argmax(0, keepdim=True)
        row = correlation.between(rows[index], posterior._anchors).addmm_(trend[index], trend.mT)
        scale = variance[index].rsqrt()
        factor[step] = row.addmm_(factor[:step, index].mT, factor[:step], alpha=-1)[0] * scale
        left.addcmul_(factor[step, :, None], left[index] * scale, value=-1)
        variance.sub_(factor[step].square())
        free.index_fill_(0, index, 0)
        chosen.append(index)
    return torch.cat(chosen)
