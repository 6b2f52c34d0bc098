"""Learning functions: how much a call at each candidate is worth."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from gpurel import checks
from gpurel.inputs.joint import Sites
from gpurel.kriging.model import botorch_model
from gpurel.kriging.surrogate import Surrogate
from gpurel.populations.samples import Samples
from gpurel.populations.sweep import Sweep, smallest_margin
from gpurel_kernels.lookahead import expected_gains, future_wrong_signs, maximum_error
from gpurel_kernels.poisson_binomial import cumulant_quantile
from gpurel_kernels.special import expected_feasibility

_DISTRUST = 2.5


@dataclass(frozen=True)
class Choice:
    """What a learning function sees when one point is to be chosen.

    Attributes:
        sweep: the last sweep.
        surrogate: its surrogate, with the variance that will remain after the pending calls.
        candidates: the points to score.
        index: their places in the shortlist.
        confidence: the level of the study's bounds.
        confirming: the stopping criterion is met, and the call is to confirm that.
    """

    sweep: Sweep
    surrogate: Surrogate
    candidates: Sites
    index: Tensor
    confidence: float
    confirming: bool

    @property
    def x(self) -> Tensor:
        """``(c, d)`` the candidates as physical points."""
        return self.candidates.x

    @property
    def model(self) -> Any:
        """The surrogate as a BoTorch model of g."""
        return botorch_model(self.surrogate.models)


class Learning(ABC):
    """The part of a method that says where to call the solver next.

    A subclass defines `screen`, and may define `score` to look more closely at the best samples.

    Attributes:
        near_zero: set it if no sample whose sign is certain can score high. Sweeps then skip those.
    """

    near_zero: ClassVar[bool] = False

    @property
    def candidates(self) -> int:
        """How many samples the sweep keeps by `screen`."""
        return 2000

    @abstractmethod
    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        """``(n,)`` a cheap score for every sample of the population; higher is better."""

    def rank(self, samples: Samples, surrogate: Surrogate) -> Tensor:
        """`screen`, for a function that needs to know where the samples lie."""
        return self.screen(samples.mean, samples.std)

    def shortlist(self, sweep: Sweep) -> Sites:
        """The points to score."""
        return sweep.candidates.sites

    def score(self, choice: Choice) -> Tensor:
        """``(c,)`` worth of each candidate. The first of the highest is called."""
        mean, std, _ = choice.surrogate.predict(choice.candidates)
        return self.screen(mean, std)


@dataclass(frozen=True)
class U(Learning):
    """The sample likeliest to have the wrong sign (Echard, Gayton and Lemaire, "AK-MCS")."""

    near_zero: ClassVar[bool] = True

    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        return smallest_margin(mean, std)


@dataclass(frozen=True)
class EFF(Learning):
    """The sample of the largest expected feasibility (Zhang, Song and Shafieezadeh, Eq. 4)."""

    near_zero: ClassVar[bool] = True

    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        # Far from zero EFF underflows. U then breaks the tie, from below every value of EFF.
        value = expected_feasibility(mean, std)
        return torch.where(mean.abs() < 20 * std, value, smallest_margin(mean, std))


@dataclass(frozen=True, kw_only=True)
class GELF(EFF):
    """The candidate that leaves the least maximum error (Zhang, Song and Shafieezadeh, Eq. 17).

    Attributes:
        essential: how many samples, the best by EFF, are candidates.
    """

    essential: int = 2000

    def __post_init__(self) -> None:
        checks.whole("essential", self.essential)

    @property
    def candidates(self) -> int:
        return int(self.essential)

    def score(self, choice: Choice) -> Tensor:
        cumulants = sum(
            future_wrong_signs(
                model.posterior,
                model.features(samples.sites),
                samples.weight,
                model.features(choice.candidates),
                samples.inclusion,
            )
            for model, samples in choice.sweep.uncertain.by_mode(choice.surrogate)
        )
        assert isinstance(cumulants, Tensor)
        wrong_failed, wrong_safe = cumulant_quantile(cumulants, (1 + choice.confidence) / 2)
        failure = choice.sweep.tally.pf
        error = maximum_error(failure, wrong_failed, wrong_safe)
        if error.min() < math.inf:
            return -error
        return -wrong_failed if failure > 0 else -wrong_safe


@dataclass(frozen=True)
class SUR(Learning):
    """Stepwise uncertainty reduction, with the calibrated variance.

    It multiplies the expected fall in misclassified probability by the spread of the expected
    change in Pf. The second alone chases unlikely errors that are large; the first alone spends
    calls on errors that cancel. A call that is to confirm convergence assumes a far larger
    variance, and so goes where a missed region of failure would matter most.
    """

    near_zero: ClassVar[bool] = True

    @property
    def candidates(self) -> int:
        return 50

    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        return smallest_margin(mean, std)

    def shortlist(self, sweep: Sweep) -> Sites:
        samples = Samples.join([sweep.candidates, sweep.uncertain[:450]])
        # Wide scouts reach points too unlikely to matter, at which a real solver may well fail.
        ratio = samples.weight * sweep.tally.size
        least = min(max(1e-3 * sweep.tally.pf, 1e-12), float(ratio.max()))
        return samples.sites[ratio >= least]

    def score(self, choice: Choice) -> Tensor:
        inflation = choice.surrogate.inflation * (_DISTRUST if choice.confirming else 1)
        gain = sum(
            expected_gains(
                model.posterior,
                model.features(samples.sites),
                samples.weight / samples.inclusion,
                model.features(choice.candidates),
                samples.mean / (samples.std * inflation[samples.mode]),
                samples.std.square(),
            )
            for model, samples in choice.sweep.uncertain.top(1250).by_mode(choice.surrogate)
        )
        assert isinstance(gain, Tensor)
        return gain[0] * gain[1].sqrt()
