import os
import signal
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import in_two, run

import gpurel as gr


def plane(x1, x2):
    return 2 - 0.6 * x1 - 0.8 * x2


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("method", "options"), [("gelf", {"batch": 3}), ("form", {})])
def test_the_order_in_which_workers_finish_changes_nothing(method, options, vectorized):
    def uneven(x1, x2):
        time.sleep(0.01 * float(np.sum(x1) % 1))
        return plane(x1, x2)

    with ThreadPoolExecutor(4) as pool:
        result = run(in_two(uneven, vectorized=vectorized), method, executor=pool, **options)
    assert result.to_dict() == run(in_two(plane), method, **options).to_dict()


def test_the_calls_of_a_batch_run_side_by_side():
    meeting = threading.Barrier(3, timeout=20)

    def waits_for_the_others(x1, x2):
        meeting.wait()
        return plane(x1, x2)

    with ThreadPoolExecutor(3) as pool:
        assert run(in_two(waits_for_the_others), "gelf", batch=3, executor=pool).converged


@pytest.mark.filterwarnings("ignore:Waiting for")
@pytest.mark.parametrize("fault", [ZeroDivisionError, KeyboardInterrupt])
def test_calls_under_way_are_waited_for_when_one_stops_the_study(fault):
    meeting = threading.Barrier(6, timeout=20)

    def one_fails(x1, x2):
        if meeting.wait() == 0:
            raise fault
        time.sleep(0.1)
        return plane(x1, x2)

    expected = gr.SolverError if fault is ZeroDivisionError else fault
    with ThreadPoolExecutor(6) as pool, pytest.raises(expected) as caught:
        run(in_two(one_fails), "gelf", executor=pool)
    assert len(caught.value.x) == 5


@pytest.mark.usefixtures("usual_ctrl_c")
def test_ctrl_c_waits_for_the_calls_that_have_started():
    meeting, started = threading.Barrier(2, timeout=20), []

    def slow(x1, x2):
        started.append(x1)
        if meeting.wait() == 0:
            time.sleep(0.1)
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(1.5)
        return plane(x1, x2)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.warns(UserWarning, match="Waiting for 2"),
        pytest.raises(KeyboardInterrupt) as caught,
    ):
        run(in_two(slow), "gelf", executor=pool)
    assert len(caught.value.x) == len(started) == 2


def test_a_process_pool_says_what_it_needs():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        with pytest.raises(gr.SolverError, match="top of a module"):
            run(in_two(lambda x1, x2: x1), executor=pool, on_error="skip")
        problem = gr.Problem({"a": gr.Normal(mean=0, std=1)}, cliff)
        assert run(problem, "form", executor=pool).beta == pytest.approx(2)


def cliff(a):
    return 2 - a


def test_what_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="Executor"):
        run(in_two(plane), executor=4)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def test_a_dask_worker_killed_during_a_call_loses_nothing(client, tmp_path):
    def kills_its_worker_once(x1, x2):
        try:
            (tmp_path / "killed").touch(exist_ok=False)
        except FileExistsError:
            return 2 - 0.6 * x1 - 0.8 * x2
        return os.kill(os.getpid(), signal.SIGKILL)

    result = run(in_two(kills_its_worker_once), "gelf", batch=2, executor=client)
    assert (tmp_path / "killed").exists()
    assert result.to_dict() == run(in_two(plane), "gelf", batch=2).to_dict()


def test_dask_does_not_answer_a_retry_from_its_cache(client, tmp_path):
    def fails_at_first(x1, x2):
        mark = tmp_path / f"{x1},{x2}"
        seen = mark.exists()
        mark.touch()
        return 2 - x1 if seen else float("nan")

    problem = in_two(fails_at_first, vectorized=False)
    assert run(problem, "form", executor=client.get_executor(), retries=1).beta == pytest.approx(2)


@pytest.mark.slow
def test_dask_workers_share_a_sweep_and_change_nothing(client):
    problem, options = in_two(plane), {"population": 1_100_000, "max_calls": 7}
    shared, alone = (
        run(problem, "gelf", sweep_executor=client, **options),
        run(problem, "gelf", **options),
    )
    assert shared.pf == alone.pf and np.array_equal(shared.x, alone.x)
    assert shared.interval == pytest.approx(alone.interval, rel=1e-6)


def test_a_study_says_when_its_cluster_has_no_workers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("gpurel.calls.solvers.executors._SILENCE", 0.1)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
        "protocol": "tcp",
    }
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as idle,
        warnings.catch_warnings(),
    ):
        said = []
        warnings.simplefilter("always")
        warnings.showwarning = lambda text, *_: (said.append(str(text)), cluster.scale(1))
        assert run(in_two(plane), "form", executor=idle).beta == pytest.approx(2)
    assert any("has no workers" in text for text in said)
