import functools
import itertools
import threading

import numpy as np
import pytest
from helpers import holds, in_two, run
from scipy import stats

import gpurel as gr

pytestmark = pytest.mark.slow

REGION, PF = stats.norm.sf(2), stats.norm.sf(2.5)
EITHER = REGION + PF * (1 - REGION)


def nan_beyond_two(x1, x2):
    return np.where(x1 > 2, np.nan, 2.5 - x2)


def inf_beyond_two(x1, x2):
    return np.where(x1 > 2, np.inf, 2.5 - x2)


def minus_inf_beyond_two(x1, x2):
    return np.where(x1 > 2, -np.inf, 2.5 - x2)


def raises_beyond_two(x1, x2):
    if np.any(x1 > 2):
        raise ArithmeticError("the mesh folds")
    return 2.5 - x2


def hangs_beyond_two(x1, x2):
    if x1 > 2:
        threading.Event().wait(5)
    return 2.5 - x2


@pytest.mark.parametrize(
    ("function", "options", "reason"),
    [
        (nan_beyond_two, {}, "g is nan at x1="),
        (inf_beyond_two, {}, "g is inf at x1="),
        (minus_inf_beyond_two, {}, "g is -inf at x1="),
        (raises_beyond_two, {}, "the mesh folds"),
        (hangs_beyond_two, {"timeout": 0.2}, "time-out"),
    ],
)
def test_by_default_the_study_stops_and_loses_nothing(function, options, reason):
    calls = []
    problem = in_two(lambda x1, x2: calls.append([x1, x2]) or function(x1, x2), vectorized=False)
    with pytest.raises(gr.SolverError, match=reason) as caught:
        run(problem, **options)
    error = caught.value
    assert len(calls) > 1
    assert (error.x.tolist(), error.failed_x.tolist()) == (calls[:-1], calls[-1:])
    assert error.failed_x[0, 0] > 2 and error.g == pytest.approx(2.5 - error.x[:, 1])
    assert "on_error=" in " ".join(error.__notes__)
    error.study.cancel(error.study.pending)
    assert not (error.study.ask() == error.failed_x).all(1).any()
    assert reason in error.study.result().failed_reasons[0]


def test_by_default_the_good_rows_of_an_array_are_kept():
    calls = []
    problem = in_two(lambda x1, x2: calls.extend(np.c_[x1, x2].tolist()) or nan_beyond_two(x1, x2))
    with pytest.raises(gr.SolverError, match="g is nan at x1=") as caught:
        run(problem)
    assert caught.value.x.tolist() == [x for x in calls if x[0] <= 2]
    assert caught.value.failed_x.tolist() == [x for x in calls if x[0] > 2]


def test_by_default_an_array_that_raises_is_not_called_again_and_the_cure_is_named():
    calls = []
    with pytest.raises(gr.SolverError, match="ZeroDivisionError on 10 points") as caught:
        run(in_two(lambda x1, x2: calls.append(x1) or 1 / 0))
    assert len(calls) == 1 and len(caught.value.study.pending) == 10
    assert "on_error=" in caught.value.__notes__[0]


def short_run(function, on_error, **options):
    calls = []
    problem = in_two(lambda x1, x2: calls.append((x1, x2)) or function(x1, x2), vectorized=False)
    budget = 24 if on_error == "fail" else 60  # a run that skips ends by itself, after its audit
    return run(problem, on_error=on_error, population=2000, max_calls=budget, **options), calls


@functools.cache
def short_run_with_nan(on_error, seed):
    return short_run(nan_beyond_two, on_error, seed=seed)


@pytest.mark.parametrize("on_error", ["fail", "skip"])
def test_a_failed_call_is_made_once_and_its_region_covered(on_error):
    """Rounding makes each seed another run on another processor, and any one run may miss.

    A 95% interval misses in more than two of eight runs with a probability of 0.6%.
    """
    runs = [short_run_with_nan(on_error, seed) for seed in range(8)]
    for result, calls in runs:
        lost = [x for x in calls if x[0] > 2]
        assert lost and len(set(lost)) == len(lost)
        assert list(map(tuple, result.failed_x)) == lost and result.calls == len(calls) - len(lost)
        assert 0 < result.failed_region < result.interval.high
    least = EITHER if on_error == "fail" else PF * (1 - REGION)
    assert sum(holds(result, least) and holds(result, EITHER) for result, _ in runs) >= 6


@pytest.mark.parametrize("on_error", ["fail", "skip"])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (inf_beyond_two, {}),
        (raises_beyond_two, {}),
        (hangs_beyond_two, {"timeout": 0.2}),
    ],
)
def test_each_kind_of_failed_call_leads_to_the_same_run(function, options, on_error):
    result, calls = short_run(function, on_error, **options)
    expected, expected_calls = short_run_with_nan(on_error, 0)
    assert calls == expected_calls and np.array_equal(result.failed_x, expected.failed_x)
    assert (result.failed_region, result.interval) == (expected.failed_region, expected.interval)


def test_counted_as_failure_the_region_is_learned():
    result = run(in_two(raises_beyond_two), on_error="fail", tolerance=0.15)
    assert result.converged and holds(result, EITHER)
    assert result.failed_region == pytest.approx(REGION, rel=0.25)
    assert (result.failed_x[:, 0] > 2).all() and (result.x[:, 0] <= 2).all()
    assert len(np.unique(result.failed_x, axis=0)) == len(result.failed_x)
    with pytest.raises(ValueError, match="region where the solver fails"):
        result.update(gr.Measurement("x1", value=0, std=1))


