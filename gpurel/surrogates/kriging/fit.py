"""Fitting hyperparameters as calls arrive: warm starts, restarts, and the choice among models."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.surrogates.frozen_gp import FrozenGP, features
from gpurel.surrogates.kriging.hyperparameters import (
    DIRECTIONS,
    LENGTHS,
    NOISE,
    Hyperparameters,
    is_flat,
)
from gpurel.surrogates.kriging.likelihood import TrainingData
from gpurel.surrogates.kriging.optimise import optimise
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel.surrogates.kriging.trends import polynomial, sparse_terms
from gpurel_kernels.posterior import mean_variance

# Growth of the training set after which the hyperparameters are refitted, and searched afresh.
_REFIT_GROWTH = 1.03
_RESTART_GROWTH = 1.3


class Fitter:
    """Keeps one output's hyperparameters from one fit to the next."""

    def __init__(
        self,
        inputs: InputModel,
        specs: Sequence[ModelSpec],
        random: np.random.Generator,
        scale: float | None = None,
    ) -> None:
        self._inputs, self._specs, self._random = inputs, specs, random
        self._candidates: dict[int, Hyperparameters] = {}
        self._selected = 0
        self._fitted_at = self._restarted_at = 0
        self._given_scale, self._scale = scale, 1.0

    def fit(self, points: Points, g: Tensor) -> FrozenGP:
        """The model of ``(m,)`` values g at distinct points."""
        return FrozenGP.of(self._inputs, self.hyperparameters(points, g[:, None]), points, g)

    def hyperparameters(self, points: Points, g: Tensor) -> Hyperparameters:
        """Hyperparameters fitted jointly to all the columns of ``(m, k)`` values."""
        count, values = len(g), g.cpu().numpy()
        if not self._restarted_at:
            sizes = np.sort(abs(values[values != 0]))
            self._scale = self._given_scale or (
                float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0
            )
            self._candidates = {0: self._new(0)}
        restart = count >= _RESTART_GROWTH * self._restarted_at
        if is_flat(values):
            pass  # equal values favour no hyperparameters
        elif restart or not self._admits(self._selected, points, values):
            self._select_model(points, g, values)
            self._fitted_at = self._restarted_at = count
        elif count >= _REFIT_GROWTH * self._fitted_at:
            selected = self._candidates[self._selected]
            self._candidates[self._selected] = self._optimise(selected, points, values, steps=20)[0]
            self._fitted_at = count
        return self._candidates[self._selected]

    def log_evidence(self, points: Points, g: Tensor) -> float:
        """About the log density of ``(m,)`` values under the selected model, in the units of g."""
        model, values = self._candidates[self._selected], g.cpu().numpy()[:, None]
        loss = self._optimise(model, points, values, steps=1)[1]
        constant = math.log(model.scale) + 0.5 * math.log(2 * math.pi * math.e)
        return -loss - (len(g) - 1) * constant - math.log(10 * values.std() + 1e-300)

    def _select_model(self, points: Points, g: Tensor, values: np.ndarray) -> None:
        """Fit each model from where it was, and the best afresh too, and select the likeliest."""
        losses: dict[int, float] = {}
        for index, spec in enumerate(self._specs):
            if self._admits(index, points, values):
                if spec.directions and index != self._selected and index - 1 in losses:
                    start = self._grown(index, points, g[:, 0])
                else:
                    start = self._candidates.get(index) or self._new(index)
                self._candidates[index], losses[index] = self._optimise(start, points, values)
        selected = self._selected = min(losses, key=losses.__getitem__)
        start = self._new(selected, log_stretch=self._random.uniform(-2, 1))
        if start.spec.noisy:  # from a small nugget, the search can only shorten the lengthscales
            start = self._new(selected).changed({NOISE: np.array(0.0)})
        fresh, loss = self._optimise(start, points, values)
        if loss < losses[selected]:
            self._candidates[selected] = fresh

    def _admits(self, index: int, points: Points, values: np.ndarray) -> bool:
        spec = self._specs[index]
        if index == 0:
            return True
        # A warp's likelihood grows without bound at a value that repeats, as on a plateau.
        repeats = spec.warped and len(np.unique(values)) < 0.9 * len(values)
        if len(values) < spec.calls_needed or repeats:
            return False
        return spec.space != "normal" or bool(points.scores.isfinite().all())

    def _new(self, index: int, log_stretch: float = 0.0) -> Hyperparameters:
        spec, width = self._specs[index], self._inputs.width
        fresh = Hyperparameters.initial(spec, width, self._scale, log_stretch)
        if not spec.directions:
            return fresh
        # Zero is a saddle point.
        return fresh.changed({DIRECTIONS: self._random.normal(0, 0.05, (width, spec.directions))})

    def _grown(self, index: int, points: Points, g: Tensor) -> Hyperparameters:
        """A model with directions, started from the one before it, which is the same without them.

        From random directions the search seldom finds a ridge. It starts from those along which
        that model's slope varies most.
        """
        plain, fresh = self._candidates[index - 1], self._new(index)
        z = features(self._inputs, plain.spec.space, points)
        posterior, steps = plain.posterior(z, g), 1e-3 * torch.diag(torch.ones_like(z[0]))
        probes = (z + torch.stack([steps, -steps])[:, :, None]).flatten(0, 2)
        ahead, behind = mean_variance(posterior, probes)[0].view(2, len(steps), len(z))
        vectors = np.linalg.eigh((ahead - behind).cov().cpu().numpy())[1]
        vectors, logs = vectors[:, -fresh.spec.directions :], plain.values[LENGTHS]
        sharpness = np.linalg.norm(vectors / np.exp(logs.T), axis=0)
        # The directions take over part of the lengthscales' work.
        return fresh.changed({**plain.values, DIRECTIONS: vectors * sharpness, LENGTHS: logs + 0.7})

    def _optimise(
        self, model: Hyperparameters, points: Points, values: np.ndarray, steps: int = 60
    ) -> tuple[Hyperparameters, float]:
        """The loss includes the model's penalty."""
        z = features(self._inputs, model.spec.space, points)
        if model.spec.trend == "sparse" and z.isfinite().all():
            model = replace(
                model, terms=tuple(sparse_terms(z, z.new_tensor(values[:, 0] / model.scale)))
            )
        trend = polynomial(model.terms, model.dimension, z.device)(z)
        host, host_trend = np.hsplit(torch.cat([z, trend], 1).cpu().numpy(), [model.dimension])
        model, loss = optimise(model, TrainingData(host, host_trend, values), steps)
        return model, loss + model.spec.handicap
