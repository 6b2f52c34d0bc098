import numpy as np
import pytest
from helpers import STANDARD, in_two, run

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
