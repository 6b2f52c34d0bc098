"""Importance sampling populations that follow the surrogate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import torch
from torch import Tensor

from gpurel.kriging.surrogate import Surrogate, combine
from gpurel.populations.base import Sizes
from gpurel.prediction.design_point import surrogate_design_point
from gpurel.prediction.trajectories import decide, margin_of
from gpurel.sampling.context import Source
from gpurel.sampling.hlrf import REACH
from gpurel.sampling.mixture import Mixture, fit_mixture, guarded_normal, wide_mixture
from gpurel.sampling.samplers import MixtureSampler, PlainSampler, Sampler, weigh
from gpurel.sampling.search import drive
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY, subset_levels, unseen_below

_PARTICLES = 4000
_PARTICLES_WITH_TIME = 1000
_COMMON = 0.2  # above this probability, plain Monte Carlo is as good
_PLAUSIBLE = 3.0  # calibrated standard deviations
_ANCHORS = 6
_FEW_TERMS = 8
_CROSSINGS = 200


@dataclass(frozen=True)
class DesignPointImportance:
    """A unit Gaussian at the surrogate's design point. It sees only one failure region."""

    sizes: ClassVar[Sizes] = Sizes(first_blocks=1, largest_static=10**7)
    follows_surrogate: ClassVar[bool] = True

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        centre = surrogate_design_point(source, surrogate)
        if centre is None or margin_of(surrogate, source.joint)(0 * centre[None]) <= 0:
            return PlainSampler(source)
        return MixtureSampler(source, Mixture.around(centre[None]), step=0)


@dataclass(frozen=True)
class AdaptiveImportance:
    """A Gaussian mixture over every region where the surrogate fails, or plausibly could.

    Subset simulation on the surrogate finds those regions, and wide scouts find the steep ones
    that its chains pass by. The population is then drawn afresh from the mixture, so a flaw in the
    search can raise the sampling error but cannot bias the estimate. With observations, all of this
    happens in the frame of the posterior.
    """

    _particles: int = field(default=_PARTICLES, repr=False)

    sizes: ClassVar[Sizes] = Sizes(first_blocks=1)
    follows_surrogate: ClassVar[bool] = True

    def sampler(self, source: Source, surrogate: Surrogate, step: int) -> Sampler:
        joint, posterior = source.joint, source.posterior
        generator = source.generator("search", step)
        origin = torch.zeros(1, joint.dimension, dtype=torch.float64, device=source.device)
        wide = wide_mixture(origin)
        count = self._particles if joint.time is None else _PARTICLES_WITH_TIME
        scouts = wide.draw(generator, count)
        scout_weight = weigh(source, wide, scouts)[1] / count
        points, weights, unseen = [], [], 1.0
        for deviations in (0.0, _PLAUSIBLE):
            margin = _margin(source, surrogate, deviations)
            levels = drive(subset_levels(generator, count, joint.dimension, posterior), margin)
            last, inside = levels[-1], margin(scouts) <= 0
            found = last.u[last.margin <= 0]
            each = last.probability / len(last.u)
            if deviations == 0:
                unseen = unseen_below(levels)
                if each * len(found) >= _COMMON:
                    return (
                        PlainSampler(source)
                        if posterior is None
                        else MixtureSampler(source, guarded_normal(origin), step)
                    )
            weight = torch.cat([found.new_full((len(found),), each), scout_weight[inside]])
            if weight.sum() > SMALLEST_PROBABILITY:
                # One lucky scout must not outweigh all the chains.
                weight = weight.clamp_max(weight.sum() / 50)
                points.append(torch.cat([found, scouts[inside]]))
                weights.append(weight / weight.sum())
        parts = [(0.15, wide)]
        if points:
            parts += _covering(source, surrogate, torch.cat(points), torch.cat(weights), generator)
        anchors = _neglected_failures(source, surrogate, Mixture.blend(parts))
        if len(anchors):
            parts.append((0.05, Mixture.around(anchors)))
        return MixtureSampler(source, Mixture.blend(parts), step, unseen)


def _margin(source: Source, surrogate: Surrogate, deviations: float) -> Callable[[Tensor], Tensor]:
    margin, posterior = margin_of(surrogate, source.joint, deviations), source.posterior
    return margin if posterior is None else lambda v: margin(posterior.frame.to_prior(v))


def _covering(
    source: Source,
    surrogate: Surrogate,
    points: Tensor,
    weights: Tensor,
    generator: torch.Generator,
) -> list[tuple[float, Mixture]]:
    """The parts of the mixture that cover these weighted failing points, with their shares."""
    joint = source.joint
    fitted = fit_mixture(points, weights, min(16, max(3, 240 // joint.dimension)), generator)
    if joint.dimension - len(joint.marginals) <= _FEW_TERMS:
        return [(0.8, fitted)]
    crossings = _crossings(source, surrogate, points, weights, generator)
    return [(0.2, fitted), (0.6, Mixture.around(crossings))]


def _crossings(
    source: Source,
    surrogate: Surrogate,
    points: Tensor,
    weights: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """The likeliest paths through the worst sites of some failing samples.

    A process of many terms can fail around each of many instants, which a few fitted components
    cannot cover. These paths have the peaks of real samples without the rest of their noise.
    """
    joint, posterior = source.joint, source.posterior
    u = points[torch.multinomial(weights, _CROSSINGS, replacement=True, generator=generator)]
    u = u if posterior is None else posterior.frame.to_prior(u)
    sites = decide(joint, surrogate, source.block(u, u.new_ones(len(u))))[1]
    # Chains lose whole stretches of time, so half the peaks are moved to evenly spaced instants.
    assert joint.time is not None
    even = torch.linspace(0, joint.instants - 1, _CROSSINGS // 2, device=u.device).round().long()
    sites.x[: len(even), -1] = joint.time.to(u)[even]
    paths = joint.likeliest_sample(sites)
    if posterior is None:
        return paths
    # The shortest path ignores the observations, so it may lie far out in a pinned direction.
    return posterior.frame.to_frame(paths).clamp(-REACH / 2, REACH / 2)


def _neglected_failures(source: Source, surrogate: Surrogate, mixture: Mixture) -> Tensor:
    """The calls that failed and that the mixture covers least, so that no known region is lost."""
    sites = surrogate.sites[combine(surrogate.g, surrogate.parallel) <= 0]
    u = source.joint.likeliest_sample(sites[sites.scores.isfinite().all(1)])
    if source.posterior is not None:
        u = source.posterior.frame.to_frame(u)
        u = u[u.abs().amax(1) < REACH]  # the observations rule the others out
    return u[weigh(source, mixture, u)[1].topk(min(_ANCHORS, len(u))).indices]
