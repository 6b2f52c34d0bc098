"""The probability of failure up to each instant, and its band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpurel.estimation.prediction.trajectories import CUT, histories, screening
from gpurel.estimation.step import Step
from gpurel.inputs.model import InputModel
from gpurel.sampling.samplers import Sampler
from gpurel.surrogates.student import band_reach
from gpurel.surrogates.surrogate import Surrogate
from gpurel_kernels.special import running_sum

# A curve is read at all its instants at once. Its sampling errors amount to about this many.
_LOOKS = 10


@dataclass(frozen=True)
class PfCurve:
    """Pf(0, t): the probability of a failure at or before each instant.

    Attributes:
        t: ``(T,)`` the instants.
        pf: ``(T,)`` it never falls, and ends at the result's Pf.
        low: ``(T,)`` the band's lower edge, from surrogate and sampling error together.
        high: ``(T,)`` its upper edge.
    """

    t: np.ndarray
    pf: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def beta(self) -> np.ndarray:
        """``(T,)`` the reliability index up to each instant."""
        return -special.ndtri(self.pf)

    @property
    def beta_low(self) -> np.ndarray:
        """``(T,)`` the lower edge of its band."""
        return -special.ndtri(self.high)

    @property
    def beta_high(self) -> np.ndarray:
        """``(T,)`` the upper edge of its band."""
        return -special.ndtri(self.low)


@dataclass
class FirstFailures:
    """Weighted sums of the samples that have failed by each instant."""

    sums: Tensor  # (2, T): of the weights and of their squares
    heaviest: float = 0.0

    def add(self, weight: Tensor, failed: Tensor) -> None:
        """Count ``(n,)`` weights of samples that fail where ``(n, T)`` is true."""
        ever, first = failed.max(1)
        failed_weight = weight * ever
        increments = torch.zeros_like(self.sums).index_add_(
            1, first, torch.stack([failed_weight, failed_weight * failed_weight])
        )
        self.sums += running_sum(increments, 1)
        self.heaviest = max(self.heaviest, float(failed_weight.max()))

    def times(self, share: float) -> "FirstFailures":
        """The same with every weight multiplied by `share`."""
        powers = self.sums.new_tensor([[share], [share**2]])
        return FirstFailures(self.sums * powers, self.heaviest * share)

    def bounds(self, confidence: float, heaviest: float) -> tuple[np.ndarray, np.ndarray]:
        """Sampling bounds that hold with few failures or none, by allowing for one more.

        Fay and Feuer, "Confidence intervals for directly standardized rates: a method based on the
        gamma distribution".
        """
        total, squares = self.sums.cpu().numpy()
        tail = (1 - confidence) / 2 / _LOOKS

        def quantile(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
            unit = variance.clip(1e-300) / mean.clip(1e-150)
            return np.where(mean > 0, unit * special.gammaincinv(mean / unit + 1e-30, level), 0)

        return quantile(total, squares, tail), quantile(
            total + heaviest, squares + heaviest**2, 1 - tail
        )


def surrogate_curve(
    surrogate: Surrogate, sampler: Sampler, step: Step, confidence: float
) -> PfCurve:
    """The curve of the Kriging mean, in a band that takes all its errors to lie on one side.

    Calls go where the final Pf is in doubt, so at early times few independent errors cannot be
    counted on to cancel.
    """
    inputs, reach = surrogate.inputs, band_reach(surrogate, confidence)
    counts = [
        FirstFailures(surrogate.calibration_factor.new_zeros(2, inputs.instants)) for _ in range(3)
    ]
    fast = screening(surrogate, sampler, step.population) if reach < CUT else surrogate
    for block in sampler.blocks(step.population):
        done = 0
        for _, z_score in histories(fast, block.u):
            weight = block.ratio[done : done + len(z_score)] / step.population
            done += len(z_score)
            for count, threshold in zip(counts, (-reach, 0, reach), strict=True):
                count.add(weight, z_score <= threshold)
    return assemble(inputs, step, confidence, counts)


def assemble(
    inputs: InputModel, step: Step, confidence: float, counts: Sequence[FirstFailures]
) -> PfCurve:
    """From sure, likely and possible failures, scaled to end at the step's Pf and interval."""
    sure, likely, possible = counts
    assert inputs.time is not None and step.interval is not None
    pf = likely.sums[0].cpu().numpy()
    progress = pf / pf[-1] if pf[-1] > 0 else pf
    low = sure.bounds(confidence, 0.0)[0]
    high = possible.bounds(confidence, possible.heaviest or step.interval.high / 4)[1]
    if step.prior_pf is not None and step.effective_sample_size:
        # Weighted by likelihood, a missing failure may be far heavier than any that is seen.
        heavy = possible.bounds(confidence, 1 / step.effective_sample_size)[1]
        high = np.maximum(high, np.minimum(heavy, step.interval.high))
    low = np.minimum(low, progress * step.interval.low)
    high = np.maximum(high, step.interval.high * (progress if pf[-1] > 0 else 1))
    # Pf(0, t) cannot fall, so neither need its bounds. Both are moved outwards to keep to that.
    low, high = np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)
    arrays = [inputs.time.numpy().copy(), progress * step.pf, low, high.clip(max=1)]
    for array in arrays:
        array.flags.writeable = False
    return PfCurve(*arrays)
