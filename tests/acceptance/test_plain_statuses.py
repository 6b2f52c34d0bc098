"""A status and a summary say what happened."""

import numpy as np
import pytest
from helpers import holds, in_one, in_two, run
from scipy import special

import gpurel as gr


def test_the_summary_counts_the_calls_that_crashed():
    made = []

    def mostly_crashing(x):
        made.append(x)
        return 1.0 if len(made) % 10 in (1, 2, 3) else np.nan

    result = run(in_one(mostly_crashing, vectorized=False), "mcs", population=100, on_error="fail")
    assert len(made) == 100 and "100: 30 gave a value, and 70 crashed" in repr(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_pf_under_the_smallest_is_no_failure_found_though_a_call_failed(seed):
    result = run(in_one(lambda x: 7.4 - x), seed=seed)
    assert result.status == "no_failure_found" and holds(result, special.ndtr(-7.4))
    assert result.g.min() < 0 and "under 1e-12" in result.warnings[0]


def gauged():
    return in_two(lambda x1, x2: {"g": 2.5 - x1 - x2, "gauge": np.sin(x1)}, outputs=["gauge"])


@pytest.mark.parametrize("method", ["auto", "mcs"])
@pytest.mark.parametrize("quantity", ["gauge", lambda x1: np.sin(x1)])
def test_a_reading_that_the_model_cannot_give_does_not_converge(method, quantity, path):
    reading = gr.Measurement(quantity, value=3, std=0.1)
    result = run(gauged(), method, observations=reading, tolerance=0.3, store=path)
    assert result.status == gr.load(path).status == "stalled"
    assert "misses it by 20 standard deviations" in result.warnings[0]


def test_nor_does_an_update_by_readings_that_contradict_each_other():
    prior = run(gauged(), tolerance=0.3)
    assert prior.update(gr.Measurement("x1", value=[0.4, 0.6], std=0.1)).converged
    assert prior.update(gr.Measurement("x1", value=[-1.5, 2.5], std=0.1)).status == "stalled"
