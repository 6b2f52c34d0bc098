"""Many failure modes on one kernel and one Cholesky factor.

Each mode is scaled to a process variance of 1, so all have the same variance at a point, and the
critical one stands for the system. Errors of different modes are taken to move together, which
widens the interval rather than narrows it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.inputs.systems import Series
from gpurel.surrogates.export.model import botorch_model
from gpurel.surrogates.frozen_gp import FrozenGP, denominator
from gpurel.surrogates.kriging.hyperparameters import LEAST_VARIANCE, Hyperparameters
from gpurel.surrogates.kriging.optimise import few_threads
from gpurel.surrogates.kriging.straightening import straightened
from gpurel.surrogates.surrogate import Surrogate, SurrogateRecord
from gpurel_kernels.conditioning import leave_one_out, solve_outputs
from gpurel_kernels.correlation import correlate
from gpurel_kernels.posterior import Outputs, Posterior, mean_variance

INDEPENDENT_MODES = 8  # up to so many, each mode has a kernel of its own
_GOVERNING = 12  # modes that the shared kernel is fitted to


@dataclass(frozen=True)
class SharedSurrogate(Surrogate):
    """A surrogate of many modes on one kernel.

    Its first model is that of the critical mode, and includes each mode's calibration.

    Attributes:
        scales: ``(k,)`` each mode's process standard deviation, in the units of g.
        modelled, slopes: the values that the models pass through, as `Straightened` has them.
    """

    record: "SharedRecord"
    scales: Tensor
    modelled: Tensor
    slopes: Tensor

    def band(self, points: Points, reach: float) -> Tensor:
        mean, std = self._mode_moments(points)
        return (
            torch.stack([mean - reach * std, mean, mean + reach * std])
            * self._units
            / denominator(self.inputs, points.x, self.slopes)
        )

    def targets(self, points: Points, g: Tensor) -> Tensor:
        return g * denominator(self.inputs, points.x, self.slopes) / self._units

    def errors(self, points: Points, g: Tensor) -> Tensor:
        mean, std = self._mode_moments(points)
        if self.models[0].hyperparameters.noisy:
            std = std.hypot(self.resolution[0])
        return (self.targets(points, g) - mean) / std * self.record.calibration_factor

    def z_scores(self, points: Points) -> Tensor:
        """``(n, k)`` each mode's mean, in calibrated standard deviations."""
        return torch.div(*self._mode_moments(points))

    def left_out_errors(self) -> Tensor:
        posterior = self.models[0].posterior
        assert posterior.outputs is not None
        # A call's weight is its error over its variance, when it is left out (Dubrule).
        return (
            posterior.outputs.weights[: len(self.g)] * leave_one_out(posterior)[1].sqrt()[:, None]
        )

    def botorch_model(self) -> Any:
        model, count = self.models[0], len(self.models[0].posterior.points)
        unit, values = self._unit, self.modelled / self._units
        pending = self._means(unit.points[len(values) : count])
        values = torch.cat([values, pending]) * self.record.calibration_factor
        coefficients, residuals = solve_outputs(unit, values)
        modes = []
        for mode, scale in enumerate(self.scales.tolist()):
            posterior = replace(
                unit,
                values=values[:, mode],
                coefficients=coefficients[:, mode],
                projection=torch.cat([unit.projection[:, :-1], residuals[:, mode, None]], 1),
                trend_projection=torch.cat(
                    [unit.trend_projection[:, :-1], coefficients[:, mode, None]], 1
                ),
            )
            scaled = replace(self.record.hyperparameters[0], scale=scale)
            modes.append(
                FrozenGP(self.inputs, scaled, posterior, model.x, slopes=self.slopes[:, mode])
            )
        return botorch_model([*modes, *self.models[1:]])

    @property
    def _g_scales(self) -> Tensor:
        return self.scales

    @property
    def _units(self) -> Tensor:
        return self.scales * self.record.calibration_factor

    def _means(self, z: Tensor) -> Tensor:
        posterior = self.models[0].posterior
        assert posterior.outputs is not None
        terms = [correlate(posterior.correlation, z, posterior.points), posterior.basis(z)]
        return torch.cat(terms, 1) @ posterior.outputs.weights

    def _mode_moments(self, points: Points) -> tuple[Tensor, Tensor]:
        """``(n, k)`` means, and their common ``(n, 1)`` standard deviation."""
        z = self.models[0].features(points)
        return self._means(z), mean_variance(self._unit, z)[1].sqrt()[:, None]

    @cached_property
    def _unit(self) -> Posterior:
        """The shared posterior without its outputs, which gives only the variance."""
        return replace(self.models[0].posterior, outputs=None)


@dataclass(frozen=True)
class SharedRecord(SurrogateRecord):
    """The record of one set of hyperparameters, and a calibration factor for each mode."""

    hyperparameters: tuple[Hyperparameters, ...]

    def build(self, inputs: InputModel, points: Points, g: Tensor) -> Surrogate:
        (shared,) = self.hyperparameters
        model = FrozenGP.of(inputs, shared, points, torch.zeros_like(g[:, 0]))
        unit, size = model.posterior, _sizes(g)
        values, slopes, steps = _straightened(unit, inputs.standardise(points.x), g / size)
        coefficients, residuals = solve_outputs(unit, values)
        misfit = residuals.square().sum(0) + unit.precision @ coefficients.square()
        scales = (misfit / (shared.freedom(len(g)) - steps).clamp_min(1) + LEAST_VARIANCE).sqrt()
        near = torch.linalg.solve_triangular(unit.cholesky.mT, residuals, upper=True)
        weights = torch.cat([near, coefficients]) / (scales * self.calibration_factor)
        model = replace(
            model, posterior=replace(unit, outputs=Outputs(weights, self.system.combine))
        )
        calibration = self.calibration_factor.new_ones(1), self.n_validated, self.calls
        return SharedSurrogate(
            (model,),
            Series(),
            self.system,
            *calibration,
            points,
            g,
            self,
            scales * size,
            values * size,
            slopes,
        )


def governing_modes(g: Tensor) -> Tensor:
    """``(m, j)`` the values, in like units, of the modes that come nearest to failing."""
    varying = g[:, g.std(0) > 1e-14 * _sizes(g)]
    if varying.shape[1] == 0:
        return g[:, :1]
    scaled = varying / varying.std(0)
    nearest = scaled.abs().amin(0).add(scaled.mean(0).abs()).argsort()
    # Neighbours among many sections are all but the same, so the choice is spread out.
    pool = nearest[: max(len(nearest) // 3, _GOVERNING)]
    return scaled[:, pool[:: math.ceil(len(pool) / _GOVERNING)]]


def _straightened(unit: Posterior, z: Tensor, values: Tensor) -> list[Tensor]:
    solved = torch.linalg.solve_triangular(unit.cholesky.mT, unit.projection[:, :-1], upper=True)
    projector = torch.cholesky_inverse(unit.cholesky) - solved @ solved.mT
    table = torch.cat([projector, z, values], 1).cpu().numpy()
    with few_threads(len(z)), np.errstate(all="ignore"):
        arrays = straightened(*np.hsplit(table, [len(z), sum(z.shape)]))
    return [z.new_tensor(each) for each in arrays]


def _sizes(g: Tensor) -> Tensor:
    return torch.where((size := g.abs().amax(0)) > 0, size, 1.0)
