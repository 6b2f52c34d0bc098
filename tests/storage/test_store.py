import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from helpers import STANDARD, in_two, run
from scipy import stats

import gpurel as gr
import gpurel_problems

SEEN = gr.Measurement("x1", value=0.5, std=1)


def plane(x1, x2):
    return 2 - 0.6 * x1 - 0.8 * x2


class Counted:
    """A solver that is interrupted after so many calls."""

    def __init__(self, limit=None):
        self.points, self.limit = [], [limit]  # in a list, it is not taken for a setting

    def __call__(self, x1, x2, t=0.0):
        if len(self.points) == self.limit[0]:
            raise KeyboardInterrupt
        self.points.append((x1, x2, t))
        return plane(x1, x2) - 0.1 * t + 0.1 * x1 * x2


@pytest.mark.parametrize(
    ("method", "time", "options"),
    [
        ("auto", None, {"batch": 2}),
        ("two-phase-ruak", None, {"observations": SEEN, "population": 5000}),
        ("epak", [0, 1, 2], {"population": 3000}),
        ("ak-pdem", None, {"population": 150}),
        ("sorm", None, {}),
        ("mcs", None, {"population": 100}),
    ],
)
def test_an_interrupted_study_resumes_and_ends_as_a_whole_one(method, time, options, path):
    def attempt(solver, **more):
        return run(in_two(solver, vectorized=False, time=time), method, **options, **more)

    whole, solvers = attempt(Counted()), [Counted(3), Counted(8), Counted(), Counted(0)]
    for solver in solvers[:2]:
        with pytest.raises(KeyboardInterrupt):
            attempt(solver, store=path, seed=0 if solver is solvers[0] else None)
    assert gr.load(path).calls == 11 and gr.load(path).status == "running"
    for result in (attempt(solvers[2], store=path), attempt(solvers[3], store=path), gr.load(path)):
        assert result.to_dict() == whole.to_dict()
    assert sum(len(solver.points) for solver in solvers) == whole.calls
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_a_parallel_round_that_lost_its_first_call_resumes_in_order(path):
    whole, mended = run(in_two(plane), "gelf"), threading.Event()

    def fragile(x1, x2):
        return np.nan if not mended.is_set() and x1 == whole.x[0, 0] else plane(x1, x2)

    with ThreadPoolExecutor(2) as pool, pytest.raises(gr.SolverError):
        run(in_two(fragile, vectorized=False), "gelf", store=path, executor=pool)
    assert (gr.load(path).calls, len(gr.load(path).failed_x)) == (5, 1)
    mended.set()
    assert run(in_two(fragile, vectorized=False), "gelf", store=path).to_dict() == whole.to_dict()


def test_ask_and_tell_work_across_studies_in_any_order(path):
    def fresh():
        return gr.Study(in_two(plane), "gelf", batch=2, store=path, seed=0)

    watcher = fresh()
    while not fresh().done:
        asked = fresh().ask()
        assert np.array_equal(watcher.pending, asked)
        for x in asked[::-1]:
            fresh().tell(x, plane(*x))
    assert watcher.result().to_dict() == gr.load(path).to_dict()
    assert watcher.result().pf == pytest.approx(run(in_two(plane), "gelf", batch=2).pf, rel=0.02)


def test_other_options_go_on_from_the_stored_calls(path):
    solver = Counted()
    problem = in_two(solver, vectorized=False)
    short = run(problem, store=path, max_calls=11)
    longer = run(problem, store=path, tolerance=0.05)
    assert not short.converged and longer.to_dict() == run(in_two(Counted())).to_dict()
    other = run(problem, "gelf", store=path, seed=5)
    assert np.array_equal(other.x[: longer.calls], longer.x) and gr.load(path).method == "gelf"
    assert run(problem, store=path).calls == longer.calls and len(solver.points) == other.calls


def test_a_script_that_updates_its_study_resumes(path):
    def script(solver):
        study = gr.Study(in_two(solver, vectorized=False), store=path, seed=0, progress=False)
        study.run()
        study.update(gr.Measurement("x1", value=-1, std=0.5))
        return study.run().to_dict()

    assert script(Counted()) == script(Counted(0)) == gr.load(path).to_dict()


