"""Standing in for a very large population, in the iterations that cannot be the last."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch

from gpurel.estimation.prediction.sweep import Ranking, Sweep, sweep
from gpurel.sampling.context import Block, SamplingContext
from gpurel.sampling.sample_estimate import SampleEstimate
from gpurel.sampling.samplers import Sampler
from gpurel.surrogates.surrogate import Surrogate

LARGE = 10**6  # samples, from which a population is worth standing in for
_SIZE = 100_000  # points in a working set
_FEWEST_FAILURES = 20  # found or expected among the first samples, for them to guide the calls
# It is stale once the calls have grown, or Pf has moved, by these shares.
_GROWTH, _DRIFT = 0.5, 0.25


@dataclass
class WorkingSet(Sampler):
    """A priority sample of the samples whose sign was in doubt at the last whole sweep.

    The others are taken to keep their signs.

    Attributes:
        whole: the count of that sweep, which was made after so many `calls`.
        settled: the weight of the failures that are not in the set.
        share: the largest probability with which a sample was kept.
    """

    context: SamplingContext
    parts: list[Block]
    whole: SampleEstimate
    calls: int
    settled: float
    share: float

    streamed = False

    @staticmethod
    def of(swept: Sweep) -> "WorkingSet":
        samples, whole, context = swept.uncertain, swept.sampled, swept.context
        weight = samples.weight / samples.inclusion
        pairs = samples.u.split(context.stride), (weight * whole.size).split(context.stride)
        settled = whole.pf - float(weight @ (samples.mean <= 0).double())
        share = float(samples.inclusion.max()) if len(samples) else 1.0
        parts = list(map(context.block, *pairs)) if len(samples) else []
        return WorkingSet(context, parts, whole, swept.surrogate.calls, settled, share)

    def blocks(self, size: int, span: range | None = None) -> Iterator[Block]:
        return iter(self.parts)

    def swept(self, surrogate: Surrogate, size: int, ranking: Ranking) -> Sweep | None:
        """What a later surrogate says of the whole population; None once the set is stale."""
        whole = self.whole
        if not self.parts or whole.size != size or surrogate.calls > (1 + _GROWTH) * self.calls:
            return None
        swept = sweep(surrogate, self, size, ranking=ranking)
        change = (self.settled + swept.sampled.total) / whole.pf if whole.pf else math.inf
        if abs(change - 1) > _DRIFT:
            return None
        sampled = replace(whole.resized(size, change), failures=round(whole.failures * change))
        return _thinned(swept, self.share, sampled)


def working_size(context: SamplingContext) -> int:
    return max(_SIZE // context.inputs.instants, context.block_size)


def partial_sweep(
    surrogate: Surrogate, sampler: Sampler, size: int, working: WorkingSet | None, ranking: Ranking
) -> Sweep | None:
    """An estimate of the whole sweep, from a working set or else from the first samples.

    None if neither can be trusted.
    """
    if working is not None and (swept := working.swept(surrogate, size, ranking)):
        return swept
    count = working_size(sampler.context)
    while count <= size / 10:
        swept = sweep(surrogate, sampler, count, ranking=ranking)
        if max(swept.sampled.failures, swept.expected * count) >= _FEWEST_FAILURES:
            return _thinned(swept, count / size, swept.sampled)
        count *= 10
    return None


def _thinned(swept: Sweep, share: float, sampled: SampleEstimate) -> Sweep:
    """Each sample stands for many, whose wrong signs vary less than its own would."""
    powers = share ** torch.arange(3, dtype=swept.wrong.dtype, device=swept.wrong.device)
    sampled = replace(sampled, equal_weights=sampled.equal_weights and share == 1)
    return replace(swept, sampled=sampled, wrong=swept.wrong * powers[:, None])
