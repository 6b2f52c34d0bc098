"""A Python solver that outlasts its time-out disturbs no other call."""

import contextlib
import os
import re
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from helpers import in_two, run

from gpurel.calls.solvers.task import Fault, attempt

MODEL = {}


def with_global_state(x1, x2):
    MODEL["load"] = x1
    for _ in range(4 if x1 > 1 else 1):
        time.sleep(0.3 if x1 > 1 else 0.02)
        MODEL["load"] = x1 if x1 > 1 else MODEL["load"]
    return 3 - MODEL["load"]


@pytest.mark.filterwarnings("ignore:A call that timed out")
@pytest.mark.parametrize(
    "pool",
    [
        contextlib.nullcontext,
        lambda: ThreadPoolExecutor(1),
        lambda: ProcessPoolExecutor(1, get_context("fork")),
    ],
    ids=["here", "thread", "process"],
)
def test_every_value_is_that_of_its_own_point(pool):
    problem = in_two(with_global_state, vectorized=False)
    with pool() as executor:
        result = run(problem, timeout=0.25, on_error="fail", max_calls=10, executor=executor)
    assert (result.failed_x[:, 0] > 1).sum() >= 2 and result.calls >= 4
    assert result.g.tolist() == (3 - result.x[:, 0]).tolist()


def swallows():
    with contextlib.suppress(BaseException):
        time.sleep(60)
    return 1.0


def spins():
    while True:
        pass


@pytest.mark.parametrize(
    "work", [swallows, spins, lambda: re.match("(a+)+$", "a" * 60 + "b"), lambda: sum(range(10**8))]
)
def test_a_late_call_gives_no_answer_even_if_it_holds_the_interpreter(work):
    before = signal.getsignal(signal.SIGALRM)
    outcome = attempt(work, {}, 0.05)
    assert isinstance(outcome, Fault) and "time-out" in outcome.detail
    assert signal.getsignal(signal.SIGALRM) == before


def test_a_thread_starts_no_call_beside_one_that_it_cannot_end():
    with ThreadPoolExecutor(1) as pool:
        late, refused = (pool.submit(attempt, lambda: time.sleep(2), {}, 0.05) for _ in range(2))
        assert late.result().started and not refused.result().started
    with ThreadPoolExecutor(1) as pool:
        pool.submit(attempt, spins, {}, 0.5)
        assert pool.submit(attempt, lambda: 7, {}, 1).result() == 7


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize("start", [os.system, lambda line: subprocess.run(line, shell=True)])
def test_the_programs_of_a_late_call_end_with_it(start, threaded, tmp_path):
    arguments = lambda: start(f"(sleep 0.8; touch '{tmp_path}/late'); true"), {}, 0.2
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(attempt, *arguments).result() if threaded else attempt(*arguments)
    time.sleep(1)
    assert isinstance(outcome, Fault) and not (tmp_path / "late").exists()


@pytest.fixture(params=[["setitimer"], ["setitimer", "pthread_kill"]], ids="-".join)
def no_alarm(request, monkeypatch, usual_ctrl_c):
    """Windows has neither of these."""
    for name in request.param:
        monkeypatch.delattr(signal, name, raising=False)


@pytest.mark.usefixtures("no_alarm")
def test_without_an_alarm_calls_stay_in_the_thread_that_made_the_solver():
    def bound(x1, x2):
        return spins() if x1 > 1 else database.execute("SELECT 3 - ?", [x1]).fetchone()[0]

    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        result = run(in_two(bound, vectorized=False), timeout=0.2, on_error="fail", max_calls=8)
    assert len(result.failed_x) and (result.failed_x[:, 0] > 1).all()
    assert result.calls >= 4 and result.g.tolist() == (3 - result.x[:, 0]).tolist()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("no_alarm")
def test_without_an_alarm_ctrl_c_ends_the_call_itself():
    ended = []

    def interrupted():
        try:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
            spins()
        finally:
            ended.append(True)

    with pytest.raises(KeyboardInterrupt):
        attempt(interrupted, {}, 30)
    assert ended


@pytest.mark.usefixtures("usual_ctrl_c")
def test_without_an_alarm_a_sleep_is_ended_and_its_answer_dropped(monkeypatch):
    monkeypatch.delattr(signal, "setitimer", raising=False)
    start = time.monotonic()
    assert isinstance(attempt(swallows, {}, 0.05), Fault) and time.monotonic() - start < 30


def test_a_worker_has_one_thread_for_all_its_calls_and_that_ends_with_it():
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(attempt, threading.current_thread, {}, 30).result()
        assert isinstance(pool.submit(attempt, spins, {}, 0.05).result(), Fault)
        assert pool.submit(attempt, threading.current_thread, {}, 30).result() is first
    first.join(30)
    assert not first.is_alive()
