"""Predictions that skip the full variance wherever a cheaper bound already proves the sign."""

import torch
from torch import Tensor

from gpurel_kernels.posterior import Posterior, condition, mean_variance, variance_from
from gpurel_kernels.tiles import slices, tile_rows

_FEWEST_POINTS = 48  # with fewer, the variance is too small a part of the cost
_PILOT_SHARE = 0.25


def pilot_of(posterior: Posterior) -> Posterior | None:
    """The posterior from the first few training points, whose variance is never the smaller."""
    count = max(
        int(_PILOT_SHARE * len(posterior.points)), int((posterior.precision == 0).sum()) + 2
    )
    if len(posterior.points) < max(_FEWEST_POINTS, 2 * count):
        return None
    return condition(
        posterior.correlation,
        posterior.basis,
        posterior.points[:count],
        posterior.values[:count],
        process_variance=posterior.process_variance,
        nugget=posterior.nugget,
        precision=posterior.precision,
    )


def screened_mean_variance(
    posterior: Posterior, pilot: Posterior, points: Tensor, cut: float
) -> tuple[Tensor, Tensor]:
    """``(n,)`` exact mean, and ``(n,)`` variance that is exact wherever U is under `cut`.

    Elsewhere the variance is the `pilot`'s: an upper bound, by which U is still over `cut`.
    """
    correlation, count, few = posterior.correlation, len(posterior.points), len(pilot.points)
    step, anchors = tile_rows(count, points.device), correlation.columns(posterior.points)
    weights = torch.linalg.solve_triangular(
        posterior.cholesky.mT, posterior.projection[:, -1:], upper=True
    )[:, 0]
    rows, basis = correlation.rows(points), posterior.basis(points)
    mean, trend = basis @ posterior.coefficients, basis @ pilot.trend_projection[:, :-1]
    explained = torch.empty_like(mean)
    scratch = points.new_empty(2, min(step, len(points)), count)
    # The pilot's columns are gathered from several tiles, to be worth a solve.
    gathered = points.new_empty(min(step * (count // few), len(points)), few)
    for group in slices(len(points), step * (count // few)):
        white, own_rows, own_mean = gathered[: group.stop - group.start], rows[group], mean[group]
        for part in slices(len(white), step):
            prior = correlation.between(
                own_rows[part], anchors, scratch[:, : part.stop - part.start]
            )
            own_mean[part].addmv_(prior, weights)
            white[part] = prior[:, :few]
        torch.linalg.solve_triangular(pilot.cholesky.mT, white, upper=True, left=False, out=white)
        torch.linalg.vector_norm(white, dim=1, out=explained[group])
        trend[group].addmm_(white, pilot.projection[:, :-1])
    variance = variance_from(pilot, points, explained.square_(), trend)
    doubtful = (mean.square() <= cut**2 * variance).nonzero()[:, 0]
    variance[doubtful] = mean_variance(posterior, points[doubtful])[1]
    return mean, variance