@pytest.mark.parametrize("told", [0, 1])
def test_an_update_at_another_moment_keeps_the_calls_made_after_it(told, path):
    first = gr.Study(in_two(plane), store=path, seed=0)
    first.tell(x := first.ask(), plane(*x.T))
    first.update(SEEN)
    first.tell(x := first.ask(), plane(*x.T))
    again = gr.Study(in_two(plane), store=path, seed=0)
    assert not again.done
    again.tell(np.ones((told, 2)), [plane(1, 1)] * told)
    again.update(SEEN)
    assert again.result().calls == gr.load(path).calls == 11 + told


@pytest.mark.parametrize("method", ["gelf", "mcs"])
def test_an_outage_is_not_kept_as_a_region_of_failure(method, path):
    licence = []

    def licensed(x1, x2):
        licence.extend([])
        return plane(x1, x2) if licence else 1 / 0

    options = {"on_error": "fail", "population": 1000}
    with pytest.raises(gr.SolverError, match="have failed"):
        run(in_two(licensed), method, store=path, **options)
    licence.append("granted")
    mended = run(in_two(licensed), method, store=path, **options)
    assert mended.to_dict() == run(in_two(plane), method, **options).to_dict()


def test_a_failure_that_stopped_a_study_is_tried_again_under_any_policy(path):
    calls = []

    def fails_once(x1, x2):
        calls.append(x1)
        return np.nan if len(calls) == 3 else plane(x1, x2)

    with pytest.raises(gr.SolverError):
        run(in_two(fails_once, vectorized=False), "gelf", store=path)
    result = run(in_two(fails_once, vectorized=False), "gelf", store=path, on_error="fail")
    assert result.to_dict() == run(in_two(plane), "gelf").to_dict()


def test_another_policy_or_budget_repeats_no_call_of_a_simulation(path):
    calls = []

    def fragile(x1, x2):
        calls.extend(x1)
        return np.where(x2 > 2, np.nan, 1 - x1)

    for on_error, budget in [("skip", 300), ("fail", 900), ("skip", 500), ("fail", 1000)]:
        result = run(in_two(fragile), "mcs", store=path, on_error=on_error, max_calls=budget)
        assert gr.load(path).pf == result.pf
    fresh = run(in_two(lambda x1, x2: np.where(x2 > 2, -1, 1 - x1)), "mcs", max_calls=1000)
    assert result.pf == fresh.pf and result.calls + len(result.failed_x) == 1000


def test_named_modes_keep_their_columns_between_studies(path):
    def fresh():
        return gr.Study(in_two(lambda **x: x, system="series"), store=path, seed=0)

    fresh().tell([[0, 0]], {"sway": [1.0], "beam": [2.0]})
    fresh().tell([[1, 0]], {"beam": [4.0], "sway": [3.0]})
    with pytest.raises(ValueError, match="not finite"):
        fresh().cancel([[np.nan, 0]])
    assert fresh().result().g.tolist() == [[1, 2], [3, 4]]


def test_a_scipy_input_with_a_thin_tail_loads(path):
    problem = gr.Problem({"x": stats.gamma(0.05), "y": stats.beta(0.1, 2)}, lambda x, y: 1 - x - y)
    assert run(problem, "mcs", store=path, population=500).pf == gr.load(path).pf


def test_a_loaded_result_has_its_surrogate_and_population(path):
    result, loaded = (
        run(gpurel_problems.oscillator(), "gelf", store=path, population=5000),
        gr.load(path),
    )
    x = result.x * 1.01
    assert np.array(loaded.surrogate.predict(x)) == pytest.approx(
        np.array(result.surrogate.predict(x))
    )
    assert loaded.importance() == pytest.approx(result.importance())
    assert len(loaded._artifacts.snapshots) == result.iterations
    assert loaded.intervals().cov_correlated == pytest.approx(result.intervals().cov_correlated)
    seen = gr.Measurement("r", value=0.45, std=0.05)
    assert loaded.update(seen).pf == pytest.approx(result.update(seen).pf, rel=1e-3)


def test_an_observation_with_code_is_described_and_not_used(path):
    seen = gr.Measurement(lambda x1, x2: x1 - x2, value=0, std=1)
    result, loaded = run(in_two(plane), observations=seen, store=path), gr.load(path)
    assert loaded.to_dict() == result.to_dict() and repr(loaded.observations) == repr((seen,))
    for use in (lambda: loaded.update(SEEN), loaded.importance):
        with pytest.raises(ValueError, match="your own code"):
            use()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "study.db"
    run(in_two(plane), "gelf", store=path)
    return path.read_bytes()


