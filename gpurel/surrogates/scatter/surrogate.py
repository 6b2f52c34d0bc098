"""The surrogate of a stochastic solver.

At a point x, failure has the probability ``Phi(-beta(x))``. A sample also has a normal score e for
the scatter, and fails where ``beta(x) + e <= 0``. To first order in the coefficients that margin is
a Gaussian process, so Pf and its interval are found as for any other surrogate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import stats
from torch import Tensor

from gpurel.calls.solvers.answers import as_array
from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.inputs.systems import Series, System
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.kriging.optimise import few_threads
from gpurel.surrogates.latent.signs import SignPrior
from gpurel.surrogates.scatter.basis import ScatterBasis
from gpurel.surrogates.scatter.laplace import Layout, Regression
from gpurel.surrogates.scatter.law import LOG_LIGHTNESS, LOG_SCALE, SKEW, VARYING, Law
from gpurel.surrogates.surrogate import Surrogate, SurrogateRecord
from gpurel_kernels.conditioning import condition
from gpurel_kernels.correlation import Stationary
from gpurel_kernels.posterior import Posterior

_NEGLIGIBLE, _KNOWN = 1e-16, 1e30  # a variance, and a precision
_REFUTED = 1e-3  # the level of the tests at which a result cannot converge
_FEWEST_TESTED = 8
_UNITLESS = SignPrior("normal", (), ())  # its margin is no value of g


@dataclass(frozen=True, kw_only=True)
class ScatterGP(FrozenGP):
    """The linearised margin as a GP. Its features are the margin and its error derivatives.

    Attributes:
        weights: ``(p,)`` the coefficients.
        root: ``(p, p)`` a square root of their covariance.
    """

    law: Law
    basis: ScatterBasis
    layout: Layout
    weights: Tensor
    root: Tensor
    level: float = 0.0

    def parameters(self, points: Points, basis: Tensor | None = None) -> Tensor:
        """Return the ``(n, 8)`` parameters of the `law` at the points."""
        basis = self.basis(self.inputs, points) if basis is None else basis
        spread = basis.new_zeros(basis.shape[1], VARYING)
        for each, place in self.layout.places.items():
            spread[self._columns[each], each] = self.weights[place]
        return torch.cat([basis @ spread, self.weights[-4:].expand(len(basis), -1)], 1)

    def features(self, points: Points) -> Tensor:
        basis, score = self.basis(self.inputs, points), points.scores[:, -1:]
        with torch.inference_mode(False), torch.enable_grad():
            table = self.parameters(points, basis).clone().requires_grad_()
            beta = self.law.reliability(table, self.level)
            (slopes,) = torch.autograd.grad(beta.sum(), table)
        beta, slopes = beta.detach()[:, None], slopes.nan_to_num(0, 0, 0)
        # An error in the scatter moves a sample by its own size, however far failure is.
        own_share = ((score.abs() + 1) / beta.abs()).clamp_max(1)
        for each in (LOG_SCALE, SKEW, LOG_LIGHTNESS):
            slopes[:, each, None] *= own_share
        parts = [
            basis[:, columns] * slopes[:, each, None] for each, columns in self._columns.items()
        ]
        return torch.cat([beta + score, torch.cat([*parts, slopes[:, VARYING:]], 1) @ self.root], 1)

    def mean_variance(self, points: Points) -> tuple[Tensor, Tensor]:
        features = self.features(points)
        return features[:, 0], features[:, 1:].square().sum(1) + _NEGLIGIBLE

    def screening(self, probes: Points, cut: float) -> FrozenGP:
        return self

    def information(self, points: Points) -> Tensor:
        """``(n, c, p)`` a call at each point is worth these c measurements of the errors, each
        with a noise of 1."""
        basis, places = self.basis(self.inputs, points), self.layout.places
        slopes = self.law.information(self.parameters(points, basis))
        rows = slopes[..., VARYING:] @ self.root[-4:]
        for each, columns in self._columns.items():
            rows += slopes[..., each, None] * (basis[:, columns] @ self.root[places[each]])[:, None]
        return rows

    def with_pending(self, pending: Points) -> FrozenGP:
        rows = self.information(pending).flatten(0, 1)
        values, vectors = torch.linalg.eigh(rows.mT @ rows)
        return replace(self, root=self.root @ (vectors * (1 + values.clamp_min(0)).rsqrt()))

    @cached_property
    def _columns(self) -> dict[int, Tensor]:
        device = self.weights.device
        return {k: torch.tensor(v, device=device) for k, v in self.layout.columns.items()}


def _identity(features: Tensor) -> Tensor:
    return features


def _of_features(like: Tensor) -> Posterior:
    """The first feature, plus each other one times an independent standard normal number."""
    centre = torch.cat([like.new_ones(1), torch.zeros_like(like)])
    return condition(
        Stationary("gaussian", like.new_zeros(len(centre), 1)),
        _identity,
        0 * centre[None],
        like.new_zeros(1),
        process_variance=_NEGLIGIBLE,
        precision=_NEGLIGIBLE + _KNOWN * centre,
        centre=centre,
    )


@dataclass(frozen=True)
class ScatterSurrogate(Surrogate):
    """The surrogate of a stochastic solver.

    It has one model, of the system's g, because the scatters of several modes are dependent.
    """

    models: tuple[ScatterGP, ...]
    record: "ScatterRecord"

    @property
    def freedom(self) -> float:
        """The degrees of freedom. The posterior already holds the error of the scatter."""
        return min(max(self.calls // 5, 4.5), 50)

    @property
    def extent(self) -> tuple[float, float]:
        law = self.record.law
        return law.bounds[:2] if law.has_values else (0.0, 0.0)

    @property
    def valued(self) -> Tensor:
        return torch.zeros_like(self.failed)

    def restated(self, inputs: InputModel, level: float, system: System | None) -> Surrogate:
        record = replace(self.record, level=self.level + level)
        model = replace(self.models[0], inputs=inputs, level=record.level)
        return replace(self, models=(model,), g=self.g - level, record=record)

    def band(self, points: Points, reach: float) -> Tensor:
        model = self.models[0]
        table, score = model.parameters(points), points.scores[:, -1]
        spread = reach * model.mean_variance(points)[1].sqrt() if reach else 0.0
        bounds = [model.law.quantile(table, score + side * spread) for side in (-1, 0, 1)]
        return torch.stack(bounds)[..., None] - self.level

    def targets(self, points: Points, g: Tensor) -> Tensor:
        """Return the predicted means, since no single random outcome can contradict the model."""
        return self.moments(points)[0]

    def left_out_errors(self) -> Tensor:
        """The normal score of each value among those that its point could have given."""
        law, table = self.record.law, self.models[0].parameters(self.points)
        g = self.g[:, 0] + self.level
        if not law.has_values:
            return torch.zeros_like(self.g)
        scores = law.score(table, g)[0]
        if law.sides:
            low, high = (
                torch.special.ndtr(law.score(table, g.new_tensor(law.bounds.bound(side)))[0])
                if side in law.sides
                else float(side > 0)
                for side in (-1, 1)
            )
            shares = ((torch.special.ndtr(scores) - low) / (high - low)).nan_to_num(0.5)
            scores = torch.special.ndtri(shares.clamp(1e-12, 1 - 1e-12))
        return scores.where(law.outcomes(g) == 0, 0)[:, None]

    def conditional_pf(self, points: Points) -> Tensor:
        """``(n,)`` the probability that a call at each point fails."""
        model = self.models[0]
        return torch.special.ndtr(-model.law.reliability(model.parameters(points), self.level))

    @cached_property
    def shape_p_value(self) -> float:
        """The p-value of the Shapiro-Wilk test of the values' normal scores."""
        scores = self.left_out_errors()[:, 0].cpu().numpy()
        tested = scores[scores != 0]
        varied = len(tested) >= _FEWEST_TESTED and np.ptp(tested) > 1e-6
        return float(stats.shapiro(tested).pvalue) if varied else 1.0

    def misfits(self) -> list[str]:
        chance = self.conditional_pf(self.points)
        sums = [self.failed.sum(), chance.sum(), (chance * (1 - chance)).sum()]
        failed, expected, variance = torch.stack(sums).tolist()
        found = []
        if self.shape_p_value < _REFUTED:
            found.append(
                f"The calls refute the shape that is assumed for their scatter (p = "
                f"{self.shape_p_value:.1g}), as when it has two peaks or g has a kink. Neither Pf "
                "nor its interval can be trusted."
            )
        if abs(failed - expected) > 1 + stats.norm.isf(_REFUTED / 2) * variance**0.5:
            found.append(
                f"{failed:.0f} calls failed, where the model of scatter expects {expected:.0f}. "
                "Neither Pf nor its interval can be trusted."
            )
        return found

    def botorch_model(self) -> Any:
        return ScatterModel(self)


