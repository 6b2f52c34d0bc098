"""How observations are taken in, and evaluated at samples."""

import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import STANDARD, in_one, normal, run

import gpurel as gr
from gpurel.inputs import model
from gpurel.inputs.likelihood import LogLikelihood


def test_one_reading_given_thrice_counts_once_and_the_warning_says_how_to_repeat_it():
    def mean(observations):
        result = run(in_one(lambda x: 1 - x), "mcs", observations=observations, tolerance=0.03)
        return result.posterior.mean["x"]

    with pytest.warns(UserWarning, match="3 times as one object.* value as a list"):
        assert mean([gr.Measurement("x", value=1, std=1)] * 3) == pytest.approx(1 / 2, abs=0.04)
    with warnings.catch_warnings(action="error"):
        separate = [gr.Measurement("x", value=1, std=1) for _ in range(3)]
        for repeats in (separate, gr.Measurement("x", value=[1] * 3, std=1)):
            assert mean(repeats) == pytest.approx(3 / 4, abs=0.04)


@pytest.mark.parametrize("pick", [lambda E: E[:, 40], lambda E: E[:, 40:41]])
def test_a_point_of_a_field_does_not_keep_the_field_alive(pick, monkeypatch):
    monkeypatch.setattr(model, "_NUMBERS_AT_ONCE", 10**5)
    field = gr.RandomField(
        STANDARD,
        points=np.linspace(0, 1, 500),
        autocorrelation=lambda a, b: np.exp(-((a - b) ** 2)),
    )
    inputs = gr.Problem({"E": field}, lambda E: E[:, 0])._inputs
    likelihood = LogLikelihood(inputs, [gr.Measurement(pick, value=1, std=1)])
    u = normal(10_000, inputs.dimension)
    tracemalloc.start()
    try:
        likelihood(u)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.2 * (10_000 * 500 * 8)
