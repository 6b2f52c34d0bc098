from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import STANDARD, normal
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpurel.estimation.populations.importance import AdaptiveImportance
from gpurel.inputs.model import InputModel
from gpurel.inputs.systems import Series
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.mixture import Mixture
from gpurel.sampling.sample_estimate import SampleEstimate
from gpurel.sampling.samplers import PlainSampler
from gpurel.sampling.search import drive
from gpurel.sampling.streams import latin_hypercube
from gpurel.sampling.subset_simulation import subset_levels, weighted_levels

BLOCK = 50_000


def context_of(dimension, seed=0):
    return SamplingContext(
        InputModel({f"x{i}": STANDARD for i in range(dimension)}), torch.device("cpu"), seed
    )


@pytest.mark.parametrize("latin", [False, True])
def test_a_population_that_grows_keeps_its_samples(latin):
    small, large = (
        torch.cat([block.u for block in PlainSampler(context_of(2), latin).blocks(size)])
        for size in (BLOCK, 2 * BLOCK + 7)
    )
    assert len(large) == len(large.unique(dim=0)) == 2 * BLOCK + 7
    assert torch.equal(large[:BLOCK], small)


def test_a_latin_hypercube_fills_every_stratum():
    u = latin_hypercube(torch.Generator().manual_seed(0), 50, 3)
    strata = np.sort((stats.norm.cdf(u) * 50).astype(int), axis=0)
    assert (strata == np.arange(50)[:, None]).all()


def test_a_mixtures_weight_is_the_ratio_of_densities():
    centres, u = 2 * normal(2, 3), 2 * normal(20, 3, seed=1)
    mixture = Mixture.blend([(1, Mixture.around(centres[:1])), (3, Mixture.around(centres[1:], 2))])
    density = stats.multivariate_normal
    expected = density(np.zeros(3)).pdf(u) / (
        0.25 * density(centres[0]).pdf(u) + 0.75 * density(centres[1], 4).pdf(u)
    )
    assert mixture.ratio(u).numpy() == pytest.approx(expected)


class Exact:
    """Stands in for a surrogate that has no error and has seen no call."""

    system = Series()

    def __init__(self, context, margin):
        self.inputs = context.inputs
        self.points = context.inputs.at(normal(0, context.inputs.dimension))
        self.failed, self.margin = normal(0) > 0, margin

    def under(self, inputs):
        return self

    def lower_bound(self, points, deviations=0.0):
        return self.system.combine(self.margin(points.x)[:, None] + 0 * deviations)


SHAPES = {
    "plane in 30": (30, lambda u: 6 - u.sum(1) / 30**0.5, stats.norm.sf(6)),
    "six walls": (3, lambda u: 6 - u.abs().amax(1), 1 - (1 - 2 * stats.norm.sf(6)) ** 3),
    "sphere": (8, lambda u: 50 - u.square().sum(1), stats.chi2.sf(50, 8)),
    "a steep second region": (
        2,
        lambda u: torch.minimum(5.5 - u[:, 0], 200 * (5.3 + u[:, 1])),
        stats.norm.sf(5.5) + stats.norm.sf(5.3),
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_adaptive_importance_keeps_every_region_with_a_valid_error(shape):
    dimension, margin, pf = SHAPES[shape]
    scores = []
    for seed in range(8):
        context = context_of(dimension, seed)
        (block,) = AdaptiveImportance().sampler(context, Exact(context, margin), 0).blocks(BLOCK)
        sampled = SampleEstimate(BLOCK, False).plus(block.ratio / BLOCK, margin(block.u) <= 0)
        assert sampled.cov < 0.08
        scores.append((sampled.pf / pf - 1) / sampled.cov)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2


def test_subset_simulations_interval_holds():
    estimates, held = [], 0
    for seed in range(100):
        search = subset_levels(torch.Generator().manual_seed(seed), 2000, 5)
        _, margin, weight, family = weighted_levels(drive(search, lambda u: 3.5 - u[:, 0]))
        assert float(weight.sum()) == pytest.approx(1)
        sampled = SampleEstimate(2000, False).plus(weight, margin <= 0, family)
        low, high = sampled.interval(0.95)
        estimates.append(sampled.pf)
        held += low <= stats.norm.sf(3.5) <= high
    assert np.mean(estimates) == pytest.approx(stats.norm.sf(3.5), rel=0.07)
    assert held >= 89


@given(narrowing=st.floats(0.6, 1), scale=st.floats(1, 2))
def test_a_narrow_component_is_drawn_and_weighed_as_its_gaussian(narrowing, scale):
    centre, u = 2 * normal(1, 3), normal(20, 3, seed=1)
    mixture = replace(Mixture.around(centre, scale), narrowing=centre.new_tensor([narrowing]))
    axis = (centre / centre.norm()).numpy()
    covariance = scale**2 * (np.eye(3) - (1 - narrowing**2) * axis.T @ axis)
    density = stats.multivariate_normal
    expected = density(np.zeros(3)).pdf(u) / density(centre[0], covariance).pdf(u)
    assert mixture.ratio(u).numpy() == pytest.approx(expected, rel=1e-9)
    drawn = mixture.draw(torch.Generator().manual_seed(0), 40_000)
    assert drawn.mT.cov().numpy() == pytest.approx(covariance, abs=0.03 * scale**2)
    assert drawn.mean(0).numpy() == pytest.approx(centre[0].numpy(), abs=0.03 * scale)


def test_many_inputs_need_no_more_samples_than_a_few():
    def cov(dimension):
        context, plane = context_of(dimension), lambda u: 3.5 - u.sum(1) / dimension**0.5
        (block,) = AdaptiveImportance().sampler(context, Exact(context, plane), 0).blocks(BLOCK)
        return SampleEstimate(BLOCK, False).plus(block.ratio / BLOCK, plane(block.u) <= 0).cov

    # A unit Gaussian at the design point has 0.0125.
    assert cov(100) < min(1.3 * cov(3), 0.0135)
