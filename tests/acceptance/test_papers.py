"""Each published method on its own paper's example."""

import numpy as np
import pytest
import torch
from helpers import run
from matplotlib.figure import Figure
from oracles import on_the_same_samples

import gpurel as gr
import gpurel_problems
from gpurel import parts
from gpurel.estimation.rejection import Rejection

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("method", "papers_calls"), [("gelf", 36.75), ("ak-esc", 50.05)])
def test_gelf_and_its_rival_on_the_quartic(method, papers_calls):
    problem = gpurel_problems.quartic_2d()
    results = [run(problem, method, seed=seed, population=50_000) for seed in range(2)]
    assert 0.6 < np.mean([result.calls for result in results]) / papers_calls < 1.3
    for result in results:
        assert result.converged
        assert result.pf == pytest.approx(on_the_same_samples(problem, result), rel=0.04)


def test_epak_on_the_mathematical_example():
    problem = gpurel_problems.time_math()
    result = run(problem, "epak")
    x, weights = map(np.concatenate, zip(*result.samples(), strict=True))
    failed = (problem.evaluate(x.reshape(-1, 4)).reshape(len(x), -1) <= 0).any(1)
    assert result.converged and result.calls <= 26
    assert result.pf == pytest.approx(weights @ failed, rel=0.02)


def test_two_phase_ruak_on_the_linear_example():
    problem = gpurel_problems.updating_linear()
    result = run(problem, "two-phase-ruak", observations=problem.observations)
    exact = Rejection(result._artifacts.context, result.calls)
    for block in result._artifacts.blocks():
        exact(block, torch.from_numpy(np.where(problem.evaluate(block.points.x) <= 0, -99.0, 99.0)))
    assert result.converged and result.calls <= 75
    assert result.pf == pytest.approx(exact.applied_to(result.history[-1], 0.95).pf, rel=0.065)


def test_ak_pdemi_mends_ak_pdem_on_four_branches():
    problem = gpurel_problems.four_branch_rare()
    result = run(problem, "ak-pdemi")
    assert result.loops[0].pf == pytest.approx(1.276 * problem.reference, rel=0.06)  # the paper's
    assert result.converged and result.calls <= 80
    assert result.pf == pytest.approx(problem.reference, rel=0.06)


def test_cells_that_heed_the_response_give_the_pf_of_a_plane_in_many_inputs():
    inputs = {f"x{i}": gr.Normal(mean=0, std=1) for i in range(12)}
    problem = gr.Problem(inputs, lambda **x: 2.326 - sum(x.values()) / 12**0.5)
    cells = parts.RepresentativePoints(response_weight=10.0, level_size=5000)
    result = run(problem, gr.get_method("ak-pdemi", population=cells), population=300, max_calls=60)
    assert len(result.loops) > 1 and result.pf == pytest.approx(0.01, rel=0.2)


def test_only_correlated_intervals_hold_early_on_the_oscillator():
    problem = gpurel_problems.oscillator()
    method = gr.get_method("ak-eff", stopping=parts.CallCount(calls=22))
    results = [run(problem, method, seed=seed, population=20_000) for seed in range(4)]
    found = [(each.intervals(points=300), on_the_same_samples(problem, each)) for each in results]
    held = {
        name: sum(getattr(each, name).low <= pf <= getattr(each, name).high for each, pf in found)
        for name in ("independent_normal", "chebyshev")
    }
    assert {result.calls for result in results} == {22}
    assert held["chebyshev"] >= 3 and held["independent_normal"] < held["chebyshev"]
    ax = gr.plots.intervals(results[0], Figure().add_subplot(), steps=2)
    drawn = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    assert drawn["Poisson"] == found[0][0].poisson.low and len(ax.get_legend().texts) == 7
