import math

import numpy as np
import pytest
import torch
from helpers import STANDARD, in_one, in_two, run

import gpurel as gr

X = np.array([[1.0], [2.0], [4.0]])


@pytest.mark.parametrize(
    "wrap", [lambda g: g, lambda g: g[:, None], list, tuple, torch.tensor, lambda g: g.astype(int)]
)
def test_return_shapes_are_accepted(wrap):
    assert in_one(lambda x: wrap(3 - x)).evaluate(X).tolist() == [2, 1, -1]


def test_a_float_is_accepted_for_one_row():
    assert in_one(lambda x: 3 - float(x[0])).evaluate([[1.0]]).tolist() == [2]


@pytest.mark.parametrize("wrap", [lambda g: g[:, None], list, torch.tensor])
def test_return_shapes_change_no_analysis(wrap):
    assert run(in_one(lambda x: wrap(3 - x)), "form").beta == pytest.approx(3)


def test_an_analysis_takes_a_float_for_one_row():
    problem = in_one(lambda x: 3 - (x if len(x) > 1 else float(x[0])))
    assert run(problem, "form").beta == pytest.approx(3)


@pytest.mark.parametrize("on_error", ["stop", "skip"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (math.exp, "takes only floats, pass vectorized=False"),
        (lambda x: x[:2], r"shape \(2,\) for \d+ point.*one value"),
    ],
)
def test_a_function_that_mishandles_arrays_costs_one_call(function, message, on_error):
    calls = []
    with pytest.raises(gr.SolverError, match=message):
        run(in_one(lambda x: calls.append(x) or function(x)), on_error=on_error)
    assert len(calls) == 1


def test_unvectorised_functions_get_floats():
    problem = in_one(lambda x: math.sqrt(x) * (type(x) is float), vectorized=False)
    assert problem.evaluate(X) == pytest.approx([1, 2**0.5, 2])


@pytest.mark.parametrize("function", [lambda x: math.exp(x), lambda x: 1 if x > 0 else -1])
def test_a_function_for_floats_is_told_the_cure(function):
    with pytest.raises(gr.SolverError, match="vectorized=False"):
        in_one(function).evaluate(X)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[:2], r"shape \(2,\) for 3 point"),
        (lambda x: x.sum(), "vectorized=False"),
        (lambda x: np.column_stack([x, x]), 'system="series"'),
        (lambda x: None, "expected real numbers, got None"),
        (lambda x: x > 0, "the margin g itself"),
        (lambda x: x * 1j, "expected real numbers"),
    ],
)
def test_unreadable_answers_are_explained(function, message):
    with pytest.raises(gr.SolverError, match=message):
        in_one(function).evaluate(X)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda strength, lod: 0, "'lod', which is not an input. Did you mean 'load'"),
        (lambda strength, lod=1: 0, "does not take the input 'load'. Did you mean 'lod'"),
        (lambda x: 0, "by name: strength, load"),
        (lambda strength, load, /: 0, "positional"),
        (3.0, "must be a function"),
    ],
)
def test_a_wrong_signature_is_refused_before_any_call(function, message):
    with pytest.raises(TypeError, match=message):
        gr.Problem({"strength": STANDARD, "load": STANDARD}, function)


def test_the_function_cannot_change_the_points():
    def in_place(x):
        x *= 0
        return x

    points = X.copy()
    in_one(in_place).evaluate(points)
    assert (points == X).all()


def test_points_of_the_wrong_width_are_refused():
    with pytest.raises(ValueError, match="columns x1, x2"):
        in_two(lambda x1, x2: x1).evaluate(X)


@pytest.mark.parametrize(
    "wrap",
    [
        tuple,
        list,
        np.column_stack,
        lambda g: list(np.array(g).T),
        lambda g: dict(enumerate(g)),
        lambda g: np.array(g).T.tolist(),
    ],
)
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_system_has_one_column_for_each_mode(wrap, rows):
    problem = in_one(lambda x: wrap([3 - x, 10 * x]), system="series")
    problem.evaluate(X)  # shows whether a list is by mode or by point
    assert problem.evaluate(X[:rows]).tolist() == [[2, 10], [1, 20], [-1, 40]][:rows]


def test_an_unvectorised_system_returns_a_sequence():
    problem = in_one(lambda x: (3 - x, 10 * x), system="parallel", vectorized=False)
    assert problem.evaluate(X).tolist() == [[2, 10], [1, 20], [-1, 40]]


def test_a_square_list_is_not_guessed_at():
    with pytest.raises(gr.SolverError, match="by point or by mode") as caught:
        in_one(lambda x: [3 - x, 10 * x], system="series").evaluate(X[:2])
    assert np.array(caught.value.answer).tolist() == [[2, 1], [10, 20]]


def test_modes_are_matched_by_name():
    def reordering(x):
        return {"a": x, "b": -x} if x < 2 else {"b": -x, "a": x}

    problem = in_one(reordering, system="series", vectorized=False)
    assert problem.evaluate(X).tolist() == [[1, -1], [2, -2], [4, -4]]