class ScatterModel:
    """The conditional distribution of g at each point, for a stochastic solver."""

    def __init__(self, surrogate: ScatterSurrogate) -> None:
        self._surrogate = surrogate

    def pf(self, x: ArrayLike) -> np.ndarray:
        """Return the ``(n,)`` conditional probabilities of failure at the points.

        Args:
            x: ``(n, d)`` physical points. Their last column, the seed, may be left out.
        """
        return self._surrogate.conditional_pf(self._points(x)).cpu().numpy()

    def quantile(self, x: ArrayLike, probability: float) -> np.ndarray:
        """Return the ``(n,)`` conditional quantiles of g at the points.

        Args:
            x: as in `pf`.
            probability: between 0 and 1.
        """
        if not 0 < probability < 1:
            raise ValueError(f"probability must lie between 0 and 1, got {probability!r}")
        points, surrogate = self._points(x), self._surrogate
        if not surrogate.record.law.has_values:
            raise ValueError("too few calls gave different values, so only pf is modelled")
        points.scores[:, -1] = stats.norm.ppf(probability)
        return surrogate.inputs.censoring.without_stand_ins(surrogate.values(points).cpu().numpy())

    def _points(self, x: ArrayLike) -> Points:
        names, table = self._surrogate.inputs.names, np.atleast_2d(as_array(x))
        if table.ndim != 2 or not 0 <= len(names) - table.shape[1] <= 1:
            raise ValueError(f"points need the columns {', '.join(names)}; got {table.shape}")
        table = np.pad(table, ((0, 0), (0, len(names) - table.shape[1])))
        return self._surrogate.inputs.locate(self._surrogate.g.new_tensor(table))


