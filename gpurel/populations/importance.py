"""Importance sampling populations that follow the surrogate."""

from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from gpurel.kriging.surrogate import Surrogate
from gpurel.part import tuned
from gpurel.populations.base import Population, Sizes
from gpurel.prediction.design_point import surrogate_design_point
from gpurel.prediction.trajectories import decide, limit_state_of
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.mixture import Mixture, fit_mixture, wide_mixture
from gpurel.sampling.samplers import MixtureSampler, PlainSampler, Sampler, direct_sampler
from gpurel.sampling.search import drive
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY, subset_levels, unseen_below

_FEW_TERMS = 8  # of the processes. With more, a few fitted components cannot cover every peak
_CROSSINGS = 200
_Weighted = tuple[Tensor, Tensor]


@dataclass(frozen=True)
class DesignPointImportance(Population):
    """A unit Gaussian at the surrogate's design point. It sees only one failure region."""

    sizes = Sizes(first_blocks=1, largest_static=10**7)
    follows_surrogate = True

    def sampler(self, context: SamplingContext, surrogate: Surrogate, step: int) -> Sampler:
        centre = surrogate_design_point(context, surrogate)
        if centre is None or limit_state_of(surrogate)(0 * centre[None]) <= 0:
            return PlainSampler(context)
        return MixtureSampler(context, Mixture.around(centre[None]), step=0)


@dataclass(frozen=True)
class AdaptiveImportance(Population):
    """A Gaussian mixture over every region where the surrogate fails, or plausibly could.

    Subset simulation on the surrogate finds those regions, and wide, defensive samples find the
    steep ones that its chains pass by. The population is then drawn afresh from the mixture, so a
    flaw in the search can raise the sampling error but cannot bias the estimate. With observations,
    all of this happens in the posterior's whitened coordinates.
    """

    particles: int = tuned(4000)  # in a level of the search; at most a fifth of a block
    common: float = tuned(0.2)  # above this probability, plain Monte Carlo is as good
    plausible: float = tuned(3.0)  # calibrated deviations by which the second search lowers g
    defensive_share: float = tuned(0.15)  # of the mixture. It bounds every weight
    anchors: int = tuned(6)  # failed calls that get a component, so that no known region is lost
    anchor_share: float = tuned(0.05)  # enough to measure a region that the search has missed

    provides, follows_surrogate = ("updating",), True

    def sampler(self, context: SamplingContext, surrogate: Surrogate, step: int) -> Sampler:
        inputs, distribution = context.inputs, context.distribution
        generator = context.generator("search", step)
        wide = wide_mixture(context.origin)
        count = min(self.particles, inputs.block_size // 5)
        defensive = wide.draw(generator, count)
        defensive_weight = distribution.weigh(defensive, wide.ratio(defensive))[1] / count
        points, weights, unseen = [], [], 1.0
        for deviations in (0.0, self.plausible):
            limit_state = limit_state_of(surrogate, deviations, distribution)
            search = subset_levels(generator, count, inputs.dimension, distribution)
            levels = drive(search, limit_state)
            last, inside = levels[-1], limit_state(defensive) <= 0
            found = last.u[last.g <= 0]
            each = last.probability / len(last.u)
            if deviations == 0:
                unseen = unseen_below(levels)
                if each * len(found) >= self.common:
                    return direct_sampler(context, step)
            weight = torch.cat([found.new_full((len(found),), each), defensive_weight[inside]])
            if weight.sum() > SMALLEST_PROBABILITY:
                # One lucky defensive sample must not outweigh all the chains.
                weight = weight.clamp_max(weight.sum() / 50)
                points.append(torch.cat([found, defensive[inside]]))
                weights.append(weight / weight.sum())
        parts = [(self.defensive_share, wide)]
        if points:
            failing = torch.cat(points), torch.cat(weights)
            parts += _covering(context, surrogate, failing, generator)
        anchors = _neglected_failures(context, surrogate, Mixture.blend(parts), self.anchors)
        if len(anchors):
            parts.append((self.anchor_share, Mixture.around(anchors)))
        return MixtureSampler(context, Mixture.blend(parts), step, unseen)


def _covering(
    context: SamplingContext, surrogate: Surrogate, failing: _Weighted, generator: Generator
) -> list[tuple[float, Mixture]]:
    """The parts of the mixture that cover these weighted failing points, with their shares."""
    inputs = context.inputs
    fitted = fit_mixture(*failing, min(16, max(3, 240 // inputs.dimension)), generator)
    if inputs.dimension - len(inputs.marginals) <= _FEW_TERMS:
        return [(0.8, fitted)]
    chosen = torch.multinomial(failing[1], _CROSSINGS, replacement=True, generator=generator)
    crossings = _crossings(context, surrogate, failing[0][chosen])
    return [(0.2, fitted), (0.6, Mixture.around(crossings))]


def _crossings(context: SamplingContext, surrogate: Surrogate, u: Tensor) -> Tensor:
    """The likeliest paths through the worst points of some failing samples.

    A process of many terms can fail around each of many instants, which a few fitted components
    cannot cover. These paths have the peaks of real samples without the rest of their noise.
    """
    inputs, distribution = context.inputs, context.distribution
    u = distribution.to_prior(u)
    points = decide(surrogate, context.block(u, u.new_ones(len(u))))[1]
    # Chains lose whole stretches of time, so half the peaks are moved to evenly spaced instants.
    assert inputs.time is not None
    even = torch.linspace(0, inputs.instants - 1, _CROSSINGS // 2, device=u.device).round().long()
    points.x[: len(even), -1] = inputs.time.to(u)[even]
    paths = inputs.likeliest_sample(points)
    # The shortest path ignores the observations, so it may lie far out in a pinned direction.
    return distribution.whiten(paths).clamp(-distribution.reach / 2, distribution.reach / 2)


def _neglected_failures(
    context: SamplingContext, surrogate: Surrogate, mixture: Mixture, count: int
) -> Tensor:
    """The calls that failed and that the mixture covers least."""
    points = surrogate.points[surrogate.system.combine(surrogate.g) <= 0]
    u = context.inputs.likeliest_sample(points[points.scores.isfinite().all(1)])
    v = context.distribution.whiten(u)
    v = v[v.abs().amax(1) < context.distribution.reach]
    return v[context.distribution.weigh(v, mixture.ratio(v))[1].topk(min(count, len(v))).indices]
