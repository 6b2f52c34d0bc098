"""The interval of a result: calibrated, correlated surrogate error, plus sampling error."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpurel.estimation.output_error import OutputError
from gpurel.estimation.prediction.samples import Samples
from gpurel.estimation.prediction.sweep import Sweep
from gpurel.estimation.prediction.trajectories import critical_points
from gpurel.estimation.step import Interval, Step
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY
from gpurel.surrogates.student import student_scales

_MOST_DRAWS = 25_000
_ROUGHNESS = 4  # times fewer draws, and samples in them, for an iteration that is far from the end
TAIL_DRAWS = 40  # beyond each end of the interval. Fewer would make its width jump about
DRAWN_POINTS = 1250  # doubtful samples. Thinning to so many adds little to the draws' spread


def simulate_pf(
    sweep: Sweep, samples: Samples, scales: Tensor, generator: torch.Generator
) -> Tensor:
    """Draw values of Pf on the population, from a priority sample of the uncertain signs.

    Args:
        scales: ``(k, draws)`` factor on each mode's standard deviation in each draw.
    """
    weight = samples.weight / samples.inclusion
    if len(samples) == 0:
        return scales.new_full(scales.shape[1:], sweep.sampled.pf)
    points = critical_points(sweep.surrogate, samples, sweep.search)
    counts = sweep.surrogate.failure_draws(points, weight, scales, generator)
    return (sweep.sampled.pf + (counts - weight @ (samples.mean <= 0).double())).clamp(0, 1)


def central_interval(draws: Tensor, confidence: float) -> Interval:
    levels = draws.new_tensor([(1 - confidence) / 2, (1 + confidence) / 2])
    return Interval(*draws.quantile(levels).tolist())


def _stretched(ends: Interval, quartiles: Interval, pf: float) -> Interval:
    """Extend an interval to the Pf of the mean. Draws far rougher than g all err to one side."""
    low = ends.low * (pf / quartiles.low if pf < quartiles.low else 1)
    return Interval(low, min(ends.high + max(pf - quartiles.high, 0), 1.0))


def calibrated_step(
    sweep: Sweep,
    confidence: float,
    *,
    median: bool = False,
    rough: bool = False,
    tail_draws: int = TAIL_DRAWS,
    points: int = DRAWN_POINTS,
) -> Step:
    """Pf by the sign of the mean, or as the `median` of the draws, and its intervals."""
    context, sampled, calls = sweep.context, sweep.sampled, sweep.surrogate.calls
    generator = context.generator("draws", calls)
    count = min(round(2 * tail_draws / min(1 - confidence, 0.05)), _MOST_DRAWS)
    count, points = (math.ceil(n / _ROUGHNESS) if rough else n for n in (count, points))
    scales = student_scales(sweep.surrogate, count, generator)
    draws = simulate_pf(sweep, sweep.uncertain.top(points), scales, generator)
    factor, output_error = 1.0, OutputError.of(sweep)
    if output_error is not None:
        factor, draws = output_error.median, output_error.applied_to(draws, generator)
    levels = [(1 - confidence) / 2, 0.25, 0.5, 0.75, (1 + confidence) / 2]
    low, first, middle, third, high = np.quantile(draws.cpu().numpy(), levels).tolist()
    pf, cov = min(factor * sampled.pf, 1.0), sampled.cov
    stretched = _stretched(Interval(low, high), Interval(first, third), pf)
    if not median:
        low, high = stretched
    sampling_low, sampling_high = sampled.interval(confidence)
    below, above = factor * (sampled.pf - sampling_low), factor * (sampling_high - sampled.pf)
    if pf < SMALLEST_PROBABILITY:
        pf, cov, below, above = 0.0, math.inf, 0.0, max(sampling_high, SMALLEST_PROBABILITY)
    elif median and middle > 0:
        pf = middle
    low, high = min(low, pf), max(high, pf)
    # Independent errors add in quadrature on each side (Zou and Donner, "Construction of
    # confidence limits about effect measures: a general approach").
    total = Interval(
        max(pf - math.hypot(pf - low, below), 0.0), min(pf + math.hypot(high - pf, above), 1.0)
    )
    step = Step(pf=pf, interval=total, surrogate_interval=Interval(low, high), sampling_cov=cov)
    step = replace(step, stretched=stretched if median else None)
    return replace(step, calls=calls, population=sampled.size, checks=sweep.surrogate.n_validated)
