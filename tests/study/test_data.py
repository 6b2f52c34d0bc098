import numpy as np
import pytest
from helpers import STANDARD, holds, in_two, normal, run
from scipy import stats

import gpurel as gr


def plane(x1, x2):
    return 2 - 0.6 * x1 - 0.8 * x2


def test_exported_calls_start_another_study(tmp_path):
    whole = run(in_two(plane), "gelf")
    whole.to_csv(tmp_path / "calls.csv")
    reordered = gr.Problem({"x2": STANDARD, "k": 3.0, "x1": STANDARD}, lambda k, **x: plane(**x))
    again = gr.Study(reordered, "gelf", data=tmp_path / "calls.csv", seed=1).result()
    assert np.array_equal(again.x[:, [2, 0]], whole.x) and np.array_equal(again.g, whole.g)


def test_failed_calls_survive_the_export(tmp_path):
    problem = in_two(lambda x1, x2: np.where(x1 > 2, np.nan, plane(x1, x2)))
    first = run(problem, on_error="skip", max_calls=10)
    first.to_csv(tmp_path / "calls.csv")
    for data in (first, str(tmp_path / "calls.csv")):
        again = gr.Study(problem, data=data, on_error="skip", seed=0).result()
        assert len(first.failed_x) and np.array_equal(again.failed_x, first.failed_x)


def test_responses_can_be_read_told_and_carried_to_another_threshold(tmp_path):
    def at(threshold):
        return gr.Problem({"x": STANDARD}, response=lambda x: 2 * x, threshold=threshold)

    (tmp_path / "runs.csv").write_text("X;Response\n0,5;1,0\n1,5;3,0\n")
    study = gr.Study(at(4), data=tmp_path / "runs.csv", seed=0)
    study.tell([[-1.0]], response=[-2.0])
    assert study.result().g.tolist() == [3, 1, 6]
    assert gr.Study(at(5), data=study.result(), seed=0).result().g.tolist() == [4, 2, 7]
    at_zero = gr.Study(at(0), data=study.result(), seed=0).result()
    assert gr.Study(at(5), data=at_zero, seed=0).result().g.tolist() == [4, 2, 7]
    at_zero.to_csv(tmp_path / "zero.csv")
    assert gr.Study(at(0), data=tmp_path / "zero.csv", seed=0).result().g.tolist() == [-1, -3, 2]
    with pytest.raises(ValueError, match="response"):
        gr.Study(at(5), data=tmp_path / "zero.csv")
    with pytest.raises(TypeError, match="threshold"):
        gr.Study(in_two(plane)).tell([[0, 0]], response=[1])


def bar(called=True):
    inputs = {"load": gr.Gumbel(mean=1e5, cov=0.3), "area": gr.Normal(mean=500, std=25)}
    stress = lambda load, area: load / area if called else pytest.fail("called")  # noqa: E731
    return gr.Problem(inputs, response=stress, threshold=450)


def earlier_runs():
    x = bar()._inputs.at(2 * normal(40, 2)).x.numpy()
    return x, x[:, 0] / x[:, 1]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", ["pandas", "dict", "pair", "store"])
def test_pf_comes_from_earlier_runs_alone(kind, path):
    x, y = earlier_runs()
    data = {"note": ["a, b"] * 40, "area": x[:, 1], "load [N]": x[:, 0], "response": y}
    if kind == "store":
        gr.Study(bar(), store=path).tell(x, response=y)
    table = pytest.importorskip("pandas").DataFrame if kind == "pandas" else dict
    given = {"pair": (x, {"response": y}), "store": path}.get(kind, table(data))
    result = run(bar(called=False), data=given, max_calls=0)
    assert np.array_equal(result.x, x) and np.array_equal(result.g, 450 - y)
    exact = stats.norm.expect(lambda u: bar().inputs["load"].distribution.sf(450 * (500 + 25 * u)))
    assert holds(result, exact) and result.interval.high < 1.3 * exact


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_data_in_other_units_get_a_warning_that_names_the_input(factor):
    x, y = earlier_runs()
    with pytest.warns(UserWarning, match="'load' lies far out"):
        study = gr.Study(bar(), data=(x * [factor, 1], 450 - y))
    assert len([each for each in study.result().warnings if "far out" in each]) == 1


def test_responses_given_as_g_are_noticed_at_the_first_calls():
    with pytest.warns(UserWarning, match="look like responses"):
        run(bar(), data=earlier_runs(), max_calls=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_calls": 0}, "at least 1"),
        ({"data": {"load": [1], "area": [1, 2], "g": [1]}}, "differ in length"),
        ({"data": {"load": [1e5], "g": [1]}}, "data: .*area"),
    ],
)
def test_data_that_cannot_be_used_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gr.Study(bar(), **options)


def test_other_units_are_noticed_even_inside_an_inputs_range():
    problem = gr.Problem({"load": gr.Normal(mean=0, std=1e4)}, lambda load: 3e4 - load)
    with pytest.warns(UserWarning, match="'load' stays near"):
        gr.Study(problem, data=(10 * normal(9, 1), np.ones(9)))
    with pytest.warns(UserWarning, match="taken as g"):
        gr.Study(bar(), data=earlier_runs(), max_calls=0)
