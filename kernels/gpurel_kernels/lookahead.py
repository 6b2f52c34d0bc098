"""What one more solver call would do to the error, for all candidates in one pass."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from gpurel_kernels.poisson_binomial import bernoulli_cumulants, cumulant_quantile
from gpurel_kernels.posterior import Posterior, covariance_block, whiten
from gpurel_kernels.special import gauss_legendre, normal_tail
from gpurel_kernels.tiles import slices, tile_rows

_SUR_NODES = 6
_TILES_PER_CHUNK = 64


def future_variance(variance: Tensor, cross: Tensor, candidate_variance: Tensor) -> Tensor:
    """Variance left at each point after a call at each candidate, whatever that call returns.

    A rank-one update stands in for the refit of Zhang, Song and Shafieezadeh, Eq. 12.

    Args:
        variance: ``(n,)`` variance at the points now.
        cross: ``(n, c)`` posterior covariance of the points with the candidates.
        candidate_variance: ``(c,)`` variance at the candidates now, nugget included.

    Returns:
        ``(n, c)`` variance.
    """
    return torch.addcmul(variance[:, None], cross, cross / candidate_variance, value=-1).relu_()


def _future_tiles(
    posterior: Posterior, points: Tensor, candidates: Tensor, tile: int | None
) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """For each tile of points: its rows, its mean, and its future variance by candidate."""
    columns = whiten(posterior, candidates)
    noise = posterior.nugget * posterior.process_variance
    observed = columns.variance + noise * posterior.correlation.diagonal(candidates)
    step = tile_rows(len(candidates), points.device, tile)
    for chunk in slices(len(points), step * _TILES_PER_CHUNK):
        white = whiten(posterior, points[chunk])
        for part in slices(len(white.mean), step):
            rows = white[part]
            future = future_variance(
                rows.variance, covariance_block(posterior, rows, columns), observed
            )
            yield slice(chunk.start + part.start, chunk.start + part.stop), rows.mean, future


def side_powers(weights: Tensor, failed: Tensor, inclusion: Tensor | None = None) -> Tensor:
    """``(3, 2, n)`` powers of the weights for `bernoulli_cumulants`: failed side, then safe."""
    sides = torch.stack([failed, ~failed]) * (weights if inclusion is None else weights / inclusion)
    return torch.stack([sides, sides * weights, sides * weights.square()])


def future_wrong_signs(
    posterior: Posterior,
    points: Tensor,
    weights: Tensor,
    candidates: Tensor,
    inclusion: Tensor | None = None,
    tile: int | None = None,
) -> Tensor:
    """Cumulants of the misclassified weight after each candidate, if the mean stays as it is.

    Zhang, Song and Shafieezadeh, Eqs. 13 and 14. The arguments are those of `gelf`.

    Returns:
        ``(3, 2, c)``: cumulant, by predicted side (failed, then safe), by candidate.
    """
    total = points.new_zeros(3, 2, len(candidates))
    for part, mean, future in _future_tiles(posterior, points, candidates, tile):
        margin = future.clamp_min_(1e-300).rsqrt_().mul_(mean.abs()[:, None]).clamp_max_(12)
        share = None if inclusion is None else inclusion[part]
        powers = side_powers(weights[part], mean <= 0, share)
        total += bernoulli_cumulants(normal_tail(margin), powers)
    return total


def maximum_error(failure: float, wrong_failed: Tensor, wrong_safe: Tensor) -> Tensor:
    """The error-based stopping criterion, ESC (Zhang, Song and Shafieezadeh, Eq. 6).

    It is infinite where the bound on false failures reaches the estimate itself.

    Args:
        failure: weight of the samples predicted to fail.
        wrong_failed: upper bounds on the weight wrongly predicted to fail.
        wrong_safe: upper bounds on the weight wrongly predicted to be safe.
    """
    error = torch.maximum(
        wrong_failed / (failure - wrong_failed), wrong_safe / (failure + wrong_safe)
    )
    return torch.where(wrong_failed < failure, error, math.inf)


def gelf(
    posterior: Posterior,
    points: Tensor,
    weights: Tensor,
    candidates: Tensor,
    failure: float,
    *,
    confidence: float = 0.95,
    inclusion: Tensor | None = None,
    tile: int | None = None,
) -> Tensor:
    """ESC after a call at each candidate: GELF (Zhang, Song and Shafieezadeh, Eq. 17).

    Args:
        posterior: the posterior of g.
        points: ``(n, d)`` samples whose sign is in doubt.
        weights: ``(n,)`` their weights.
        candidates: ``(c, d)``.
        failure: weight of all the samples that are predicted to fail, in doubt or not.
        confidence: two-sided level of the bounds on the wrong signs.
        inclusion: ``(n,)`` probability with which each point was sampled from a larger set.
        tile: points in a tile.

    Returns:
        ``(c,)`` future maximum error. The best candidate has the least.
    """
    cumulants = future_wrong_signs(posterior, points, weights, candidates, inclusion, tile)
    return maximum_error(failure, *cumulant_quantile(cumulants, (1 + confidence) / 2))


def misclassification_gain(
    posterior: Posterior,
    points: Tensor,
    weights: Tensor,
    candidates: Tensor,
    margin: Tensor,
    variance: Tensor,
    tile: int | None = None,
) -> Tensor:
    """Expected fall in misclassified weight from a call at each candidate, as the mean moves.

    This is stepwise uncertainty reduction (Bect, Ginsbourger, Li, Picheny and Vazquez,
    "Sequential design of computer experiments for the estimation of a probability of failure").
    With rho^2 the share of a point's variance that is explained, its gain is
    ``Phi(-U) - 2 T(U, sqrt(1 - rho^2) / rho)``, T being Owen's function. That equals the integral
    of ``exp(-U^2 / (2 sin^2 t)) / pi`` over t from 0 to ``asin(rho)``.

    Args:
        posterior: the posterior of g, with any pending points believed.
        points: ``(n, d)``.
        weights: ``(n,)``.
        candidates: ``(c, d)``.
        margin: ``(n,)`` U, before the pending points.
        variance: ``(n,)`` variance before the pending points.
        tile: points in a tile.

    Returns:
        ``(c,)`` gain of the pending points and the candidate together.
    """
    total = points.new_zeros(len(candidates))
    exponent = -0.5 * margin.square()[:, None]
    for part, _, future in _future_tiles(posterior, points, candidates, tile):
        angle = (1 - future.div_(variance[part, None])).clamp_(1e-12, 1).sqrt_().asin_()
        gain = torch.zeros_like(angle)
        for node, weight in gauss_legendre(_SUR_NODES):
            sine = (angle * node).sin_().square_()
            gain.add_(
                torch.div(exponent[part], sine, out=sine).clamp_min_(-200).exp_(), alpha=weight
            )
        total += weights[part] @ gain.mul_(angle)
    return total / math.pi
