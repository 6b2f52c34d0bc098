"""A count reaches the limit state as a float, and code that needs an integer is told so."""

import numpy as np
import pytest
from helpers import STANDARD, run
from scipy import stats

import gpurel as gr

INPUTS = {"n": stats.poisson(3), "x": STANDARD}


@pytest.mark.parametrize(
    "use",
    [
        lambda n: range(n),
        lambda n: range(1, n + 1),
        lambda n: [0] * n,
        lambda n: [0, 1, 2][n],
        lambda n: [0, 1, 2][:n],
        lambda n: f"{n:d}",
        lambda n: np.zeros(n),
        lambda n: np.arange(9)[n],
    ],
)
def test_the_message_names_the_float_and_no_crash_is_counted(use):
    problem = gr.Problem(INPUTS, lambda n, x: use(n) if n > 2 else 3 - x, vectorized=False)
    with pytest.raises(gr.SolverError, match=r" n is a float.* write int\(n\)") as caught:
        run(problem, on_error="fail")
    assert len(caught.value.study.result().failed_x) == 0


def test_arrays_get_their_own_advice():
    with pytest.raises(gr.SolverError, match=r"write n.astype\(int\)"):
        gr.Problem(INPUTS, lambda n, x: np.arange(9)[n]).evaluate([[2, 0.5]])
    with pytest.raises(gr.SolverError, match="vectorized=False"):
        gr.Problem(INPUTS, lambda n, x: range(n)).evaluate([[2, 0.5]])


def test_a_count_stays_a_float():
    problem = gr.Problem(INPUTS, lambda n, x: float(type(n) is float), vectorized=False)
    assert problem.evaluate([[2, 0.5]]).tolist() == [1]
