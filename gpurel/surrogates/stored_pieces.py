"""Piecewise and other surrogates that only stores of version 0.2.0 and before hold.

At a kink, g is the least or the greatest of the pieces, so each call also bounds the pieces that it
does not lie on. At a jump, a gate says where a lower piece holds. Either way the pieces and gates
are modes of a system, which the rest of the loop already knows how to sweep.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.inputs.systems import CutSets, Parallel, Series, System
from gpurel.surrogates.export.model import PiecewiseModel
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.inequalities import positive_sites
from gpurel.surrogates.kriging.hyperparameters import TREND, Hyperparameters
from gpurel.surrogates.kriging.optimise import few_threads
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel.surrogates.kriging.trends import polynomial
from gpurel.surrogates.prior import features
from gpurel.surrogates.surrogate import Surrogate, SurrogateRecord
from gpurel.surrogates.training_set import clipped, merge_repeats
from gpurel_kernels.conditioning import condition, conditioned_on
from gpurel_kernels.correlation import Stationary, correlate
from gpurel_kernels.posterior import covariance, mean_variance

_NEIGHBOURS = 0.12  # standard deviations, within which calls measured a slope
_MOST_BOUNDS = 150  # inequalities for one piece
# Standard deviations. A bound beyond the first says nothing, and one under the second is taken for
# a flaw in the partition, which would only wreck the piece.
_SLACK, _BROKEN = 3.0, -6.0
_ALL_TREND = 12.0  # log of the trend's variance over the rest. No bound can move such a piece
_FIRST_SIGNS, _LAST_SIGNS = 50, 150  # that a gate is given
_BENDS = (0.15, 1.0)  # a Matern term beside a gate's plane, over that plane's slope
_UNIT = 1e3  # so steep that the system's value is a piece's, but right at the jump


@dataclass(frozen=True)
class PiecewiseSurrogate(Surrogate):
    """A surrogate whose models are the pieces, then a gate for each but the first if g jumps."""

    record: "PiecewiseRecord"

    def band(self, points: Points, reach: float) -> Tensor:
        mean, std = self._holding(points)
        spread = reach * self.calibration_factor[0] * std
        return self._scale * torch.stack([mean - spread, mean, mean + spread])

    def targets(self, points: Points, g: Tensor) -> Tensor:
        return g / self._scale

    def errors(self, points: Points, g: Tensor) -> Tensor:
        return self._joint_errors(points, g, *self.moments(points))

    def left_out_errors(self) -> Tensor:
        each = [torch.stack(model.left_out_moments(self.points)) for model in self.models]
        mean, std = torch.stack(each, -1)
        return self._joint_errors(self.points, self.g, mean, std * self.calibration_factor)

    def _joint_errors(self, points: Points, g: Tensor, mean: Tensor, std: Tensor) -> Tensor:
        """``(n, 1)`` the deviations by which all the models must move to give g together."""
        return -self.system.combine((mean - self.targets(points, g)) / std)[:, None]

    def botorch_model(self) -> Any:
        known = self.g[:, 0].isfinite().nonzero()[:, 0]
        smooth = FrozenGP.of(self.inputs, self.record.smooth, self.points[known], self.g[known, 0])
        return PiecewiseModel(smooth, self.models[: self.record.count], self.piece_at)

    def piece_at(self, points: Points) -> Tensor:
        """``(n, 1)`` the piece that holds at each point."""
        return self._pieces(self.moments(points)[0])

    @property
    def _scale(self) -> float:
        return self.models[0].hyperparameters.scale

    def _pieces(self, mean: Tensor) -> Tensor:
        count = self.record.count
        if self.record.join != "jumps":
            return _JOINS[self.record.join].critical(mean[:, :count])
        shut = torch.cat([mean[:, :1] > math.inf, mean[:, count : 2 * count - 1] > 0], 1)
        return mean[:, :count].masked_fill(shut, math.inf).argmin(1, keepdim=True)

    def _holding(self, points: Points) -> tuple[Tensor, Tensor]:
        mean, std = self.moments(points)
        piece = self._pieces(mean)
        return mean.gather(1, piece), std.gather(1, piece)


_JOINS = {"least": Series(), "greatest": Parallel()}


@dataclass(frozen=True)
class PiecewiseRecord(SurrogateRecord):
    """The record of each piece's hyperparameters, and one calibration factor for them all.

    Attributes:
        labels: the piece of each distinct call. Where g jumps, a later piece is a lower one.
        join: ``"least"``, ``"greatest"`` or ``"jumps"``.
        smooth: the hyperparameters of one model of all the calls.
    """

    hyperparameters: tuple[Hyperparameters, ...]
    labels: tuple[int, ...]
    join: str
    smooth: Hyperparameters

    @property
    def count(self) -> int:
        return len(self.hyperparameters)

    def members(self, device: torch.device) -> list[Tensor]:
        order = torch.tensor(np.argsort(self.labels, kind="stable"), device=device)
        return list(order.split(np.bincount(self.labels).tolist()))

    def build(self, inputs: InputModel, points: Points, g: Tensor) -> Surrogate:
        labels, pairs = (
            np.array(self.labels),
            zip(self.hyperparameters, self.members(g.device), strict=True),
        )
        models = [FrozenGP.of(inputs, each, points[rows], g[rows, 0]) for each, rows in pairs]
        calibration_factor, apart = (
            self.calibration_factor.expand(self.count),
            _apart(points, labels),
        )
        system: System
        with few_threads(len(g)):
            if self.join == "jumps":
                later = range(1, self.count)
                models += [_gate(inputs, points, apart, labels >= each) for each in later]
                system = CutSets([(0,), *((each, self.count + each - 1) for each in later)])
                calibration_factor = torch.cat(
                    [calibration_factor, calibration_factor.new_ones(self.count - 1)]
                )
            else:
                system, sign = _JOINS[self.join], 1 if self.join == "least" else -1
                for piece, model in enumerate(models):
                    if self.hyperparameters[piece].values[TREND][0] > _ALL_TREND:
                        continue
                    rows = torch.tensor(apart[labels[apart] != piece], device=g.device)
                    models[piece] = _bounded(model, points[rows], g[rows, 0], sign)
        calibration = calibration_factor, self.n_validated, self.calls
        return PiecewiseSurrogate(tuple(models), system, self.system, *calibration, points, g, self)


def as_first_modelled(inputs: InputModel, x: Tensor, g: Tensor) -> Tensor:
    """``(m, k)`` values, of which a mode that is cut off at zero has only one size and its sign."""
    if not clipped(g).any():
        return g
    distinct, g = merge_repeats(inputs, inputs.locate(x), g)[1], g.clone()
    for mode in clipped(distinct).nonzero()[:, 0].tolist():
        safe = distinct[distinct[:, mode] > 0, mode]
        g[:, mode] = (safe.median() if len(safe) else 1.0) * (2.0 * (g[:, mode] > 0) - 1)
    return g


def _apart(points: Points, labels: np.ndarray) -> np.ndarray:
    """The calls but for near neighbours on the same piece, whose inequalities would count twice."""
    scores = points.scores.nan_to_num(0, 99, -99).cpu().numpy()
    near = (cdist(scores, scores) < _NEIGHBOURS) & (labels[:, None] == labels)
    crowded = near.sum(1) > scores.shape[1]
    return np.flatnonzero(~(np.tril(near, -1) & crowded).any(1))


def _bounded(model: FrozenGP, points: Points, g: Tensor, sign: int) -> FrozenGP:
    """The piece, given that it lies above g at these calls, or below if the `sign` is -1."""
    posterior, z, bound = model.posterior, model.features(points), model.hyperparameters.targets(g)
    mean, variance = mean_variance(posterior, z)
    gaps = sign * torch.stack([(mean - bound) / variance.sqrt(), mean, bound])
    slack, predicted, observed = gaps.cpu().numpy()
    # A piece that would give a call the wrong sign is too sure of itself, whatever the partition.
    if (worst := slack[(predicted < 0) & (observed > 0)].min(initial=0)) <= _BROKEN:
        widening = float(worst / _SLACK) ** 2
        posterior = replace(posterior, process_variance=widening * posterior.process_variance)
        slack, variance = slack / math.sqrt(widening), widening * variance
    rows = np.argsort(slack)
    rows = rows[(slack[rows] > _BROKEN) & (slack[rows] < _SLACK)][:_MOST_BOUNDS]
    if len(rows) == 0:
        return model
    at = torch.tensor(rows, device=g.device)
    matrix = covariance(posterior, z[at], z[at]).diagonal_scatter(variance[at])
    table = torch.cat([sign * (mean - bound)[at][None], matrix]).cpu().numpy()
    sites = positive_sites(table[0], table[1:])
    at = at[torch.tensor(sites.rows, device=g.device)]
    values, noise = bound[at] + sign * g.new_tensor(sites.value), g.new_tensor(sites.variance)
    bounded = conditioned_on(posterior, z[at], values, noise / posterior.process_variance)
    return replace(model, posterior=bounded)


def _gate(inputs: InputModel, points: Points, usable: np.ndarray, negative: np.ndarray) -> FrozenGP:
    """A model that is `negative` at some calls and positive at the others, from `usable` rows."""
    rows = np.unique(np.concatenate([usable[:_FIRST_SIGNS], usable[-_LAST_SIGNS:]]))
    normal = bool(points.scores.isfinite().all())
    spec = ModelSpec("matern52", "linear", "normal" if normal else "physical")
    model, sign = Hyperparameters.initial(spec, inputs.width, 1.0), 1 - 2.0 * negative[rows]
    z = features(inputs, spec.space, points)[torch.tensor(rows, device=points.x.device)]
    correlation = Stationary("matern52", z.new_tensor(model.metric))
    basis = polynomial(model.terms, inputs.width, z.device)
    variances = z.new_tensor([4.0, *[1 / inputs.width] * inputs.width])
    terms = torch.stack([basis(z) * variances @ basis(z).mT, correlate(correlation, z, z)])
    plane, bent = terms.cpu().numpy() * sign * sign[:, None]
    sites_by_bend = {bend: positive_sites(0 * sign, plane + bend**2 * bent) for bend in _BENDS}
    bend, sites = max(sites_by_bend.items(), key=lambda pair: pair[1].score)
    posterior = condition(
        correlation,
        basis,
        z[torch.tensor(sites.rows, device=z.device)],
        z.new_tensor(_UNIT * sign[sites.rows] * sites.value),
        process_variance=(_UNIT * bend) ** 2,
        precision=bend**2 / variances,
        noise=z.new_tensor(sites.variance / bend**2),
    )
    return FrozenGP(inputs, model, posterior, points.x[:0])
