"""Subset simulation, where the slope of g leads away from the likeliest failure."""

import numpy as np
import pytest
from helpers import STANDARD, holds, in_two, run
from scipy import special

import gpurel as gr


def nested(a, b):
    return np.minimum(3.9 - a, np.maximum(0.54 - 0.1 * b, 0.94 - 0.3 * b))


def turned(limit_state, dimension):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, 2)))[0]
    inputs = {f"x{i}": STANDARD for i in range(dimension)}
    return gr.Problem(inputs, lambda **x: limit_state(*(np.column_stack([*x.values()]) @ axes).T))


def warned(result):
    return any("may have lost a region" in each for each in result.warnings)


@pytest.mark.parametrize("dimension", [2, 12])
def test_a_run_that_loses_a_region_says_so(dimension):
    exact, problem = special.ndtr([-3.9, -5.4]).sum(), turned(nested, dimension)
    results = [run(problem, "subset", population=2000, seed=seed) for seed in range(10)]
    lost = [each for each in results if each.pf < exact / 20]
    assert len(lost) >= 2 and all(warned(each) and each.status == "stalled" for each in lost)
    assert sum(holds(each, exact) for each in results) >= 9


@pytest.mark.parametrize("dimension", [2, 12])
def test_an_ordinary_run_does_not(dimension):
    problem = turned(lambda a, b: np.minimum(4.3 - a, 4.4 - b), dimension)
    results = [run(problem, "subset", population=2000, seed=seed) for seed in range(10)]
    assert sum(map(warned, results)) <= 1


def test_the_second_look_survives_crashes_and_keeps_to_the_budget():
    problem = in_two(lambda x1, x2: np.where(x1 < -4, np.nan, 4.5 - x1))
    whole = run(problem, "subset", population=500)
    assert whole.converged and len(whole.failed_x)
    short = run(problem, "subset", population=500, max_calls=whole.calls)
    assert short.pf == whole.pf and "no room to check" in short.warnings[-1]
