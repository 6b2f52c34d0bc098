"""The surrogate of a whole limit state: one model for each failure mode."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from gpurel.inputs.model import InputModel, Points
from gpurel.inputs.systems import System
from gpurel.kriging.fitted import Fitted
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel.kriging.training_set import merge_repeats, unclip
from gpurel_kernels.posterior import believe


class Prediction(NamedTuple):
    """``(n,)`` mean and standard deviation of the mode that decides each point, and that mode."""

    mean: Tensor
    std: Tensor
    mode: Tensor


@dataclass(frozen=True)
class Surrogate:
    """Independent models of the failure modes, and the system that they make.

    Attributes:
        models: one for each mode.
        system: how they combine.
        inflation: ``(k,)`` factor by which each model's recent errors exceeded its own standard
            deviation. Predictions leave it out; whatever has to be calibrated multiplies by it.
        checks: how many calls were predicted before they were made.
        calls: how many it was given, repeats included.
        points: the distinct calls.
        g: ``(m, k)`` their values.
    """

    models: tuple[Fitted, ...]
    system: System
    inflation: Tensor
    checks: int
    calls: int
    points: Points
    g: Tensor

    @property
    def inputs(self) -> InputModel:
        return self.models[0].inputs

    @property
    def saw_failure(self) -> bool:
        return bool((self.system.combine(self.g) <= 0).any())

    @cached_property
    def resolution(self) -> Tensor:
        """``(k,)`` standard deviation of the nugget. No call can settle a sign more finely."""
        posteriors = [model.posterior for model in self.models]
        return self.inflation.new_tensor([p.nugget * p.process_variance for p in posteriors]).sqrt()

    def screening(self, probes: Points, cut: float) -> "Surrogate":
        """A faster surrogate for points like these. Beyond `cut` calibrated deviations, it gives
        only the right sign and some z-score that is beyond the cut too."""
        pairs = zip(self.models, (cut * self.inflation).tolist(), strict=True)
        return replace(self, models=tuple(model.screening(probes, own) for model, own in pairs))

    def moments(self, points: Points) -> tuple[Tensor, Tensor]:
        """``(n, k)`` mean and standard deviation of each mode."""
        pairs = [model.mean_variance(points) for model in self.models]
        if len(pairs) == 1:
            return pairs[0][0][:, None], pairs[0][1].sqrt_()[:, None]
        means, variances = zip(*pairs, strict=True)
        return torch.stack(means, dim=1), torch.stack(variances, dim=1).sqrt_()

    def predict(self, points: Points) -> Prediction:
        """The prediction of the critical mode, by calibrated standard deviations from zero."""
        mean, std = self.moments(points)
        if len(self.models) == 1:
            return Prediction(mean[:, 0], std[:, 0], torch.zeros_like(mean[:, 0], dtype=torch.long))
        mode = self.system.critical(mean / (std * self.inflation))
        return Prediction(mean.gather(1, mode)[:, 0], std.gather(1, mode)[:, 0], mode[:, 0])

    def z_score(self, prediction: Prediction) -> Tensor:
        """A prediction's mean in calibrated standard deviations."""
        inflation = self.inflation if len(self.models) == 1 else self.inflation[prediction.mode]
        return prediction.mean / (prediction.std * inflation)

    def lower_bound(self, points: Points, deviations: Tensor | float = 0.0) -> Tensor:
        """``(n,)`` the system's g, if each mode lies so many calibrated deviations low.

        `deviations` may be ``(n, 1)``, or ``(b, 1, 1)`` for ``(b, n)`` bounds.
        """
        mean, std = self.moments(points)
        return self.system.combine(mean - deviations * self.inflation * std)

    def values(self, points: Points) -> Tensor:
        """``(n,)`` the first mode's prediction, in the units of g."""
        return self.models[0].hyperparameters.untargets(self.models[0].mean_variance(points)[0])

    def errors(self, points: Points, g: Tensor) -> Tensor:
        """``(n, k)`` errors of the predictions of g, in their own standard deviations."""
        mean, std = self.moments(points)
        if self.models[0].hyperparameters.spec.noisy:
            std = std.hypot(self.resolution)
        targets = [model.hyperparameters.targets(g[:, k]) for k, model in enumerate(self.models)]
        return (torch.stack(targets, dim=1) - mean) / std

    def believing(self, pending: Points) -> "Surrogate":
        """The surrogate with the variance that it will have once the pending calls are back."""
        if len(pending) == 0:
            return self
        models = (
            replace(m, posterior=believe(m.posterior, m.features(pending))) for m in self.models
        )
        return replace(self, models=tuple(models))

    def beside(self, crashed: Points, region: "Surrogate | None") -> "Surrogate":
        """With crashed calls among its points, and any `region` as a mode in series."""
        if len(crashed) == 0:
            return self
        g = torch.nn.functional.pad(self.g, (0, 0, 0, len(crashed)), value=math.inf)
        joined = replace(self, points=Points.join([self.points, crashed]), g=g)
        if region is None:
            return joined
        return replace(
            joined,
            models=(*self.models, *region.models),
            inflation=torch.cat([self.inflation, region.inflation]),
            checks=min(self.checks, region.checks),
            g=torch.cat([g, region.values(joined.points)[:, None]], dim=1),
        )

    def record(self) -> "SurrogateRecord":
        fitted = tuple(model.hyperparameters for model in self.models)
        return SurrogateRecord(fitted, self.system, self.inflation, self.checks, self.calls)


@dataclass(frozen=True)
class SurrogateRecord:
    """What rebuilds a past surrogate from the first `calls` calls, without its large matrices."""

    hyperparameters: tuple[Hyperparameters, ...]
    system: System
    inflation: Tensor
    checks: int
    calls: int

    def rebuild(self, inputs: InputModel, x: Tensor, g: Tensor) -> Surrogate:
        points, g = merge_repeats(inputs, inputs.locate(x[: self.calls]), g[: self.calls])
        pairs = zip(self.hyperparameters, unclip(g, g).mT, strict=True)
        models = tuple(Fitted.of(inputs, each, points, values) for each, values in pairs)
        return Surrogate(models, self.system, self.inflation, self.checks, self.calls, points, g)
