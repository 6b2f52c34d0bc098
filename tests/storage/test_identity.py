"""Whatever changes the answer is a refusal, a new analysis or a warning."""

import functools
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import STANDARD, in_two, run
from scipy import stats
from stores import make_version_2

import gpurel as gr
from gpurel.storage.reading import every_call

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SETS = gr.CutSets([("left", "right"), ("deck",)])
SEEN = gr.Measurement("sag", value=1, std=0.5)
X = np.random.default_rng(0).normal(0, 1.5, (12, 2))


def counted(problem, **options):
    return run(problem, "mcs", population=200, **options)


def from_data(problem, data, **options):
    return run(problem, data=data, max_calls=0, population=2000, **options)


def with_sag(factor):
    return in_two(lambda x1, x2: {"g": 2 - x1, "sag": factor * x1}, outputs=["sag"])


def modes(names):
    return lambda x1, x2: dict(zip(names, (1 - x1, 1 - x2, 2 + x1), strict=True))


def scaled(function):
    return in_two(lambda x1, x2: 1 - function(x1))


def two_scales(small):
    return in_two(lambda x1, x2: (1e12 * (1 - x1), small - x2), system="series")


def linear(x1, x2, p, q):
    return p - q * x1


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (with_sag(1), with_sag(-1), "other values for 'sag'"),
        (
            in_two(modes(("left", "right", "deck")), system=SETS),
            in_two(modes(("deck", "right", "left")), system=SETS),
            "other values for 'left'",
        ),
        (two_scales(1), two_scales(2), "other values"),
        (in_two(lambda x1, x2: 1 - x1 + 2 * x2), in_two(lambda x2, x1: 1 - x2 + 2 * x1), "values"),
        (scaled(np.sinh), scaled(np.cosh), "other values"),
        (
            in_two(functools.partial(linear, p=1, q=2)),
            in_two(functools.partial(linear, q=1, p=2)),
            "other values",
        ),
        (in_two(lambda x1, x2: 1 - x1), in_two(lambda x1, x2: 1 - x1 - (x2 > 2.3)), "other values"),
    ],
    ids=["output", "mode names", "small mode", "arguments", "ufunc", "keywords", "rare branch"],
)
def test_a_formula_that_gives_other_answers_is_refused(before, after, message, path):
    counted(before, store=path)
    with pytest.raises(gr.StoreError, match=message):
        counted(after, store=path)


def test_the_same_modes_in_another_order_are_the_same_problem(path):
    first = counted(in_two(modes(("left", "right", "deck")), system=SETS), store=path)
    turned = in_two(lambda x1, x2: {"deck": 2 + x1, "left": 1 - x1, "right": 1 - x2}, system=SETS)
    assert counted(turned, store=path).pf == first.pf
    counted(turned, store=path, seed=1)  # its own calls have the other order
    pooled = every_call(path)[2]
    expected = np.column_stack(list(modes("abc")(*pooled.x.T).values()))
    assert len(pooled.x) == 400 and pooled.g == pytest.approx(expected)


def solver_reading(setting):
    def solver(x1, x2):
        os.getpid()  # so it is no formula, and may not be tried
        return 1 - x1 + (setting is None)

    return in_two(solver)


@pytest.mark.parametrize(
    "setting",
    [
        lambda n: torch.tensor([1.0, n]),
        lambda n: stats.norm(0, n),
        lambda n: pd.DataFrame({"load": [1.0, n]}),
        lambda n: np.arange(3) == n,
        lambda n: np.ones((n, 2 // n)),
        lambda n: {"cracked", n},
    ],
    ids=["tensor", "distribution", "table", "mask", "shape", "set"],
)
def test_a_solvers_changed_setting_is_warned_of(setting, path):
    for _ in range(2):
        counted(solver_reading(setting(1)), store=path)
    with pytest.warns(UserWarning, match="have changed"):
        counted(solver_reading(setting(2)), store=path)


def test_a_return_to_the_first_code_does_not_pass_later_calls_as_its_own(path):
    counted(solver_reading(1), store=path)
    for setting, seed in ((None, 1), (1, 1)):
        with pytest.warns(UserWarning, match="have changed"):
            counted(solver_reading(setting), store=path, seed=seed)


def test_a_formula_that_no_longer_crashes_is_warned_of(path):
    counted(in_two(lambda x1, x2: np.where(x2 > 1, np.nan, 1 - x1)), store=path, on_error="fail")
    with pytest.warns(UserWarning, match="still counts as a crash"):
        counted(in_two(lambda x1, x2: 1 - x1), store=path, on_error="fail")


def following(slope):
    return gr.Conditional(lambda x1: stats.norm(slope * x1, 1))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (STANDARD, stats.truncnorm(-9, 5.9)),
        (following(0.5), gr.Conditional(lambda x0: stats.norm(0.5 * x0, 1))),
    ],
    ids=["far tail", "parent"],
)
def test_an_input_that_differs_only_in_its_tail_or_its_parent_is_refused(before, after, path):
    def problem(x2):
        return gr.Problem({"x0": STANDARD, "x1": STANDARD, "x2": x2}, lambda x0, x1, x2: x1 - x2)

    counted(problem(before), store=path)
    with pytest.raises(gr.StoreError, match="its input 'x2'"):
        counted(problem(after), store=path)


@pytest.mark.parametrize(
    ("problem", "wrong", "right", "options"),
    [
        (
            with_sag(1),
            {"g": 2 - X[:, 0], "sag": -X[:, 0]},
            {"g": 2 - X[:, 0], "sag": X[:, 0]},
            {"observations": SEEN},
        ),
        (
            in_two(modes(("left", "right", "deck")), system=SETS),
            modes(("deck", "right", "left"))(*X.T),
            modes(("left", "right", "deck"))(*X.T),
            {},
        ),
    ],
    ids=["output", "mode names"],
)
def test_corrected_data_is_a_new_analysis(problem, wrong, right, options, path):
    first = from_data(problem, (X, wrong), store=path, **options)
    second = from_data(problem, (X, right), store=path, **options)
    assert second.pf == from_data(problem, (X, right), **options).pf
    assert abs(np.log(second.pf / first.pf)) > 0.5 if first.pf else second.pf > 0


def test_data_that_was_replaced_does_not_come_back(path):
    problem, g = in_two(lambda x1, x2: 2 - x1), 2 - X[:, 0]
    made = run(problem, data=(X[:, ::-1], g), store=path, max_calls=2).x[len(X) :]
    with pytest.warns(UserWarning, match=r"12 call\(s\) of that are not used"):
        corrected = from_data(problem, (X, g), store=path)
    later, passed_on = gr.Study(problem, store=path).result(), from_data(problem, path)
    for result in (corrected, later, passed_on):
        assert result.x.tolist() == X.tolist() + made.tolist()


def test_a_released_store_knows_its_data_by_the_outputs_too(path):
    shutil.copy(make_version_2.FOLDER / "version_2_from_data.db", path)
    x = gr.load(path).x[:3]
    answers = make_version_2.with_sag(*x.T) | {"sag": np.array([7.0, 8.0, 9.0])}
    problem = make_version_2.problem(make_version_2.Paid(make_version_2.with_sag), outputs=["sag"])
    options = {"observations": SEEN, "store": path, **make_version_2.OPTIONS}
    gr.Study(problem, data=(x, answers), **options)
    resumed = gr.load(path)
    assert resumed.calls == 7 and resumed.outputs["sag"][:3].tolist() == [7, 8, 9]
