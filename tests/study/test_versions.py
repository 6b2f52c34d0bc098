"""Earlier calls of another version of the model."""

import numpy as np
import pytest
from helpers import holds, in_two, normal, run
from scipy import stats

import gpurel as gr

X = 1.5 * normal(12, 2).numpy()
QUICK = {"tolerance": 0.2, "audit": 0}


class Model:
    def __init__(self, version, shift=0.0, tilt=0.0, crashes=0):
        self.shift, self.tilt, self.crashes, self.points = shift, tilt, crashes, []
        self.problem = in_two(self, version=version, outputs=["sag"], vectorized=False)

    def __call__(self, x1, x2):
        self.points.append([x1, x2])
        if len(self.points) <= self.crashes:
            raise ArithmeticError
        return self.answer(x1, x2)

    def answer(self, x1, x2):
        return {"g": 2 + self.shift - 0.6 * x1 - 0.8 * x2, "sag": x1 + self.tilt * x2}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    store, model = tmp_path_factory.mktemp("versions") / "coarse.db", Model("coarse")
    result = run(model.problem, data=(X, model.answer(*X.T)), max_calls=0, store=store, **QUICK)
    return {"result": result, "store": store, "loaded": gr.load(store)}


@pytest.mark.parametrize("source", ["result", "store", "loaded"])
@pytest.mark.parametrize(
    ("change", "what"), [({"shift": 0.01}, "g was"), ({"tilt": 1}, "'sag' was")]
)
def test_a_difference_is_refused_after_one_call(sources, source, change, what):
    fine = Model("fine", **change)
    with pytest.raises(ValueError, match=f"'coarse'.*'fine'.*{what}") as caught:
        run(fine.problem, data=sources[source])
    assert len(fine.points) == 1 and fine.points[0] in X.tolist()
    assert caught.value.x.tolist() == fine.points
    assert caught.value.g == pytest.approx(fine.answer(*caught.value.x.T)["g"])


def test_a_damaged_store_still_has_its_version(sources, path):
    path.write_bytes(sources["store"].read_bytes().replace(b'"coarse"', b'"coarsd"'))
    with (
        pytest.warns(UserWarning, match="is damaged"),
        pytest.raises(ValueError, match=r"'coarse'.*'fine'.*They differ"),
    ):
        run(Model("fine", shift=0.5).problem, data=path)


def test_a_store_keeps_the_repeated_call_and_none_of_the_refused_ones(sources, path):
    fine = Model("fine", shift=0.5)
    for _ in range(2):
        with pytest.raises(ValueError, match="They differ"):
            run(fine.problem, data=sources["result"], store=path, seed=None)
    assert gr.load(path).x.tolist() == fine.points and len(fine.points) == 1
    result = run(fine.problem, store=path, **QUICK)
    assert result.x.tolist() == fine.points and holds(result, stats.norm.sf(2.5))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("stored", [False, True])
def test_versions_that_agree_cost_one_call_which_counts(sources, path, stored):
    fine = Model("fine", shift=1e-12)
    options = {"data": sources["store"], "store": path if stored else None, **QUICK}
    result = run(fine.problem, max_calls=3, **options)
    assert result.x.tolist() == X.tolist() + fine.points and len(fine.points) <= 3
    assert fine.points[0] in X.tolist() and holds(result, stats.norm.sf(2))
    if stored:
        assert (
            run(fine.problem, max_calls=3, **options).calls == result.calls == gr.load(path).calls
        )
        assert len(fine.points) == result.calls - len(X)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("version", ["coarse", None])
def test_no_call_is_repeated_without_two_versions(sources, version):
    run((same := Model(version)).problem, data=sources["result"], max_calls=1, **QUICK)
    assert not any(point in X.tolist() for point in same.points)


def test_with_no_call_allowed_there_is_a_warning_and_the_calls_stay_coarse(sources, path):
    fine = Model("fine", shift=0.5)
    with pytest.warns(UserWarning, match="'coarse'.*'fine'.*No call has been repeated"):
        result = run(fine.problem, data=sources["store"], max_calls=0, store=path, **QUICK)
    assert not fine.points and "may be that of 'coarse'" in " ".join(result.warnings)
    for data in (result, gr.load(path), path):
        with pytest.raises(ValueError, match="They differ"):
            run(fine.problem, data=data)
    assert gr.Study(fine.problem, store=path).result().calls == 0


@pytest.mark.parametrize("shift", [0.0, 0.1])
def test_ask_gives_the_repeat_first_and_tell_judges_it(sources, path, shift):
    def fresh():
        return gr.Study(fine.problem, data=sources["result"], store=path, seed=0, **QUICK)

    fine = Model("fine", shift)
    early = fresh().result()
    assert (early.status, early.calls) == ("running", len(X))
    assert "No call has been repeated" in " ".join(early.warnings)
    x = fresh().ask()
    assert x.tolist()[0] in X.tolist() and np.array_equal(fresh().pending, x) and not fresh().done
    x = x.round(4)
    if shift:
        with pytest.raises(ValueError, match="They differ"):
            fresh().tell(x, fine.answer(*x.T))
    else:
        fresh().tell(x, fine.answer(*x.T))
        result = fresh().result()
        assert result.calls == len(X) + 1 and "version" not in " ".join(result.warnings)
    assert not fine.points


def test_a_repeat_that_crashes_proves_nothing(sources):
    fine = Model("fine", shift=0.5, crashes=1)
    with pytest.raises(ValueError, match="They differ") as caught:
        run(fine.problem, data=sources["result"], on_error="skip")
    assert [*caught.value.failed_x.tolist(), *caught.value.x.tolist()] == fine.points


def test_modes_are_compared_by_name_and_responses_across_thresholds():
    def problem(version, threshold, order):
        def response(x1, x2):
            return {name: {"a": x1, "b": 2 * x2}[name] for name in order}

        options = {"threshold": threshold, "system": "series", "version": version}
        return in_two(None, response=response, **options)

    first = run(problem(1, 3, "ab"), max_calls=4, **QUICK)
    result = run(problem(2, 4, "ba"), data=first, max_calls=1, **QUICK)
    assert result.calls == 5 and result.g == pytest.approx(4 - result.x * [1, 2])
    with pytest.raises(ValueError, match=r"'1'.*'2'.*the modes were"):
        run(problem(2, 3, "a"), data=first)
