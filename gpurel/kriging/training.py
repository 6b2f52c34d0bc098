"""Keeping a surrogate fitted and calibrated as calls arrive."""

import torch
from torch import Tensor

from gpurel.inputs.model import Points
from gpurel.inputs.systems import System
from gpurel.kriging.calibration import CALIBRATION_WINDOW, inflation
from gpurel.kriging.fit import Fitter
from gpurel.kriging.recipe import KrigingRecipe
from gpurel.kriging.surrogate import Surrogate
from gpurel.kriging.training_set import coincide, merge_repeats, unclip
from gpurel.sampling.context import SamplingContext


class Training:
    """One fitter for each output, and the errors that each surrogate made on the calls after it."""

    def __init__(self, recipe: KrigingRecipe, context: SamplingContext, system: System) -> None:
        self._context, self._system = context, system
        self._specs = recipe.specs(context.inputs.width, context.inputs.gaussian)
        self._fewest = recipe.fewest_calls(context.inputs.width)
        self._fitters: list[Fitter] = []
        self._surrogate: Surrogate | None = None
        self._located = context.inputs.locate(
            context.origin.new_empty(0, len(context.inputs.names))
        )

    def replay(self, x: Tensor, g: Tensor) -> None:
        """Recover the calibration of an earlier run, by predicting each of its last calls again."""
        for count in range(max(len(x) - CALIBRATION_WINDOW, len(x) * 2 // 3), len(x)):
            self.refit(x[:count], g[:count])

    def refit(self, x: Tensor, g: Tensor) -> Surrogate | None:
        """The surrogate of ``(m, d)`` points and ``(m, k)`` values; None if they are too few."""
        inputs = self._context.inputs
        if len(x) == 0:
            return None
        self._located = Points.join([self._located, inputs.locate(x[len(self._located) :])])
        points, values = merge_repeats(inputs, self._located, g)
        if len(points) < self._fewest:
            return None
        if self._surrogate is None:
            random = self._context.host_generator("fit")
            self._fitters = [Fitter(inputs, self._specs, random) for _ in range(g.shape[1])]
            self._errors = g[:0]
        else:
            known, before = self._surrogate.calls, self._surrogate
            errors = before.errors(self._located[known:], unclip(g[known:], values))
            # A repeated call tests nothing: it would only dilute the errors.
            new = ~coincide(inputs, x[known:], before.points.x)
            self._errors = torch.cat([self._errors, errors[new & errors.isfinite().all(1)]])
        targets, errors = unclip(values, values), self._errors
        models = tuple(fitter.fit(points, targets[:, k]) for k, fitter in enumerate(self._fitters))
        self._surrogate = Surrogate(
            models, self._system, inflation(errors), len(errors), len(x), points, values
        )
        return self._surrogate