def refused(path, message, problem=None):
    before = path.read_bytes()
    with pytest.raises(gr.StoreError, match=message):
        run(problem or in_two(plane), "gelf", store=path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (gr.Problem({"x1": STANDARD, "y": STANDARD}, lambda x1, y: x1), "its inputs are x1, x2"),
        (gr.Problem({"x1": STANDARD, "x2": gr.Normal(mean=0, std=1.01)}, plane), "'x2' differs"),
        (in_two(plane, correlation={("x1", "x2"): 0.1}), "correlations"),
        (in_two(plane, system="series"), "system"),
        (in_two(lambda x1, x2: 2.1 - 0.6 * x1 - 0.8 * x2), "other values"),
    ],
)
def test_a_store_of_another_problem_is_refused(problem, message, stored, path):
    path.write_bytes(stored)
    refused(path, f"different problem.*{message}", problem)


def test_changed_code_is_checked_if_that_is_free_and_warned_of_if_not(stored, path):
    path.write_bytes(stored)
    assert not run(in_two(lambda x1, x2: 2 - (3 * x1 + 4 * x2) / 5), "gelf", store=path).warnings[
        1:
    ]
    with pytest.warns(UserWarning, match="have changed"):
        assert "have changed" in run(in_two(Counted(0)), "gelf", store=path).warnings[-1]
    assert path.read_bytes() == stored


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 4", "newer format"),
        ("PRAGMA application_id = 7", "not a gpurel store"),
        ("UPDATE events SET g = zeroblob(length(g)) WHERE kind = 'answer'", "corrupt"),
        ("DELETE FROM events WHERE position = 3", "corrupt"),
        ("UPDATE analyses SET summary = replace(summary, '1', '2')", "corrupt"),
    ],
)
def test_a_damaged_or_newer_store_is_refused(statement, message, stored, path):
    path.write_bytes(stored)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(statement)
    refused(path, message)
    with pytest.raises(gr.StoreError, match=message):
        gr.load(path)


@pytest.mark.parametrize("damage", [lambda b: b[:-5000], lambda b: b"x1,x2,g\n1,2,3\n" * 20])
def test_a_file_that_is_cut_short_or_no_store_is_refused(damage, stored, path):
    path.write_bytes(damage(stored))
    refused(path, "corrupt")


def test_a_store_in_use_is_refused_until_its_process_dies(stored, path):
    path.write_bytes(stored)
    holder = (
        "import sqlite3, sys; lock = sqlite3.connect(sys.argv[1] + '-lock', isolation_level=None);"
        "lock.execute('PRAGMA journal_mode=OFF'); lock.execute('BEGIN EXCLUSIVE');"
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder, path], **pipes) as process:
        process.stdout.readline()
        with pytest.raises(gr.StoreError, match="in use"):
            run(in_two(plane), "gelf", store=path)
        assert gr.load(path).converged and path.read_bytes() == stored
        process.kill()
    assert run(in_two(plane), "gelf", store=path).converged


KILLED = """
import os, sys, gpurel as gr
def solver(x1, x2, calls=[]):
    calls.append(x1)
    if len(calls) == 5:
        os.kill(os.getpid(), 9)
    return 2 - 0.6 * x1 - 0.8 * x2
normal = gr.Normal(mean=0, std=1)
problem = gr.Problem({"x1": normal, "x2": normal}, solver, vectorized=False)
gr.analyze(problem, "gelf", store=sys.argv[1], seed=0, progress=False)
"""


def test_a_killed_process_has_stored_each_call_that_returned(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode != 0
    assert gr.load(path).calls == 4
    assert run(in_two(plane), "gelf", store=path).to_dict() == run(in_two(plane), "gelf").to_dict()


def test_bad_options_make_no_store(path):
    with pytest.raises(ValueError, match="tolerance"):
        run(in_two(plane), store=path, tolerance=5)
    with pytest.raises(gr.StoreError, match="folder that exists"):
        run(in_two(plane), store=path / "deeper.db")
    with pytest.raises(FileNotFoundError):
        gr.load(path)
    assert list(path.parent.iterdir()) == []
