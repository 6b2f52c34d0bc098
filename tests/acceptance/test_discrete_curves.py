"""Curves and quantiles of a response that takes some values with a probability."""

import numpy as np
import pytest
from helpers import STANDARD, holds
from scipy import stats

import gpurel as gr

pytestmark = pytest.mark.slow

COUNTS = {"n": stats.poisson(3), "m": stats.binom(4, 0.5)}
TOTAL = gr.Problem(COUNTS, response=lambda n, m: n + m, threshold=8)
ROUGHLY = {"floor": 1e-2, "tolerance": 0.2, "progress": False}


def reached(threshold):
    m = np.arange(5)
    return COUNTS["m"].pmf(m) @ COUNTS["n"].sf(np.ceil(threshold) - 1 - m)


@pytest.mark.parametrize("seed", range(2))
def test_the_band_holds_at_every_threshold(seed, path):
    curve = gr.fragility(TOTAL, seed=seed, store=path, **ROUGHLY)
    assert curve.converged and "has steps" in curve.warnings[0]
    assert all(holds(curve.at(each), reached(each)) for each in np.arange(1, 11, 1 / 64))
    assert curve.at(8).pf == pytest.approx(0.1088, rel=0.1) and gr.load(path).at(8) == curve.at(8)
    between = curve.at(7.5).interval
    assert between.high < 1.5 * between.low


@pytest.mark.parametrize("seed", [2, 3])
def test_no_node_starts_on_a_value_of_the_response(seed):
    curve = gr.fragility(TOTAL, seed=seed, max_calls=12, tolerance=0.5, progress=False)
    assert holds(curve.at(curve.values[-1]), reached(curve.values[-1]))
    assert abs(curve._nodes.values - curve._nodes.values.round()).min() > 1e-4


def test_the_band_holds_over_a_parameter_whose_bounds_are_values_of_the_response():
    problem = gr.Problem(COUNTS | {"c": gr.Parameter(low=6, high=8)}, lambda n, m, c: c - n - m)
    curve = gr.fragility(problem, seed=0, **ROUGHLY)
    assert curve.converged
    assert all(holds(curve.at(each), reached(each)) for each in np.linspace(6, 8, 129))


def test_one_step_in_a_smooth_curve_is_found():
    inputs = {"load": gr.Mixture([1, stats.expon()], weights=[0.3, 0.7]), "idle": STANDARD}
    problem = gr.Problem(inputs, response=lambda load, idle: load, threshold=3)
    curve = gr.fragility(problem, seed=0, **ROUGHLY)
    for each in (0.5, 0.9, 0.99, 1, 1.01, 1.1, 2):
        assert holds(curve.at(each), 0.3 * (each <= 1) + 0.7 * np.exp(-each))
    assert curve.at(2).interval.high < 1.5 * curve.at(2).interval.low


def test_a_discrete_input_alone_makes_no_steps():
    inputs = {"n": COUNTS["n"], "z": STANDARD}
    curve = gr.fragility(gr.Problem(inputs, lambda n, z: -n - z), seed=0, **ROUGHLY)
    assert curve.converged and not curve.warnings and (curve.high < 1.5 * curve.low).all()


@pytest.mark.parametrize(("exceedance", "value"), [(0.3, 6), (0.08, 8), (1e-3, 12)])
def test_a_quantile_is_the_value_at_which_the_probability_steps_past(exceedance, value):
    assert reached(value + 1) < exceedance < reached(value)
    found = gr.quantile(TOTAL, exceedance, seed=0, progress=False)
    assert found.converged and found.value == pytest.approx(value, abs=1e-3)
    assert holds(found, value) and np.ptp(found.interval) < 0.1 and "a step at" in found.warnings[0]