@dataclass(frozen=True)
class ScatterRecord(SurrogateRecord):
    """The record of a `ScatterSurrogate`: the fields of a Laplace `Mode`, with no GP's.

    Attributes:
        anchors: the distinct calls on which its basis rests.
    """

    law: Law
    anchors: tuple[tuple[int, ...], ...]
    weights: np.ndarray
    stds: np.ndarray

    def rebuild(self, inputs: InputModel, x: Tensor, g: Tensor) -> Surrogate:
        """Rebuild the surrogate without merging repeats, since each call has its own seed."""
        return self.build(inputs, inputs.locate(x[: self.calls]), g[: self.calls] - self.level)

    def build(self, inputs: InputModel, points: Points, g: Tensor) -> Surrogate:
        g = system_values(inputs, self.system, g + self.level)
        basis, regression = regression_of(inputs, points, g, self.law, self.anchors)
        with few_threads(0):
            root = regression.mode(self.weights, self.stds, steps=0).root
        weights = g.new_tensor(self.weights)
        model = ScatterGP(
            inputs,
            _UNITLESS,
            _of_features(weights),
            points.x,
            law=self.law,
            basis=basis,
            layout=regression.layout,
            weights=weights,
            root=g.new_tensor(root),
            level=self.level,
        )
        calibration, values = self._calibration, g[:, None] - self.level
        return ScatterSurrogate((model,), Series(), Series(), *calibration, points, values, self)


def system_values(inputs: InputModel, system: System, g: Tensor) -> Tensor:
    """``(m,)`` the system's g, at its bound where it is beyond one."""
    return system.combine(g).clamp(inputs.censoring.low, inputs.censoring.high)


def regression_of(
    inputs: InputModel, points: Points, g: Tensor, law: Law, anchors: tuple[tuple[int, ...], ...]
) -> tuple[ScatterBasis, Regression]:
    basis = ScatterBasis.of(inputs, points, anchors)
    table = torch.cat([g[:, None], basis(inputs, points)], 1).cpu().numpy()
    return basis, Regression(law, Layout.of(law, basis.groups), table[:, 1:], table[:, 0].copy())
