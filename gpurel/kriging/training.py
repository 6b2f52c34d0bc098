"""Keeping a surrogate fitted and calibrated as calls arrive."""

import torch
from torch import Tensor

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
        self._errors: list[Tensor] = []
        self._surrogate: Surrogate | None = None

    def replay(self, x: Tensor, g: Tensor) -> None:
        """Recover the calibration of an earlier run, by predicting each of its last calls again."""
        for count in range(max(len(x) - CALIBRATION_WINDOW, len(x) * 2 // 3), len(x)):
            self.refit(x[:count], g[:count])

    def refit(self, x: Tensor, g: Tensor) -> Surrogate | None:
        """The surrogate of ``(m, d)`` points and ``(m, k)`` values; None if they are too few."""
        inputs = self._context.inputs
        if len(x) == 0:
            return None
        points, values = merge_repeats(inputs, inputs.locate(x), g)
        if len(points) < self._fewest:
            return None
        if self._surrogate is None:
            generator = self._context.generator("fit")
            self._fitters = [Fitter(inputs, self._specs, generator) for _ in range(g.shape[1])]
            self._errors = [g[:0]]
        else:
            known = self._surrogate.calls
            # A repeated call tests nothing: it would only dilute the errors.
            new = ~coincide(inputs, x[known:], self._surrogate.points.x)
            x_new, g_new = x[known:][new], unclip(g[known:][new], values)
            errors = self._surrogate.errors(inputs.locate(x_new), g_new)
            self._errors.append(errors[errors.isfinite().all(1)])
        targets, errors = unclip(values, values), torch.cat(self._errors)
        models = tuple(fitter.fit(points, targets[:, k]) for k, fitter in enumerate(self._fitters))
        self._surrogate = Surrogate(
            models, self._system, inflation(errors), len(errors), len(x), points, values
        )
        return self._surrogate