@pytest.mark.parametrize("method", ["auto", "mcs", "subset"])
def test_skipped_the_interval_covers_any_g_in_the_region(method):
    result = run(in_two(nan_beyond_two), method, on_error="skip")
    assert holds(result, PF * (1 - REGION)) and holds(result, EITHER)
    assert result.pf == pytest.approx(PF, rel=0.3) and result.status == "stalled"
    assert REGION / 1.7 < result.failed_region < 1.7 * REGION and "region of probability" in str(
        result
    )


@pytest.mark.parametrize(("method", "size"), [("mcs", None), ("subset", None), ("pdem", 300)])
def test_methods_without_a_surrogate_count_the_region(method, size):
    result = run(in_two(nan_beyond_two), method, on_error="fail", population=size)
    assert result.pf == pytest.approx(EITHER, rel=0.25)
    assert method == "pdem" or holds(result, EITHER)
    assert result.failed_region == pytest.approx(REGION, rel=0.25)


@pytest.mark.parametrize("method", ["auto", "gelf", "ak-pdem", "mcs"])
def test_failed_calls_count_against_the_budget(method):
    problem = in_two(lambda x1, x2: np.where(x1 > 0.5, np.inf, 2.5 - x2))
    size = None if method in ("auto", "mcs") else 200
    result = run(problem, method, on_error="skip", max_calls=14, population=size)
    assert len(result.failed_x) and result.calls + len(result.failed_x) <= 14


def test_stray_failures_are_told_from_a_region():
    calls = itertools.count(1)

    def flaky(x1, x2):
        return np.nan if next(calls) % 4 == 0 else 2.5 - x2

    result = run(in_two(flaky, vectorized=False), on_error="skip")
    assert len(result.failed_x) and result.failed_region == 0
    assert result.converged and holds(result, PF)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", ["gelf", "form"])
def test_retries_leave_no_trace(method, vectorized):
    tried = set()

    def fails_at_first(x1, x2):
        new = [value not in tried for value in np.ravel(x1 + 7 * x2)]
        tried.update(np.ravel(x1 + 7 * x2))
        return np.where(new, np.nan, 2.5 - x2)

    result = run(in_two(fails_at_first, vectorized=vectorized), method, retries=1)
    assert result.to_dict() == run(in_two(lambda x1, x2: 2.5 - x2), method).to_dict()


def test_a_solver_that_never_runs_is_not_skipped():
    with pytest.raises(gr.SolverError, match=r"all 10 calls have failed.*ZeroDivisionError"):
        run(in_two(lambda x1, x2: 1 / 0), on_error="skip")
    with pytest.raises(gr.SolverError, match="vectorized=False"):
        run(in_two(lambda x1, x2: float(x1)), on_error="skip")


def test_a_failure_can_be_told_for_a_system():
    problem = in_two(lambda x1, x2: (2 - x1, 2 - x2), system="series")
    study = gr.Study(problem, on_error="skip", seed=0)
    x = study.ask()
    study.tell(x[0], float("nan"))
    study.tell(x[1:], problem.evaluate(x[1:]))
    assert len(study.pending) == 0 and study.result().failed_x.tolist() == [x[0].tolist()]
    assert abs(study.ask() - x[0]).max() < 0.05


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("auto", {"on_error": "ignore"}, "unknown on_error"),
        ("auto", {"retries": -1}, "retries must be"),
        ("auto", {"timeout": 0}, "timeout must be"),
        ("form", {"on_error": "skip"}, "form cannot use on_error"),
        ("mcs", {"noisy": True}, "mcs cannot use noisy"),
    ],
)
def test_bad_policies_are_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        run(in_two(lambda x1, x2: pytest.fail("called")), method, **options)


@pytest.mark.parametrize("method", ["auto", "ak-esc"])
def test_a_learned_nugget_finds_the_noise_and_the_smooth_g(method):
    def smooth(x1, x2):
        return 2.5 - x2 + 0.5 * np.sin(x1)

    rng = np.random.default_rng(0)
    x = 1.5 * rng.normal(size=(150, 2))
    data = x, smooth(*x.T) + 0.03 * rng.normal(size=150)
    result = gr.Study(in_two(smooth), method, data=data, noisy=True, seed=0).result()
    mean, _ = result.surrogate.predict(x)
    assert np.std(mean - data[1]) == pytest.approx(0.03, rel=0.25)
    assert np.std(mean - smooth(*x.T)) < 0.015
    assert holds(result, stats.norm.expect(lambda x1: stats.norm.sf(smooth(x1, 0))))


def test_an_answer_takes_back_a_failure():
    study = gr.Study(in_two(nan_beyond_two), "gelf", on_error="fail", seed=0)
    study.tell(x := study.ask(), np.full(len(x), np.nan))
    assert not study.done
    study.tell(x, 2.5 - x[:, 1])
    assert len(study.result().failed_x) == 0 and study.result().failed_region is None


def test_a_simulation_goes_on_after_an_interrupt_in_its_own_work():
    interrupts = [KeyboardInterrupt]

    def quantity(x1):
        if len(x1) == 1000 and interrupts:
            raise interrupts.pop()
        return x1

    options = {
        "observations": gr.Measurement(quantity, value=1, std=1),
        "seed": 0,
        "progress": False,
    }
    study = gr.Study(problem := in_two(lambda x1, x2: 2 - x1), "mcs", **options)
    with pytest.raises(KeyboardInterrupt):
        study.run()
    assert study.run().to_dict() == gr.analyze(problem, "mcs", **options).to_dict()
